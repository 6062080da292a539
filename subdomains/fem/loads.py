"""Integrals of the shape functions, from which the loads follow.

A weight is a function of points, (point, axis), with values (point, column).
"""

from collections.abc import Callable, Sequence

import numpy as np

from subdomains.arrays import Floats, Ints, sum_by
from subdomains.fem.elements import Formulation
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.fem.materials import Material
from subdomains.fem.physics import Physics
from subdomains.fem.strains import strained_cells
from subdomains.mesh.mesh import Mesh

Weight = Callable[[Floats], Floats]
_BATCH = 20_000  # cells whose Gauss points are formed at a time


def nodal_volumes(mesh: Mesh, density: Floats) -> Floats:
    """∫ density·Nₐ over the cells. density is (cell, case), the result (node, case)."""
    result = np.zeros((len(mesh.points), density.shape[1]))
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        element = block.element
        rule = element.load_rule if element.formulation is Formulation.REDUCED else element.rule
        shares = (determinants(rule, mesh.points[block.nodes]) * rule.weights) @ rule.values
        weighted = (shares[:, :, None] * density[cells, None]).reshape(shares.size, -1)
        result += sum_by(block.nodes.ravel(), weighted, len(result))
    return result


def over_cells(mesh: Mesh, cells: Ints, weight: Weight, columns: int) -> Floats:
    """∫ weight·Nₐ over these cells, (node, column)."""
    result = np.zeros((len(mesh.points), columns))
    for block, span in zip(mesh.blocks, mesh.block_cells(), strict=True):
        rows, rule = cells[(span.start <= cells) & (cells < span.stop)], block.element.load_rule
        for first in range(0, len(rows), _BATCH):
            nodes = block.nodes[rows[first : first + _BATCH] - span.start]
            volumes = determinants(rule, mesh.points[nodes]) * rule.weights
            weighted = _at_points(weight, rule.values @ mesh.points[nodes]) * volumes[..., None]
            np.add.at(result, nodes, rule.values.T @ weighted)
    return result


def over_faces(mesh: Mesh, faces: Ints, weight: Weight, columns: int) -> Floats:
    """∫ weight·Nₐ over these faces, (node, column)."""
    result = np.zeros((len(mesh.points), columns))
    for block in mesh.face_blocks(faces):
        rule, corners = block.element.fine_rule, mesh.points[block.nodes]
        areas = np.linalg.norm(area_vectors(rule, corners), axis=2, keepdims=True)
        weighted = _at_points(weight, rule.values @ corners) * areas
        np.add.at(result, block.nodes, rule.values.T @ weighted)
    return result


def along_normals(mesh: Mesh, faces: Ints, weight: Weight) -> Floats:
    """∫ weight·Nₐ n over these faces, with n the outward normal and a weight of one column."""
    result = np.zeros(mesh.points.shape)
    for block in mesh.face_blocks(faces):
        rule, corners = block.element.fine_rule, mesh.points[block.nodes]
        weighted = _at_points(weight, rule.values @ corners) * area_vectors(rule, corners)
        np.add.at(result, block.nodes, rule.values.T @ weighted)
    return result


def thermal_forces(
    mesh: Mesh,
    physics: Physics,
    materials: Sequence[Material],
    material_of: Ints,
    temperatures: Callable[[Ints, Ints], Floats],
    cases: int,
) -> Floats:
    """The nodal forces that would cause the thermal strain, (case, node, axis).

    temperatures gives (cell, node of the cell, case) for some cells and their nodes.
    """
    nodes, axes = mesh.points.shape
    result = np.zeros((nodes, axes * cases))
    for cells, own, strained in strained_cells(mesh, physics, materials, material_of):
        forces = strained.thermal_forces(temperatures(cells, own))
        result += sum_by(own.ravel(), forces.reshape(own.size, -1), nodes)
    return result.reshape(nodes, axes, cases).transpose(2, 0, 1)


def _at_points(weight: Weight, points: Floats) -> Floats:
    return weight(points.reshape(-1, points.shape[2])).reshape(*points.shape[:2], -1)
