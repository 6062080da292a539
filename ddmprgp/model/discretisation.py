"""What finite and boundary elements do differently, once the torn mesh is there."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from ddmprgp.case.schema import LoadKind, Method, factor_at
from ddmprgp.model.domain import Domain
from ddmprgp.model.material_sides import Sides
from ddmprgp.model.temperatures import Temperatures
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints, sum_by
from subdomains.bem.brick import ElasticBrick
from subdomains.fem.elements import Formulation
from subdomains.fem.loads import thermal_forces
from subdomains.fem.materials import Isotropic
from subdomains.fem.stiffness import stiffness
from subdomains.fem.strains import strained_cells
from subdomains.fem.stress import stresses
from subdomains.mesh.box import Box
from subdomains.mesh.torn import Family

# Congruent subdomains whose stresses are found together: enough to share the cost of their shape
# gradients, and few enough to keep the work arrays small.
_BATCH = 32


class Discretisation(Protocol):
    """Nothing here is collective."""

    matrices: list[Any]  # the stiffness of each of the domain's families

    def body_forces(self, cells: Ints, density: Floats) -> Floats:
        """The nodal forces of a force per volume on these cells, (copy, component)."""

    def stresses(
        self, sides: Sides, displacement: Floats, time: float, temperatures: Temperatures | None
    ) -> tuple[Floats, Floats]:
        """Of each cell, and at each side the sum of its cells' stresses there."""


def discretise(domain: Domain) -> Discretisation:
    return BoundaryElements(domain) if domain.case.method is Method.BEM else FiniteElements(domain)


class FiniteElements:
    def __init__(self, domain: Domain) -> None:
        self._domain, case = domain, domain.case
        self.matrices: list[Any] = []
        for family in domain.families:
            material_of = domain.material_of[family.cells[0]]
            matrix = stiffness(
                family.mesh, case.physics, domain.materials, material_of, case.thickness
            )
            self.matrices.append(matrix)

    def body_forces(self, cells: Ints, density: Floats) -> Floats:
        return np.outer(self._domain.nodal_volumes(cells), density)

    def thermal_forces(self, temperatures: Temperatures) -> Floats:
        """(copy, component)."""
        domain, forces = self._domain, np.zeros(self._domain.mesh.points.shape)
        for family, cells, copies in _batches(domain.families):
            forces[copies] = thermal_forces(
                family.mesh,
                domain.case.physics,
                domain.materials,
                domain.material_of[family.cells[0]],
                _of_members(temperatures, cells, copies),
                len(cells),
            )
        return forces * domain.case.thickness

    def stresses(
        self, sides: Sides, displacement: Floats, time: float, temperatures: Temperatures | None
    ) -> tuple[Floats, Floats]:
        domain = self._domain
        means, sums = np.empty((domain.mesh.cell_count, 6)), np.empty((sides.count, 6))
        for family, cells, nodes in _batches(sides.families):
            copies = sides.copies_of(nodes)
            means[cells], sums[nodes] = stresses(
                family.mesh,
                domain.case.physics,
                displacement[copies],
                domain.materials,
                domain.material_of[family.cells[0]],
                _of_members(temperatures, cells, copies) if temperatures else None,
            )
        return means, sums

    def geometric_forces(
        self, first: Floats, second: Floats | None, temperatures: Temperatures | None
    ) -> tuple[Floats, Floats]:
        """(copy, component), as StrainedCells gives them. And ∫ rotation² of the first, and ∫ 1."""
        domain, forces, integrals = self._domain, np.zeros(first.shape), np.zeros(2)
        for family, members, copies in _batches(domain.families, 1):
            material_of = domain.material_of[family.cells[0]]
            for cells, nodes, own in strained_cells(
                family.mesh, domain.case.physics, domain.materials, material_of
            ):
                at = copies[0, nodes]
                linear = first[at].reshape(len(at), -1, 1)
                more = None if second is None else second[at].reshape(linear.shape)
                heat = temperatures(members[0, cells], at)[..., None] if temperatures else None
                shares = own.geometric_forces(linear, more, heat)
                np.add.at(forces, at, shares.reshape(*at.shape, -1))
                H = own.displacement_gradients(linear)
                squares = np.sum((H - H.swapaxes(3, 4)) ** 2, (2, 3, 4)) / 8
                integrals += [np.sum(squares * own.volumes), own.volumes.sum()]
        return forces * domain.case.thickness, integrals

    def hourglass_energies(self, displacement: Floats) -> Floats:
        """Of the cells with reduced integration: uᵀKu for their stabilisation and for all of K.

        The third is the size of the terms that cancel in those.
        """
        domain, energies = self._domain, np.zeros(3)
        for family, _, copies in _batches(domain.families):
            material_of, moved = domain.material_of[family.cells[0]], displacement[copies]
            for _, nodes, own in strained_cells(
                family.mesh, domain.case.physics, domain.materials, material_of
            ):
                if own.element.formulation is Formulation.REDUCED:
                    u = moved[:, nodes].reshape(len(moved), len(nodes), -1).transpose(1, 2, 0)
                    spurious, K = own.hourglass_stiffness(), own.stiffness()
                    terms = np.einsum("cuu,cuk->", K, u * u)
                    energies += [np.sum(u * (spurious @ u)), np.sum(u * (K @ u)), terms]
        return energies


def _batches(families: list[Family], size: int = _BATCH) -> Iterator[tuple[Family, Ints, Ints]]:
    """A family, and the cells and nodes of some of its members."""
    for family in families:
        for first in range(0, len(family.members), size):
            yield family, family.cells[first:][:size], family.nodes[first:][:size]


def _of_members(temperatures: Temperatures, cells: Ints, copies: Ints) -> Temperatures:
    """For a family's own numbers of cells and nodes, with the members along the last axis."""
    return lambda own, nodes: np.moveaxis(temperatures(cells[:, own], copies[:, nodes]), 0, -1)


class BoundaryElements:
    """A box names no regions, so the material and each body force are the same everywhere."""

    def __init__(self, domain: Domain) -> None:
        box, material = domain.case.mesh, domain.materials[-1]
        assert isinstance(box, Box)
        if not isinstance(material, Isotropic):
            cause = 'boundary elements need an isotropic material. Use method = "fem".'
            raise agreed(domain.error(domain.case.materials[-1].place, cause))
        self._domain = domain
        self._bricks = [
            (family, ElasticBrick(family.mesh, box.spacing, material)) for family in domain.families
        ]
        self.matrices: list[Any] = [brick.stiffness for _, brick in self._bricks]

    def body_forces(self, cells: Ints, density: Floats) -> Floats:
        result = np.zeros(self._domain.mesh.points.shape)
        for family, brick in self._bricks:
            result[family.nodes] = brick.body_forces(density)
        return result

    def stresses(
        self, sides: Sides, displacement: Floats, time: float, temperatures: Temperatures | None
    ) -> tuple[Floats, Floats]:
        scales = {LoadKind.BODY_FORCE: 1, LoadKind.GRAVITY: self._domain.materials[-1].density or 0}
        densities = [
            np.multiply(load.value, scales[load.kind] * factor_at(load.factors, time))
            for load in self._domain.case.loads
            if load.kind in scales
        ]
        density = np.reshape(densities, (-1, 3)).sum(0)
        result = np.empty((self._domain.mesh.cell_count, 6))
        for family, brick in self._bricks:
            result[family.cells] = brick.stresses(displacement[family.nodes], density)
        corners = self._domain.mesh.blocks[0].nodes.ravel()
        return result, sum_by(corners, result.repeat(3, axis=0), sides.count)
