"""How a reference element splits into children of its own kind, each half as wide."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numpy as np

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.polynomials import quadratic
from subdomains.fem.elements import Element

_WHOLE = 64  # a multiple of the denominator of every corner's weight at a child's node
# A tetrahedron's middle is an octahedron. Each pair of edges gives a diagonal to cut it along.
DIAGONALS = ((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2))


@dataclass(frozen=True)
class Pattern:
    """Its points are the nodes of all children, and start with the element's own."""

    shapes: Floats  # (point, node): the element's shape functions
    weights: Ints  # (point, corner): the corners' linear functions, as whole numbers
    children: Ints  # (way to cut, child, node): points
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
    stacked = np.vstack([element.nodes, nodes.reshape(-1, element.dimension)])
    _, first, inverse = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
    points, number = stacked[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]
    children = number[len(element.nodes) :].reshape(nodes.shape[:3])
    weights = np.rint(_WHOLE * element.linear.values(points)).astype(np.int64)
    on_side = np.array(
        [weights[:, side].sum(1) == _WHOLE for side in map(list, element.cell.sides)]
    )
    sides = [_parts_of_side(element, children, is_on) for is_on in on_side]
    lattices = [
        np.array(
            [
                [_lattice(element, side, points[own[child]], part) for child, part in parts]
                for own, parts in zip(children, found, strict=True)
            ]
        )
        for side, found in enumerate(sides)
    ]
    return Pattern(element.values(points).round(12), weights, children, on_side, sides, lattices)


def _children(element: Element, way: int) -> list[Floats]:
    """The nodes of each. The cell is a product of simplices, and so is each child."""
    factors = element.cell.simplices
    own = np.split(element.nodes, np.cumsum(factors)[:-1], axis=1)
    return [
        np.hstack(
            [part[0] + xi @ (part[1:] - part[0]) for xi, part in zip(own, parts, strict=True)]
        )
        for parts in product(*(_halves(dimension, way) for dimension in factors))
    ]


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


def _parts_of_side(element: Element, children: Ints, is_on: Mask) -> Ints:
    lies_in = np.stack(
        [is_on[children[..., side]].all(2) for side in map(list, element.cell.sides)], 2
    )
    return np.array([np.argwhere(own) for own in lies_in])


def _lattice(element: Element, side: int, child: Floats, part: int) -> Floats:
    face = quadratic(element.sides[side][0])
    places = face.linear.values(face.nodes) @ child[list(element.cell.sides[part])]
    corners = element.nodes[list(element.cell.sides[side])]
    to_face = np.linalg.lstsq(corners - corners[0], face.nodes[: face.corners], rcond=None)[0]
    return face.values((places - corners[0]) @ to_face)
