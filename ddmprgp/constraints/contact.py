"""The rows of contact. Only those that share a node are not orthogonal to each other."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import FeasibleSet, Kind, NormalisedRows
from ddmprgp.constraints.copies import CopyMap
from ddmprgp.constraints.given import Constraints, Loading
from subdomains.arrays import Floats


class ContactRows(NormalisedRows):
    """A given row that supports leave no motion has no row here. All is collective."""

    kind, feasible_set = Kind.CONTACT, FeasibleSet.NONNEGATIVE

    def __init__(self, copy_map: CopyMap, constraints: Constraints) -> None:
        self._copy_map, self._given = copy_map, constraints.contact
        rows, self.is_movable = copy_map.movable_rows(constraints.contact, constraints.compliances)
        super().__init__(
            rows, np.flatnonzero(self.is_movable), constraints.names, constraints.compliances
        )

    def undecomposed(self) -> sp.csr_array:
        """The same rows on the global unknowns, with the supported ones too."""
        return sp.csr_array(sp.diags_array(self.scales) @ self._given[self.origins])

    def open_gaps(self, loading: Loading) -> Floats:
        """The gap of each given row once the supports have moved."""
        return loading.gaps - self._copy_map.moved_by_supports(self._given, loading.prescribed)

    def right_hand_side(self, loading: Loading) -> Floats:
        return self._scaled(self.open_gaps(loading))
