"""[[obstacle]], [[contact]] and [[tie]]."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ddmprgp.case.parts import group_of, read_axis, read_factors, read_function
from ddmprgp.case.schema import FrictionLaw, Obstacle, Pair, Side, Tie
from ddmprgp.case.table import Table, Value
from subdomains.contact.obstacles import Cylinder, Implicit, Motion, Plane, Shape, Sphere
from subdomains.fem.physics import Physics

_SHAPES = ("plane", "sphere", "cylinder", "stl", "distance")


def read_obstacle(entry: Value, physics: Physics, folder: Path) -> Obstacle:
    obstacle = entry.table(
        "on", *_SHAPES, "friction", "stiffness", "displacement", "rotation", "factors"
    )
    is_membrane, name = physics is Physics.MEMBRANE, obstacle.one_of(_SHAPES)
    # A membrane is flat, but it deflects towards obstacles in space.
    space = Physics.ELASTICITY if is_membrane else physics
    shape = _read_shape(name, obstacle[name], space, folder)
    return Obstacle(
        entry.place,
        group_of(obstacle, optional=is_membrane),
        shape,
        _friction(obstacle, physics),
        _stiffness(obstacle),
        _motion(obstacle, space),
        read_factors(obstacle),
    )


def read_pair(entry: Value, physics: Physics) -> Pair:
    pair = entry.table("between", "within", "friction", "clearance", "stiffness")
    if physics is Physics.MEMBRANE:
        raise pair.error("a membrane can touch only an [[obstacle]].")
    if "between" in pair:
        pair.forbid("within", "it finds pairs that are not named. Give it or between, not both.")
    return Pair(
        entry.place,
        _sides(pair),
        _friction(pair, physics),
        _within(pair),
        pair["clearance"].number() if "clearance" in pair else None,
        _stiffness(pair),
    )


def read_tie(entry: Value) -> Tie:
    tie = entry.table("between", "within")
    return Tie(entry.place, _sides(tie), _within(tie))


def _sides(entry: Table) -> tuple[Side, ...]:
    if "within" in entry and "between" not in entry:
        return ()
    example = 'as in between = ["upper_face", "lower_face"]'
    between = entry.require("between", f"Name two surfaces, {example}, or find them by within.")
    if not isinstance(between.raw, list) or len(between.raw) != 2:
        raise between.error(f"expected two groups, {example}.")
    first, second = (Side(name.place, name.group()) for name in between.items(2))
    if first.on == second.on:
        raise between.error("the two surfaces must differ. Give each side a group of its own.")
    return first, second


def _within(entry: Table) -> float | None:
    return entry["within"].not_negative() if "within" in entry else None


def _stiffness(entry: Table) -> float | None:
    return entry["stiffness"].positive() if "stiffness" in entry else None


def _friction(entry: Table, physics: Physics) -> FrictionLaw | None:
    if physics is Physics.MEMBRANE:
        entry.forbid("friction", "a membrane does not move along its obstacle.")
    if "friction" not in entry:
        return None
    if not isinstance(entry["friction"].raw, Mapping):
        raise entry["friction"].error("expected a law, as in { coulomb = 0.3 } or { tresca = 50 }.")
    friction = entry["friction"].table("coulomb", "tresca", "across_gaps")
    law = friction.one_of(("coulomb", "tresca"))
    value = friction[law].not_negative()
    if law == "coulomb":
        friction.forbid("across_gaps", "only Tresca friction can act without contact.")
        return FrictionLaw(coulomb=value)
    return FrictionLaw(tresca=value, across_gaps=friction.get("across_gaps", False).flag())


def _motion(obstacle: Table, physics: Physics) -> Motion | None:
    given: dict[str, Any] = {}
    if "displacement" in obstacle:
        given["shift"] = (*obstacle["displacement"].vector(physics.dimension), 0.0)[:3]
    if "rotation" in obstacle:
        rotation = obstacle["rotation"].table("point", "axis", "angle")
        axis = read_axis(rotation, physics)
        given |= {"point": axis.point, "axis": axis.axis, "angle": rotation["angle"].number()}
    if not given:
        obstacle.forbid("factors", "the obstacle has no displacement or rotation to multiply.")
    return Motion(**given) if given else None


def _read_shape(name: str, given: Value, physics: Physics, folder: Path) -> Shape:
    dimension = physics.dimension
    if name == "plane":
        plane = given.table("point", "normal")
        return Plane(plane["point"].vector(dimension), plane["normal"].direction(dimension))
    if name == "sphere":
        sphere = given.table("center", "radius")
        return Sphere(sphere["center"].vector(dimension), sphere["radius"].positive())
    if name == "cylinder":
        return _read_cylinder(given, dimension)
    if name == "stl":
        return _read_stl(given, folder)
    function = read_function(given, 1)
    if function is None:
        raise given.error("expected a function of points, which only a case from Python can hold.")
    return Implicit(function)


def _read_cylinder(value: Value, dimension: int) -> Shape:
    cylinder = value.table("point", "axis", "radius")
    point, radius = cylinder["point"].vector(dimension), cylinder["radius"].positive()
    if dimension == 3:
        return Cylinder(point, cylinder["axis"].direction(3), radius)
    axis = cylinder.get("axis", [0, 0, 1])
    if (isinstance(axis.raw, list) and len(axis.raw) == 2) or any(axis.direction(3)[:2]):
        raise axis.error("in a plane model a cylinder lies along z. Leave out its axis.")
    return Sphere(point, radius)


def _read_stl(given: Value, folder: Path) -> Shape:
    from subdomains.contact.facets import Facets
    from subdomains.mesh.flaws import Flaw
    from subdomains.mesh.formats.stl import read_stl

    try:
        return Facets(read_stl(given.path(folder)))
    except OSError as error:
        raise given.error(f"it cannot be read: {error.strerror}.") from None
    except Flaw as flaw:
        raise given.error(str(flaw)) from None
