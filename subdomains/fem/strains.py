"""Cells by their strain matrix B, from nodal displacements to the strain at Gauss points.

It serves wherever the strain is more than the displacement's gradient, or the law varies: for the
formulations of bricks, axisymmetry, turning material axes and thermal strain.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from subdomains.arrays import Floats, Ints
from subdomains.fem.elements import Element, Formulation, Rule
from subdomains.fem.geometry import shape_gradients, tangents
from subdomains.fem.materials import COLUMNS, COMPONENT, ROWS, SHEARS_DOUBLED, Material, by_material
from subdomains.fem.physics import Physics
from subdomains.mesh.mesh import Mesh

_BATCH = 2_000_000  # entries of B that are formed at a time
_HOOP = 2
# The stiffness of the modes that reduced integration misses. A linear brick's is CalculiX's, as a
# share of the normal stiffness. A quadratic one's, of the shear modulus, only keeps subdomains
# rigid, and changes a displacement by about that share.
_HOURGLASS, _QUADRATIC_HOURGLASS = 5e-4, 1e-5


def is_plain(element: Element, material: Material, physics: Physics) -> bool:
    """Whether the displacement's gradient and one tensor say all about these cells."""
    is_full = element.formed(material.formulation).formulation is Formulation.FULL
    return is_full and material.is_uniform and physics is not Physics.AXISYMMETRIC


def batches(element: Element, rows: Ints) -> list[Ints]:
    entries = 6 * len(element.rule.weights) * element.nodes.size
    return np.array_split(rows, 1 + len(rows) * entries // _BATCH)


def strained_cells(
    mesh: Mesh, physics: Physics, materials: Sequence[Material], material_of: Ints | None
) -> Iterator[tuple[Ints, Ints, "StrainedCells"]]:
    """In batches: the cells' numbers, their nodes, and the cells."""
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        for material, rows in by_material(materials, material_of, cells):
            for batch in batches(block.element, np.arange(len(block.nodes))[rows]):
                nodes = block.nodes[batch]
                own = StrainedCells(block.element, mesh.points[nodes], material, physics)
                yield cells.start + batch, nodes, own


class StrainedCells:
    """Of one element and material. A cell's unknowns are numbered node by node.

    Arrays start with (cell, point). Displacements and temperatures end with an axis of cases.
    """

    def __init__(
        self, element: Element, coordinates: Floats, material: Material, physics: Physics
    ) -> None:
        self.element = element.formed(material.formulation)
        self._coordinates, self._material, self._physics = coordinates, material, physics
        self._is_revolved = physics is Physics.AXISYMMETRIC
        formulation = self.element.formulation
        if formulation is Formulation.MEAN_DILATATION and physics is Physics.PLANE_STRESS:
            formulation = Formulation.FULL  # whose thickness changes freely, so nothing locks
        self._formulation = formulation
        self.rule = self._rule()
        self.B, self.volumes = self._strain_matrix(self.rule)
        self.points = self.rule.values @ coordinates
        self._C = material.stiffness(physics, self.points)
        self._modes: Floats | None = None
        if formulation is Formulation.MEAN_DILATATION:
            normal = slice(3 if self._is_revolved else physics.dimension)
            dilatation = self.B[:, :, normal].mean(2)
            self.B[:, :, normal] += (self._smoothed(dilatation) - dilatation)[:, :, None]
        elif formulation is Formulation.INCOMPATIBLE:
            self._modes = self._incompatible_modes()
            self.B -= self._taken_by_modes(self.B)
        elif formulation is Formulation.REDUCED and not element.is_quadratic:
            self.B = np.broadcast_to(self._mean(self.B)[:, None], self.B.shape)

    def stiffness(self) -> Floats:
        """(cell, unknown, unknown)."""
        K = self._work(self.B, self._C @ self.B)
        if self._formulation is Formulation.REDUCED:
            K += self.hourglass_stiffness()
        return (K + K.swapaxes(1, 2)) / 2

    def hourglass_stiffness(self) -> Floats:
        """Against the modes that reduced integration misses. No linear displacement feels it."""
        normal, shear = self._material.own_stiffness.diagonal().reshape(2, 3).mean(1)
        if not self.element.is_quadratic:
            return _HOURGLASS * normal * self._hourglass_patterns()
        full, volumes = self._strain_matrix(self.element.rule)
        between = self._from_reduced_points(self.element.rule)
        missed = full - np.einsum("qp,cpsu->cqsu", between, self.B, optimize=True)
        missed = (missed * np.sqrt(volumes)[..., None, None]).reshape(len(full), -1, full.shape[3])
        return _QUADRATIC_HOURGLASS * shear * missed.swapaxes(1, 2) @ missed

    def thermal_forces(self, temperatures: Floats) -> Floats:
        """(cell, unknown, case), from temperatures (cell, node, case)."""
        stresses = self._C @ self._thermal_strain(temperatures)
        return self._material.depth * self._work(self.B, stresses)

    def geometric_forces(
        self, first: Floats, second: Floats | None, temperatures: Floats | None
    ) -> Floats:
        """(cell, unknown, case): what finite strain adds to the internal forces.

        That is of second order in the linear displacement, first. With second, which is the
        displacement that those forces cause, it has the third order too.
        """
        H, thermal = self.displacement_gradients(first), np.zeros(1)
        if temperatures is not None:
            thermal = self._thermal_strain(temperatures)
        squares = _tensor_product(H, H) / 2
        pushes = H @ self._stress_tensors(first, -thermal)
        if second is not None:
            more = self.displacement_gradients(second)
            pushes += more @ self._stress_tensors(first, -thermal)
            pushes += H @ self._stress_tensors(second, squares)
            squares = squares + _tensor_product(H, more)
        weighted = pushes * self.volumes[..., None, None, None]
        turned = np.einsum("cpkij,cpiju->cuk", weighted, self._gradient_matrix, optimize=True)
        return self._material.depth * (self._work(self.B, self._C @ squares) + turned)

    def displacement_gradients(self, displacements: Floats) -> Floats:
        """(cell, point, case, component, axis), in space."""
        matrix = self._gradient_matrix
        return np.einsum("cpiju,cuk->cpkij", matrix, displacements, optimize=True)

    @cached_property
    def _gradient_matrix(self) -> Floats:
        """(cell, point, component, axis, unknown)."""
        gradients, _ = shape_gradients(self.rule, self._coordinates)
        if self._formulation is Formulation.REDUCED and not self.element.is_quadratic:
            gradients = np.broadcast_to(self._mean(gradients)[:, None], gradients.shape)
        axes, nodes = gradients.shape[2:]
        matrix = np.zeros((*self.volumes.shape, 3, 3, nodes, axes))
        for i in range(axes):
            matrix[:, :, i, :axes, :, i] = gradients
        if self._is_revolved:
            matrix[:, :, _HOOP, _HOOP, :, 0] = self.rule.values / self.points[..., :1]
        return matrix.reshape(*self.volumes.shape, 3, 3, -1)

    def _stress_tensors(self, displacements: Floats, strains: Floats) -> Floats:
        """(cell, point, case, 3, 3), with these further strains."""
        strains = self.B @ displacements[:, None] + strains
        if self._modes is not None:
            strains -= self._taken_by_modes(strains)
        return (self._C @ strains).swapaxes(2, 3)[..., COMPONENT]

    def stresses(self, displacements: Floats, temperatures: Floats | None) -> tuple[Floats, Floats]:
        """The mean, (cell, 6, case), and a linear fit at the nodes, (cell, node, 6, case)."""
        strains = self.B @ displacements[:, None]
        if temperatures is not None:
            thermal = self._thermal_strain(temperatures)
            strains -= thermal if self._modes is None else thermal - self._taken_by_modes(thermal)
        at_points = self._C @ strains
        flat = at_points.reshape(*self.volumes.shape, -1)
        at_nodes = self.element.extrapolation_from(self.rule.points) @ flat
        return self._mean(at_points), at_nodes.reshape(len(flat), -1, *at_points.shape[2:])

    def _rule(self) -> Rule:
        element = self.element
        if self._formulation is Formulation.REDUCED and element.is_quadratic:
            return element.at(*element.cell.gauss_rule(2))
        # One point would leave a ring's triangle free to turn.
        return element.fine_rule if self._is_revolved and element.order == 1 else element.rule

    def _strain_matrix(self, rule: Rule) -> tuple[Floats, Floats]:
        """B, (cell, point, 6, unknown), and each point's volume."""
        gradients, volumes = shape_gradients(rule, self._coordinates)
        B = _symmetric(gradients)
        if self._is_revolved:
            radii = self._coordinates[..., 0] @ rule.values.T
            B[:, :, _HOOP, ::2] = rule.values / radii[..., None]
            volumes = 2 * np.pi * radii * volumes
        return B, volumes

    def _thermal_strain(self, temperatures: Floats) -> Floats:
        """(cell, point, 6, case)."""
        at_points = self.rule.values @ temperatures
        if self._formulation is Formulation.MEAN_DILATATION:
            at_points = self._smoothed(at_points)  # a finer one would be stress that it cannot shed
        elif self._formulation is Formulation.REDUCED and not self.element.is_quadratic:
            at_points[:] = self._mean(at_points)[:, None]
        elif self._material.lowers_temperatures and self._formulation is not Formulation.REDUCED:
            at_points = self._one_order_lower() @ temperatures
        return self._material.thermal_strain(self.points)[..., None] * at_points[:, :, None]

    def _one_order_lower(self) -> Floats:
        """(point, node): a linear cell's mean, or a quadratic brick's trilinear part."""
        element, values = self.element, self.rule.values
        if not element.is_quadratic:
            return np.full(values.shape, 1 / values.shape[1])
        if not element.is_brick:
            return values
        return self._from_reduced_points(self.rule) @ element.values(element.cell.gauss_rule(2)[0])

    def _from_reduced_points(self, rule: Rule) -> Floats:
        linear, points = self.element.linear, self.element.cell.gauss_rule(2)[0]
        return linear.values(rule.points) @ np.linalg.inv(linear.values(points))

    def _mean(self, values: Floats) -> Floats:
        shares = self.volumes / self.volumes.sum(1, keepdims=True)
        return np.einsum("cp,cp...->c...", shares, values)

    def _work(self, strains: Floats, stresses: Floats) -> Floats:
        """∫ strainsᵀ · stresses over each cell."""
        count = len(self.volumes)
        weighted = (stresses * self.volumes[..., None, None]).reshape(count, -1, stresses.shape[3])
        return strains.reshape(count, -1, strains.shape[3]).swapaxes(1, 2) @ weighted

    def _smoothed(self, values: Floats) -> Floats:
        """(cell, point, column): the nearest polynomial, one degree below the element's.

        For the dilatation that is the B̄ method (Nagtegaal, Parks and Rice 1974; Hughes 1980).
        """
        arms = self.points - self._mean(self.points)[:, None]
        basis = np.ones((*self.volumes.shape, 1))
        if self.element.is_quadratic:
            basis = np.concatenate([basis, arms / np.abs(arms).max((1, 2), keepdims=True)], 2)
        weighted = (basis * self.volumes[..., None]).swapaxes(1, 2)
        return basis @ np.linalg.solve(weighted @ basis, weighted @ values)

    def _incompatible_modes(self) -> Floats:
        """The strains of the modes 1 − ξ², as Taylor, Beresford and Wilson (1976) correct them.

        Their mean is zero in a cell of any shape, which passes the patch test.
        """
        element = self.element
        centre = element.at(np.full((1, element.dimension), 0.5), np.ones(1))
        inverses = np.linalg.inv(tangents(centre, self._coordinates)[..., 0].transpose(2, 0, 1))
        slopes = (self.rule.points - 0.5) * self.rule.weights[:, None]
        gradients = inverses[:, None] * slopes[:, None] / self.volumes[..., None, None]
        return _symmetric(gradients / np.abs(gradients).max((1, 2, 3), keepdims=True))

    def _taken_by_modes(self, strains: Floats) -> Floats:
        """The part of these strains that the modes relax."""
        assert self._modes is not None
        modes, stresses = self._modes, self._C @ self._modes
        amplitudes = np.linalg.solve(self._work(stresses, modes), self._work(stresses, strains))
        return modes @ amplitudes[:, None]

    def _hourglass_patterns(self) -> Floats:
        """Σ γγᵀ for each axis, times ∫ |∇N|² (Flanagan and Belytschko 1981)."""
        element, axes = self.element, self.element.dimension
        signs = 2 * element.nodes - 1
        pairs = [signs[:, i] * signs[:, j] for i in range(axes) for j in range(i)]
        patterns = np.array(pairs + [signs.prod(1)] * (axes == 3))
        gradients = self._mean(shape_gradients(self.rule, self._coordinates)[0])
        arms = self._coordinates - self._coordinates[:, :1]
        gammas = patterns - patterns @ arms @ gradients
        sizes = np.sum(gradients**2, (1, 2)) * self.volumes.sum(1)
        products = sizes[:, None, None] * gammas.swapaxes(1, 2) @ gammas
        return np.kron(products, np.eye(axes))


def _tensor_product(one: Floats, other: Floats) -> Floats:
    """The symmetric part of oneᵀ · other as a strain, (cell, point, 6, case)."""
    product = one.swapaxes(3, 4) @ other
    both = product[..., ROWS, COLUMNS] + product[..., COLUMNS, ROWS]
    return (both * SHEARS_DOUBLED / 2).swapaxes(2, 3)


def _symmetric(gradients: Floats) -> Floats:
    """From the gradients of functions, (…, axis, function), to strains, (…, 6, unknown)."""
    *leading, axes, count = gradients.shape
    B = np.zeros((*leading, 6, count, axes))
    for i in range(axes):
        for j in range(axes):
            B[..., COMPONENT[i, j], :, i] = gradients[..., j, :]
    return B.reshape(*leading, 6, count * axes)
