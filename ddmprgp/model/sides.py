"""Checking the sides of each pair and tie, and choosing its slave. Rank 0 does this."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddmprgp.case.schema import Case, CouplingKind, Pair, Side, Tie
from ddmprgp.case.wording import refusal
from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.meeting import compacted
from subdomains.contact.overlap import WholeMesh, facing_faces
from subdomains.contact.surface import Surface
from subdomains.mesh.checks import MAX_SIDES
from subdomains.mesh.mesh import Group, Mesh
from subdomains.mesh.names import group_for
from subdomains.mesh.topology import Topology

# How much coarser a side counts for being clamped. Its nodes cannot follow the other side, which
# must outweigh any usual difference between two meshes.
_HELD = 100


class Firmness(NamedTuple):
    """What makes a side a poor slave."""

    moduli: Floats  # of each cell
    held: Mask  # (node, axis): by a support or a rigid coupling


def choose_slaves(
    case: Case, mesh: Mesh, topology: Topology, faces: dict[str, Ints], outer: Surface
) -> dict[str, int]:
    """Which side of each pair and tie. faces are those of the sides, and outer is the mesh's."""
    firmness, entries = _firmness(case, mesh), case.pairs_and_ties()
    result, named = {}, list[Pair | Tie]()
    for entry in entries:
        own = [faces[side.on] for side in entry.sides]
        if not all(map(len, own)):  # which all ranks refuse later
            result[entry.place] = 0
            continue
        if not entry.sides[0].body:
            _refuse_bonded(case, entry, [_group(mesh, side.on) for side in entry.sides], topology)
            _refuse_repeated(case, mesh, entry, [e for e in named if _act_together(e, entry)])
            named.append(entry)
        numbers, blocks = compacted([mesh.face_blocks(side) for side in own])
        surfaces = [Surface(mesh.points[numbers], side) for side in blocks]
        result[entry.place] = choose_slave(firmness, numbers, entry, own, surfaces, outer)
    return result


def _firmness(case: Case, mesh: Mesh) -> Firmness:
    moduli, held = np.ones(mesh.cell_count), np.zeros(mesh.points.shape, bool)
    for entry in case.materials:
        region = mesh.groups.get(entry.on or "")
        moduli[region.cells if region else slice(None)] = entry.material.modulus
    for support in (own for own in case.supports if not case.coupling_named(own.on)):
        nodes = _group(mesh, support.on).nodes
        if support.frame is None:
            held[np.ix_(nodes, np.array(list(support.displacement), int))] = True
        held[nodes] |= bool(support.function) or len(support.displacement) == held.shape[1]
    for coupling in case.couplings:
        held[_group(mesh, coupling.on).nodes] |= coupling.kind is CouplingKind.RIGID
    return Firmness(moduli, held)


def _group(mesh: Mesh, name: str) -> Group:
    return group_for(mesh.groups, name, "faces") or Group(np.empty(0, np.int64))


def _face_numbers(faces: Ints) -> Ints:
    """One number for each (cell, side)."""
    return faces @ [MAX_SIDES, 1]


def _refuse_bonded(case: Case, pair: Pair | Tie, groups: list[Group], topology: Topology) -> None:
    """A mesher that merges the parts' nodes leaves no two surfaces to touch."""
    one, other = (np.isin(topology.neighbours, group.cells) for group in groups)
    is_bonded = (one & other[:, ::-1]).any()
    for group in groups:
        is_bonded |= not np.isin(_face_numbers(group.faces), _face_numbers(topology.outer)).all()
    if is_bonded:
        cause = "the cells on both sides share their nodes, so the parts are bonded"
        raise refusal(case.source, f"{pair.place}: {cause}. Mesh each with nodes of its own.")


def _act_together(one: Pair | Tie, other: Pair | Tie) -> bool:
    """Whether they are of one kind, and share a stage."""
    if isinstance(one, Pair) and isinstance(other, Pair) and one.acts and other.acts:
        return any(map(min, one.acts, other.acts))
    return type(one) is type(other)


def _refuse_repeated(
    case: Case, mesh: Mesh, pair: Pair | Tie, earlier: Sequence[Pair | Tie]
) -> None:
    """Two sets of rows would share the normal force, and with it change the friction."""

    def meet(one: Side, other: Side) -> bool:
        first, second = (_face_numbers(_group(mesh, side.on).faces) for side in (one, other))
        return bool(np.isin(first, second).any())

    for other in earlier:
        if any(all(map(meet, pair.sides, sides)) for sides in (other.sides, other.sides[::-1])):
            cause = f"it pairs faces that {other.place} pairs already, in one order or the other"
            raise refusal(case.source, f"{pair.place}: {cause}. Name them only once.")


def choose_slave(
    firmness: Firmness,
    numbers: Ints,
    pair: Pair | Tie,
    faces: list[Ints],
    surfaces: list[Surface],
    outer: Surface,
) -> int:
    """The finer and the softer side, near the other, has rows that are independent."""
    from scipy.spatial import cKDTree

    moduli, held = firmness
    logs = []
    for side, own, other in zip(faces, surfaces, surfaces[::-1], strict=True):
        nearness = (cKDTree(other.centres).query(own.centres)[0] + own.sizes) ** -2
        is_held = np.sum(own.normals**2 * held[numbers[own.nodes]].all(1), axis=1) > 1 - 1e-9
        coarseness = np.average(np.log(own.spacings) + is_held * np.log(_HELD), weights=nearness)
        # By the cube root, a side must be eight times as soft to make up for cells twice as large.
        logs.append((coarseness, np.log(moduli[side[:, 0]]).mean() / 3))
    coarser, stiffer = np.subtract(logs[0], logs[1])
    # Rounded, so that between equal sides the names decide, and not rounding error.
    finer, slave = (
        int((round(lead, 6), pair.sides[0].on) > (0, pair.sides[1].on))
        for lead in (coarser, coarser + stiffer)
    )
    if slave != finer:  # a few rows could not hold a small punch upright
        facing = facing_faces(surfaces[slave], surfaces[finer], WholeMesh(outer))
        if np.sum(facing.areas / surfaces[slave].areas[facing.slaves]) < 2 ** (held.shape[1] - 1):
            return finer
    return slave
