"""How a reference element splits into children of its own kind, each half as wide.

A pyramid has six such, and four tetrahedra between them.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.polynomials import quadratic
from subdomains.fem.elements import ELEMENTS, Element

_TETRAHEDRON = ELEMENTS["tet4"].cell
_WHOLE = 64  # a multiple of the denominator of every corner's weight at a node on a side
# A tetrahedron's middle is an octahedron. Each pair of edges gives a diagonal to cut it along.
DIAGONALS = ((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2))


@dataclass(frozen=True)
class Pattern:
    """Its points are the nodes of all children, and start with the element's own."""

    shapes: Floats  # (point, node): the element's shape functions
    weights: Ints  # (point, corner): the corners' linear functions, as whole numbers
    children: Ints  # (way to cut, child, node): points
    tetrahedra: Ints  # (child, node): a pyramid's further children, which are counted after those
    on_side: Mask  # (side, point)
    # For each side, (way, part, 2): the children and their sides that make it up.
    sides: list[Ints]
    # And (way, part, point, point): from a quadratic face on that side to those on the parts.
    lattices: list[Floats]

    @property
    def spans(self) -> Mask:
        """(point, node): the nodes of the smallest edge, side or cell that the point lies in."""
        uses = self.weights > 0
        return ~(uses[None, : self.shapes.shape[1]] & ~uses[:, None]).any(2)


@cache
def pattern(element: Element) -> Pattern:
    ways = range(len(DIAGONALS) if element.cell.simplices == (3,) else 1)
    nodes = np.array([_children(element, way) for way in ways])  # (way, child, node, direction)
    more = _tetrahedra(element)
    stacked = np.vstack([element.nodes, *(n.reshape(-1, element.dimension) for n in (nodes, more))])
    _, first, inverse = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
    points, number = stacked[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]
    _, children, tetrahedra = np.split(number, np.cumsum([len(element.nodes), nodes[..., 0].size]))
    children, tetrahedra = children.reshape(nodes.shape[:3]), tetrahedra.reshape(more.shape[:2])
    # Of each way and child, the corners of each side.
    faces = [
        [[child[list(side)] for side in element.cell.sides] for child in own]
        + [[child[list(side)] for side in _TETRAHEDRON.sides] for child in tetrahedra]
        for own in children
    ]
    weights = np.rint(_WHOLE * element.linear.values(points)).astype(np.int64)
    on_side = np.array(
        [weights[:, side].sum(1) == _WHOLE for side in map(list, element.cell.sides)]
    )
    sides = [_parts_of_side(faces, is_on) for is_on in on_side]
    lattices = [
        np.array(
            [
                [_lattice(element, side, points[own[child][part]]) for child, part in parts]
                for own, parts in zip(faces, found, strict=True)
            ]
        )
        for side, found in enumerate(sides)
    ]
    shapes = element.values(points).round(12)
    return Pattern(shapes, weights, children, tetrahedra, on_side, sides, lattices)


def tetrahedron_in(pyramid: Element) -> Element:
    return ELEMENTS["tet10" if pyramid.is_quadratic else "tet4"]


def _children(element: Element, way: int) -> list[Floats]:
    """The nodes of each. A product of simplices has such products as children."""
    if element.is_pyramid:
        corners, shapes = element.nodes[:5], element.linear.values(element.nodes)
        upright = [(corners + corner) / 2 for corner in corners]
        inverted = np.vstack([upright[4][[0, 3, 2, 1]], corners[:4].mean(0)])
        return [np.round(shapes @ own, 12) for own in (*upright, inverted)]
    factors = element.cell.simplices
    own = np.split(element.nodes, np.cumsum(factors)[:-1], axis=1)
    return [
        np.hstack(
            [part[0] + xi @ (part[1:] - part[0]) for xi, part in zip(own, parts, strict=True)]
        )
        for parts in product(*(_halves(dimension, way) for dimension in factors))
    ]


def _tetrahedra(element: Element) -> Floats:
    """(child, node, direction): those of a pyramid, one over each edge of its base."""
    if not element.is_pyramid:
        return np.empty((0, 0, element.dimension))
    base, apex, tetrahedron = element.nodes[:4], element.nodes[4], tetrahedron_in(element)
    corners = [
        np.array([(a + b) / 2, base.mean(0), (a + apex) / 2, (b + apex) / 2])
        for a, b in zip(base, np.roll(base, -1, 0), strict=True)
    ]
    return tetrahedron.linear.values(tetrahedron.nodes) @ np.array(corners)


def _halves(dimension: int, way: int) -> list[Floats]:
    """The corners of a simplex's children, all turned the way that it is."""
    corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
    parts = [(corners + corner) / 2 for corner in corners]
    middles = {edge: corners[list(edge)].mean(0) for edge in combinations(range(dimension + 1), 2)}
    if dimension == 2:
        parts.append(np.array(list(middles.values())))
    if dimension == 3:
        around = (DIAGONALS[other] for other in range(3) if other != way)
        parts += [
            np.array([middles[edge] for edge in (*DIAGONALS[way], *pair)])
            for pair in product(*around)
        ]
    for part in parts:
        if np.linalg.det(part[1:] - part[0]) < 0:
            part[:2] = part[1::-1].copy()
    return parts


def _parts_of_side(faces: list[list[list[Ints]]], is_on: Mask) -> Ints:
    return np.array(
        [
            [
                (child, side)
                for child, sides in enumerate(children)
                for side, corners in enumerate(sides)
                if is_on[corners].all()
            ]
            for children in faces
        ]
    )


def _lattice(element: Element, side: int, part: Floats) -> Floats:
    """part has the corners of a face within that side."""
    face = quadratic(element.sides[side][0])
    places = face.linear.values(face.nodes) @ part
    corners = element.nodes[list(element.cell.sides[side])]
    to_face = np.linalg.lstsq(corners - corners[0], face.nodes[: face.corners], rcond=None)[0]
    return face.values((places - corners[0]) @ to_face)
