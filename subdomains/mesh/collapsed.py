"""Cells that list a node more than once, as the simpler shapes that they are.

Meshers write wedges, pyramids and tetrahedra as bricks, and triangles as quadrilaterals.
"""

from dataclasses import replace
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from subdomains.arrays import Ints, offsets_of
from subdomains.fem.elements import ELEMENTS, Corners, Element
from subdomains.mesh.checks import MAX_SIDES
from subdomains.mesh.raw import RawBlock, RawMesh

_MAY_COLLAPSE = ("quad4", "quad8", "pyramid5", "wedge6", "wedge15", "hex8", "hex20")


class _Shape(NamedTuple):
    kind: str
    nodes: list[int]  # among those of the collapsed cell
    sides: list[int]  # what each of that cell's sides has become; −1 if an edge or a point


def uncollapsed(raw: RawMesh) -> RawMesh:
    """A cell that is no simpler shape stays, for the checks to name."""
    firsts = offsets_of([len(block.nodes) for block in raw.blocks])
    parts = [
        (block, rows, first + rows, shape)
        for block, first in zip(raw.blocks, firsts, strict=False)
        for rows, shape in _by_shape(block)
    ]
    if not any(shape for *_, shape in parts):
        return raw
    blocks, sides = [], np.tile(np.arange(MAX_SIDES), (firsts[-1], 1))
    for block, rows, cells, shape in parts:
        if shape:
            sides[cells, : len(shape.sides)] = shape.sides
            blocks.append(
                RawBlock(shape.kind, block.nodes[rows][:, shape.nodes], block.labels[rows])
            )
        else:
            blocks.append(replace(block, nodes=block.nodes[rows], labels=block.labels[rows]))
    new = np.argsort(np.concatenate([cells for _, _, cells, _ in parts]))

    def moved(faces: Ints) -> Ints:
        cells, own = faces.reshape(-1, 2).T
        return np.column_stack([new[cells], sides[cells, own]])[sides[cells, own] >= 0]

    renumbered = {id(cells): new[cells] for cells in raw.cell_sets.values()}  # aliases stay such
    return replace(
        raw,
        blocks=tuple(blocks),
        cell_sets={name: renumbered[id(cells)] for name, cells in raw.cell_sets.items()},
        surface_cells={name: new[cells] for name, cells in raw.surface_cells.items()},
        face_sets={name: moved(faces) for name, faces in raw.face_sets.items()},
    )


def _by_shape(block: RawBlock) -> list[tuple[Ints, _Shape | None]]:
    everything: list[tuple[Ints, _Shape | None]] = [(np.arange(len(block.nodes)), None)]
    if block.kind not in _MAY_COLLAPSE:
        return everything
    corners = block.nodes[:, : ELEMENTS[block.kind].corners]
    if np.diff(np.sort(corners, axis=1), axis=1).all():
        return everything
    twins = (corners[:, :, None] == corners[:, None]).argmax(2)
    patterns, which = np.unique(twins, axis=0, return_inverse=True)
    return [
        (np.flatnonzero(which.ravel() == index), _shape(block.kind, tuple(pattern.tolist())))
        for index, pattern in enumerate(patterns)
    ]


@cache
def _shape(kind: str, twins: Corners) -> _Shape | None:
    """twins has, for each corner, the first one with the same node."""
    old, left = ELEMENTS[kind], sorted(set(twins))
    sides = [_ring([twins[corner] for corner in side]) for side in old.cell.sides]
    middles = {
        frozenset(twins[corner] for corner in edge): node
        for node, edge in enumerate(old.between, old.corners)
    }
    for new in (element for element in ELEMENTS.values() if _is_simpler(element, old, len(left))):
        for corners in permutations(left):
            own = [_ring([corners[corner] for corner in side]) for side in new.cell.sides]
            if sorted(own) == sorted(side for side in sides if len(side) >= old.dimension):
                edges = [middles[frozenset(corners[c] for c in edge)] for edge in new.between]
                became = [own.index(side) if side in own else -1 for side in sides]
                return _Shape(new.name, [*corners, *edges], became)
    return None


def _is_simpler(new: Element, old: Element, corners: int) -> bool:
    has_like_order = new.between == (new.cell.edges if old.is_quadratic else ())
    return (
        new.dimension == old.dimension and new.corners == corners < old.corners and has_like_order
    )


def _ring(corners: list[int]) -> Corners:
    """A side's distinct corners in their order. A polygon's start with the least."""
    if len(corners) == 2:
        return tuple(dict.fromkeys(corners))
    distinct = [corner for index, corner in enumerate(corners) if corner != corners[index - 1]]
    start = distinct.index(min(distinct)) if distinct else 0
    return (*distinct[start:], *distinct[:start])
