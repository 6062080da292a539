"""Meshes of the unit square or cube in any element."""

from itertools import permutations, product

import numpy as np

from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.mesh import Block, Group, Mesh

SOLID_KINDS = [name for name, element in ELEMENTS.items() if element.dimension > 1]


def _fillings(element):
    """Linear maps of the reference cell that together fill the unit cell."""
    if element.is_pyramid:  # three about the cube's diagonal, with their apex at the origin
        yield from (np.roll([[0, 1, 0], [1, 0, 0], [0, 0, -1]], turn, 1) for turn in range(3))
        return
    axes, simplex = element.dimension, element.cell.simplices[0]
    for order in permutations(range(simplex)):
        columns = np.eye(axes)
        columns[:simplex] = np.cumsum(np.eye(axes)[list(order)], axis=0)
        if np.linalg.det(columns) < 0:
            columns[[0, 1]] = columns[[1, 0]]
        yield columns


def lattice_mesh(kind, cells, jitter=0.0, bend=0.0, seed=0):
    """jitter moves inner nodes at random, by that much of their spacing; bend moves them smoothly.

    The groups hold only nodes: "boundary", and "xmin" and so on.
    """
    element = ELEMENTS[kind]
    counts = np.broadcast_to(cells, element.dimension)
    origins = np.array(list(product(*map(range, counts))))
    apex = element.nodes[4] if element.is_pyramid else 0
    places = np.array([origins[:, None] + (element.nodes - apex) @ c for c in _fillings(element)])
    if element.is_pyramid:  # mirrored from cell to cell, so that bases meet bases
        is_odd = origins[:, None] % 2 == 1
        places = np.where(is_odd, 2 * origins[:, None] + 1 - places, places)
        is_turned = is_odd.sum((1, 2)) % 2 == 1
        places[:, is_turned] = places[:, is_turned][:, :, element.mirrored]
    places = np.concatenate(places)
    flat = np.rint(2 * places).reshape(-1, element.dimension)
    halves, nodes = np.unique(flat, axis=0, return_inverse=True)
    points = halves / (2 * counts)
    groups = {
        f"{'xyz'[axis]}{end}": Group(np.flatnonzero(points[:, axis] == level))
        for axis in range(element.dimension)
        for end, level in (("min", 0), ("max", 1))
    }
    inside = ((points > 0) & (points < 1)).all(1)
    spacing = 1 / counts / (1 + bool(element.between))
    noise = np.random.default_rng(seed).uniform(-1, 1, points.shape) * jitter * spacing
    points = points + inside[:, None] * (noise + bend * np.sin(np.pi * points).prod(1)[:, None])
    groups["boundary"] = Group(np.flatnonzero(~inside))
    return Mesh(points, (Block(element, nodes.reshape(places.shape[:2])),), groups)
