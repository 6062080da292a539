"""A row block: the rows of B that one kind of constraint gives, on one rank."""

from enum import Enum, IntEnum, auto
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.given import Loading
from subdomains.arrays import Floats, Ints, row_sums, sum_by


class Kind(IntEnum):
    """Checkpoints store these numbers, so they never change."""

    GLUING = 0
    SUPPORT = 1
    CONTACT = 2
    FRICTION = 3
    EQUALITY = 4


class FeasibleSet(Enum):
    """Of a block's multipliers. The blocks stand in B in this order."""

    ORTHONORMAL_EQUALITY = auto()  # any value, on rows that are orthogonal to all others
    EQUALITY = auto()  # any value
    NONNEGATIVE = auto()
    DISCS = auto()  # each node's multipliers lie within its slip bound


class RowBlock(Protocol):
    kind: Kind
    feasible_set: FeasibleSet
    rows: sp.csr_array  # (row, unknown of the copies on all ranks' interfaces)

    def names(self) -> Ints:
        """(row), from `row_name`: the same on any rank count."""

    def right_hand_side(self, loading: Loading) -> Floats:
        """Collective. (row): c in Bu = c or Bu ≤ c."""


class NormalisedRows:
    """For blocks whose rows each stand for one given constraint, scaled to a length of 1.

    A compliance counts in that length, as one more column would.
    """

    kind: Kind

    def __init__(
        self,
        rows: sp.csr_array,
        origins: Ints,
        given_names: Ints,
        compliances: Floats | None = None,
    ) -> None:
        """origins (row) are ascending, and say which given constraint each row comes from."""
        self.origins, self._given_names = origins, given_names
        squares = row_sums(rows, rows.data**2)
        own = np.zeros(len(origins)) if compliances is None else compliances[origins]
        self.scales = 1 / np.sqrt(squares + own)  # the force of a unit multiplier
        self.compliances = own * self.scales**2  # from 0 to 1
        self.rows = rows.copy()
        self.rows.data *= self.scales.repeat(np.diff(rows.indptr))

    def names(self) -> Ints:
        repeats = np.arange(len(self.origins)) - np.searchsorted(self.origins, self.origins)
        return row_name(self.kind, self._given_names[self.origins], repeats)

    def forces(self, multipliers: Floats) -> Floats:
        """Of each given constraint, from this block's multipliers."""
        return sum_by(self.origins, multipliers * self.scales, len(self._given_names))

    def _scaled(self, given_values: Floats) -> Floats:
        return given_values[self.origins] * self.scales


def row_name(kind: Kind, number: Any, part: Any = 0) -> Ints:
    """The number, then 14 bits for the part of it, then 2 for the kind.

    Kinds from 4 on go on in the part's three highest bits, which no node's copies ever reach.
    """
    return np.int64(number) << 16 | (kind >> 2) << 13 | part << 2 | kind & 3


def row_norms(rows: sp.csr_array) -> Floats:
    return np.sqrt(row_sums(rows, rows.data**2))
