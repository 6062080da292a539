"""From a case file, or the same content as a dict, to a checked Case."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ddmprgp.case.entries import read_load, read_materials, read_obstacle, read_pair, read_support
from ddmprgp.case.overrides import apply_overrides
from ddmprgp.case.schema import Case
from ddmprgp.case.settings import read_decomposition, read_mesh, read_model, read_solver, read_steps
from ddmprgp.case.toml_file import read_toml
from ddmprgp.case.wording import printable, refusal
from ddmprgp.feti.options import Rows

_SINGLE_SECTIONS = ("mesh", "model", "decomposition", "steps", "solver")
_REPEATED_SECTIONS = ("material", "support", "load", "obstacle", "contact")


def read_case(
    case: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Case:
    """Check all that can be checked without the mesh, or raise InputError at the first fault.

    Each override is a KEY=VALUE, as after --set. A dict is left unchanged.
    """
    if isinstance(case, Mapping):
        content, source, folder = case, "case", Path()
    elif isinstance(case, str | os.PathLike):
        source = os.fsdecode(case)
        content, folder = read_toml(source), Path(source).parent
    else:
        raise refusal("case", f"expected a file's name or a dict, not {type(case).__name__}.")
    document = apply_overrides(content, source, overrides, _REPEATED_SECTIONS)
    sections = document.table(*_SINGLE_SECTIONS, *_REPEATED_SECTIONS)
    mesh_section = sections.require("mesh", "Add a [mesh] with a box or a file.")
    physics, method, thickness = read_model(sections.get("model", {}))
    mesh, refine = read_mesh(mesh_section, physics, method, folder)
    subdomains, partitioner = read_decomposition(sections.get("decomposition", {}), mesh)
    materials = read_materials(sections, physics)
    supports = tuple(read_support(entry, physics) for entry in sections.entries("support"))
    loads = tuple(read_load(entry, physics) for entry in sections.entries("load"))
    checked = Case(
        source=printable(source),
        mesh=mesh,
        physics=physics,
        method=method,
        thickness=thickness,
        subdomains=subdomains,
        partitioner=partitioner,
        materials=materials,
        supports=supports,
        loads=loads,
        obstacles=tuple(read_obstacle(entry, physics) for entry in sections.entries("obstacle")),
        pairs=tuple(read_pair(entry, physics) for entry in sections.entries("contact")),
        increments=read_steps(sections.get("steps", {}), [*supports, *loads]),
        solver=read_solver(sections.get("solver", {})),
        refine=refine,
    )
    if checked.solver.constraints is Rows.PAPER and (checked.pairs or checked.has_friction):
        cause = 'the paper has no rows for friction or contact pairs. Use "orthonormal".'
        raise refusal(source, f'solver.constraints = "paper": {cause}')
    return checked
