"""Integrals of the shape functions, from which every uniform load follows."""

import numpy as np

from subdomains.arrays import Floats, Ints, sum_by
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.mesh.mesh import Mesh


def nodal_volumes(mesh: Mesh, density: Floats) -> Floats:
    """∫ density·Nₐ over the cells. density is (cell, case), the result (node, case)."""
    result = np.zeros((len(mesh.points), density.shape[1]))
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        rule = block.element.rule
        shares = (determinants(rule, mesh.points[block.nodes]) * rule.weights) @ rule.values
        weighted = (shares[:, :, None] * density[cells, None]).reshape(shares.size, -1)
        result += sum_by(block.nodes.ravel(), weighted, len(result))
    return result


def nodal_areas(mesh: Mesh, faces: Ints) -> tuple[Floats, Floats]:
    """∫ Nₐ and ∫ Nₐ n over these faces, with n the outward normal."""
    areas, vectors = np.zeros(len(mesh.points)), np.zeros(mesh.points.shape)
    for block in mesh.face_blocks(faces):
        rule, nodes = block.element.fine_rule, block.nodes.ravel()
        at_points = area_vectors(rule, mesh.points[block.nodes])
        np.add.at(areas, nodes, (np.linalg.norm(at_points, axis=2) @ rule.values).ravel())
        np.add.at(vectors, nodes, (rule.values.T @ at_points).reshape(len(nodes), -1))
    return areas, vectors
