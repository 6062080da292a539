"""The sections that appear once: [mesh], [model], [decomposition], [steps] and [solver]."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Any

from ddmprgp.case.overrides import apply_overrides
from ddmprgp.case.python_values import OnFirstRank
from ddmprgp.case.schema import Equation, Load, Method, Obstacle, Support
from ddmprgp.case.table import Table, Value
from ddmprgp.case.wording import refusal
from ddmprgp.feti.options import FetiOptions
from subdomains.bem.pairs import LONGEST_CELL
from subdomains.fem.elements import Formulation
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box
from subdomains.mesh.formats.arrays import from_arrays, from_meshio, is_meshio
from subdomains.mesh.partition import Partitioner

_MOST_LOAD_STEPS = 9999  # the names of their result files have four digits
_MOST_REFINEMENTS = 12  # one square then has 17 million cells, and one brick 69 billion
# The first of each is the default.
_ELEMENTS = {
    Physics.ELASTICITY: ("hex8",),
    Physics.PLANE_STRAIN: ("quad4", "tri3"),
    Physics.PLANE_STRESS: ("quad4", "tri3"),
    Physics.AXISYMMETRIC: ("quad4", "tri3"),
    Physics.MEMBRANE: ("tri3", "quad4"),
}
_SOLVER_LIMITS: dict[str, tuple[Callable[[float], bool], str]] = {
    "rtol": (lambda rtol: rtol < 1, "must be less than 1. The default is 1e-6."),
    "steplength": (lambda length: length <= 2, "must be at most 2, for MPRGP to converge."),
}


def read_model(section: Value) -> tuple[Physics, Method, float, Formulation | None]:
    """The third is the thickness."""
    model = section.table("physics", "method", "thickness", "formulation")
    physics = model.get("physics", Physics.ELASTICITY).choice(Physics)
    method = model.get("method", Method.FEM).choice(Method)
    if method is Method.BEM and physics is not Physics.ELASTICITY:
        raise model["method"].error(
            f'boundary elements are for 3D elasticity, not {physics}. Use "fem".'
        )
    if physics not in (Physics.PLANE_STRAIN, Physics.PLANE_STRESS):
        model.forbid("thickness", "only plane-strain and plane-stress models have a thickness.")
    if method is Method.BEM or physics is Physics.MEMBRANE:
        model.forbid("formulation", "only the finite elements of an elastic body have one.")
    formulation = model["formulation"].choice(Formulation) if "formulation" in model else None
    return physics, method, model.get("thickness", 1).positive(), formulation


def read_mesh(
    section: Value, physics: Physics, method: Method, folder: Path
) -> tuple[Box | Path | OnFirstRank, int]:
    """And how often its cells are still to be split."""
    if is_meshio(section.raw):
        section = replace(section, raw={"meshio": section.raw})
    mesh = section.table("box", "file", "points", "cells", "groups", "meshio", "refine")
    refine = mesh.get("refine", 0)
    if type(refine.raw) is not int or not 0 <= refine.raw <= _MOST_REFINEMENTS:
        raise refine.error(f"expected a whole number from 0 to {_MOST_REFINEMENTS}.")
    from_python = [key for key in ("points", "meshio") if key in mesh]
    kind = mesh.one_of(("box", "file", *from_python))
    for key in ("cells", "groups") if kind != "points" else ():
        mesh.forbid(key, "only a mesh that is given by its points has this.")
    if kind == "box":
        return _read_box(mesh["box"], physics, method, refine.raw), 0
    if method is Method.BEM:
        raise mesh[kind].error(
            'boundary elements need a mesh.box. For a mesh file, set model.method to "fem".'
        )
    return mesh["file"].path(folder) if kind == "file" else _given_mesh(mesh), refine.raw


def _given_mesh(mesh: Table) -> OnFirstRank:
    if "meshio" in mesh:
        if not is_meshio(mesh["meshio"].raw):
            raise mesh["meshio"].error("expected a meshio.Mesh.")
        return OnFirstRank(partial(from_meshio, mesh["meshio"].raw))
    groups = mesh.get("groups", {})
    if not isinstance(groups.raw, Mapping):
        raise groups.error("expected a dict, from names to nodes.")
    cells = mesh.require("cells", 'Give the nodes of each kind, as in {"tet4": nodes}.')
    return OnFirstRank(partial(from_arrays, mesh["points"].raw, cells.raw, groups.raw))


def _read_box(given: Value, physics: Physics, method: Method, refine: int) -> Box:
    box = given.table("size", "cells", "element")
    size = tuple(item.positive() for item in box["size"].items(2, 3))
    cells = tuple(item.count() << refine for item in box["cells"].items(len(size)))
    if len(size) != physics.dimension:
        fitting = " or ".join(f'"{other}"' for other in Physics if other.dimension == len(size))
        raise box["size"].error(
            f"the box is {len(size)}D, but {physics} is {physics.dimension}D. "
            f"Set model.physics to {fitting}, or give {physics.dimension} entries."
        )
    if method is Method.BEM:
        return _hollow_box(box, Box(size, cells, "tri3"))
    elements = _ELEMENTS[physics]
    element = box.get("element", elements[0])
    name = element.choice({name for names in _ELEMENTS.values() for name in names})
    if name not in elements:
        raise element.error(f"not a {len(size)}D element. Use {' or '.join(elements)}.")
    return Box(size, cells, name)


def _hollow_box(given: Table, box: Box) -> Box:
    given.forbid("element", "boundary elements are always triangles. Leave this out.")
    ratio = box.spacing.max() / box.spacing.min()
    if ratio > LONGEST_CELL * (1 + 1e-9):
        raise given["cells"].error(
            f"a cell is {ratio:.4g} times as long as it is wide, and boundary elements are"
            f" integrated accurately only up to {LONGEST_CELL}."
            f" Use more cells along {'xyz'[box.spacing.argmax()]}."
        )
    return box


def read_decomposition(
    section: Value, mesh: object
) -> tuple[int | tuple[int, ...] | None, Partitioner]:
    decomposition = section.table("subdomains", "partitioner")
    if isinstance(mesh, Box):
        decomposition.forbid("partitioner", "a box is always cut into bricks.")
    partitioner = decomposition.get("partitioner", Partitioner.AUTO).choice(Partitioner)
    if "subdomains" not in decomposition:
        return None, partitioner
    return _read_subdomains(decomposition["subdomains"], mesh), partitioner


def _read_subdomains(subdomains: Value, mesh: object) -> int | tuple[int, ...]:
    if not isinstance(subdomains.raw, list):
        if isinstance(mesh, Box):
            return _count_within(subdomains, math.prod(mesh.cells), "in the box")
        return subdomains.count()
    if not isinstance(mesh, Box):
        raise subdomains.error("only a box is split by axis. Give one count in all.")
    by_axis = zip(subdomains.items(len(mesh.cells)), mesh.cells, "xyz", strict=False)
    return tuple(_count_within(item, cells, f"along {axis}") for item, cells, axis in by_axis)


def _count_within(subdomains: Value, cells: int, where: str) -> int:
    count = subdomains.count()
    if count > cells:
        raise subdomains.error(f"more subdomains than cells {where}. Use at most {cells}.")
    return count


def read_steps(
    section: Value, entries: Sequence[Support | Load | Obstacle | Equation]
) -> tuple[int, ...]:
    """The load steps of each stage."""
    increments = section.table("increments").get("increments", 1)
    lengths = {f"{entry.place}.factors": len(entry.factors) for entry in entries if entry.factors}
    if increments.raw == []:
        raise increments.error("expected a count, or a list with a count for each stage.")
    if isinstance(increments.raw, list):
        counts = tuple(item.count() for item in increments.items(len(increments.raw)))
        lengths = {increments.place: len(counts)} | lengths
    else:
        counts = (increments.count(),) * next(iter(lengths.values()), 1)
    for place, length in lengths.items():
        if length != len(counts):
            cause = f"it has {length} stage(s), but {next(iter(lengths))} has {len(counts)}"
            raise refusal(section.source, f"{place}: {cause}. Give each one entry a stage.")
    if sum(counts) > _MOST_LOAD_STEPS:
        raise increments.error(f"that makes more than {_MOST_LOAD_STEPS:,} load steps.")
    return counts


def read_solver(section: Value) -> FetiOptions:
    """Every field of FetiOptions is a key, of its default's type."""
    defaults = FetiOptions()
    solver = section.table(*(field.name for field in fields(defaults)))
    chosen = {
        key: _read_option(key, value, getattr(defaults, key)) for key, value in solver.given.items()
    }
    return replace(defaults, **chosen)


def read_solver_dict(source: str, solver: Mapping[str, Any]) -> FetiOptions:
    return read_solver(
        apply_overrides({"solver": solver}, source, (), ()).table("solver")["solver"]
    )


def _read_option(key: str, value: Value, default: object) -> Any:
    if isinstance(default, StrEnum):
        return value.choice(type(default))
    if isinstance(default, bool):
        return value.flag()
    number = value.count() if isinstance(default, int) else value.positive()
    if key in _SOLVER_LIMITS:
        holds, cause = _SOLVER_LIMITS[key]
        if not holds(number):
            raise value.error(cause)
    return number
