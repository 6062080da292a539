"""*RIGID BODY, *COUPLING and *DISTRIBUTING COUPLING."""

import numpy as np

from ddmprgp.case.decks.equations import Equations, Terms
from ddmprgp.case.decks.frames import Orientations
from ddmprgp.case.decks.freedoms import PER_NODE
from ddmprgp.case.decks.source import Source, lines_of, parameter
from subdomains.arrays import Floats, Ints, joined
from subdomains.fem.frames import Frame
from subdomains.fem.loads import over_faces
from subdomains.fem.physics import Physics
from subdomains.mesh.formats.abaqus.cards import Card
from subdomains.mesh.formats.abaqus.scope import SIDES

_COLLINEAR = 1e-10  # a surface's least moment of inertia over its largest


class Couplings:
    def __init__(self, source: Source, equations: Equations, physics: Physics) -> None:
        self._source, self._equations = source, equations
        self._is_revolved = physics is Physics.AXISYMMETRIC

    def add_all(self) -> None:
        source, orientations = self._source, Orientations(self._source)
        for card in source.cards("RIGIDBODY"):
            self._rigid_body(card)
        for card in source.cards("DISTRIBUTINGCOUPLING"):
            self._weighted_mean(card)
        for card, options in source.with_options("COUPLING", ("KINEMATIC", "DISTRIBUTING")):
            if len(options) != 1 and not source.lacks:
                raise card.place.error("*COUPLING needs one *KINEMATIC or *DISTRIBUTING below it.")
            reference, frame = source.node(parameter(card, "REFNODE")), orientations.of(card)
            for option in options:
                if option.keyword == "KINEMATIC":
                    nodes = source.surface_nodes(parameter(card, "SURFACE"))
                    axes = [axis for axis in _freedoms(option) if axis < 3]
                    self._follow(card, nodes, reference, (reference, True), frame, axes)
                else:
                    self._distribute(card, reference, frame)

    def _rigid_body(self, card: Card) -> None:
        source, given = self._source, card.parameters
        sets = [key for key in ("NSET", "PINNSET", "TIENSET") if key in given]
        parts = [source.rows("node", parameter(card, key)) for key in sets]
        if "ELSET" in given or not sets:
            parts.append(source.nodes_of_cells(source.rows("element", parameter(card, "ELSET"))))
        reference = (
            source.node(parameter(card, "REFNODE"))
            if "REFNODE" in given
            else int(source.new_nodes(np.zeros((1, 3)))[0])
        )
        turning = reference, True
        if "ROTNODE" in given:
            turning = source.node(parameter(card, "ROTNODE")), False
        nodes = np.setdiff1d(joined(parts), [reference, turning[0]])
        self._follow(card, nodes, reference, turning, None, [0, 1, 2])

    def _follow(
        self,
        card: Card,
        nodes: Ints,
        reference: int,
        turning: tuple[int, bool],
        frame: Frame | None,
        axes: list[int],
    ) -> None:
        """Along these axes, the nodes move rigidly with the reference node.

        turning is the node that has the rotation, and whether as its freedoms 4 to 6.
        """
        points, plane = self._source.scope.points, np.arange(3) < self._source.axes
        frames = frame.axes_at(points[nodes]) if frame else np.eye(3)
        ways = np.broadcast_to(frames, (len(nodes), 3, 3))[:, axes] * plane
        numbers = np.arange(len(nodes) * len(axes)).reshape(len(nodes), len(axes))
        arms = (points[nodes] - points[reference]) * plane
        terms = [Terms(numbers, nodes[:, None], ways)]
        if self._is_revolved:  # a rigid ring can only move along the axis
            terms.append(Terms(numbers, reference, -ways * (0, 1, 0)))
        else:
            terms.append(Terms(numbers, reference, -ways))
            terms.append(Terms(numbers, turning[0], np.cross(ways, arms[:, None]), turning[1]))
        self._equations.add(card, numbers.size, *terms)

    def _distribute(self, card: Card, reference: int, frame: Frame | None) -> None:
        """The reference node moves as the rigid motion that fits the surface best."""
        source, (nodes, weights) = self._source, self._weights(card)
        points, numbers = source.scope.points * (np.arange(3) < source.axes), np.arange(3)
        centre = weights @ points[nodes]
        arms = points[nodes] - centre
        second = (weights[:, None] * arms).T @ arms
        inverse = np.linalg.pinv(np.trace(second) * np.eye(3) - second, _COLLINEAR, hermitian=True)
        # (node, rotation, displacement)
        turns = weights[:, None, None] * np.cross(inverse, arms[:, None]) * (not self._is_revolved)
        shifts = weights[:, None, None] * np.eye(3)
        shifts = shifts + np.cross(turns, points[reference] - centre, axisa=1, axisc=1)
        if frame and not frame.is_uniform:
            source.lacks.add(card.place, "*DISTRIBUTING with a cylindrical *ORIENTATION")
        for rows, is_rotation in ((shifts, False), (turns, True)):
            own = Terms(numbers, reference, -np.eye(3), is_rotation)
            self._equations.add(card, 3, own, Terms(numbers, nodes[:, None], rows))

    def _weights(self, card: Card) -> tuple[Ints, Floats]:
        source = self._source
        _, members, has_faces = source.surface(parameter(card, "SURFACE"))
        if not has_faces:
            return members, np.full(len(members), 1 / len(members))
        cells, sides = np.divmod(members, SIDES)
        faces = np.column_stack([np.searchsorted(source.solids, cells), sides])

        def girth(points: Floats) -> Floats:
            return points[:, :1] if self._is_revolved else np.ones((len(points), 1))

        nodes, areas = source.nodes_of_faces(members), over_faces(source.mesh, faces, girth, 1)
        if areas.sum() <= 0:
            raise card.place.error("its surface has no area.")
        return nodes, areas[nodes, 0] / areas.sum()

    def _weighted_mean(self, card: Card) -> None:
        source, lines = self._source, list(lines_of(card))
        reference = source.nodes_of_cells(source.rows("element", parameter(card, "ELSET")))
        which, nodes = source.spread("node", [(line, 0) for line in lines])
        weights = np.array([line.real(1) for line in lines])[which]
        if len(reference) != 1 or not weights.sum():
            cause = "needs one DCOUP3D element, and nodes with weights"
            raise card.place.error(f"*DISTRIBUTING COUPLING {cause}.")
        shares, numbers = (weights / weights.sum())[:, None, None] * np.eye(3), np.arange(3)
        own = Terms(numbers, int(reference[0]), -np.eye(3))
        self._equations.add(card, 3, own, Terms(numbers, nodes[:, None], shares))


def _freedoms(card: Card) -> list[int]:
    """From 0. With no line, it is all."""
    chosen: set[int] = set()
    for line in lines_of(card):
        first = line.whole(0, "a freedom", PER_NODE)
        last = line.whole(1, "a freedom", PER_NODE) if line.word(1) else first
        chosen.update(range(first - 1, last))
    return sorted(chosen or range(PER_NODE))
