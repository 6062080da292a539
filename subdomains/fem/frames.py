"""Local axes, for materials and supports. They are in space, also in a plane model."""

from dataclasses import dataclass

import numpy as np

from subdomains.arrays import Floats, unit

_ON_AXIS = 1e-9  # of the coordinates


@dataclass(frozen=True)
class Cartesian:
    x: tuple[float, ...]
    y: tuple[float, ...]  # any direction in the plane of the first two axes

    is_uniform = True

    def axes_at(self, points: Floats) -> Floats:
        """(own axis, mesh's axis)."""
        x = _direction(self.x)
        z = unit(np.cross(x, _direction(self.y)))
        return np.array([x, np.cross(z, x), z])


@dataclass(frozen=True)
class Cylindrical:
    """Its axes are radial, tangential and axial."""

    point: tuple[float, ...]
    axis: tuple[float, ...]

    is_uniform = False

    def offsets(self, points: Floats) -> Floats:
        """From the axis to each point, (…, 3)."""
        axis, arms = _direction(self.axis), in_space(points) - self.point
        return arms - (arms @ axis)[..., None] * axis

    def is_on_axis(self, points: Floats) -> Floats:
        reach = np.abs(points).max(-1) + np.abs(self.point).max()
        return np.linalg.norm(self.offsets(points), axis=-1) <= _ON_AXIS * reach

    def axes_at(self, points: Floats) -> Floats:
        """(…, own axis, mesh's axis). On the axis itself, any direction across it is radial."""
        axis = _direction(self.axis)
        across = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
        radial = unit(np.where(self.is_on_axis(points)[..., None], across, self.offsets(points)))
        return np.stack([radial, np.cross(axis, radial), np.broadcast_to(axis, radial.shape)], -2)


Frame = Cartesian | Cylindrical


def in_space(vectors: Floats) -> Floats:
    """With z = 0, if they have none."""
    return np.pad(vectors, [(0, 0)] * (vectors.ndim - 1) + [(0, 3 - vectors.shape[-1])])


def _direction(vector: tuple[float, ...]) -> Floats:
    return unit(np.array(vector) / np.abs(vector).max())
