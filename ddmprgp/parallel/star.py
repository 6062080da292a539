"""A star forest: each leaf stands for one root, an entry of an array on some rank."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from subdomains.arrays import Floats, Ints, sum_by

Array = NDArray[Any]


class Star(Protocol):
    """Every method is collective. Arrays have a line for each root, or for each leaf."""

    def fetch(self, roots: Array) -> Floats:
        """Each leaf's root, as floats."""

    def sum(self, leaves: Floats) -> Floats:
        """For each root, the sum of its leaves on all ranks."""

    def close(self) -> None: ...


class LocalStar:
    """With all roots on the rank of their leaves."""

    def __init__(self, slots: Ints, roots: int) -> None:
        self._slots, self._roots = slots, roots

    def fetch(self, roots: Array) -> Floats:
        return roots[self._slots].astype(float, copy=False)

    def sum(self, leaves: Floats) -> Floats:
        sums = sum_by(self._slots, as_table(leaves), self._roots)
        return sums.reshape(self._roots, *leaves.shape[1:])

    def close(self) -> None:
        pass


def as_table(values: Array) -> Array:
    """(line, column), even if there are no lines."""
    return values.reshape(len(values), int(np.prod(values.shape[1:])))
