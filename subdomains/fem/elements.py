"""Reference elements. Each is its nodes, in VTK's order, and the monomials it spans."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, cached_property
from itertools import product

import numpy as np

from subdomains.arrays import Floats, Ints
from subdomains.fem.quadrature import gauss_rule, pyramid_rule

Corners = tuple[int, ...]

_ROUNDING = 1e-9  # far above the error of a corner's share, and far below any share that is not 0


class Formulation(StrEnum):
    """How a brick's strain is taken from its displacement. Other shapes have only the first."""

    FULL = "full"
    INCOMPATIBLE = "incompatible-modes"
    MEAN_DILATATION = "mean-dilatation"
    REDUCED = "reduced"


@dataclass(frozen=True)
class Cell:
    """A reference shape."""

    simplices: tuple[int, ...]  # it is the product of simplices of these dimensions, or a pyramid
    corners: tuple[tuple[int, ...], ...]  # their reference coordinates
    edges: tuple[Corners, ...]  # in the order of a quadratic element's nodes on them
    sides: tuple[Corners, ...]  # ordered so that their normals point outwards

    def gauss_rule(self, order: int) -> tuple[Floats, Floats]:
        return gauss_rule(self.simplices, order) if self.simplices else pyramid_rule(order)


@dataclass(frozen=True, eq=False)
class Element:
    """A Lagrange or serendipity element. Its first nodes are the cell's corners.

    A pyramid's monomial xⁱyʲzᵏ is divided by (1 − z)^min(i, j), which makes it a polynomial on
    every side (Bergot, Cohen and Duruflé 2010).
    """

    name: str
    cell: Cell
    between: tuple[Corners, ...]  # each node beyond the corners is the mean of these corners
    spans: Callable[[tuple[int, ...]], bool]  # whether it holds the monomial with these powers
    order: int  # Gauss points a direction, enough to pass the patch test when distorted
    formulation: Formulation = Formulation.FULL

    def __reduce__(self) -> tuple[Callable[..., "Element"], tuple[str, Formulation]]:
        """Each element is one object, also when a mesh goes to another rank."""
        return _named, (self.name, self.formulation)

    def formed(self, formulation: Formulation | None) -> "Element":
        """With this formulation, if its shape has it. None keeps its own."""
        if formulation is None:
            return self
        is_idle = self.is_quadratic and formulation is Formulation.INCOMPATIBLE
        applies = self.is_brick and self.dimension > 1 and not is_idle
        return _named(self.name, formulation if applies else Formulation.FULL)

    @property
    def dimension(self) -> int:
        return len(self.cell.corners[0])

    @property
    def corners(self) -> int:
        return len(self.cell.corners)

    @property
    def is_simplex(self) -> bool:
        """Whether it is a line, a triangle or a tetrahedron."""
        return len(self.cell.simplices) == 1

    @property
    def is_brick(self) -> bool:
        """Whether it is a product of lines: a line, a quadrilateral or a hexahedron."""
        return set(self.cell.simplices) == {1}

    @property
    def is_wedge(self) -> bool:
        return self.cell is _WEDGE

    @property
    def is_pyramid(self) -> bool:
        return self.cell is _PYRAMID

    @property
    def is_quadratic(self) -> bool:
        return bool(self.between)

    @property
    def has_centre(self) -> bool:
        """Whether a node lies in the middle of all corners."""
        return any(len(around) == self.corners for around in self.between)

    @cached_property
    def nodes(self) -> Floats:
        """Their reference coordinates, (node, direction)."""
        corners = np.array(self.cell.corners, dtype=float)
        return np.array([*corners, *(corners[list(around)].mean(0) for around in self.between)])

    @cached_property
    def sides(self) -> tuple[tuple["Element", Ints], ...]:
        """The element of each side, and its nodes among this element's."""
        return tuple(self._side(corners) for corners in self.cell.sides)

    @cached_property
    def mirrored(self) -> Ints:
        """The node order that turns an inverted cell right way out."""
        swapped = self.nodes[:, [1, 0, 2][: self.dimension]]
        return np.abs(swapped[:, None] - self.nodes).sum(2).argmin(1)

    @cached_property
    def rule(self) -> "Rule":
        return self.at(*self.cell.gauss_rule(self.order))

    @cached_property
    def fine_rule(self) -> "Rule":
        """One order more than the stiffness needs, for loads on curved faces."""
        return self.at(*self.cell.gauss_rule(self.order + 1))

    @cached_property
    def load_rule(self) -> "Rule":
        """For loads on a volume. A reduced cell takes them at its own points, as in CalculiX."""
        is_reduced = self.is_quadratic and self.formulation is Formulation.REDUCED
        return self.at(*self.cell.gauss_rule(2)) if is_reduced else self.fine_rule

    @cached_property
    def linear(self) -> "Element":
        """The element of the corners alone."""
        return next(e for e in ELEMENTS.values() if e.cell is self.cell and not e.is_quadratic)

    @property
    def spares_corners(self) -> bool:
        """Whether a uniform pressure puts no force on its corners, as on a tri6."""
        return abs(self._corner_share) < _ROUNDING

    @property
    def pulls_at_corners(self) -> bool:
        """Whether a uniform pressure pulls at its corners, as on a quad8."""
        return self._corner_share < -_ROUNDING

    @cached_property
    def _corner_share(self) -> float:
        return float(self.rule.weights @ self.rule.values[:, 0])

    @cached_property
    def extrapolation(self) -> Floats:
        """From values at the Gauss points to a linear fit's values at the nodes."""
        return self.extrapolation_from(self.rule.points)

    def extrapolation_from(self, points: Floats) -> Floats:
        return self.linear.values(self.nodes) @ np.linalg.pinv(self.linear.values(points))

    def at(self, points: Floats, weights: Floats) -> "Rule":
        return Rule(points, weights, self.values(points), self.derivatives(points))

    def values(self, points: Floats) -> Floats:
        """The shape functions, (point, node)."""
        return self._basis(points) @ self._coefficients

    def derivatives(self, points: Floats) -> Floats:
        """Their derivatives, (direction, point, node)."""
        powers = self._powers
        lowered = [np.maximum(powers - unit, 0) for unit in np.eye(self.dimension, dtype=int)]
        derivatives = [
            _monomials(points, low) * powers[:, axis] for axis, low in enumerate(lowered)
        ]
        result = np.array(derivatives)
        if self.is_pyramid:
            shrinking, poles = _shrinking(points), powers[:, :2].min(1)
            result[2] += _monomials(points, powers) * poles / shrinking
            result /= shrinking**poles
        return result @ self._coefficients

    def _basis(self, points: Floats) -> Floats:
        monomials = _monomials(points, self._powers)
        if self.is_pyramid:
            return monomials / _shrinking(points) ** self._powers[:, :2].min(1)
        return monomials

    @cached_property
    def _powers(self) -> Ints:
        return np.array([p for p in product(range(3), repeat=self.dimension) if self.spans(p)])

    @cached_property
    def _coefficients(self) -> Floats:
        return np.linalg.inv(self._basis(self.nodes))

    def _side(self, corners: Corners) -> tuple["Element", Ints]:
        index = {frozenset(around): self.corners + i for i, around in enumerate(self.between)}
        fitting = [
            (side, [index.get(frozenset(corners[c] for c in around)) for around in side.between])
            for side in ELEMENTS.values()
            if side.dimension == self.dimension - 1 and side.corners == len(corners)
        ]
        side, more = max((f for f in fitting if None not in f[1]), key=lambda f: len(f[1]))
        return side, np.array([*corners, *more])


@dataclass(frozen=True)
class Rule:
    """An element's shape functions at the points of a quadrature rule."""

    points: Floats  # (point, reference direction)
    weights: Floats  # (point), adding up to the reference cell's volume
    values: Floats  # (point, node)
    derivatives: Floats  # (reference direction, point, node)


def _monomials(points: Floats, powers: Ints) -> Floats:
    table = np.stack([np.ones_like(points), points, points * points], axis=-1)
    return np.prod([table[:, axis, power] for axis, power in enumerate(powers.T)], axis=0)


def _shrinking(points: Floats) -> Floats:
    """1 − z in a pyramid, but 1 at its apex, where all that it divides is 0."""
    return np.where(points[:, 2:] < 1, 1 - points[:, 2:], 1)


@cache
def _named(name: str, formulation: Formulation) -> Element:
    plain = ELEMENTS[name]
    return plain if formulation is Formulation.FULL else replace(plain, formulation=formulation)


def _words(text: str) -> tuple[Corners, ...]:
    return tuple(tuple(map(int, word)) for word in text.split())


def _cell(simplices: tuple[int, ...], corners: str, edges: str, sides: str) -> Cell:
    return Cell(simplices, _words(corners), _words(edges), _words(sides))


_LINE = _cell((1,), "0 1", "01", "")
_TRIANGLE = _cell((2,), "00 10 01", "01 12 20", "01 12 20")
_SQUARE = _cell((1, 1), "00 10 11 01", "01 12 23 30", "01 12 23 30")
_TETRAHEDRON = _cell((3,), "000 100 010 001", "01 12 20 03 13 23", "021 013 123 032")
_WEDGE = _cell(
    (2, 1), "000 100 010 001 101 011", "01 12 20 34 45 53 03 14 25", "021 345 0143 1254 2035"
)
_PYRAMID = _cell((), "000 100 110 010 001", "01 12 23 30 04 14 24 34", "0321 014 124 234 304")
_CUBE = _cell(
    (1, 1, 1),
    "000 100 110 010 001 101 111 011",
    "01 12 23 30 45 56 67 74 04 15 26 37",
    "0473 1265 0154 3762 0321 4567",
)


def _serendipity(powers: tuple[int, ...]) -> bool:
    return powers.count(2) <= 1


def _in_pyramid(powers: tuple[int, ...]) -> int:
    """The order of the first pyramid that spans it."""
    return max(powers[:2]) + powers[2]


ELEMENTS = {
    element.name: element
    for element in (
        Element("line2", _LINE, (), lambda p: sum(p) <= 1, 1),
        Element("line3", _LINE, _LINE.edges, lambda p: True, 2),
        Element("tri3", _TRIANGLE, (), lambda p: sum(p) <= 1, 1),
        Element("tri6", _TRIANGLE, _TRIANGLE.edges, lambda p: sum(p) <= 2, 2),
        Element("quad4", _SQUARE, (), lambda p: max(p) <= 1, 2),
        Element("quad8", _SQUARE, _SQUARE.edges, _serendipity, 3),
        Element("quad9", _SQUARE, _SQUARE.edges + _words("0123"), lambda p: True, 3),
        Element("tet4", _TETRAHEDRON, (), lambda p: sum(p) <= 1, 1),
        Element("tet10", _TETRAHEDRON, _TETRAHEDRON.edges, lambda p: sum(p) <= 2, 2),
        Element("wedge6", _WEDGE, (), lambda p: p[0] + p[1] <= 1 and p[2] <= 1, 2),
        Element("wedge15", _WEDGE, _WEDGE.edges, lambda p: p[0] + p[1] <= 2 and sum(p) <= 3, 3),
        Element("wedge18", _WEDGE, _WEDGE.edges + _WEDGE.sides[2:], lambda p: p[0] + p[1] <= 2, 3),
        Element("pyramid5", _PYRAMID, (), lambda p: _in_pyramid(p) <= 1, 2),
        Element(
            "pyramid13", _PYRAMID, _PYRAMID.edges, lambda p: _in_pyramid(p) <= 2 and sum(p) <= 3, 3
        ),
        Element(
            "pyramid14", _PYRAMID, _PYRAMID.edges + _words("0123"), lambda p: _in_pyramid(p) <= 2, 3
        ),
        Element("hex8", _CUBE, (), lambda p: max(p) <= 1, 2),
        Element("hex20", _CUBE, _CUBE.edges, _serendipity, 3),
        Element("hex27", _CUBE, _CUBE.edges + _CUBE.sides + _words("01234567"), lambda p: True, 3),
    )
}
