"""From a file to a checked mesh."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path

import numpy as np

from subdomains.arrays import Ints
from subdomains.fem.physics import Physics
from subdomains.mesh.checks import check_neighbours, split_face_notes
from subdomains.mesh.collapsed import uncollapsed
from subdomains.mesh.flaws import Flaw, check_file, damaged
from subdomains.mesh.groups import build_groups
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.names import deck_key
from subdomains.mesh.raw import MeshError, RawMesh, RawTie
from subdomains.mesh.repair import repair
from subdomains.mesh.topology import Topology

# The module in formats/, which is imported only when it is needed.
_FORMATS = {
    ".msh": "gmsh",
    ".inp": "abaqus",
    ".med": "med",
    ".vtu": "vtu",
    ".xdmf": "xdmf",
    ".xmf": "xdmf",
}


@dataclass(frozen=True)
class LoadedMesh:
    mesh: Mesh  # names for one and the same group share their Group object
    topology: Topology
    cell_labels: Ints  # the file's own numbers, for messages
    node_labels: Ints
    raw_nodes: Ints  # where each node stands in the file
    raw_node_count: int
    repairs: tuple[str, ...]
    notes: tuple[str, ...]
    routine: tuple[str, ...]  # those of the repairs that a sound file needs too
    refusal: str | None  # why the mesh may be shown, but not solved
    plane_physics: dict[str, tuple[Physics, ...]]  # what each element type is meant for
    has_deck_names: bool  # blanks and letter case do not count in them
    ties: tuple[RawTie, ...]

    def own_name(self, name: str) -> str | None:
        """The file's spelling of a group's name, if it has that group."""
        if name in self.mesh.groups:
            return name
        return self._names_by_key.get(deck_key(name)) if self.has_deck_names else None

    @cached_property
    def _names_by_key(self) -> dict[str, str]:
        return {deck_key(name): name for name in self.mesh.groups}


def load_mesh(path: Path) -> LoadedMesh:
    """Read, repair and check. Whatever the file holds, the only error is a MeshError."""
    return checked_mesh(lambda: _read(path), str(path))


def checked_mesh(read: Callable[[], RawMesh], path: str) -> LoadedMesh:
    """The same from any source, which messages call by that path."""
    try:
        with np.errstate(all="ignore"):  # the checks name what is not finite
            return _checked(uncollapsed(read()))
    except MeshError as error:
        raise MeshError(_one_line(str(error))) from None
    except Flaw as flaw:
        raise MeshError(_one_line(f"{path}: {flaw}")) from None
    except MemoryError:
        raise MeshError(f"{path}: it does not fit in memory. Use a coarser mesh.") from None
    except ImportError as error:
        raise MeshError(f"{path}: reading it needs {error.name}. Install that.") from error
    except Exception as error:  # HDF5 and the decompressors have many words for damage
        if isinstance(error, OSError) and error.filename:
            cause = f"it cannot be read: {error.strerror}. Check the path and its permissions."
        else:
            cause = str(damaged(f"it cannot be read ({type(error).__name__}: {error})"))
        raise MeshError(_one_line(f"{path}: {cause}")) from error


def _read(path: Path) -> RawMesh:
    check_file(path)
    name = _FORMATS.get(path.suffix.lower())
    if name is None:
        raise Flaw(f"its extension names no known format. Use one of {', '.join(_FORMATS)}.")
    return getattr(import_module(f"subdomains.mesh.formats.{name}"), f"read_{name}")(path)


def _checked(raw: RawMesh) -> LoadedMesh:
    repaired = repair(raw)
    mesh, labels = repaired.mesh, repaired.cell_labels
    topology = Topology.of(mesh)
    check_neighbours(mesh, topology, labels, repaired.mirrored)
    groups, group_notes = build_groups(raw, repaired, topology)
    notes = (*raw.notes, *split_face_notes(mesh, topology, labels), *group_notes)
    used = np.flatnonzero(repaired.node_numbers >= 0)
    return LoadedMesh(
        replace(mesh, groups=groups),
        topology,
        labels,
        raw.node_labels[used],
        used,
        len(raw.points),
        repaired.repairs,
        notes,
        repaired.routine,
        raw.refusal,
        raw.plane_physics,
        raw.has_deck_names,
        raw.ties,
    )


def _one_line(message: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in message)
