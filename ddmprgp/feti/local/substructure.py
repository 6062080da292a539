"""What the local solvers share: the elimination of a subdomain's interior.

Factors may be in single precision. Then `displace` alone, which refines its answer against the
stiffness itself, is exact.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ddmprgp.feti.factors.cholesky import Factor
from subdomains.arrays import Floats, Ints

_REFINED = 3e-5  # a correction this small leaves about its square
_MOST_REFINEMENTS = 6  # each gains three digits or more, so that these reach double precision


class Substructure(ABC):
    """A LocalSolver, once a subclass has given it the interior's factor and S⁺."""

    _interior: Ints
    _interior_factor: Factor
    is_single = False

    def __init__(self, stiffness: Any, scale: Floats, interface: Ints, kernel: Floats) -> None:
        self.matrix, self.scale, self.interface = stiffness, scale[:, None], interface
        self.modes = kernel / self.scale
        # Normalising, unlike orthogonalising, keeps the zeros that make G sparse.
        self.modes /= np.linalg.norm(self.modes[interface], axis=0)
        self.kernel = self.modes[interface]

    @property
    def precision(self) -> type:
        return np.float32 if self.is_single else np.float64

    @abstractmethod
    def flexibility(self, forces: Floats) -> Floats:
        """S⁺ · forces."""

    def stiffness(self, displacements: Floats) -> Floats:
        return self._apply(self._extended(displacements, 0.0))[self.interface]

    def lumped_stiffness(self, displacements: Floats) -> Floats:
        return self._apply(self._padded(displacements, self.interface))[self.interface]

    def condense(self, loads: Floats) -> Floats:
        inner = self._interior_factor.solve(loads[self._interior])
        return loads[self.interface] - self._to_interface(inner)

    def displace(self, loads: Floats, condensed: Floats) -> tuple[Floats, int]:
        whole, solves = self._extended(self.flexibility(condensed), loads[self._interior]), 1
        while self.is_single and solves <= _MOST_REFINEMENTS:
            residual = loads - self._apply(whole)
            change = self.flexibility(self.condense(residual))
            change = self._extended(change, residual[self._interior])
            whole, solves = whole + change, solves + 1
            if np.linalg.norm(change) <= _REFINED * np.linalg.norm(whole):
                break
        return whole, solves

    def _extended(self, displacements: Floats, inner_loads: Floats | float) -> Floats:
        whole = self._padded(displacements, self.interface)
        unbalanced = inner_loads - self._to_interior(displacements)
        whole[self._interior] = self._interior_factor.solve(unbalanced)
        return whole

    def _to_interface(self, inner: Floats) -> Floats:
        return self._apply(self._padded(inner, self._interior))[self.interface]

    def _to_interior(self, outer: Floats) -> Floats:
        return self._apply(self._padded(outer, self.interface))[self._interior]

    def _apply(self, whole: Floats) -> Floats:
        return self.scale * (self.matrix @ (self.scale * whole))

    def _padded(self, values: Floats, where: Ints) -> Floats:
        whole = np.zeros((len(self.scale), values.shape[1]))
        whole[where] = values
        return whole
