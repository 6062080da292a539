"""Stiffness matrices and their kernels. Unknowns are numbered node by node."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints
from subdomains.fem.elements import Element, Rule
from subdomains.fem.geometry import shape_gradients
from subdomains.fem.materials import Material, by_material
from subdomains.fem.physics import Physics
from subdomains.fem.strains import StrainedCells, batches, is_plain
from subdomains.mesh.mesh import Mesh

# A table of all pairs of nodes is much faster than sorting. This many entries for each pair within
# a cell keep its memory in proportion to that of the cells' matrices.
_TABLE_ENTRIES = 32


def stiffness(
    mesh: Mesh,
    physics: Physics,
    materials: Sequence[Material],
    material_of: Ints | None = None,
    thickness: float = 1.0,
) -> sp.bsr_array:
    """The block of nodes a and b is Kᵢₖ = ∫ Cᵢⱼₖₗ ∂ⱼN_a ∂ₗN_b.

    material_of is each cell's index in materials. None gives all cells the first.
    """
    components, axes = physics.components, physics.dimension
    starts, columns, slots = _pattern(mesh)
    blocks = np.zeros((len(columns), components, components))
    for block, cells, pairs in zip(mesh.blocks, mesh.block_cells(), slots, strict=True):
        for material, rows in by_material(materials, material_of, cells):
            coordinates = mesh.points[block.nodes[rows]]
            if not is_plain(block.element, material, physics):
                entries = _by_strains(block.element, coordinates, material, physics)
                np.add.at(blocks, pairs[rows], thickness * material.depth * entries)
                continue
            # C is constant, so it is applied once, after the summation over the material's cells.
            products = _gradient_products(block.element.rule, coordinates)
            summed = _sum_into(pairs[rows].ravel(), products, len(columns))
            C = material.tensor(physics)[:components, :axes, :components, :axes]
            C = thickness * material.depth * C
            jl_to_ik = np.einsum("ijkl->jlik", C).reshape(axes**2, components**2)
            blocks += (summed.T @ jl_to_ik).reshape(blocks.shape)
    unknowns = len(mesh.points) * components
    return sp.bsr_array((blocks, columns, starts), shape=(unknowns, unknowns))


def rigid_modes(points: Floats, physics: Physics) -> Floats:
    """A basis of the kernel of one connected piece, (unknown, mode)."""
    if physics is Physics.MEMBRANE:
        return np.ones((len(points), 1))
    if physics is Physics.AXISYMMETRIC:  # any other motion stretches the rings
        return np.tile([0.0, 1.0], len(points))[:, None]
    count, axes = points.shape
    arms = points - points.mean(0)
    arms /= np.abs(arms).max()
    planes = [(0, 1)] if axes == 2 else [(1, 2), (2, 0), (0, 1)]
    modes = np.zeros((count, axes, axes + len(planes)))
    modes[:, :, :axes] = np.eye(axes)
    for mode, (a, b) in enumerate(planes, axes):
        modes[:, a, mode], modes[:, b, mode] = -arms[:, b], arms[:, a]
    return modes.reshape(count * axes, -1)


def _by_strains(
    element: Element, coordinates: Floats, material: Material, physics: Physics
) -> Floats:
    """The cells' matrices, (cell, a, b, i, k)."""
    count, nodes, axes = coordinates.shape
    matrices = [
        StrainedCells(element, coordinates[rows], material, physics).stiffness()
        for rows in batches(element, np.arange(count))
    ]
    return np.concatenate(matrices).reshape(count, nodes, axes, nodes, axes).swapaxes(2, 3)


def _gradient_products(rule: Rule, coordinates: Floats) -> Floats:
    """∫ ∂ⱼN_a ∂ₗN_b over each cell, (cell, j, a, l, b)."""
    gradients, volumes = shape_gradients(rule, coordinates)
    cells, points, axes, nodes = gradients.shape
    # Each factor takes the root of the quadrature weight, so that rounding keeps the symmetry.
    weighted = gradients * np.sqrt(volumes)[:, :, None, None]
    weighted = np.ascontiguousarray(weighted).reshape(cells, points, axes * nodes)
    products = weighted.swapaxes(1, 2).copy() @ weighted
    return products.reshape(cells, axes, nodes, axes, nodes)


def _sum_into(slots: Ints, products: Floats, length: int) -> Floats:
    """Gradient products added up by pair of nodes, (j and l, slot)."""
    axes = range(products.shape[1])
    entries = (products[:, i, :, j].ravel() for i in axes for j in axes)
    return np.array([np.bincount(slots, entry, length) for entry in entries])


def _pattern(mesh: Mesh) -> tuple[Ints, Ints, list[Ints]]:
    """Row starts and columns of the node graph, and the slot of each pair of nodes of each cell."""
    nodes = len(mesh.points)
    pairs = [b.nodes[:, :, None] * np.int64(nodes) + b.nodes[:, None, :] for b in mesh.blocks]
    every = np.concatenate([pair.ravel() for pair in pairs])
    if nodes * nodes <= _TABLE_ENTRIES * len(every):
        present = np.zeros(nodes * nodes, bool)
        present[every] = True
        keys = np.flatnonzero(present)
        table = np.empty(nodes * nodes, np.intp)
        table[keys] = np.arange(len(keys))
        slots = [table[pair] for pair in pairs]
    else:
        keys = np.unique(every)
        slots = [np.searchsorted(keys, pair) for pair in pairs]
    starts = np.searchsorted(keys, np.arange(nodes + 1) * nodes)
    return starts.astype(np.int32), (keys % nodes).astype(np.int32), slots
