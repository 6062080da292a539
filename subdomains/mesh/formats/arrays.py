"""A mesh from Python: as arrays, or as a meshio.Mesh. Both order a cell's nodes as VTK does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subdomains.arrays import Floats, Ints, joined, offsets_of
from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.flaws import Flaw
from subdomains.mesh.formats.cells import Tags, check_nodes_exist, width_of
from subdomains.mesh.raw import RawBlock, RawMesh
from subdomains.mesh.repair import dimension_of

_MESHIO_KINDS = {
    "vertex": "vertex", "line": "line2", "triangle": "tri3", "triangle6": "tri6", "quad": "quad4",
    "tetra": "tet4", "tetra10": "tet10", "hexahedron": "hex8", "hexahedron20": "hex20",
    "hexahedron27": "hex27", "wedge": "wedge6", "pyramid": "pyramid5",
}  # fmt: skip
_GMSH = "gmsh:"  # meshio's own bookkeeping has names that start so


def is_meshio(given: object) -> bool:
    return all(hasattr(given, name) for name in ("points", "cells", "cell_sets", "point_sets"))


def from_arrays(points: Any, cells: Any, groups: Mapping[str, Any]) -> RawMesh:
    """cells maps kinds to their nodes, or lists such pairs. Raises Flaw.

    A group is nodes, or has the keys "nodes" and "cells". Each is numbers, a mask, or a function
    that gives a mask from the nodes' points or the cells' centres.
    """
    raw = _bare(points, cells.items() if isinstance(cells, Mapping) else cells)
    node_sets, cell_sets = {}, {}
    for name, group in groups.items():
        parts = group if isinstance(group, Mapping) else {"nodes": group}
        if not isinstance(name, str) or not parts or not set(parts) <= {"nodes", "cells"}:
            raise Flaw(
                f'the group {name!r} needs a name, and nodes or the keys "nodes" and "cells".'
            )
        if "nodes" in parts:
            node_sets[name] = _members(f'the nodes of "{name}"', parts["nodes"], raw.points)
        if "cells" in parts:
            centres = np.vstack([raw.points[block.nodes].mean(1) for block in raw.blocks])
            cell_sets[name] = _members(f'the cells of "{name}"', parts["cells"], centres)
    return replace(raw, node_sets=node_sets, cell_sets=cell_sets)


def from_meshio(mesh: Any) -> RawMesh:
    """Its sets and its integer arrays become groups, and its real point data fields."""
    raw, tags = _bare(mesh.points, [(block.type, block.data) for block in mesh.cells]), Tags()
    firsts = offsets_of([len(block.nodes) for block in raw.blocks])
    fields, every = dict[str, Any](), np.arange(firsts[-1])
    for name, values in mesh.point_data.items():
        values = np.asarray(values)
        if values.size == len(raw.points) and not name.startswith(_GMSH):
            (fields if values.dtype.kind == "f" else tags.on_nodes)[name] = values.ravel()
    for name, parts in mesh.cell_data.items():
        values = np.concatenate([np.ravel(part) for part in parts])
        if values.dtype.kind in "iu" and len(values) == len(every) and name != "gmsh:geometrical":
            tags.on_cells[name] = [(every, values)]
    raw = tags.added_to(replace(raw, fields=fields))
    cell_sets = raw.cell_sets | _physical_groups(mesh, raw, firsts)
    for name, parts in mesh.cell_sets.items():
        if not name.startswith(_GMSH):
            cell_sets[name] = joined(
                first + _members(f'the cells of "{name}"', part, block.nodes)
                for block, first, part in zip(raw.blocks, firsts, parts, strict=False)
                if part is not None
            )
    node_sets = {
        name: _members(f'the nodes of "{name}"', nodes, raw.points)
        for name, nodes in mesh.point_sets.items()
    }
    return replace(raw, cell_sets=cell_sets, node_sets=raw.node_sets | node_sets)


def _physical_groups(mesh: Any, raw: RawMesh, firsts: Ints) -> dict[str, Ints]:
    """meshio keeps the names of a Gmsh 2.2 file apart from its cells."""
    tags = mesh.cell_data.get("gmsh:physical")
    return {
        name: joined(
            first + np.flatnonzero(own == entry[0])
            for block, first, own in zip(raw.blocks, firsts, tags, strict=False)
            if dimension_of(block.kind) == entry[1]
        )
        for name, entry in mesh.field_data.items()
        if tags is not None and np.shape(entry) == (2,)
    }


def _bare(points: Any, cells: Any) -> RawMesh:
    points = _array("points", points)
    if points.dtype.kind not in "fiu" or points.ndim != 2 or points.shape[1] not in (2, 3):
        raise Flaw(f"points must be numbers of shape (node, 2 or 3), not {points.shape}.")
    if not np.iterable(cells) or not all(
        isinstance(b, tuple | list) and len(b) == 2 for b in cells
    ):
        raise Flaw('cells must map kinds to their nodes, as in {"tet4": nodes}.')
    blocks: list[RawBlock] = []
    for name, given in cells:
        kind, nodes = _MESHIO_KINDS.get(name, name), _array(f'the cells "{name}"', given)
        if kind != "vertex" and kind not in ELEMENTS:
            raise Flaw(f'"{name}" is no kind of cell. Choose from {", ".join(ELEMENTS)}.')
        if nodes.dtype.kind not in "iu" or nodes.shape[1:] != (width_of(kind),):
            shape = f"(cell, {width_of(kind)}), not {nodes.dtype} of {nodes.shape}"
            raise Flaw(f'the cells "{name}" must be whole numbers of shape {shape}.')
        first = sum(len(block.nodes) for block in blocks)
        blocks.append(RawBlock(kind, nodes.astype(np.int64), first + np.arange(len(nodes))))
        check_nodes_exist(blocks[-1], len(points))
    return RawMesh(points.astype(float), np.arange(len(points)), tuple(blocks))


def _members(what: str, given: Any, places: Floats | Ints) -> Ints:
    try:
        chosen = given(places.copy()) if callable(given) else given
    except Exception as error:
        raise Flaw(f"the function for {what} raised {type(error).__name__}: {error}") from None
    chosen = _array(what, chosen)
    if chosen.dtype == bool and chosen.shape == (len(places),):
        return np.flatnonzero(chosen)
    is_numbers = chosen.dtype.kind in "iu" and not callable(given)
    if chosen.size and not (is_numbers and 0 <= chosen.min() <= chosen.max() < len(places)):
        raise Flaw(f"{what} must be numbers from 0 to {len(places) - 1}, or a mask of them all.")
    return chosen.astype(np.int64).ravel()


def _array(what: str, given: Any) -> Any:
    try:
        return np.asarray(given)
    except ValueError:
        raise Flaw(f"{what} have rows of different lengths.") from None
