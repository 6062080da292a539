"""The dense blocks of fronts. A matrix is summed straight into them, and becomes L in place."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.factors.fronts import Analysis
from subdomains.arrays import Floats, Ints, joined, offsets_of


class Panel(NamedTuple):
    """A front's columns."""

    triangle: Floats
    below: Floats


class Entries(NamedTuple):
    """Of a matrix, with where each stands in a buffer."""

    places: Ints
    values: Floats

    def add_to(self, buffer: Floats) -> None:
        np.add.at(buffer, self.places, self.values)


class Storage:
    """How some fronts share one buffer, which the system can then serve with huge pages."""

    def __init__(self, analysis: Analysis, numbers: Ints) -> None:
        fronts, self.analysis, self.numbers = analysis.fronts, analysis, numbers
        self._widths = np.array([front.width for front in fronts], np.intp)
        self._heights = np.array([len(front.below) for front in fronts], np.intp)
        self._front_of = np.arange(len(fronts)).repeat(self._widths)  # of each position
        self._firsts, self._firsts_below = offsets_of(self._widths), offsets_of(self._heights)
        # One ascending key for each later row of each front.
        self._keys = joined((front.below for front in fronts), np.int64)
        self._keys += len(self._front_of) * np.arange(len(fronts)).repeat(self._heights)
        starts = offsets_of([fronts[number].entries for number in numbers])
        self.size, self._starts = int(starts[-1]), np.full(len(fronts), -1)
        self._starts[numbers] = starts[:-1]

    def entries(self, matrix: sp.sparray | Floats, unknowns: Ints | None = None) -> Entries:
        """Those of a symmetric matrix that belong to these fronts.

        unknowns are those of its rows, if they are not all in turn, and −1 for a row to leave out.
        """
        given, position = sp.coo_array(matrix), self.analysis.position
        if unknowns is not None:
            position = np.where(unknowns >= 0, position[unknowns], -1)
        is_stored = (position >= 0) & (self._starts[self._front_of[position]] >= 0)
        rows, columns = position[given.row], position[given.col]
        kept = np.flatnonzero((rows >= columns) & is_stored[given.col])
        rows, columns = rows[kept], columns[kept]
        front = self._front_of[columns]
        first, width = self._firsts[front], self._widths[front]
        later = np.searchsorted(self._keys, front * len(self._front_of) + rows)
        in_triangle = rows - first + width * (columns - first)
        in_below = later - self._firsts_below[front] + self._heights[front] * (columns - first)
        places = np.where(rows < first + width, in_triangle, width**2 + in_below)
        return Entries(self._starts[front] + places, given.data[kept])

    def panel(self, buffer: Floats, number: int) -> Panel:
        """Views, in Fortran order."""
        width, height, start = self._widths[number], self._heights[number], self._starts[number]
        own = buffer[start : start + width * (width + height)]
        return Panel(
            own[: width**2].reshape((width, width), order="F"),
            own[width**2 :].reshape((height, width), order="F"),
        )
