"""The rows of general linear equations between unknowns."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import FeasibleSet, Kind, NormalisedRows
from ddmprgp.constraints.copies import CopyMap
from ddmprgp.constraints.given import Equalities, Loading
from ddmprgp.errors import InputError
from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Floats

_ROUNDING = 1e-9  # of the terms of an equation that supports alone decide


class EqualityRows(NormalisedRows):
    """An equation that supports alone decide has no row here. All is collective."""

    kind, feasible_set = Kind.EQUALITY, FeasibleSet.EQUALITY

    def __init__(self, comm: Comm, copy_map: CopyMap, given: Equalities) -> None:
        self._comm, self._copy_map, self.given = comm, copy_map, given
        rows, self.is_movable = copy_map.movable_rows(given.rows, given.compliances)
        super().__init__(rows, np.flatnonzero(self.is_movable), given.names, given.compliances)

    def undecomposed(self) -> sp.csr_array:
        """The same rows on the global unknowns, with the supported ones too."""
        return sp.csr_array(sp.diags_array(self.scales) @ self.given.rows[self.origins])

    @property
    def stiffnesses(self) -> Floats:
        """Of the rows as springs. One with no compliance is given that of its own nodes."""
        return 1 / np.where(self.compliances > 0, self.compliances, 1)

    def values(self, loading: Loading) -> Floats:
        """Of the given equations."""
        return np.zeros(len(self.given.names)) if loading.values is None else loading.values

    def right_hand_side(self, loading: Loading) -> Floats:
        rows, prescribed = self.given.rows, loading.prescribed
        left = self.values(loading) - self._copy_map.moved_by_supports(rows, prescribed)
        terms = self._copy_map.moved_by_supports(abs(rows), np.abs(prescribed))
        broken = self.given.names[~self.is_movable & (np.abs(left) > _ROUNDING * terms)]
        with self._comm.together():
            if len(broken):
                raise InputError(
                    f"{self.given.source}: {self.given.places[broken[0] // self.given.stride]}: the"
                    " supports alone contradict it. Change one of them, or keep their nodes apart."
                )
        return self._scaled(left)
