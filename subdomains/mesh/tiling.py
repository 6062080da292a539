"""Cutting a box into bricks, so that a rank can find its own without listing all."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import prod
from typing import Protocol

import numpy as np

from subdomains.arrays import Ints
from subdomains.mesh.box import Box, Bricks
from subdomains.mesh.ranks import deal

# A grid's bricks are alike and share factors, which is worth this many times the surface of cubes.
_COMPACT = 1.5
_LISTED = 32  # the most ranks whose bricks one lists. Halving further would share them unevenly


class Tiling(Protocol):
    """The bricks of a box, or of a smaller box within it."""

    @property
    def count(self) -> int: ...

    def halves(self) -> tuple["Tiling", "Tiling"]:
        """If it has several bricks."""

    def bricks(self) -> Bricks: ...

    def shapes(self) -> set[tuple[int, ...]]:
        """The distinct cell counts of its bricks."""

    def cuts(self, axis: int) -> list[int] | None:
        """The layers of nodes between its bricks, or None if these are staggered."""


def own_bricks(box: Box, tiling: Tiling, rank: int, ranks: int) -> Bricks:
    while ranks > _LISTED and tiling.count > 1:
        near, far = tiling.halves()
        share = min(max(round(ranks * near.count / tiling.count), 1), ranks - 1)
        tiling, rank, ranks = (
            (near, rank, share) if rank < share else (far, rank - share, ranks - share)
        )
    bricks = tiling.bricks()
    return bricks.only(
        deal(bricks.centres(box), (bricks.counts + 1).prod(1).astype(float), ranks) == rank
    )


def tiling_of(box: Box, count: int) -> Tiling:
    """Exactly this many: a grid if one with compact bricks exists, else by repeated halving."""

    def surface(grid: tuple[int, ...]) -> float:
        return float(np.sum(np.divide(grid, box.size)))

    ideal = len(box.size) * (count / prod(box.size)) ** (1 / len(box.size))
    best = min(_factorisations(count, box.cells), key=surface, default=None)
    if best is not None and surface(best) <= _COMPACT * ideal:
        return Grid.whole(box, best)
    return Halving(box, np.zeros(len(box.cells), int), np.array(box.cells), count, 0)


@dataclass(frozen=True)
class Grid:
    """Numbered with the longest axis slowest."""

    box: Box
    parts: tuple[int, ...]  # of the whole box, along each axis
    spans: tuple[range, ...]  # those that it has

    @classmethod
    def whole(cls, box: Box, parts: tuple[int, ...]) -> "Grid":
        return cls(box, parts, tuple(map(range, parts)))

    @property
    def count(self) -> int:
        return prod(map(len, self.spans))

    def halves(self) -> tuple[Tiling, Tiling]:
        sizes = np.array([len(span) for span in self.spans])
        axis = int(np.argmax(sizes * (sizes > 1) * np.divide(self.box.size, self.parts)))
        span, half = self.spans[axis], sizes[axis] // 2
        near, far = (
            replace(self, spans=(*self.spans[:axis], part, *self.spans[axis + 1 :]))
            for part in (span[:half], span[half:])
        )
        return near, far

    def bricks(self) -> Bricks:
        indices = np.stack(np.meshgrid(*self.spans, indexing="ij"), -1).reshape(-1, len(self.parts))
        slowest_first = np.argsort(np.negative(self.parts), kind="stable")
        numbers = np.ravel_multi_index(
            tuple(indices.T[slowest_first]), sorted(self.parts, reverse=True)
        )
        indices = indices[np.argsort(numbers)]
        starts, stops = ((indices + end) * self.box.cells // self.parts for end in (0, 1))
        return Bricks(starts, stops - starts, np.sort(numbers))

    def shapes(self) -> set[tuple[int, ...]]:
        return set(
            product(*(set(np.diff(self.cuts(axis)).tolist()) for axis in range(len(self.parts))))
        )

    def cuts(self, axis: int) -> list[int]:
        span, cells, parts = self.spans[axis], self.box.cells[axis], self.parts[axis]
        return [index * cells // parts for index in range(span.start, span.stop + 1)]


@dataclass(frozen=True)
class Halving:
    box: Box
    start: Ints
    cells: Ints
    count: int
    first: int  # the number of its first brick

    def halves(self) -> tuple["Halving", "Halving"]:
        cells, count = self.cells, self.count
        axis = np.argmax(np.where(cells > 1, cells * self.box.spacing, 0))
        near, far, shift = cells.copy(), cells.copy(), np.zeros_like(cells)
        near[axis] = shift[axis] = max(round(cells[axis] * (count // 2) / count), 1)
        far[axis] -= near[axis]
        share = int(np.clip(count // 2, count - far.prod(), near.prod()))
        return (
            Halving(self.box, self.start, near, share, self.first),
            Halving(self.box, self.start + shift, far, count - share, self.first + share),
        )

    def bricks(self) -> Bricks:
        pending, done = [self], []
        while pending:
            part = pending.pop()
            if part.count == 1:
                done.append((part.start, part.cells, part.first))
            else:
                pending += part.halves()[::-1]
        return Bricks(*map(np.array, zip(*done, strict=True)))

    def shapes(self) -> set[tuple[int, ...]]:
        level, found = [self], set()
        while level:
            found |= {tuple(part.cells.tolist()) for part in level if part.count == 1}
            halves = (half for part in level if part.count > 1 for half in part.halves())
            level = list({(*half.cells, half.count): half for half in halves}.values())
        return found

    def cuts(self, axis: int) -> list[int] | None:
        level, spans = [self], set()
        while level:  # parts that differ only along the other axes are cut alike
            spans |= {(int(p.start[axis]), int(p.cells[axis])) for p in level if p.count == 1}
            halves = (half for part in level if part.count > 1 for half in part.halves())
            level = list({(h.start[axis], *h.cells, h.count): h for h in halves}.values())
        cuts = sorted({start + end * cells for start, cells in spans for end in (0, 1)})
        return cuts if spans == {(a, b - a) for a, b in pairwise(cuts)} else None


def _factorisations(count: int, limits: tuple[int, ...]) -> list[tuple[int, ...]]:
    if len(limits) == 1:
        return [(count,)] if count <= limits[0] else []
    firsts = (first for first in range(1, min(count, limits[0]) + 1) if count % first == 0)
    return [(f, *rest) for f in firsts for rest in _factorisations(count // f, limits[1:])]
