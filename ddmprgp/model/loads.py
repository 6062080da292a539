"""The case's loads, as forces on this rank's copies of the nodes. All is collective."""

import numpy as np

from ddmprgp.case.schema import Load, LoadKind
from ddmprgp.model.deck_tables import tabled_forces
from ddmprgp.model.discretisation import Discretisation
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.couplings import Fits, RigidFit
from ddmprgp.model.spreads import spread_over
from subdomains.arrays import Floats, Ints
from subdomains.fem.loads import Weight, along_normals, over_cells, over_faces
from subdomains.fem.physics import Physics


def nodal_forces(domain: Domain, elements: Discretisation, fits: Fits, load: Load) -> Floats:
    """(copy, component), of any load but a temperature."""
    case, mesh = domain.case, domain.mesh
    if load.table:
        return tabled_forces(domain, load.table.data)
    if load.kind in (LoadKind.FORCE, LoadKind.MOMENT):
        return _of_total(domain, fits, load)
    if load.kind in (LoadKind.GRAVITY, LoadKind.SPIN):
        return _of_mass(domain, elements, load)
    across_membrane = load.kind is LoadKind.PRESSURE and case.physics is Physics.MEMBRANE
    if load.kind is LoadKind.BODY_FORCE or across_membrane:
        cells = domain.group(load, "cells").cells
        with domain.comm.together():
            forces = _on_cells(domain, elements, cells, load.function or np.array(load.value))
        return -forces if across_membrane else forces
    faces = domain.group(load, "faces").faces
    weight = _with_girth(domain, load.function or np.array(load.value))
    with domain.comm.together():
        if load.kind is LoadKind.PRESSURE:
            forces = -along_normals(mesh, faces, weight)
        else:
            forces = over_faces(mesh, faces, weight, case.physics.components)
    return forces


def remark_on_lacking(domain: Domain, load: Load, cells: Ints, constant: str) -> None:
    """If some of these cells' materials have none, which then counts as 0."""
    lacks = np.array([getattr(material, constant) is None for material in domain.materials])
    lacks &= domain.comm.max(np.bincount(domain.material_of[cells], minlength=len(lacks))) > 0
    for index in np.flatnonzero(lacks):
        place = domain.case.materials[index].place
        domain.remarks.append(f"{load.place} does nothing to {place}, which has no {constant}.")


def _with_girth(domain: Domain, amount: Weight | Floats) -> Weight:
    return lambda points: (
        domain.case.girth(points) * (amount(points) if callable(amount) else amount)
    )


def _on_cells(
    domain: Domain, elements: Discretisation, cells: Ints, density: Weight | Floats
) -> Floats:
    """Not collective."""
    case = domain.case
    if callable(density) or case.physics is Physics.AXISYMMETRIC:
        return over_cells(domain.mesh, cells, _with_girth(domain, density), case.physics.components)
    return elements.body_forces(cells, density * case.thickness)


def _of_mass(domain: Domain, elements: Discretisation, load: Load) -> Floats:
    cells, axis = domain.group(load, "cells").cells, load.axis
    remark_on_lacking(domain, load, cells, "density")
    forces = np.zeros(domain.mesh.points.shape)

    def outwards(points: Floats) -> Floats:
        assert axis
        return load.value[0] ** 2 * axis.offsets(points)[:, : points.shape[1]]

    for index in np.unique(domain.material_of[cells]):
        own = cells[domain.material_of[cells] == index]
        per_density = _on_cells(domain, elements, own, outwards if axis else np.array(load.value))
        material = domain.materials[index]
        forces += (material.density or 0) * material.depth * per_density
    return forces


def _of_total(domain: Domain, fits: Fits, load: Load) -> Floats:
    physics, value = domain.case.physics, np.array(load.value)
    if load.kind is LoadKind.FORCE and load.on not in fits:
        spread = spread_over(domain, domain.group(load))
        forces = np.zeros((len(domain.mesh.points), physics.components))
        forces[spread.copies] = np.outer(spread.shares, value)
        return forces
    fit = fits.get(load.on or "") or RigidFit(domain, domain.group(load), None)
    if load.kind is LoadKind.MOMENT:
        return fit.forces(f"{load.place}.moment", np.zeros(physics.components), value)
    return fit.forces(
        f"{load.place}.force", value, np.zeros(fit.weights.shape[2] - len(fit.translations))
    )
