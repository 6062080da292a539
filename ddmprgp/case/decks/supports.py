"""*BOUNDARY. What holds a whole set alike becomes a [[support]], and the rest one table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ddmprgp.case.decks.clock import Clock
from ddmprgp.case.decks.entries import Entries, factors_key
from ddmprgp.case.decks.frames import Transforms, frame_keys
from ddmprgp.case.decks.freedoms import PER_NODE, Freedoms
from ddmprgp.case.decks.ledger import FIXED, Ledger, Settings, clears
from ddmprgp.case.decks.source import Line, Source, Step, lines_of, origin
from ddmprgp.case.decks.survey import squeezed
from ddmprgp.case.decks.tables import HoldTable
from subdomains.arrays import Ints, Mask, ranges
from subdomains.fem.frames import Cylindrical
from subdomains.mesh.formats.abaqus.cards import Card

_MOST_ENTRIES = 32  # each costs a few collectives
_TEMPERATURE = 11
_NAMED = {
    "ENCASTRE": "123456", "PINNED": "123", "XSYMM": "156", "YSYMM": "246", "ZSYMM": "345",
    "XASYMM": "234", "YASYMM": "135", "ZASYMM": "126",
}  # fmt: skip


class Boundaries:
    def __init__(self, source: Source, clock: Clock, transforms: Transforms) -> None:
        self._source, self._clock, self._transforms = source, clock, transforms
        self._sets: dict[str, tuple[Card, Ints, set[int]]] = {}
        self.ledger = Ledger(clock, [self._settings(step) for step in source.steps])
        self.items, self.courses = self.ledger.items, self.ledger.courses()
        frames = transforms.frame_of[self.items // PER_NODE]
        kinds = np.column_stack([frames, *self.courses]) + 0.0
        self._kinds = np.unique(kinds.view(f"V{kinds[:1].nbytes or 8}"), return_inverse=True)[1]
        self._kinds, self._frames = self._kinds.ravel(), frames

    @property
    def always_held(self) -> Ints:
        return self.items[self.courses.acts.all(1) & (self._frames < 0)]

    def add_to(self, entries: Entries, freedoms: Freedoms) -> tuple[HoldTable, HoldTable]:
        """And what is left for tables: on the mesh, and on reference nodes."""
        source, in_mesh = self._source, freedoms.are_in_mesh(self.items)
        moves_out = source.in_mesh[self.items // PER_NODE] & (self.items % PER_NODE == 2)
        for item in self.items[moves_out & ~in_mesh & self.courses.values.any(1)][:1]:
            raise self.ledger.line_of(item).place.error("a plane model cannot move along z.")
        for item in self.items[~freedoms.exist(self.items) & self.courses.values.any(1)][:1]:
            node, freedom = source.scope.node_labels[item // PER_NODE], item % PER_NODE + 1
            cause = f"moves freedom {freedom} of node {node}, which no solid cell or equation uses"
            source.notes.append(f"{origin(self.ledger.line_of(item).card)}: it {cause}")
        is_left = in_mesh & self.courses.acts.any(1)
        for name, (card, rows, own) in list(self._sets.items())[:_MOST_ENTRIES]:
            rows = rows[source.in_mesh[rows]]
            held: list[Ints] = [
                np.searchsorted(self.items, rows * PER_NODE + i) for i in sorted(own)
            ]
            held = [at for at in held if len(at) and in_mesh[at[0]] and self._suits_entry(at)]
            self._add(entries, card, name, held)
            for at in held:
                is_left[at] = False
        for card, rows, held in self._alike(is_left):
            self._add(entries, card, source.group("node", "nodes", rows), held)
            is_left[np.concatenate(held)] = False
        of_references = freedoms.exist(self.items) & ~in_mesh
        return self._table(freedoms, is_left), self._table(freedoms, of_references)

    def _alike(self, is_left: Mask) -> Iterator[tuple[Card, Ints, list[Ints]]]:
        """Nodes that are named one by one, in groups that are held alike, if those are few."""
        left = np.flatnonzero(is_left)
        keys, which = np.unique(
            self._kinds[left] * PER_NODE + self.items[left] % PER_NODE, return_inverse=True
        )
        groups: dict[bytes, list[Ints]] = {}
        for index in range(len(keys)) if len(keys) <= _MOST_ENTRIES else ():
            at = left[which == index]
            if self._suits_entry(at):
                groups.setdefault((self.items[at] // PER_NODE).tobytes(), []).append(at)
        for held in groups.values():
            items = self.items[held[0]]
            yield self.ledger.line_of(items[0]).card, items // PER_NODE, held

    def _suits_entry(self, at: Ints) -> bool:
        if np.ptp(self._kinds[at]) or not self.courses.acts[at[0]].any():
            return False
        if self._frames[at[0]] < 0:
            return True
        frame, source = self._transforms.frames[self._frames[at[0]]], self._source
        points = source.scope.points[self.items[at] // PER_NODE]
        on_axis = isinstance(frame, Cylindrical) and frame.is_on_axis(points).any()
        return not on_axis and frame_keys(frame, source.axes) is not None

    def _add(self, entries: Entries, card: Card, name: str, held: list[Ints]) -> None:
        """held has, for each freedom, where the group's items stand. One entry takes one path."""
        by_path: dict[tuple[Any, ...], dict[str, float]] = {}
        for at in (own[0] for own in held):
            values, recalls, acts = (part[at] for part in self.courses)
            frame = self._transforms.frames[self._frames[at]] if self._frames[at] >= 0 else None
            names = ("radial", "tangential", "axial") if isinstance(frame, Cylindrical) else "xyz"
            peak = float(values[np.abs(values).argmax()])
            path = values / peak if peak else np.ones(len(values))
            key = frame, *(tuple(part.tolist()) for part in (path, recalls, acts))
            by_path.setdefault(key, {})[names[self.items[at] % PER_NODE]] = peak
        for (frame, factors, recall, stages), displacement in by_path.items():
            keys = {"on": name, "displacement": displacement}
            keys_more = {
                "frame": frame and frame_keys(frame, self._source.axes),
                "factors": factors_key(np.array(factors)),
            }
            entries.add("support", card, keys | keys_more, recall=recall, acts=stages)

    def _table(self, freedoms: Freedoms, chosen: Mask) -> HoldTable:
        items, (values, recalls, acts) = self.items[chosen], self.courses
        return HoldTable(
            freedoms.nodes(items),
            items % self._source.axes,
            freedoms.directions(items),
            values[chosen],
            recalls[chosen],
            acts[chosen],
        )

    def _settings(self, step: Step) -> Settings:
        source, cards = self._source, step.with_keyword("BOUNDARY")
        is_new = clears(cards)
        if step is source.steps[0] and not is_new:
            cards = [card for card in source.before_steps if card.keyword == "BOUNDARY"] + cards
        lines, table = [], []
        for card in cards:
            path = FIXED if "FIXED" in card.parameters else self._clock.path_of(card, step)
            for line in lines_of(card):
                for first, last in _freedoms(source, line):
                    lines.append(line)
                    table.append((first, last - first, line.real(3), path))
                    if found := None if line.words[0].isdigit() else source.find("node", line):
                        own = self._sets.setdefault(found[0], (card, found[1], set()))[2]
                        own.update(range(first, last))
        which, rows = source.spread("node", [(line, 0) for line in lines])
        firsts, counts, values, paths = np.reshape(table, (-1, 4))[which].T
        counts = counts.astype(np.int64)
        items, which = (
            ranges(rows * PER_NODE + firsts.astype(np.int64), counts),
            which.repeat(counts),
        )
        paths = paths.astype(np.int64).repeat(counts)
        return Settings(items, values.repeat(counts), paths, lambda i: lines[which[i]], is_new)


def _freedoms(source: Source, line: Line) -> list[tuple[int, int]]:
    """Ranges, counted from 0."""
    named = _NAMED.get(squeezed(line.word(1)))
    if named:
        return [(int(freedom) - 1, int(freedom)) for freedom in named]
    if line.word(1) == str(_TEMPERATURE):
        source.lacks.add(line.place, "*BOUNDARY on a temperature")
        return []
    first = line.whole(1, "a freedom", PER_NODE)
    last = line.whole(2, "a freedom", PER_NODE) if line.word(2).strip("0") else first
    if last < first:
        raise line.place.error("the last freedom is less than the first.")
    return [(first - 1, last)]
