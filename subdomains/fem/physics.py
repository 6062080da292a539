"""The physical models."""

from enum import StrEnum


class Physics(StrEnum):
    ELASTICITY = "elasticity"
    PLANE_STRAIN = "plane-strain"
    PLANE_STRESS = "plane-stress"
    AXISYMMETRIC = "axisymmetric"  # x is the radius, and y the axis
    MEMBRANE = "membrane"

    @property
    def dimension(self) -> int:
        return 3 if self is Physics.ELASTICITY else 2

    @property
    def components(self) -> int:
        """Unknowns a node."""
        return 1 if self is Physics.MEMBRANE else self.dimension
