"""Cutting a bolt across its axis, along the faces between its cells.

The cut is jagged. That costs no accuracy: the two halves only shift against each other as a whole.
"""

from typing import NamedTuple

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, joined, unit
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.mesh.flaws import Flaw
from subdomains.mesh.mesh import Mesh

_LONGEST = 1.1  # by so much the extent along the axis must exceed any other
_SHANK = 0.15  # of the length, on each side of the middle: the faces there tell the axis
_ALONG = 0.05  # the share of their area that may face along it
_UPRIGHT = np.cos(np.radians(1))  # an axis so near one of the mesh's own is that one


class Cut(NamedTuple):
    axis: Floats
    point: Floats  # its middle
    ahead: Ints  # the cells on the side that the axis points to
    behind: Ints
    nodes: Ints  # that both have


def cut_across(
    mesh: Mesh, cells: Ints, outer: Ints, axis: Floats | None, point: Floats | None
) -> Cut:
    """Of connected cells, which ascend, and their faces on the mesh's surface. Raises Flaw."""
    parts = cell_nodes(mesh, cells)
    places = mesh.points[joined(nodes.ravel() for nodes in parts)]
    if axis is None:
        axis = _longest_direction(mesh, parts, places, outer)
    axis = unit(axis / np.abs(axis).max())
    heights = joined(((mesh.points[nodes] @ axis).mean(1) for nodes in parts), float)
    low, high = (places @ axis).min(), (places @ axis).max()
    level = (low + high) / 2 if point is None else point @ axis
    # A little aside, so that rounding error does not divide a layer of cells.
    is_ahead: Mask = heights > level + 1e-4 * (high - low)
    if is_ahead.all() or not is_ahead.any():
        if point is not None and not low < level < high:
            raise Flaw("its point lies beyond its ends. Give one within its shank")
        raise Flaw("it has only one cell along its axis there. Mesh it with two or more")
    ahead, behind = (
        np.unique(joined(nodes.ravel() for nodes in cell_nodes(mesh, cells[side])))
        for side in (is_ahead, ~is_ahead)
    )
    nodes = np.intersect1d(ahead, behind)
    middle = (mesh.points[nodes].min(0) + mesh.points[nodes].max(0)) / 2
    return Cut(axis, middle, cells[is_ahead], cells[~is_ahead], nodes)


def cell_nodes(mesh: Mesh, cells: Ints) -> list[Ints]:
    """For each block, (cell, node) of those of these ascending cells that it has."""
    return [
        block.nodes[cells[slice(*np.searchsorted(cells, [span.start, span.stop]))] - span.start]
        for block, span in zip(mesh.blocks, mesh.block_cells(), strict=True)
    ]


def _longest_direction(mesh: Mesh, parts: list[Ints], places: Floats, outer: Ints) -> Floats:
    """Its principal axis. A head or a half model tilts that, so the shank's faces correct it."""
    points, volumes = [], []
    for block, nodes in zip(mesh.blocks, parts, strict=True):
        rule = block.element.fine_rule
        points.append((rule.values @ mesh.points[nodes]).reshape(-1, places.shape[1]))
        volumes.append((determinants(rule, mesh.points[nodes]) * rule.weights).ravel())
    squares, axes = np.linalg.eigh(
        np.cov(np.vstack(points).T, aweights=np.concatenate(volumes), ddof=0)
    )
    if squares[-1] < _LONGEST**2 * squares[-2]:
        raise Flaw("it has no longest direction. Give its axis")
    axis, heights = axes[:, -1], places @ axes[:, -1]
    spread = np.zeros((len(axis),) * 2)
    for block in mesh.face_blocks(outer):
        corners = mesh.points[block.nodes]
        is_near = np.abs(
            corners.mean(1) @ axis - (heights.min() + heights.max()) / 2
        ) < _SHANK * np.ptp(heights)
        vectors = area_vectors(block.element.rule, corners[is_near]).sum(1)
        spread += vectors.T @ unit(vectors)
    shares, normals = np.linalg.eigh(spread)
    if shares[0] < _ALONG * shares[1] and abs(normals[:, 0] @ axis) > 0.9:
        axis = normals[:, 0]
    axis = axis * np.sign(axis[np.abs(axis).argmax()])
    return np.round(axis) if axis.max() > _UPRIGHT else axis
