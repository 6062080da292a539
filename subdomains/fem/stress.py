"""Stresses, as xx, yy, zz, xy, yz, xz."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints
from subdomains.fem.geometry import shape_gradients
from subdomains.fem.materials import COLUMNS, ROWS, Material, by_material
from subdomains.fem.physics import Physics
from subdomains.fem.strains import is_plain, strained_cells
from subdomains.mesh.mesh import Block, Mesh

_BATCH = 16_000  # tensors whose principal values are found at a time, in the cache


def stresses(
    mesh: Mesh,
    physics: Physics,
    displacements: Floats,
    materials: Sequence[Material],
    material_of: Ints | None = None,
    temperatures: Callable[[Ints, Ints], Floats] | None = None,
) -> tuple[Floats, Floats]:
    """Each cell's mean stress, and at each node the sum of its cells' stresses there.

    displacements is (case, node, axis); the results are (case, cell or node, 6).
    material_of is each cell's index in materials. None gives all cells the first.
    temperatures gives (cell, node of the cell, case) for some cells and their nodes.
    """
    cases, nodes, axes = displacements.shape
    by_node = displacements.transpose(1, 2, 0).reshape(nodes, axes * cases)
    means, sums = np.empty((mesh.cell_count, 6, cases)), np.zeros((nodes, 6, cases))
    used = materials[:1] if material_of is None else [materials[i] for i in np.unique(material_of)]
    if temperatures or not all(is_plain(b.element, m, physics) for b in mesh.blocks for m in used):
        for numbers, own, strained in strained_cells(mesh, physics, materials, material_of):
            moved = by_node[own].reshape(len(own), -1, cases)
            heat = temperatures(numbers, own) if temperatures else None
            means[numbers], at_nodes = strained.stresses(moved, heat)
            summed = _adding_by_node(own.ravel(), nodes) @ at_nodes.reshape(own.size, -1)
            sums += summed.reshape(sums.shape)
        return means.transpose(2, 0, 1), sums.transpose(2, 0, 1)
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        in_cells, at_nodes = _displacement_gradients(block, mesh.points, by_node)
        # C is constant in a material, so it is applied once, after the summation over its cells.
        for material, rows in by_material(materials, material_of, cells):
            law = hooke(material, physics)
            means[cells][rows] = law @ in_cells[rows].reshape(-1, axes * axes, cases)
            adding = _adding_by_node(block.nodes[rows].ravel(), nodes)
            summed = adding @ at_nodes[rows].reshape(-1, axes * axes * cases)
            sums += law @ summed.reshape(nodes, axes * axes, cases)
    return means.transpose(2, 0, 1), sums.transpose(2, 0, 1)


def hooke(material: Material, physics: Physics) -> Floats:
    """The matrix from a displacement gradient ∂ₗuₖ to its stress, (6, l and k)."""
    axes = physics.dimension
    return (
        material.tensor(physics)[ROWS, COLUMNS, :axes, :axes].swapaxes(1, 2).reshape(6, axes * axes)
    )


def _displacement_gradients(block: Block, points: Floats, by_node: Floats) -> tuple[Floats, Floats]:
    """∂ₗuₖ: its mean, (cell, l, k and case), and at the nodes, (cell, node and l, k and case)."""
    count, size = block.nodes.shape
    axes = points.shape[1]
    gradients, volumes = shape_gradients(block.element.rule, points[block.nodes])
    gradients = gradients.reshape(count, -1, axes * size)
    mean = (volumes / volumes.sum(1, keepdims=True))[:, None] @ gradients
    at_nodes = block.element.extrapolation @ gradients
    displacements = by_node[block.nodes]
    return (
        mean.reshape(count, axes, size) @ displacements,
        at_nodes.reshape(count, size * axes, size) @ displacements,
    )


def _adding_by_node(nodes: Ints, node_count: int) -> sp.csc_array:
    """The matrix that adds row r of its operand to row nodes[r]."""
    count = len(nodes)
    return sp.csc_array((np.ones(count), nodes, np.arange(count + 1)), shape=(node_count, count))


def von_mises(stress: Floats) -> Floats:
    xx, yy, zz, xy, yz, xz = np.moveaxis(stress, -1, 0)
    normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
    return np.sqrt(normal / 2 + 3 * (xy**2 + yz**2 + xz**2))


def principal(stress: Floats) -> Floats:
    """(point, 3), the largest first.

    Cardano's formula is 20 times as fast as LAPACK, and splits equal values by 1e-8 at most.
    """
    result = np.empty((len(stress), 3))
    for first in range(0, len(stress), _BATCH):
        xx, yy, zz, xy, yz, xz = own = stress[first : first + _BATCH].T.copy()
        mean, radius = (xx + yy + zz) / 3, von_mises(own.T) * (2 / 3)
        own[:3] -= mean
        own /= np.where(radius > 0, radius, 1)
        determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - 2 * yz * xz) - xz * xz * yy
        cosine = np.cos(np.arccos(np.clip(4 * determinant, -1, 1)) / 3)
        along, across = radius * cosine / 2, radius * np.sqrt(0.75 * (1 - cosine * cosine))
        values = mean + 2 * along, mean - along + across, mean - along - across
        result[first : first + _BATCH] = np.column_stack(values)
    return result
