"""A face of the feasible set, with its projector (Farhat and Roux 1991)."""

from typing import Protocol

import numpy as np

from ddmprgp.feti.slip_state import SlipState
from ddmprgp.parallel.comm import Comm, Vector
from subdomains.arrays import Floats, Mask


class Balance(Protocol):
    """G, and a matrix H with GW²H = 1 for the weights W of one face. All is collective.

    With one level, H = Gᵀ(GW²Gᵀ)⁺, and W²He are the least multipliers that balance e.
    """

    def resultants(self, multipliers: Vector) -> Vector:
        """G · multipliers."""

    def rigid_gaps(self, amplitudes: Vector) -> Vector:
        """Gᵀ · amplitudes."""

    def multipliers(self, e: Vector) -> Vector:
        """H · e."""

    def amplitudes(self, dual: Vector) -> Vector:
        """Hᵀ · dual."""

    def solve(self, e: Vector) -> Vector:
        """(GW²Gᵀ)⁺ · e."""


class Face:
    """Which contact rows touch, and which nodes slip. All is collective.

    W is 0 on the open rows, the slips' weights on those of friction, and 1 elsewhere. The projector
    is Q = W²HG. With one level, where all rows touch and stick, that is Gᵀ(GGᵀ)⁺G.
    """

    def __init__(
        self, comm: Comm, balance: Balance, kernel: Floats, touching: Mask, slips: SlipState
    ) -> None:
        self._comm, self._balance, self.solve = comm, balance, balance.solve
        self.kernel = kernel  # (amplitude, motion): the motions that these rows do not resist
        self.touching, self.slips = touching, slips
        # The contact rows stand just before those of friction.
        self._open = slips.span.start - len(touching) + np.flatnonzero(~touching)

    def restrict(self, dual: Vector) -> Vector:
        restricted = dual.copy()
        restricted[self._open] = 0
        self.slips.restrict(restricted)
        return restricted

    def weigh(self, dual: Vector, times: int = 1) -> Vector:
        """W · dual, which overwrites it."""
        dual[self._open] = 0
        return self.slips.weigh(dual, times)

    def amplitudes(self, dual: Vector) -> Vector:
        """HᵀW² · dual: the rigid motions that explain a residual."""
        return self._balance.amplitudes(self.weigh(dual.copy(), 2))

    def balancing(self, e: Vector) -> Vector:
        """W²He: small multipliers that hold every subdomain in equilibrium."""
        return self.weigh(self._balance.multipliers(e), 2)

    def apply(self, dual: Vector) -> Vector:
        """Q, to multipliers within the face."""
        return self.balancing(self._balance.resultants(dual))

    def apply_transpose(self, gaps: Vector) -> Vector:
        """Qᵀ: the part of these gaps that rigid motions explain."""
        return self._balance.rigid_gaps(self.amplitudes(gaps))

    def resisted(self, e: Vector) -> Vector:
        """The part of these resultants that the face can balance."""
        return e - self.kernel @ self._comm.sum(self.kernel.T @ e) if self.kernel.shape[1] else e
