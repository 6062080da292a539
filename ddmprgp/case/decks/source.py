"""A deck's cards and its mesh, and looking up what the cards name."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.survey import Lacks, squeezed
from subdomains.arrays import Floats, Ints, Mask, joined
from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.formats.abaqus.cards import Card, Place, fields_of, quoted
from subdomains.mesh.formats.abaqus.numbers import as_label, real
from subdomains.mesh.formats.abaqus.outline import Section
from subdomains.mesh.formats.abaqus.scope import SIDES, Cells, Item, Scope, Table
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.names import deck_key
from subdomains.mesh.topology import Topology

_ONLY_IN_STEPS = (
    *("STATIC", "CLOAD", "DLOAD", "DSLOAD", "TEMPERATURE", "MODELCHANGE"),
    *("CHANGEFRICTION", "CHANGESURFACEBEHAVIOR"),
)
_ONLY_BEFORE_STEPS = (
    *("MATERIAL", "ELASTIC", "DENSITY", "EXPANSION", "SOLIDSECTION", "INITIALCONDITIONS", "SPRING"),
    *("TRANSFORM", "EQUATION", "MPC", "TIE", "RIGIDBODY", "COUPLING", "DISTRIBUTINGCOUPLING"),
    *("CONTACTPAIR", "CLEARANCE", "PRE-TENSIONSECTION"),
)
_OF_CONTACT = "FRICTION", "SURFACEBEHAVIOR"
_NAMED = "MATERIAL", "AMPLITUDE", "ORIENTATION", "SURFACEINTERACTION"


class Line(NamedTuple):
    """Of data."""

    card: Card
    place: Place
    words: list[str]

    def word(self, index: int) -> str:
        return self.words[index] if index < len(self.words) else ""

    def real(self, index: int) -> float:
        return real(self.word(index), self.place)

    def reals(self, start: int, count: int) -> Floats:
        return np.array([self.real(start + index) for index in range(count)])

    def whole(self, index: int, what: str, most: int) -> int:
        number = as_label(self.word(index))
        if number is None or not 1 <= number <= most:
            given = quoted(self.word(index))
            raise self.place.error(f"{self.card.title} needs {what} from 1 to {most}, not {given}.")
        return number


def lines_of(card: Card) -> Iterator[Line]:
    for place, text in card.lines():
        if words := fields_of(text):
            yield Line(card, place, words)


def first_line(card: Card, what: str) -> Line:
    for line in lines_of(card):
        return line
    raise card.place.error(f"{card.title} needs a line with {what}.")


def parameter(card: Card, name: str) -> Line:
    """Its value, as if it were a line of data."""
    return Line(card, card.place, [card.required(name)])


def choice(card: Card, name: str, default: str = "") -> str:
    return squeezed(card.parameters.get(name) or default)


def origin(card: Card) -> str:
    return f"{card.title}, {card.place.path.name}, line {card.place.line}"


@dataclass
class Step:
    head: Card
    cards: list[Card] = field(default_factory=list)

    def with_keyword(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]


class Source:
    """A row is a node's or a cell's place in the scope. A face is cell · SIDES + side."""

    def __init__(
        self, scope: Scope, cards: list[Card], instances: list[Section], lacks: Lacks
    ) -> None:
        self.scope, self.lacks, self.notes = scope, lacks, list[str]()
        self.instances = {section.name: section.head for section in instances}
        self.before_steps, self.steps = _by_step(cards)
        self._cards = cards
        _refuse_namesakes(self.cards(*_NAMED))
        for step in self.steps:
            is_changing = any(card.keyword.startswith("CHANGE") for card in step.cards)
            for card in step.with_keyword(*_ONLY_BEFORE_STEPS, *_OF_CONTACT * (not is_changing)):
                lacks.add(card.place, f"{card.title} inside a step")
        self.fields: dict[str, Floats] = {}
        self.origins = np.arange(len(scope.points))  # of each node: itself, or the one it doubles
        self.axes = max(scope.dimension, 2)

    def cards(self, *keywords: str) -> list[Card]:
        return [card for card in self._cards if card.keyword in keywords]

    def with_options(self, keyword: str, options: Sequence[str]) -> list[tuple[Card, list[Card]]]:
        """Each such card, and the option cards that belong to it."""
        found: list[tuple[Card, list[Card]]] = []
        for card in self.cards(keyword, *options):
            if card.keyword == keyword:
                found.append((card, []))
            elif found:
                found[-1][1].append(card)
            else:
                raise card.place.error(f"{card.title} has no *{keyword} above it.")
        return found

    def find(self, table: Table, line: Line, index: int = 0) -> tuple[str, Ints] | None:
        """The name and the members of the set or surface that a word names."""
        word, instance = line.word(index), line.card.instance
        for name in (f"{instance}.{word}", word) if instance else (word,):
            members = self.scope.members(table, name)
            if members is not None:
                return self.scope.spellings[deck_key(name)], members
        return None

    def rows(self, item: Item, line: Line, index: int = 0) -> Ints:
        return self.spread(item, [(line, index)])[1]

    def node(self, line: Line, index: int = 0) -> int:
        rows = self.rows("node", line, index)
        if len(rows) != 1:
            cause = f"{quoted(line.word(index))} has {len(rows)} nodes, but one is needed here."
            raise line.place.error(cause)
        return int(rows[0])

    def spread(self, item: Item, words: Sequence[tuple[Line, int]]) -> tuple[Ints, Ints]:
        """Which word each row comes from, in their order, and the rows. Numbers go in bulk."""
        numbers: dict[str, list[tuple[int, int]]] = {}
        sources, parts = [], []
        for position, (line, index) in enumerate(words):
            owner, number = line.card.instance, as_label(line.word(index))
            if number is None and (found := self.find(item, line, index)):
                sources.append(np.full(len(found[1]), position))
                parts.append(found[1])
                continue
            if number is None:
                owner, _, last = line.word(index).rpartition(".")
                number = as_label(last)
            if number is None or (item, deck_key(owner)) not in self.scope.numberings:
                raise line.place.error(f"there is no {item} set {quoted(line.word(index))}.")
            numbers.setdefault(owner, []).append((position, number))
        for owner, pairs in numbers.items():
            positions, labels = np.array(pairs, np.int64).T
            sources.append(positions)
            parts.append(self.scope.numberings[item, deck_key(owner)].find(labels))
            for line, index in (words[position] for position in positions[parts[-1] < 0][:1]):
                raise line.place.error(f"there is no {item} {line.word(index)}.")
        order = np.argsort(joined(sources), kind="stable")
        return joined(sources)[order], joined(parts)[order]

    def surface(self, line: Line, index: int = 0) -> tuple[str, Ints, bool]:
        """Its name, its faces or else its nodes, and whether they are faces."""
        tables: tuple[Table, ...] = "surface face", "surface node"
        for table in tables:
            found = self.find(table, line, index)
            if found and len(found[1]):
                return *found, table == "surface face"
        raise line.place.error(f"there is no surface {quoted(line.word(index))} on a solid.")

    def faces(self, line: Line, index: int = 0) -> Ints:
        """Of a surface of nodes, the outer faces that have no other corners."""
        name, members, has_faces = self.surface(line, index)
        if not has_faces:
            members = self.outer[np.isin(self.corners(self.outer), members).all(1)]
        if not len(members):
            raise line.place.error(f"the nodes of the surface {quoted(name)} make up no face.")
        return members

    def surface_nodes(self, line: Line, index: int = 0) -> Ints:
        _, members, has_faces = self.surface(line, index)
        return self.nodes_of_faces(members) if has_faces else members

    def group(self, table: Table, wish: str, members: Ints) -> str:
        """Add a set, under a name that is still free."""
        name, number = "".join(c if c.isprintable() else "?" for c in wish), 1
        while deck_key(f"{name}#{number}") in self.scope.spellings:
            number += 1
        self.scope.add(table, f"{name}#{number}", members)
        return f"{name}#{number}"

    def is_solid(self, block: Cells) -> bool:
        return block.type.dimension == self.axes

    @cached_property
    def solids(self) -> Ints:
        """The rows of the cells that are solved, which are `mesh`'s in turn."""
        blocks = zip(self.scope.blocks, self.scope.offsets, strict=False)
        return joined(first + np.arange(len(b.labels)) for b, first in blocks if self.is_solid(b))

    @property
    def mesh(self) -> Mesh:
        """On all the deck's nodes."""
        blocks = filter(self.is_solid, self.scope.blocks)
        cells = tuple(
            Block(ELEMENTS[b.type.kind].formed(b.type.formulation), b.nodes) for b in blocks
        )
        return Mesh(self.scope.points[:, : self.axes], cells)

    @cached_property
    def in_mesh(self) -> Mask:
        """Of each node. Not to be asked for before the mesh is cut."""
        used = np.zeros(len(self.scope.points), bool)
        for block in self.mesh.blocks:
            used[block.nodes] = True
        return used

    @cached_property
    def outer(self) -> Ints:
        cells, sides = Topology.of(self.mesh).outer.T
        return self.solids[cells] * SIDES + sides

    def face_blocks(self, faces: Ints) -> list[tuple[Block, Ints]]:
        cells, sides = np.divmod(faces, SIDES)
        pairs = np.column_stack([np.searchsorted(self.solids, cells), sides])
        return self.mesh.located_face_blocks(pairs)

    def corners(self, faces: Ints) -> Ints:
        """(face, 4), with repeats."""
        corners = np.empty((len(faces), 4), np.int64)
        for block, positions in self.face_blocks(faces):
            corners[positions] = block.nodes[:, np.arange(4) % block.element.corners]
        return corners

    def nodes_of_faces(self, faces: Ints) -> Ints:
        return np.unique(joined(block.nodes.ravel() for block, _ in self.face_blocks(faces)))

    def nodes_of_cells(self, cells: Ints) -> Ints:
        parts = (block.nodes[rows].ravel() for block, _, rows in self.scope.by_block(cells))
        return np.unique(joined(parts))

    def new_nodes(self, points: Floats, doubled: Ints | None = None) -> Ints:
        """Their labels follow the deck's highest, as in CalculiX."""
        scope, new = self.scope, np.arange(len(points))
        rows = len(scope.points) + new
        scope.points = np.vstack([scope.points, points])
        scope.node_labels = np.append(scope.node_labels, scope.node_labels.max() + 1 + new)
        self.origins = np.append(self.origins, rows if doubled is None else self.origins[doubled])
        vars(self).pop("in_mesh", None)
        return rows


def in_instance(cards: list[Card], name: str) -> list[Card]:
    return [replace(card, instance=name) for card in cards]


def _refuse_namesakes(cards: list[Card]) -> None:
    firsts: dict[tuple[str, ...], Card] = {}
    for card in cards:
        name = card.required("NAME")
        first = firsts.setdefault((card.keyword, card.instance, deck_key(name)), card)
        if first is not card:
            raise card.place.error(f"{quoted(name)} is the name of {origin(first)} already.")


def _by_step(cards: list[Card]) -> tuple[list[Card], list[Step]]:
    before: list[Card] = []
    steps: list[Step] = []
    is_open = False
    for card in cards:
        if card.keyword == "STEP":
            if is_open:
                break
            steps.append(Step(card))
        elif is_open:
            steps[-1].cards.append(card)
        elif card.keyword in (*_ONLY_IN_STEPS, "ENDSTEP") or (steps and card.keyword == "BOUNDARY"):
            raise card.place.error(f"{card.title} stands outside any *STEP.")
        else:
            before.append(card)
        is_open = card.keyword == "STEP" or (is_open and card.keyword != "ENDSTEP")
    if is_open:
        raise steps[-1].head.place.error("*STEP has no *END STEP. Is the file cut short?")
    return before, steps
