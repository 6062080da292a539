"""*CLOAD, *DLOAD and *DSLOAD."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ddmprgp.case.decks.clock import Clock
from ddmprgp.case.decks.entries import Entries, factors_key
from ddmprgp.case.decks.freedoms import PER_NODE, Freedoms
from ddmprgp.case.decks.ledger import Ledger, Settings, Term, clears, distinct
from ddmprgp.case.decks.sections import Sections
from ddmprgp.case.decks.source import Line, Source, Step, lines_of
from ddmprgp.case.decks.supports import Boundaries
from ddmprgp.case.decks.survey import squeezed
from ddmprgp.case.decks.tables import ForceTable
from subdomains.arrays import Floats, Ints, joined, sum_by, unit
from subdomains.fem.geometry import area_vectors
from subdomains.fem.physics import Physics
from subdomains.mesh.formats.abaqus.cards import Card
from subdomains.mesh.formats.abaqus.scope import SIDES

_MOST_PRESSURES = 32  # more distinct ones become nodal forces, which cost no collective each
_MOST_KINDS = 1000  # of the other distributed loads
_ON_FACE = re.compile(r"P([1-6])(NP)?")


class NodalLoad(NamedTuple):
    card: Card
    table: ForceTable
    factors: Floats


class Kind(NamedTuple):
    """A distributed load but for its size and place."""

    key: str  # of a [[load]]
    vectors: tuple[float, ...] = ()  # its direction; of a spin, a point and the axis

    @property
    def is_on_faces(self) -> bool:
        return self.key in ("pressure", "traction")


def concentrated_loads(source: Source, clock: Clock, freedoms: Freedoms) -> list[NodalLoad]:
    ledger, loads = Ledger(clock, [_forces(source, clock, step) for step in source.steps]), []
    for values, factors in ledger.terms():
        items, values = ledger.items[values != 0], values[values != 0]
        for item in items[~freedoms.exist(items)][:1]:
            row, freedom = divmod(item, PER_NODE)
            raise ledger.line_of(item).place.error(
                f"nothing takes this load: no solid cell, equation or spring uses freedom"
                f" {freedom + 1} of node {source.scope.node_labels[row]}."
            )
        table = ForceTable(freedoms.nodes(items), values[:, None] * freedoms.directions(items))
        loads.append(NodalLoad(ledger.line_of(items[0]).card, table, factors))
    return loads


def _forces(source: Source, clock: Clock, step: Step) -> Settings:
    cards = step.with_keyword("CLOAD")
    timed = [(card, clock.path_of(card, step)) for card in cards]
    given = [(line, path) for card, path in timed for line in lines_of(card)]
    table = [(line.whole(1, "a freedom", PER_NODE) - 1, line.real(2), path) for line, path in given]
    which, rows = source.spread("node", [(line, 0) for line, _ in given])
    own, values, paths = np.reshape(table, (-1, 3))[which].T
    items, paths = rows * PER_NODE + own.astype(np.int64), paths.astype(np.int64)
    return Settings(items, values, paths, lambda i: given[which[i]][0], clears(cards))


class DistributedLoads:
    """An item is a face or a cell, after those of all the slots before its own.

    A slot is a kind of load, and for cells also the set that it was given on: a later step replaces
    gravity on the same set, and adds to that on another.
    """

    def __init__(
        self, source: Source, clock: Clock, sections: Sections, boundaries: Boundaries
    ) -> None:
        self._source, self._clock, self._sections = source, clock, sections
        self._boundaries, self._stride = boundaries, int(source.scope.offsets[-1]) * SIDES
        self._slots: dict[tuple[Kind, str], int] = {}

    def add_to(self, entries: Entries) -> list[NodalLoad]:
        """And the pressures that vary from face to face."""
        source, nodal = self._source, []
        # OP=NEW on either clears both in CalculiX, which has no parts, and only its own in Abaqus.
        for keywords in (("DLOAD",), ("DSLOAD",)) if source.instances else (("DLOAD", "DSLOAD"),):
            ledger = Ledger(self._clock, [self._settings(step, keywords) for step in source.steps])
            for term in ledger.terms():
                for card, kind, members, values in self._by_kind(ledger, term):
                    levels = len(np.unique(values))
                    if kind.key == "pressure" and levels > _MOST_PRESSURES:
                        nodal.append(NodalLoad(card, self._nodal(members, values), term.factors))
                    elif levels * len(self._slots) > _MOST_KINDS:
                        source.lacks.add(card.place, f"{card.title} of over 1,000 different kinds")
                    else:
                        for size, own in distinct(values):
                            self._add(entries, card, kind, members[own], size, term.factors)
        return nodal

    def _by_kind(self, ledger: Ledger, term: Term) -> Iterator[tuple[Card, Kind, Ints, Floats]]:
        items, values = ledger.items[term.values != 0], term.values[term.values != 0]
        slots, targets = np.divmod(items, self._stride)
        kinds = [kind for kind, _ in self._slots]
        for kind in list(dict.fromkeys(kinds))[: _MOST_KINDS + 1]:
            own = np.isin(slots, [slot for slot, other in enumerate(kinds) if other == kind])
            if own.any():
                members, which = np.unique(targets[own], return_inverse=True)
                sizes = sum_by(which, values[own], len(members))
                if kind.is_on_faces or kind.key == "body_force":
                    sizes *= self._sections.depths[members // (SIDES if kind.is_on_faces else 1)]
                yield ledger.line_of(items[own][0]).card, kind, members, sizes

    def _add(
        self, entries: Entries, card: Card, kind: Kind, members: Ints, size: float, path: Floats
    ) -> None:
        source, axes = self._source, self._source.axes
        if kind.key in ("gravity", "spin"):
            for region in self._sections.regions:
                if "DENSITY" not in region.options and np.isin(region.cells, members).any():
                    raise card.place.error(f'the material of "{region.on}" has no *DENSITY.')
        amount: Any = size if kind.key == "pressure" else np.multiply(size, kind.vectors[:axes])
        if kind.key == "spin":
            amount, path = (
                self._spin(card, kind) | {"speed": abs(size) ** 0.5},
                np.sign(size) * path,
            )
        elif axes == 2 and any(kind.vectors[2:]):
            raise card.place.error("a plane model takes no load along z.")
        on = source.group("surface face" if kind.is_on_faces else "element", kind.key, members)
        entries.add("load", card, {"on": on, kind.key: amount, "factors": factors_key(path)})

    def _spin(self, card: Card, kind: Kind) -> dict[str, Any]:
        point, axis = kind.vectors[:3], kind.vectors[3:]
        if self._sections.physics is Physics.AXISYMMETRIC:
            if any(point[::2] + axis[::2]):
                raise card.place.error("an axisymmetric model can spin only about the y axis.")
            return {}
        if self._source.axes == 2 and any(axis[:2]):
            self._source.lacks.add(card.place, "a plane model's spin about another axis than z")
        return {"point": point[: self._source.axes], "axis": axis}

    def _nodal(self, faces: Ints, pressures: Floats) -> ForceTable:
        source, mesh = self._source, self._source.mesh
        forces, centres = np.zeros(mesh.points.shape), mesh.centres()
        for block, at in source.face_blocks(faces):
            rule, corners = block.element.fine_rule, mesh.points[block.nodes]
            vectors = area_vectors(rule, corners)
            outwards = corners.mean(1) - centres[np.searchsorted(source.solids, faces[at] // SIDES)]
            signs = np.sign(np.einsum("fpa,fa->f", vectors, outwards))  # a cell may be inside out
            girth = self._sections.thickness
            if self._sections.physics is Physics.AXISYMMETRIC:
                girth = 2 * np.pi * (rule.values @ corners)[..., :1]
            shares = rule.values.T @ (vectors * girth * -(signs * pressures[at])[:, None, None])
            forces += sum_by(block.nodes.ravel(), shares.reshape(-1, source.axes), len(forces))
        forces = forces[source.in_mesh]
        return ForceTable(np.flatnonzero(forces.any(1)), forces[forces.any(1)])

    def _settings(self, step: Step, keywords: tuple[str, ...]) -> Settings:
        source, cards = self._source, step.with_keyword(*keywords)
        lines, table, whole = list[Line](), [], dict[int, Ints]()
        for card in cards:
            path = self._clock.path_of(card, step)
            for line in lines_of(card):
                if read := self._read(line, step):
                    kind, size, face = read
                    if kind.is_on_faces and not face:
                        whole[len(lines)] = source.faces(line)
                    elif not line.word(0):
                        whole[len(lines)] = source.solids
                    name = "" if kind.is_on_faces or line.word(0).isdigit() else line.word(0)
                    slot = self._slots.setdefault((kind, squeezed(name)), len(self._slots))
                    lines.append(line)
                    table.append((slot, face, size, path))
        named = np.array([index for index in range(len(lines)) if index not in whole], np.int64)
        which, cells = source.spread("element", [(lines[index], 0) for index in named])
        is_solid = np.isin(cells, source.solids)
        which, cells = named[which[is_solid]], cells[is_solid]
        slots, faces, sizes, paths = np.reshape(table, (-1, 4)).T
        targets = self._targets(cells, faces[which].astype(np.int64), lines, which)
        which = joined([which, *(np.full(len(own), index) for index, own in whole.items())])
        items = slots[which].astype(np.int64) * self._stride + joined([targets, *whole.values()])
        of_items = paths[which].astype(np.int64)
        return Settings(items, sizes[which], of_items, lambda i: lines[which[i]], clears(cards))

    def _targets(self, cells: Ints, faces: Ints, lines: list[Line], which: Ints) -> Ints:
        """faces are the deck's numbers, and 0 for the whole cell."""
        scope = self._source.scope
        sides = [[b.type.faces.get(f"S{n}", -1) for n in range(SIDES + 1)] for b in scope.blocks]
        own = np.array(sides)[np.searchsorted(scope.offsets, cells, "right") - 1, faces]
        for index in np.flatnonzero((faces > 0) & (own < 0))[:1]:
            raise lines[which[index]].place.error(f"the element has no face {faces[index]}.")
        return np.where(faces > 0, cells * SIDES + own, cells)

    def _read(self, line: Line, step: Step) -> tuple[Kind, float, int] | None:
        """Its kind, its size, and the number of the face if it names one."""
        label, is_on_surface = squeezed(line.word(1)), line.card.keyword == "DSLOAD"
        if face := _ON_FACE.fullmatch(label):
            size = self._network_pressure(line, step) if face[2] else line.real(2)
            return Kind("pressure"), size, int(face[1])
        if label == "P" and (is_on_surface or self._source.find("surface face", line)):
            return Kind("pressure"), line.real(2), 0
        if label == "TRVEC" and is_on_surface:
            return Kind("traction", _direction(line, 3)), line.real(2), 0
        if label == "GRAV":
            return Kind("gravity", _direction(line, 3)), line.real(2), 0
        if label == "CENTRIF":
            point = line.reals(3, 3).tolist()
            return Kind("spin", (*point, *_direction(line, 6))), line.real(2), 0
        if label in ("BX", "BY", "BZ"):
            along = tuple(float(label[1] == axis) for axis in "XYZ")
            return Kind("body_force", along), line.real(2), 0
        self._source.lacks.add(line.place, f"{line.card.title} of the kind {label[:20] or 'blank'}")
        return None

    def _network_pressure(self, line: Line, step: Step) -> float:
        """That of a fluid node, which *BOUNDARY gives as its second freedom."""
        held, steps = self._boundaries, self._source.steps
        number = next(index for index, own in enumerate(steps) if own is step)
        values = held.courses.values[held.items == self._source.node(line, 2) * PER_NODE + 1]
        values = values[:, np.diff(self._clock.steps, append=len(steps)) > 0][:, number:]
        if not values.size or np.ptp(values):
            self._source.lacks.add(line.place, "the pressure of a network that is not constant")
            return 0
        return float(values[0, 0])


def _direction(line: Line, start: int) -> tuple[float, ...]:
    vector = line.reals(start, 3)
    if not vector.any():
        raise line.place.error(f"{line.word(1)} needs a direction.")
    return tuple((unit(vector / np.abs(vector).max()) + 0.0).tolist())
