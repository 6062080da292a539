"""The local solver of a reference node: a subdomain of one node and no cells.

Such a node carries a coupling's motion or a bolt's shortening. The unknowns that equations use are
its kernel, so the coarse problem alone finds them. Each other one has a spring that keeps it at 0.
"""

from typing import Any

import numpy as np

from subdomains.arrays import Floats, Ints


class ReferenceNode:
    precision: type = np.float64

    def __init__(self, stiffness: Any, weight: float, kernel: Floats) -> None:
        """The stiffness is diagonal: the weight, or 0 where the kernel has a unit vector."""
        self.matrix, self.modes, self.kernel = stiffness, kernel, kernel
        self.scale: Floats = np.full((len(kernel), 1), weight**-0.5)
        self.interface: Ints = np.arange(len(kernel))
        self._is_idle = ~kernel.any(1, keepdims=True)

    def flexibility(self, forces: Floats) -> Floats:
        return forces * self._is_idle

    def stiffness(self, displacements: Floats) -> Floats:
        return displacements * self._is_idle

    def lumped_stiffness(self, displacements: Floats) -> Floats:
        return self.stiffness(displacements)

    def condense(self, loads: Floats) -> Floats:
        return loads

    def displace(self, loads: Floats, condensed: Floats) -> tuple[Floats, int]:
        return self.flexibility(condensed), 1
