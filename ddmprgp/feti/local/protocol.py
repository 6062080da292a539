"""What FETI asks of a subdomain's solver. tests/feti/test_local_solvers.py is its contract.

Vectors are in the unknowns scaled by stiffness, and have one column for each of the congruent
subdomains that share the solver. S is the Schur complement of K on the interface.
"""

from typing import Any, Protocol

from subdomains.arrays import Floats, Ints


class LocalSolver(Protocol):
    """It is factorised when it is made, and never changes."""

    matrix: Any  # K, unscaled
    scale: Floats  # (unknown, 1): a displacement is this times a scaled one
    interface: Ints  # which unknowns
    modes: Floats  # (unknown, mode): R, a basis of the kernel of K
    kernel: Floats  # (interface unknown, mode): the same on the interface

    @property
    def precision(self) -> type:
        """That in which `flexibility` and `stiffness` work. They take any."""

    def flexibility(self, forces: Floats) -> Floats:
        """S⁺ · forces, on the interface, for any generalised inverse."""

    def stiffness(self, displacements: Floats) -> Floats:
        """S · displacements."""

    def lumped_stiffness(self, displacements: Floats) -> Floats:
        """The same with the interior held still."""

    def condense(self, loads: Floats) -> Floats:
        """The interface forces that stand for these loads on all unknowns."""

    def displace(self, loads: Floats, condensed: Floats) -> tuple[Floats, int]:
        """K⁺ · loads in equilibrium, exact in double precision, and the solves that it took."""
