"""The keys that several kinds of entries share."""

from collections.abc import Mapping

import numpy as np

from ddmprgp.case.python_values import PositionFunction
from ddmprgp.case.schema import Vector
from ddmprgp.case.table import Table, Value
from subdomains.arrays import unit
from subdomains.fem.frames import Cartesian, Cylindrical, Frame
from subdomains.fem.physics import Physics

_PARALLEL = 1e-6


def group_of(entry: Table, *, optional: bool) -> str | None:
    return None if optional and "on" not in entry else required_group(entry)


def required_group(entry: Table) -> str:
    return entry.require("on", 'Name the mesh group it acts on, as in on = "xmin".').group()


def read_factors(entry: Table) -> Vector | None:
    if "factors" not in entry:
        return None
    factors = entry["factors"]
    if not isinstance(factors.raw, list) or not factors.raw:
        raise factors.error("expected a list with a number for each stage, as in [0, 1].")
    return factors.vector(len(factors.raw))


def read_function(given: Value, columns: int) -> PositionFunction | None:
    """None unless it is one."""
    if not callable(given.raw):
        return None
    return PositionFunction(given.raw, given.source, given.keys, columns)


def read_components(given: Value, physics: Physics) -> dict[int, float]:
    """Some as a table, or all as a list."""
    axes = "z" if physics is Physics.MEMBRANE else "xyz"[: physics.dimension]
    return _along(given, axes, f"a {physics} model moves only along {' and '.join(axes)}.")


def read_rotations(given: Value, physics: Physics) -> dict[int, float]:
    """A plane model has only one, about z."""
    if physics in (Physics.AXISYMMETRIC, Physics.MEMBRANE):
        raise given.error(f"nothing can turn in a model that is {physics}.")
    return _along(
        given, "xyz" if physics.dimension == 3 else "z", "a plane model turns only about z."
    )


def read_axis(given: Table, physics: Physics) -> Cylindrical:
    """From the keys point and axis. In a plane model, the axis is z unless it is given."""
    point = (*given["point"].vector(physics.dimension), 0.0)[:3]
    if physics.dimension == 3:
        return Cylindrical(point, given["axis"].direction(3))
    axis = given.get("axis", [0, 0, 1])
    if (isinstance(axis.raw, list) and len(axis.raw) == 2) or any(axis.direction(3)[:2]):
        raise axis.error("in a plane model it lies along z. Leave it out.")
    return Cylindrical(point, axis.direction(3))


def read_frame(given: Value, physics: Physics) -> Frame:
    """{ x, y } or { point, axis }."""
    frame = given.table("x", "y", "point", "axis")
    if "x" not in frame and "y" not in frame:
        return read_axis(frame, physics)
    for key in ("point", "axis"):
        frame.forbid(key, "give either the directions x and y, or a cylinder's point and axis.")
    x = (*frame["x"].direction(physics.dimension), 0.0)[:3]
    if physics.dimension == 2:
        frame.forbid("y", "in a plane model, x alone says it.")
        return Cartesian(x, (-x[1], x[0], 0.0))
    y = frame["y"].direction(3)
    if (
        np.linalg.norm(np.cross(*unit(np.array([x, y]) / np.abs([x, y]).max(1)[:, None])))
        < _PARALLEL
    ):
        raise frame["y"].error("it must not be parallel to x.")
    return Cartesian(x, y)


def _along(given: Value, axes: str, why_not_others: str) -> dict[int, float]:
    example = f"{{ {', '.join(f'{axis} = 0' for axis in axes)} }}"
    if not isinstance(given.raw, Mapping):
        if len(axes) > 1 and not isinstance(given.raw, list):
            raise given.error(f"expected components, as in {example}.")
        return dict(enumerate(given.vector(len(axes))))
    components = given.table(*"xyz")
    for axis in "xyz":
        if axis not in axes:
            components.forbid(axis, why_not_others)
    chosen = {i: components[axis].number() for i, axis in enumerate(axes) if axis in components}
    if not chosen:
        raise given.error(f"holds nothing. Give one component or more, as in {example}.")
    return chosen
