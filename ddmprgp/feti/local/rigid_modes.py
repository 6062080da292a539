"""R: the rigid modes of this rank's subdomains, on their interfaces."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ddmprgp.parallel.comm import Vector
from subdomains.arrays import Floats, Ints, joined, offsets_of


class RigidModes:
    """Congruent subdomains share theirs, so it takes next to no memory."""

    def __init__(self, families: Sequence[tuple[Floats, Sequence[int]]]) -> None:
        """Of each family: the modes (interface unknown, mode), and its members' numbers."""
        self._modes = [modes for modes, _ in families]
        self._members = np.array([len(numbers) for _, numbers in families], np.int64)
        heights, widths = np.array([modes.shape for modes in self._modes], int).reshape(-1, 2).T
        self._rows, self._columns = (offsets_of(self._members * n) for n in (heights, widths))
        self.shape = int(self._rows[-1]), int(self._columns[-1])
        # Of each subdomain, in the order of the rows and columns.
        self.numbers = joined(np.asarray(numbers, np.int64) for _, numbers in families)
        self.heights, self.widths = heights.repeat(self._members), widths.repeat(self._members)

    def apply(self, amplitudes: Vector) -> Vector:
        result = np.empty(self.shape[0])
        for modes, own, moved in self._parts(amplitudes, result):
            np.matmul(own, modes.T, out=moved)
        return result

    def apply_transpose(self, forces: Vector) -> Vector:
        result = np.empty(self.shape[1])
        for modes, resultants, own in self._parts(result, forces):
            np.matmul(own, modes, out=resultants)
        return result

    def rows(self, unknowns: Ints) -> sp.csr_array:
        """Those of these unknowns, which ascend."""
        values, columns, counts = [], [], []
        ends = np.searchsorted(unknowns, self._rows)
        for index in np.flatnonzero(np.diff(ends)):
            modes, own = self._modes[index], unknowns[ends[index] : ends[index + 1]]
            member, within = np.divmod(own - self._rows[index], len(modes))
            chosen = sp.csr_array(modes)[within]
            counts.append(np.diff(chosen.indptr))
            firsts = self._columns[index] + modes.shape[1] * member
            values.append(chosen.data)
            columns.append(chosen.indices + firsts.repeat(counts[-1]))
        entries = joined(values, float), joined(columns), offsets_of(joined(counts))
        return sp.csr_array(entries, (len(unknowns), self.shape[1]))

    def _parts(self, coarse: Vector, fine: Vector) -> list[tuple[Floats, Floats, Floats]]:
        """For each family, its modes and views (member, entry) of the two vectors."""
        rows, columns = self._rows, self._columns
        return [
            (
                modes,
                coarse[columns[index] : columns[index + 1]].reshape(members, modes.shape[1]),
                fine[rows[index] : rows[index + 1]].reshape(members, len(modes)),
            )
            for index, (modes, members) in enumerate(zip(self._modes, self._members, strict=True))
        ]
