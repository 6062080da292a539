"""*CONTACT PAIR, with its interaction and what the steps change of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.clock import Clock
from ddmprgp.case.decks.entries import Entries
from ddmprgp.case.decks.sections import Sections
from ddmprgp.case.decks.source import (
    Line,
    Source,
    choice,
    first_line,
    lines_of,
    origin,
    parameter,
)
from ddmprgp.case.decks.ties import NO_GAP, face_group, partners_on
from subdomains.arrays import Ints, Mask
from subdomains.fem.frames import in_space
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.formats.abaqus.scope import SIDES
from subdomains.mesh.names import deck_key

_HEADS = "SURFACEINTERACTION", "CHANGEFRICTION", "CHANGESURFACEBEHAVIOR"
_ANY_GAP = 1e99


class Law(NamedTuple):
    slope: float | None = None
    is_tied: bool = False
    friction: float = 0
    stick_slope: float | None = None
    exponential: tuple[float, float] | None = None

    def times(self, depth: float) -> "Law":
        slope, stick_slope = (own and own * depth for own in (self.slope, self.stick_slope))
        return self._replace(slope=slope, stick_slope=stick_slope)


@dataclass
class _Pair:
    line: Line
    interaction: str
    clearance: float | None = None
    laws: list[Law | None] = field(default_factory=list)  # of each step; None while it is removed


def add_contacts(source: Source, clock: Clock, sections: Sections, entries: Entries) -> list[Mask]:
    """It gives the stages in which each entry acts."""
    acts = []
    for pair in _pairs(source).values():
        card, master = pair.line.card, face_group(source, pair.line, 1)
        name, faces = _slave(source, pair.line)
        depth = float(sections.depths[faces // SIDES].mean())
        if not np.isclose(depth, 1):
            cause = "since its slave's thickness is not the first section's"
            source.notes.append(
                f"{origin(card)}: its pressures show {depth:.4g} times too high, {cause}"
            )
        slaves, adjust = _adjusted(source, pair.line, name, faces)
        for law in filter(None, dict.fromkeys(pair.laws)):
            acts.append(np.array([own == law for own in pair.laws])[clock.steps])
            if _is_tied(card, law) and not acts[-1].all():
                source.lacks.add(card.place, "tied contact that changes between steps")
            for slave in slaves:
                _add(entries, pair, [slave, master], law.times(depth), adjust, acts[-1])
    return acts


def _is_tied(card: Card, law: Law) -> bool:
    return law.is_tied or "TIED" in card.parameters


def _add(
    entries: Entries, pair: _Pair, between: list[str], law: Law, adjust: float | None, acts: Mask
) -> None:
    card = pair.line.card
    if _is_tied(card, law):
        slopes = (law.slope, law.stick_slope or law.slope) if law.is_tied else None
        keys = {"between": between, "within": _ANY_GAP if law.is_tied else adjust}
        return entries.add("tie", card, keys, stiffness=slopes)
    friction = {"coulomb": law.friction} if law.friction else None
    entries.add(
        "contact",
        card,
        {
            "between": between,
            "friction": friction,
            "stiffness": law.slope,
            "clearance": pair.clearance,
        },
        acts=tuple(acts.tolist()),
        adjust=adjust,
        stick_slope=law.stick_slope if friction else None,
        exponential=law.exponential,
    )


def _pairs(source: Source) -> dict[frozenset[str], _Pair]:
    """A pair that is given in both orders counts once, since our contact has no preferred side."""
    pairs: dict[frozenset[str], _Pair] = {}
    for card in source.cards("CONTACTPAIR"):
        for line in lines_of(card):
            pair = _Pair(line, deck_key(card.required("INTERACTION")))
            if len(_key(source, line)) == 1 or len(line.words) == 1:
                source.lacks.add(line.place, "contact of a surface with itself")
            elif pairs.setdefault(_key(source, line), pair).interaction != pair.interaction:
                source.lacks.add(line.place, "one pair of surfaces with two interactions")

    def named(line: Line) -> _Pair:
        if _key(source, line) not in pairs:
            raise line.place.error("no *CONTACT PAIR has these two surfaces.")
        return pairs[_key(source, line)]

    for card in source.cards("CLEARANCE"):
        keys = ("SECONDARY", "MAIN") if "MAIN" in card.parameters else ("SLAVE", "MASTER")
        line = Line(card, card.place, [card.required(key) for key in keys])
        named(line).clearance = parameter(card, "VALUE").real(0)
    laws, changes = _laws(source)
    removed: set[int] = set()
    for step in source.steps:
        for card in step.cards:
            for option in changes.get(id(card), ()):
                laws[_interaction(card, laws)] = _with(
                    source, laws[_interaction(card, laws)], option
                )
            for line in lines_of(card) if card.keyword == "MODELCHANGE" else ():
                if "TYPE" not in card.parameters:
                    source.lacks.add(card.place, "*MODEL CHANGE of elements")
                else:
                    (removed.discard if "ADD" in card.parameters else removed.add)(id(named(line)))
        for pair in pairs.values():
            law = laws[_interaction(pair.line.card, laws)]
            pair.laws.append(None if id(pair) in removed else law)
    return pairs


def _key(source: Source, line: Line) -> frozenset[str]:
    return frozenset(source.surface(line, side)[0] for side in range(len(line.words[:2])))


def _interaction(card: Card, laws: dict[str, Law]) -> str:
    name = card.required("INTERACTION")
    if deck_key(name) not in laws:
        raise card.place.error(f"there is no *SURFACE INTERACTION {quoted(name)}.")
    return deck_key(name)


def _laws(source: Source) -> tuple[dict[str, Law], dict[int, list[Card]]]:
    """By name, and the options under each card that changes one."""
    laws, changes, head = dict[str, Law](), dict[int, list[Card]](), None
    for card in source.cards(*_HEADS, "SURFACEBEHAVIOR", "FRICTION"):
        if card.keyword in _HEADS:
            head = card
        if head is None:
            raise card.place.error(f"{card.title} has no *SURFACE INTERACTION above it.")
        if head.keyword == "SURFACEINTERACTION":
            name = deck_key(head.required("NAME"))
            laws[name] = Law() if card is head else _with(source, laws[name], card)
        elif card is not head:
            changes.setdefault(id(head), []).append(card)
    return laws, changes


def _with(source: Source, law: Law, card: Card) -> Law:
    if card.keyword == "FRICTION":
        lines = list(lines_of(card))
        if lines[1:]:
            source.lacks.add(card.place, "*FRICTION with a table of coefficients")
        friction, slope = lines[0].reals(0, 2).tolist() if lines else (0, 0)
        if friction < 0:
            raise card.place.error("the coefficient of friction cannot be negative.")
        if source.instances:  # Abaqus has a slip rate in that place, and sticks almost rigidly
            return law._replace(friction=friction)
        return law._replace(
            friction=friction, stick_slope=slope if slope > 0 else _usual_slope(source)
        )
    kind = choice(card, "PRESSURE-OVERCLOSURE", "HARD")
    law = law._replace(slope=None, is_tied=False, exponential=None)
    if kind.startswith("HARD"):
        return law
    line = first_line(card, "its constants")
    if kind.startswith("TABULAR"):
        pressures, overlaps = np.array([line.reals(0, 2) for line in lines_of(card)]).T
        slope = float(pressures[-1] / overlaps[-1]) if overlaps[-1] > 0 else 0
        if slope <= 0 or not np.allclose(pressures, slope * overlaps.clip(0), 1e-3, 0):
            source.lacks.add(card.place, "a TABULAR *SURFACE BEHAVIOR that is not linear")
        return law._replace(slope=slope)
    is_exponential = kind.startswith("EXPONENTIAL")
    if line.reals(0, 1 + is_exponential).min() <= 0:
        raise line.place.error(f"the constants of {kind} contact must be greater than 0.")
    if is_exponential:
        return law._replace(exponential=(line.real(0), line.real(1)))
    return law._replace(slope=line.real(0), is_tied=kind.startswith("TIED"))


def _usual_slope(source: Source) -> float | None:
    """CalculiX's is half the first constant of the first material."""
    constants = (line.real(0) for card in source.cards("ELASTIC") for line in lines_of(card))
    return max(next(constants, 0), 0) / 2 or None


def _slave(source: Source, line: Line) -> tuple[str, Ints]:
    """Its name and faces. Nodes that make up no face bring the outer faces around them."""
    name, nodes, has_faces = source.surface(line)
    if has_faces:
        return name, nodes
    corners = source.corners(source.outer)
    chosen = np.isin(corners, nodes).all(1)
    stray = np.setdiff1d(np.intersect1d(nodes, corners), corners[chosen])
    if len(stray):
        cause = f"{len(stray):,} node(s) of {quoted(name)} make up no face"
        source.notes.append(f"{origin(line.card)}: {cause}, so the faces around them touch too")
    faces: Ints = source.outer[chosen | np.isin(corners, stray).any(1)]
    if not len(faces):
        raise line.place.error(f"no node of {quoted(name)} is a corner of an outer face.")
    return source.group("surface face", name, faces), faces


def _adjusted(source: Source, line: Line, name: str, faces: Ints) -> tuple[list[str], float | None]:
    """The slave in parts, and the gap up to which ADJUST closes it.

    Where it closes only some nodes, those are moved onto the master. Their faces then have an edge
    around them, across which no gap may be averaged, and so become a slave of their own.
    """
    if "ADJUST" not in line.card.parameters:
        return [name], None
    given, nodes = parameter(line.card, "ADJUST"), source.nodes_of_faces(faces)
    named, points = source.find("node", given), source.scope.points
    reach = 0 if named else max(given.real(0), 0)
    if not named and not reach:
        return [name], 0
    feet = partners_on(source, source.faces(line, 1), points[nodes], on_facets=False)
    closes = np.isin(nodes, named[1]) if named else feet.gaps <= reach
    if closes.all():  # the solver then closes the gaps itself, and the surface keeps its shape
        return [name], max(reach, 2 * float(feet.gaps.max()))
    moves = closes & (np.abs(feet.gaps) > NO_GAP * feet.size)
    points[nodes[moves]] -= feet.gaps[moves, None] * in_space(feet.normals[moves])
    is_closed = np.isin(source.corners(faces), nodes[closes]).all(1)
    if is_closed.all() or not is_closed.any():
        return [name], 0
    return [source.group("surface face", name, faces[own]) for own in (is_closed, ~is_closed)], 0
