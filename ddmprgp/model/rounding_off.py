"""Moving the nodes that refinement makes onto the curved surface that the coarse nodes lie on."""

from collections.abc import Sequence

import numpy as np

from ddmprgp.parallel.copies import Copies
from subdomains.arrays import Floats, Ints, Mask, joined, sum_by
from subdomains.contact.smooth import Fit
from subdomains.fem.geometry import determinants
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.shares import Marked
from subdomains.mesh.splitting import Split

_MOST_PROJECTIONS = 40  # onto two surfaces in turn, to reach their edge; square ones take one
_SQUASHED = 0.2  # of its Jacobian, that a cell must keep
_HALVINGS = 3  # of a move that squashes a cell, before it is given up


def rounded_off(
    copies: Copies, split: Split, surfaces: Sequence[tuple[Marked, Fit]], fixed: Ints
) -> tuple[Floats, int]:
    """Collective. The points, and how many of all ranks could not go the whole way."""
    mesh, moves = split.mesh, np.zeros(split.mesh.points.shape)
    may_move = np.ones(len(moves), bool)
    may_move[fixed] = False
    shapes = [_Shape(mesh, marked, fit, may_move) for marked, fit in surfaces]

    def moved_by(wishes: list[tuple[Ints, Floats]]) -> bool:
        """Each node takes the mean of what its faces ask, on whichever ranks."""
        nodes = joined(nodes for nodes, _ in wishes)
        if not copies.comm.any(len(nodes) > 0):
            return False
        ways = np.vstack([moves[:0], *(ways for _, ways in wishes)])
        totals = copies.sum(sum_by(nodes, np.column_stack([ways, np.ones(len(nodes))]), len(moves)))
        moves[:] += totals[:, :-1] / totals[:, -1:].clip(1)
        return True

    def project() -> None:
        for _ in range(_MOST_PROJECTIONS):
            if not moved_by(
                [wish for shape in shapes for wish in shape.to_fitted(mesh.points + moves)]
            ):
                break

    moved_by([shape.to_free_form(mesh.points) for shape in shapes])
    project()
    if not copies.comm.any(moves.any()):
        return mesh.points, 0
    split.blend(moves, 4, ~moves.any(1))
    project()
    is_on_surface = moves.any(1)
    split.blend(moves, 8, ~is_on_surface)
    halvings = np.zeros(len(moves), int)
    while copies.comm.any((squashing := copies.sum(1.0 * _squashing(mesh, moves)) > 0).any()):
        halvings += squashing
        moves[squashing] *= np.where(halvings[squashing] > _HALVINGS, 0, 0.5)[:, None]
    short = copies.comm.count(np.sum((halvings > 0) & is_on_surface & copies.owned))
    return mesh.points + moves, short


class _Shape:
    """Where one surface wants its nodes. Wishes are nodes, and the ways that they should go."""

    def __init__(self, mesh: Mesh, marked: Marked, fit: Fit, may_move: Mask) -> None:
        assert marked.lattices is not None
        nodes, regions, targets = [], [], [mesh.points[:0]]
        for block, faces in mesh.located_face_blocks(marked.faces):
            width = block.nodes.shape[1]
            nodes.append(block.nodes.ravel())
            regions.append(marked.regions[faces].repeat(width))
            targets.append(marked.lattices[faces, :width].reshape(-1, mesh.points.shape[1]))
        keys, once = np.unique(joined(regions) * len(may_move) + joined(nodes), return_index=True)
        own = np.flatnonzero(may_move[keys % (len(may_move) or 1)])
        self._regions, self._nodes = np.divmod(keys[own], len(may_move) or 1)
        self._targets, self._fit = np.vstack(targets)[once[own]], fit

    def to_free_form(self, points: Floats) -> tuple[Ints, Floats]:
        is_free = np.array([region.primitive is None for region in self._fit.regions])[
            self._regions
        ]
        ways = self._targets - points[self._nodes]
        chosen = is_free & (np.linalg.norm(ways, axis=1) > self._fit.rounded)
        return self._nodes[chosen], ways[chosen]

    def to_fitted(self, points: Floats) -> list[tuple[Ints, Floats]]:
        wishes = []
        numbers, starts = np.unique(self._regions, return_index=True)
        for number, nodes in zip(numbers, np.split(self._nodes, starts[1:]), strict=False):
            region = self._fit.regions[number]
            if region.primitive:
                gaps, normals = region.primitive.gap_and_normal(points[nodes])
                off = np.abs(gaps) > region.misfit + self._fit.rounded
                wishes.append((nodes[off], -gaps[off, None] * normals[off]))
        return wishes


def _squashing(mesh: Mesh, moves: Floats) -> Mask:
    """The moved nodes of the cells that they squash."""
    result, has_moved = np.zeros(len(moves), bool), moves.any(1)
    for block in mesh.blocks:
        nodes, rule = block.nodes[has_moved[block.nodes].any(1)], block.element.rule
        if len(nodes):
            before = determinants(rule, mesh.points[nodes])
            after = determinants(rule, mesh.points[nodes] + moves[nodes])
            result[nodes[(after < _SQUASHED * before).any(1)]] = True
    return result & has_moved
