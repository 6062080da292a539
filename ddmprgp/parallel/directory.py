"""Data filed under global numbers, for ranks that do not know who else holds those numbers."""

from collections.abc import Callable

import numpy as np

from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.star import Array
from subdomains.arrays import Ints, ranges

# Collective. The rank that keeps each key's records, which all ranks agree on.
Homes = Callable[[Ints], Ints]


class Directory:
    """Records that any rank files and any rank looks up. Every method is collective.

    With no homes, keys are spread evenly, and so every rank hears from every other.
    """

    def __init__(self, comm: Comm, keys: Ints, records: Array, homes: Homes | None = None) -> None:
        self._comm, self._homes = comm, homes or self._spread
        keys, records = comm.send(self._homes(keys), keys, records)
        order = np.argsort(keys, kind="stable")
        self._keys, self._records = keys[order], records[order]

    def lookup(self, keys: Ints) -> tuple[Ints, Array]:
        """Every record of these keys: the position of its key, ascending, and the record."""
        comm = self._comm
        askers, positions = np.full(len(keys), comm.rank, np.int32), np.arange(len(keys))
        keys, askers, positions = comm.send(self._homes(keys), keys, askers, positions)
        first = np.searchsorted(self._keys, keys)
        counts = np.searchsorted(self._keys, keys, side="right") - first
        positions, records = comm.send(
            askers.repeat(counts), positions.repeat(counts), self._records[ranges(first, counts)]
        )
        if (positions[1:] >= positions[:-1]).all():
            return positions, records
        order = np.argsort(positions, kind="stable")
        return positions[order], records[order]

    def total(self, keys: Ints, combine: np.ufunc = np.add, absent: float = 0) -> Array:
        """The records of each key, combined into one."""
        positions, records = self.lookup(keys)
        result = np.full((len(keys), *records.shape[1:]), absent, dtype=records.dtype)
        if len(positions):
            starts = np.flatnonzero(np.append(True, positions[1:] != positions[:-1]))
            result[positions[starts]] = combine.reduceat(records, starts)
        return result

    def _spread(self, keys: Ints) -> Ints:
        # The multiplier spreads the regular strides of a structured mesh over the ranks.
        return (keys.astype(np.int64) * 40503 >> 8) % self._comm.size


def by_ranges(comm: Comm, keys: Ints) -> Homes:
    """Collective. For numbers that are about as dense everywhere as these are on all ranks."""
    high, low = comm.max([keys.max(initial=0), -keys.min(initial=2**62)])
    width = max(int(high + low), 0) // comm.size + 1
    return lambda asked: ((asked.astype(np.int64) + int(low)) // width).clip(0, comm.size - 1)
