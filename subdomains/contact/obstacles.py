"""Rigid obstacles. Each gives the signed distance of points, and its outward normal there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from subdomains.arrays import Floats, unit
from subdomains.fem.frames import in_space

_STEP = 1e-6  # of the coordinates, in central differences: it leaves ten digits of a normal


class Shape(Protocol):
    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]: ...


def _unit(vector: tuple[float, ...]) -> Floats:
    scaled = np.array(vector) / np.abs(vector).max()
    return scaled / np.linalg.norm(scaled)


def _radial(offsets: Floats, radius: float) -> tuple[Floats, Floats]:
    """The normal is zero at the very centre, where no direction leads out first."""
    distance = np.linalg.norm(offsets, axis=1)
    return distance - radius, offsets / np.where(distance > 0, distance, 1)[:, None]


@dataclass(frozen=True)
class Plane:
    point: tuple[float, ...]
    normal: tuple[float, ...]  # out of the obstacle, of any length

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        normal = _unit(self.normal)
        return (points - self.point) @ normal, np.tile(normal, (len(points), 1))


@dataclass(frozen=True)
class Sphere:
    """A ball; in a plane model, a disc."""

    center: tuple[float, ...]
    radius: float

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        return _radial(points - self.center, self.radius)


@dataclass(frozen=True)
class Cylinder:
    point: tuple[float, ...]
    axis: tuple[float, ...]
    radius: float

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        axis = _unit(self.axis)
        offsets = points - self.point
        return _radial(offsets - np.outer(offsets @ axis, axis), self.radius)


@dataclass(frozen=True)
class Implicit:
    """Where a function is negative. Near there, its value over its slope is the distance."""

    function: Callable[[Floats], Floats]  # (point, 1)

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        values = self.function(points)[:, 0]
        reaches = np.abs(points).max(1, keepdims=True, initial=0)
        # A point at the origin says nothing of the model's size.
        steps = _STEP * np.maximum(reaches, 1e-2 * reaches.max(initial=0) or 1)
        ways = [steps * axis for axis in np.eye(points.shape[1])]
        slopes = np.hstack([self.function(points + w) - self.function(points - w) for w in ways])
        lengths = np.linalg.norm(slopes / (2 * steps), axis=1)
        return values / np.where(lengths > 0, lengths, 1), unit(slopes)


@dataclass(frozen=True)
class Motion:
    """A turn about an axis through a point, and then a shift. All are in space."""

    shift: tuple[float, ...] = (0, 0, 0)
    point: tuple[float, ...] = (0, 0, 0)
    axis: tuple[float, ...] = (0, 0, 1)
    angle: float = 0  # in radians

    def times(self, factor: float) -> "Motion":
        return replace(self, shift=tuple(factor * x for x in self.shift), angle=factor * self.angle)

    def turned(self, vectors: Floats) -> Floats:
        axis, whole = _unit(self.axis), in_space(vectors)
        along = (whole @ axis)[..., None] * axis
        across = np.cos(self.angle) * (whole - along) + np.sin(self.angle) * np.cross(axis, whole)
        return (along + across if self.angle else whole)[..., : vectors.shape[-1]]

    def moved(self, points: Floats) -> Floats:
        axes = points.shape[-1]
        arms = points - self.point[:axes]
        return points + (self.turned(arms) - arms) + self.shift[:axes]

    def undone(self, points: Floats) -> Floats:
        return Motion(point=self.point, axis=self.axis, angle=-self.angle).moved(
            points - self.shift[: points.shape[-1]]
        )

    def travel(self, before: "Motion", points: Floats) -> Floats:
        """How far an obstacle has slid past these points since then."""
        arms = in_space(points) - self.point - self.shift
        turning = (self.angle - before.angle) * np.cross(_unit(self.axis), arms)
        return (turning + self.shift - before.shift)[:, : points.shape[1]]


@dataclass(frozen=True)
class Moved:
    shape: Shape
    motion: Motion

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        gaps, normals = self.shape.gap_and_normal(self.motion.undone(points))
        return gaps, self.motion.turned(normals)


def moved(shape: Shape, motion: Motion) -> Shape:
    """A plane, a sphere or a cylinder stays one."""
    if not isinstance(shape, Plane | Sphere | Cylinder):
        return Moved(shape, motion)
    changes: dict[str, Any] = {}
    for key, value in vars(shape).items():
        if key != "radius":
            way = motion.moved if key in ("point", "center") else motion.turned
            changes[key] = tuple(way(np.array(value)).tolist())
    return replace(shape, **changes)
