"""From a case file or a deck, or the same content as a dict, to a checked Case."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddmprgp.case.contacts import read_obstacle, read_pair, read_tie
from ddmprgp.case.joints import read_bolt, read_couplings, read_equation, read_spring, read_support
from ddmprgp.case.loads import read_loads
from ddmprgp.case.materials import read_materials
from ddmprgp.case.overrides import apply_overrides
from ddmprgp.case.schema import Case, LoadKind, Method
from ddmprgp.case.settings import read_decomposition, read_mesh, read_model, read_solver, read_steps
from ddmprgp.case.toml_file import read_toml
from ddmprgp.case.wording import printable, refusal
from ddmprgp.errors import InputError
from ddmprgp.feti.options import Rows
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box
from subdomains.mesh.raw import MeshError

_SINGLE_SECTIONS = ("mesh", "model", "decomposition", "steps", "solver")
_NEED_CELLS = LoadKind.TEMPERATURE, LoadKind.SPIN
_JOINTS = ("tie", "bolt", "coupling", "equation", "spring")
_REPEATED_SECTIONS = ("material", "support", "load", "obstacle", "contact", *_JOINTS)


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
        if source.lower().endswith(".inp"):
            return _read_deck(source, overrides)
        content, folder = read_toml(source), Path(source).parent
    else:
        raise refusal("case", f"expected a file's name or a dict, not {type(case).__name__}.")
    return _checked(content, source, folder, overrides)


@contextmanager
def naming_cards(origins: Mapping[str, str]) -> Iterator[None]:
    """A message about an entry that a deck gave also names its card."""
    try:
        yield
    except InputError as error:
        entries = dict.fromkeys(re.findall(r"[a-z]+\[\d+\]", str(error)))
        cards = [f"{entry} is {origins[entry]}" for entry in entries if entry in origins]
        if cards:
            error.args = (printable(f"{error} ({'; '.join(cards)}.)"),)
        raise


def _read_deck(source: str, overrides: Sequence[str]) -> Case:
    from ddmprgp.case.decks.completion import completed
    from ddmprgp.case.decks.translation import translate

    try:
        translation = translate(Path(source))
    except MeshError as error:
        raise InputError(printable(str(error))) from None
    with naming_cards(translation.entries.origins):
        case = _checked(translation.entries.content, source, Path(source).parent, overrides)
    case = completed(case, translation)
    if case.solver.constraints is Rows.PAPER:
        cause = 'the paper has no rows for what a deck may hold. Use "orthonormal".'
        raise refusal(source, f'solver.constraints = "paper": {cause}')
    return case


def _checked(content: object, source: str, folder: Path, overrides: Sequence[str]) -> Case:
    document = apply_overrides(content, source, overrides, _REPEATED_SECTIONS)
    sections = document.table(*_SINGLE_SECTIONS, *_REPEATED_SECTIONS)
    mesh_section = sections.require("mesh", "Add a [mesh] with a box or a file.")
    physics, method, thickness, formulation = read_model(sections.get("model", {}))
    mesh, refine = read_mesh(mesh_section, physics, method, folder)
    subdomains, partitioner = read_decomposition(sections.get("decomposition", {}), mesh)
    for key in ("tie", "bolt", "coupling") if physics is Physics.MEMBRANE else ():
        for entry in sections.entries(key):
            raise entry.error("only an elastic body can have one.", quote=False)
    materials = read_materials(sections, physics, formulation)
    couplings = read_couplings(sections.entries("coupling"), physics)
    supports = tuple(read_support(e, physics, couplings) for e in sections.entries("support"))
    loads = tuple(
        load for e in sections.entries("load") for load in read_loads(e, physics, materials, folder)
    )
    obstacles = tuple(read_obstacle(e, physics, folder) for e in sections.entries("obstacle"))
    equations = tuple(read_equation(e, physics, couplings) for e in sections.entries("equation"))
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
        obstacles=obstacles,
        pairs=tuple(read_pair(entry, physics) for entry in sections.entries("contact")),
        increments=read_steps(
            sections.get("steps", {}), [*supports, *loads, *obstacles, *equations]
        ),
        solver=read_solver(sections.get("solver", {})),
        refine=refine,
        ties=tuple(read_tie(entry) for entry in sections.entries("tie")),
        bolts=tuple(read_bolt(entry, physics) for entry in sections.entries("bolt")),
        couplings=couplings,
        equations=equations,
        springs=tuple(read_spring(e, physics, couplings) for e in sections.entries("spring")),
    )
    for cause in _conflicts(checked):
        raise refusal(source, cause)
    return checked


def _conflicts(case: Case) -> Iterator[str]:
    """Between the sections."""
    if case.solver.constraints is Rows.PAPER:
        key, mend = 'solver.constraints = "paper"', 'Use "orthonormal".'
        if case.pairs or case.has_friction:
            yield f"{key}: the paper has no rows for friction or contact pairs. {mend}"
        joints: list[Sequence[Any]] = [
            case.ties,
            case.bolts,
            case.couplings,
            case.equations,
            case.springs,
        ]
        slanted = [own for own in case.supports if own.frame or own.normal is not None]
        soft = [obstacle for obstacle in case.obstacles if obstacle.stiffness]
        for entries in filter(None, [*joints, slanted, soft]):
            yield f"{key}: the paper has no rows for {entries[0].place}. {mend}"
        if case.physics is Physics.AXISYMMETRIC:
            yield f"{key}: the paper has no rows for an axisymmetric model. {mend}"
    for load in case.loads:
        is_on_volume = load.kind is LoadKind.BODY_FORCE and load.function is not None
        if case.method is Method.BEM and (is_on_volume or load.kind in _NEED_CELLS):
            cause = "boundary elements take no load on the volume but a uniform one"
            yield f'{load.place}.{load.kind}: {cause}. Use model.method = "fem".'
        if load.field and isinstance(case.mesh, Box):
            yield f"{load.place}.{load.kind}: a box has no nodal fields. Use a function."
        if case.coupling_named(load.on) and load.kind not in (LoadKind.FORCE, LoadKind.MOMENT):
            yield f"{load.place}.{load.kind}: a coupling takes only a force or a moment."
