"""R: the rigid modes of this rank's subdomains, on their interfaces."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ddmprgp.parallel.comm import Vector
from subdomains.arrays import Floats, Ints, joined, offsets_of

_UNKNOWNS_A_CALL = 1000  # that a sparse product gets through in the time of one call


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
        if self._whole is not None:
            return self._whole @ amplitudes
        result = np.empty(self.shape[0])
        for modes, own, moved in self._parts(amplitudes, result):
            np.matmul(own, modes.T, out=moved)
        return result

    def apply_transpose(self, forces: Vector) -> Vector:
        if self._whole is not None:
            return forces @ self._whole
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
            chosen = modes.take(within, axis=0)
            row, mode = np.nonzero(chosen)
            counts.append(np.bincount(row, minlength=len(own)))
            values.append(chosen[row, mode])
            columns.append(self._columns[index] + modes.shape[1] * member[row] + mode)
        entries = joined(values, float), joined(columns), offsets_of(joined(counts))
        return sp.csr_array(entries, (len(unknowns), self.shape[1]))

    @cached_property
    def _whole(self) -> sp.csr_array | None:
        """Where few subdomains are congruent, one sparse product beats a call for each family."""
        is_varied = self.shape[0] < _UNKNOWNS_A_CALL * len(self._modes)
        return self.rows(np.arange(self.shape[0])) if is_varied else None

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
