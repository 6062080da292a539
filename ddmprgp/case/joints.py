"""[[support]], [[spring]], [[coupling]], [[equation]] and [[bolt]]."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ddmprgp.case.parts import (
    read_components,
    read_factors,
    read_frame,
    read_function,
    read_rotations,
    required_group,
)
from ddmprgp.case.schema import Bolt, Coupling, CouplingKind, Equation, Spring, Support, Term
from ddmprgp.case.table import Table, Value
from subdomains.fem.frames import Cylindrical
from subdomains.fem.physics import Physics

_CYLINDRICAL = ("radial", "tangential", "axial")


def read_couplings(entries: Sequence[Value], physics: Physics) -> tuple[Coupling, ...]:
    couplings: dict[str, Coupling] = {}
    for entry in entries:
        given = entry.table("name", "on", "point", "kind")
        name = given.require("name", 'Loads and supports act on it by that, as in name = "grip".')
        if name.group() in couplings:
            raise name.error(f"{couplings[name.group()].place} has that name already.")
        couplings[name.group()] = Coupling(
            entry.place,
            name.group(),
            required_group(given),
            given["point"].vector(physics.dimension) if "point" in given else None,
            given.get("kind", CouplingKind.RIGID).choice(CouplingKind),
        )
    return tuple(couplings.values())


def read_support(entry: Value, physics: Physics, couplings: Sequence[Coupling]) -> Support:
    given = entry.table("on", "displacement", "rotation", "frame", "factors")
    support = Support(entry.place, required_group(given), {}, read_factors(given))
    if _names_coupling(support.on, couplings):
        given.forbid("frame", "a coupling is held along x, y and z.")
        if "displacement" in given or "rotation" not in given:
            support = replace(support, displacement=read_components(given["displacement"], physics))
        return replace(support, rotation=_rotations(given, physics, support.on, couplings))
    _rotations(given, physics, support.on, couplings)
    axes = "z" if physics is Physics.MEMBRANE else "xyz"[: physics.dimension]
    example = f"{{ {', '.join(f'{axis} = 0' for axis in axes)} }}"
    displacement = given.require("displacement", f"To clamp, write displacement = {example}.")
    function, normal = (
        read_function(displacement, physics.components),
        _normal(displacement, physics),
    )
    if function or normal:
        given.forbid("frame", "only the components of a displacement have one.")
        return replace(support, function=function, normal=normal.number() if normal else None)
    if physics is Physics.MEMBRANE:
        given.forbid("frame", "a membrane moves only along z.")
    frame = read_frame(given["frame"], physics) if "frame" in given else None
    if isinstance(frame, Cylindrical):
        return replace(support, displacement=_cylindrical(displacement, physics), frame=frame)
    if isinstance(displacement.raw, Mapping) and any(
        key in displacement.raw for key in _CYLINDRICAL
    ):
        raise displacement.error("that needs a frame = { point = [...], axis = [...] }.")
    return replace(support, displacement=read_components(displacement, physics), frame=frame)


def read_spring(entry: Value, physics: Physics, couplings: Sequence[Coupling]) -> Spring:
    given = entry.table("on", "stiffness", "per_area")
    on = required_group(given)
    stiffness = given.require("stiffness", "Give it by direction, as in { x = 100 }.")
    normal, per_area = _normal(stiffness, physics), given.get("per_area", False).flag()
    if _names_coupling(on, couplings) and (normal or per_area):
        raise given.error("a coupling is a point, which has neither a normal nor an area.")
    if normal:
        return Spring(entry.place, on, {}, normal.positive(), per_area)
    values = read_components(stiffness, physics)
    if min(values.values()) < 0 or not any(values.values()):
        raise stiffness.error("none can be negative, and one must be greater than 0.")
    return Spring(entry.place, on, {axis: k for axis, k in values.items() if k}, None, per_area)


def read_equation(entry: Value, physics: Physics, couplings: Sequence[Coupling]) -> Equation:
    given = entry.table("terms", "value", "factors")
    example = '[{ on = "left", x = 1 }, { on = "right", x = -1 }]'
    terms = given.require("terms", f"Their sum equals the value, as in terms = {example}.")
    if not isinstance(terms.raw, list) or not terms.raw:
        raise terms.error(f"expected a list of terms, as in {example}.")
    return Equation(
        entry.place,
        tuple(_read_term(term, physics, couplings) for term in terms.items(len(terms.raw))),
        given.get("value", 0).number(),
        read_factors(given),
    )


def read_bolt(entry: Value, physics: Physics) -> Bolt:
    given = entry.table("on", "axis", "point", "force", "shortening")
    on, preload = required_group(given), given.one_of(("force", "shortening"))
    axis = given["axis"].direction(physics.dimension) if "axis" in given else None
    if physics is Physics.AXISYMMETRIC:
        if axis and axis[0]:
            raise given["axis"].error("in an axisymmetric model it must lie along the axis, y.")
        axis = (0.0, 1.0)
    return Bolt(
        entry.place,
        on,
        axis,
        given["point"].vector(physics.dimension) if "point" in given else None,
        given["force"].number() if preload == "force" else None,
        given["shortening"].number() if preload == "shortening" else None,
    )


def _read_term(entry: Value, physics: Physics, couplings: Sequence[Coupling]) -> Term:
    given = entry.table("on", "at", *"xyz", "rotation")
    on = given["on"].group() if given.one_of(("on", "at")) == "on" else None
    at = given["at"].vector(physics.dimension) if "at" in given else None
    axes = {axis: given[axis].raw for axis in "xyz" if axis in given}
    coefficients = read_components(replace(entry, raw=axes), physics) if axes else {}
    rotations = _rotations(given, physics, on, couplings)
    if not any([*coefficients.values(), *rotations.values()]):
        raise given.error("it needs a coefficient that is not 0, as in x = 1.")
    return Term(entry.place, on, at, coefficients, rotations)


def _names_coupling(name: str | None, couplings: Sequence[Coupling]) -> bool:
    return any(coupling.name == name for coupling in couplings)


def _rotations(
    given: Table, physics: Physics, on: str | None, couplings: Sequence[Coupling]
) -> dict[int, float]:
    if not _names_coupling(on, couplings):
        given.forbid("rotation", "nodes have none. Add a [[coupling]] on them, and name that here.")
    return read_rotations(given["rotation"], physics) if "rotation" in given else {}


def _normal(given: Value, physics: Physics) -> Value | None:
    """Of a table { normal = ... }."""
    if not isinstance(given.raw, Mapping) or "normal" not in given.raw:
        return None
    if physics is Physics.MEMBRANE:
        raise given.error("a membrane moves only along z.")
    if len(given.raw) > 1:
        raise given.error("normal stands alone. Give other directions an entry of their own.")
    return given.table("normal")["normal"]


def _cylindrical(given: Value, physics: Physics) -> dict[int, float]:
    names = _CYLINDRICAL[: physics.dimension]
    if isinstance(given.raw, list):
        return dict(enumerate(given.vector(len(names))))
    components = given.table(*names)
    held = {i: components[name].number() for i, name in enumerate(names) if name in components}
    if not held:
        raise given.error("holds nothing. Give one component or more, as in { radial = 0 }.")
    return held
