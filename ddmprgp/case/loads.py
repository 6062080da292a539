"""[[load]]."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddmprgp.case.parts import group_of, read_axis, read_factors, read_function, read_rotations
from ddmprgp.case.python_values import OnFirstRank
from ddmprgp.case.schema import Load, LoadKind, MaterialEntry, NodalField
from ddmprgp.case.table import Table, Value
from subdomains.fem.frames import Cylindrical
from subdomains.fem.physics import Physics

_ON_CELLS = LoadKind.BODY_FORCE, LoadKind.TEMPERATURE, LoadKind.GRAVITY, LoadKind.SPIN
_ON_SOLIDS = LoadKind.MOMENT, LoadKind.TEMPERATURE, LoadKind.GRAVITY, LoadKind.SPIN
_MAY_VARY = LoadKind.BODY_FORCE, LoadKind.TRACTION, LoadKind.PRESSURE, LoadKind.TEMPERATURE
_NEEDS = {LoadKind.TEMPERATURE: "expansion", LoadKind.GRAVITY: "density", LoadKind.SPIN: "density"}


def read_loads(
    entry: Value, physics: Physics, materials: Sequence[MaterialEntry], folder: Path
) -> list[Load]:
    """One, or a force and a moment."""
    load = entry.table("on", *LoadKind, "factors")
    kinds = [kind for kind in LoadKind if kind in load]
    if kinds != [LoadKind.FORCE, LoadKind.MOMENT]:
        kinds = [load.one_of(list(LoadKind))]
    kind, is_membrane = kinds[0], physics is Physics.MEMBRANE
    if is_membrane and kinds[-1] in _ON_SOLIDS:
        raise load[kinds[-1]].error("only an elastic body can have this load.")
    if kind in _NEEDS and all(getattr(own.material, _NEEDS[kind]) is None for own in materials):
        raise load[kind].error(
            f"no material has the {_NEEDS[kind]} that it acts through. Give one."
        )
    on = group_of(load, optional=kind in _ON_CELLS or (kind is LoadKind.PRESSURE and is_membrane))
    return [
        Load(
            entry.place,
            on,
            kind,
            factors=read_factors(load),
            **_amount(load, kind, physics, folder),
        )
        for kind in kinds
    ]


def _amount(load: Table, kind: LoadKind, physics: Physics, folder: Path) -> dict[str, Any]:
    given = load[kind]
    columns = 1 if kind in (LoadKind.PRESSURE, LoadKind.TEMPERATURE) else physics.components
    function = read_function(given, columns)
    if function and kind not in _MAY_VARY:
        raise given.error("it is one value for the whole group, and so no function.", quote=False)
    if function:
        return {"value": (), "function": function}
    if kind is LoadKind.SPIN:
        return _spin(given, physics)
    if kind is LoadKind.MOMENT:
        moments = read_rotations(given, physics)
        return {"value": tuple(moments.get(i, 0.0) for i in range(3 if columns == 3 else 1))}
    if kind is LoadKind.TEMPERATURE and isinstance(given.raw, str | Mapping | list | np.ndarray):
        return {"value": (), "field": _nodal_field(given, folder)}
    value = given.vector(columns)
    if kind is LoadKind.GRAVITY and physics is Physics.AXISYMMETRIC and value[0]:
        raise given.error("in an axisymmetric model it must lie along the axis, y.")
    return {"value": value}


def _spin(given: Value, physics: Physics) -> dict[str, Any]:
    spin = given.table("point", "axis", "speed")
    if physics is Physics.AXISYMMETRIC:
        for key in ("point", "axis"):
            spin.forbid(key, "an axisymmetric model spins about its own axis. Leave this out.")
        axis = Cylindrical((0, 0, 0), (0, 1, 0))
    else:
        axis = read_axis(spin, physics)
    speed = spin.require("speed", "Give it in radians a unit of time.").number()
    return {"value": (speed,), "axis": axis}


def _nodal_field(given: Value, folder: Path) -> NodalField:
    if isinstance(given.raw, str):
        return NodalField(given.group())
    if isinstance(given.raw, Mapping):
        return NodalField(given.table("file")["file"].path(folder))
    return NodalField(OnFirstRank(given.raw))
