"""[[material]]."""

from typing import Any

import numpy as np

from ddmprgp.case.parts import group_of, read_frame
from ddmprgp.case.schema import MaterialEntry
from ddmprgp.case.table import Table, Value
from subdomains.arrays import Floats
from subdomains.fem.elements import Formulation
from subdomains.fem.materials import (
    SHEARS_DOUBLED,
    Anisotropic,
    Isotropic,
    Material,
    Membrane,
    orthotropic_compliance,
)
from subdomains.fem.physics import Physics

_OF_SOLIDS = (
    "young", "poisson", "shear", "stiffness", "orientation", "expansion", "density", "formulation",
)  # fmt: skip
_ASYMMETRY = 1e-6  # of a stiffness matrix: what typing six digits leaves
_SINGULAR = 1e-12


def read_materials(
    case: Table, physics: Physics, formulation: Formulation | None
) -> tuple[MaterialEntry, ...]:
    """formulation is that of the materials that name none."""
    materials = tuple(
        _read_entry(entry, physics, formulation) for entry in case.entries("material")
    )
    if materials:
        return materials
    if physics is Physics.MEMBRANE:
        return (MaterialEntry("material", None, Membrane(tension=1.0)),)
    raise case.error("there is no material. Add a [[material]] with young and poisson.")


def _read_entry(entry: Value, physics: Physics, formulation: Formulation | None) -> MaterialEntry:
    material = entry.table("on", *_OF_SOLIDS, "tension")
    on = group_of(material, optional=True)
    if physics is Physics.MEMBRANE:
        for key in _OF_SOLIDS:
            material.forbid(key, "a membrane has no elastic constants. Give its tension.")
        return MaterialEntry(entry.place, on, Membrane(material["tension"].positive()))
    material.forbid("tension", "only a membrane has a tension. Give young and poisson.")
    traits: dict[str, Any] = {"formulation": formulation}
    if "formulation" in material:
        traits["formulation"] = material["formulation"].choice(Formulation)
    if "density" in material:
        traits["density"] = material["density"].not_negative()
    if "expansion" in material:
        traits["expansion"] = _expansion(material["expansion"])
    if "orientation" in material:
        traits["orientation"] = read_frame(material["orientation"], physics)
    return MaterialEntry(entry.place, on, _elastic(material, traits))


def _elastic(material: Table, traits: dict[str, Any]) -> Material:
    if "stiffness" in material:
        for key in ("young", "poisson", "shear"):
            material.forbid(key, "the stiffness matrix says it all. Give one or the other.")
        return Anisotropic(_plain(_stiffness(material["stiffness"])), **traits)
    if isinstance(material["young"].raw, list):
        moduli = [item.positive() for item in material["young"].items(3)]
        shears = material.require("shear", "An orthotropic material needs [G12, G13, G23].")
        compliance = orthotropic_compliance(
            moduli, material["poisson"].vector(3), [item.positive() for item in shears.items(3)]
        )
        _check_range(material["young"], compliance)
        if not _is_definite(compliance):
            cause = "with these moduli, some strain would release energy"
            raise material["poisson"].error(f"{cause}. They are [nu12, nu13, nu23].")
        return Anisotropic(_plain(np.linalg.inv(compliance)), **traits)
    material.forbid("shear", "only an orthotropic material, with three values of young, has this.")
    young, poisson = material["young"].positive(), material["poisson"].number()
    if not -1 < poisson < 0.5:
        mend = " For a nearly incompressible material, use 0.49." if poisson == 0.5 else ""
        raise material["poisson"].error(f"must be greater than -1 and less than 0.5.{mend}")
    return Isotropic(young, poisson, **traits)


def _stiffness(given: Value) -> Floats:
    if not isinstance(given.raw, list) or len(given.raw) != 6:
        raise given.error("expected 6 rows of 6 numbers, in the order xx, yy, zz, xy, yz, xz.")
    matrix = np.array([row.vector(6) for row in given.items(6)])
    if np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
        raise given.error("it must be symmetric.")
    if not _is_definite(matrix):
        raise given.error("it must be positive definite, or some strain would release energy.")
    _check_range(given, matrix)
    return matrix


def _check_range(given: Value, matrix: Floats) -> None:
    if matrix.diagonal().min() < _SINGULAR * matrix.diagonal().max():
        raise given.error(
            f"its moduli differ by more than {1 / _SINGULAR:g} times. Check the units."
        )


def _is_definite(matrix: Floats) -> bool:
    if matrix.diagonal().min() <= 0:
        return False
    roots = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / roots / roots[:, None])[0] > _SINGULAR)


def _expansion(given: Value) -> tuple[float, ...]:
    if not isinstance(given.raw, list):
        return (given.number(),) * 3 + (0.0,) * 3
    values = [item.number() for item in given.items(3, 6)]
    return tuple((np.pad(values, (0, 6 - len(values))) * SHEARS_DOUBLED).tolist())


def _plain(matrix: Floats) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))
