"""Gathering the equations that a deck's constraints come down to."""

from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.frames import Transforms
from ddmprgp.case.decks.freedoms import PER_NODE, Freedoms
from ddmprgp.case.decks.source import Source, origin
from ddmprgp.case.decks.tables import EquationBlock, EquationTable
from subdomains.arrays import Floats, Ints, joined, sum_by
from subdomains.mesh.formats.abaqus.cards import Card

_MOST_BLOCKS = 20  # of more cards, messages name only the first of each keyword
_ROUNDING = 1e-10  # of a term: what turning or cancelling leaves of a zero


class Terms(NamedTuple):
    """vector · the displacement or rotation of a node. The arrays broadcast."""

    equations: Ints  # counted from 0 within what is added
    rows: Ints | int
    vectors: Floats  # (…, 3)
    turns: Ints | bool = False  # whether it is the rotation, freedoms 4 to 6
    is_local: bool = False  # in the node's own axes


class Equations:
    def __init__(self, source: Source, transforms: Transforms) -> None:
        self._source, self._transforms = source, transforms
        self._cards: list[tuple[Card, int, bool]] = []
        self._compliances: list[Floats] = []
        self._terms: list[list[Floats]] = []
        self._count = 0
        self.shortest_link = np.inf

    def add(
        self, card: Card, count: int, *parts: Terms, compliances: Floats | float | None = None
    ) -> None:
        for part in parts:
            *columns, _ = np.broadcast_arrays(*part[:2], *part[3:], part.vectors[..., 0])
            vectors = np.broadcast_to(part.vectors, (*columns[0].shape, 3)).reshape(-1, 3)
            equations, *others = (column.ravel() for column in columns)
            self._terms.append([equations + self._count, *others, vectors])
        self._cards.append((card, count, compliances is not None))
        self._compliances.append(np.zeros(count) + (0 if compliances is None else compliances))
        self._count += count

    def entries(self) -> tuple[Ints, Ints, Floats]:
        """Equation, freedom and coefficient, with the repeated ones added up."""
        if not self._terms:
            return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
        source = self._source
        equations, rows, turns, is_local, vectors = map(
            np.concatenate, zip(*self._terms, strict=True)
        )
        in_mesh, vectors = source.in_mesh[rows] & (turns == 0), vectors.astype(float)
        sizes = np.abs(vectors).max(1).repeat(3)
        if self._transforms.frames:
            to_mesh, to_own = in_mesh & is_local, ~in_mesh & ~is_local
            for chosen, way in ((to_mesh, "nia,ni->na"), (to_own, "nia,na->ni")):
                axes = self._transforms.axes_at(rows[chosen])
                vectors[chosen] = np.einsum(way, axes, vectors[chosen])
        vectors[in_mesh, source.axes :] = 0
        freedoms = (rows * PER_NODE + 3 * turns)[:, None] + np.arange(3)
        stride, own = len(source.in_mesh) * PER_NODE, np.flatnonzero(vectors)
        keys = (equations[:, None].astype(np.int64) * stride + freedoms).ravel()[own]
        keys, which = np.unique(keys, return_inverse=True)
        values, sizes = (sum_by(which, part[own], len(keys)) for part in (vectors.ravel(), sizes))
        kept = np.abs(values) > _ROUNDING * sizes
        return keys[kept] // stride, keys[kept] % stride, values[kept]

    def table(
        self, entries: tuple[Ints, Ints, Floats], freedoms: Freedoms
    ) -> tuple[EquationTable, tuple[EquationBlock, ...]]:
        firsts: dict[object, EquationBlock] = {}
        is_many = len(self._cards) > _MOST_BLOCKS
        keys = [card.keyword if is_many else card.place for card, *_ in self._cards]
        for key, (card, _, is_compliant) in zip(keys, self._cards, strict=True):
            place = f"{origin(card)}{' or a later one' * (is_many or card.keyword == 'EQUATION')}"
            firsts.setdefault(key, EquationBlock(place, is_compliant))
        numbers = {key: number for number, key in enumerate(firsts)}
        counts = np.array([count for _, count, _ in self._cards], np.int64)
        blocks = np.repeat([numbers[key] for key in keys], counts)
        used, equations = np.unique(entries[0], return_inverse=True)
        table = EquationTable(
            blocks[used].astype(np.int64),
            joined(self._compliances, float)[used],
            equations,
            freedoms.nodes(entries[1]),
            entries[1] % self._source.axes,
            entries[2],
        )
        return table, tuple(firsts.values())
