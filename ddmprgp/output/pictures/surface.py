"""The outer surface of a solution, as triangles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddmprgp.output.fields import Piece
from ddmprgp.output.vtk import CELL_KINDS
from subdomains.fem.elements import ELEMENTS

Array = NDArray[Any]

# Each face lists its corners, anticlockwise from outside, then its mid-edge nodes and its centre.
# A 2D cell is its own one face.
FACES: dict[str, list[tuple[int, ...]]] = {
    name: [tuple(range(len(element.nodes)))]
    if element.dimension == 2
    else [tuple(nodes.tolist()) for _, nodes in element.sides]
    for name, element in ELEMENTS.items()
    if name in CELL_KINDS
}
_QUAD_CORNERS = [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6)]
_TRIANGLES_OF_FACE = {
    3: [(0, 1, 2)],
    4: [(0, 1, 2), (0, 2, 3)],
    6: [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    8: [*_QUAD_CORNERS, (4, 5, 6), (4, 6, 7)],
    9: [*_QUAD_CORNERS, (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}


@dataclass(frozen=True)
class Surface:
    points: Array  # (nodes, 3), undeformed; each node once, however many pieces had it
    triangles: Array
    crosswise: Array  # the same surface, with four-node faces cut along their other diagonal
    point_data: dict[str, Array]
    triangle_data: dict[str, Array]  # that of the cell behind each


def outer_surface(piece: Piece) -> Surface:
    numbers = piece.point_data["node"]
    tags = _scrambled(numbers)
    firsts = np.cumsum([0, *(len(nodes) for _, nodes in piece.cells)])
    sides = [
        (nodes, np.array(face), first)
        for (kind, nodes), first in zip(piece.cells, firsts[:-1], strict=True)
        for face in FACES[kind]
    ]
    # The sum of its nodes' tags names a face in any order, and sorts far faster than rows do.
    outer = occurs_once(np.concatenate([tags[n[:, face]].sum(axis=1) for n, face, _ in sides]))
    shares = np.split(outer, np.cumsum([len(nodes) for nodes, _, _ in sides])[:-1])
    triangles, crosswise, cells = [], [], []
    for (nodes, face, first), share in zip(sides, shares, strict=True):
        faces = nodes[share][:, face]
        turned = np.roll(faces, 1, axis=1) if len(face) == 4 else faces
        for triangle in _TRIANGLES_OF_FACE[len(face)]:
            triangles.append(faces[:, triangle])
            crosswise.append(turned[:, triangle])
            cells.append(first + np.flatnonzero(share))
    corners, behind = np.concatenate(triangles).ravel(), np.concatenate(cells)
    used, (known, firsts) = np.unique(numbers[corners]), np.unique(numbers, return_index=True)
    kept = firsts[np.searchsorted(known, used)]  # a node's later points carry no contact force
    return Surface(
        piece.points[kept].astype(float),
        np.searchsorted(used, numbers[np.concatenate(triangles)]),
        np.searchsorted(used, numbers[np.concatenate(crosswise)]),
        {name: values[kept] for name, values in piece.point_data.items()},
        {name: values[behind] for name, values in piece.cell_data.items()},
    )


def outline(triangles: Array) -> Array:
    """The edges that only one triangle has, each in that triangle's direction."""
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
    keys = edges.min(axis=1) * (edges.max() + 1) + edges.max(axis=1)
    return np.asarray(edges[occurs_once(keys)])


def occurs_once(keys: Array) -> Array:
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.asarray(counts[which] == 1)


def _scrambled(numbers: Array) -> Array:
    """SplitMix64: two different faces get the same sum with a chance of 1 in 2**64."""
    tags: Array = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        tags = (tags ^ (tags >> np.uint64(shift))) * np.uint64(factor)
    return tags
