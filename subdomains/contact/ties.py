"""The rows of a tie: over each slave node's patch, the two sides have the same mean displacement.

The patches tile the surface, so a uniform stress passes exactly between meshes that do not match.
Across a gap, the means are taken at two points that are apart. The local rotation then carries one
to the other, so that a rigid motion strains nothing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask, row_sums, sum_by, unknowns_of
from subdomains.contact.meeting import Meeting
from subdomains.contact.mortar import patch_means
from subdomains.contact.outlook import INSIDE
from subdomains.contact.rows import nodal_weights
from subdomains.contact.smooth import MOST_FANS
from subdomains.fem.frames import in_space

_FLUSH = 1e-13  # of the coordinates: a distance between the two means that is rounding error


class TieRows(NamedTuple):
    """Nodes are the meeting's."""

    names: Ints  # (row): of its patch
    axes: Ints  # (row): along which it acts
    points: Floats  # (row, axis)
    areas: Floats  # (row, 2): of its patch, as far as that faces along the row's axis and across
    rows: sp.csr_array  # (row, unknown): the slave's displacement less the master's


class Overlap:
    """The Gauss points of a meeting's slave that have the master opposite."""

    def __init__(self, meeting: Meeting) -> None:
        self._outlook, self._is_kept = meeting.outlooks[0], meeting.roles[0].is_kept
        slave, master, points = self._outlook.own, self._outlook.other, meeting.patch_points()
        assert master is not None
        sight = self._outlook.at(points.faces, points.xi, points.masters)
        is_opposed = sight.overshoots <= INSIDE
        self._points, self._sight = points.only(is_opposed), sight.only(is_opposed)
        faces, partners = self._sight.faces, self._sight.other_faces
        # Whether this rank answers for each.
        self.is_own = self._is_kept[slave.facets.nodes[faces, self._points.owners]]
        self.gaps = np.abs(self._sight.gaps)
        self.errors = slave.errors[faces] + master.errors[partners]  # of those
        self.sizes = np.maximum(slave.facets.sizes[faces], master.facets.sizes[partners])

    def areas(self, girth: Callable[[Floats], Floats]) -> Floats:
        return self._points.weights * girth(self._sight.points)[:, 0]

    def rows(self, is_tied: Mask, held: Mask, girth: Callable[[Floats], Floats]) -> TieRows:
        """For these points, of which there are some. held is (node, axis)."""
        slave, points, sight = (
            self._outlook.own,
            self._points.only(is_tied),
            self._sight.only(is_tied),
        )
        places, width = slave.facets.points, slave.facets.width
        couplings: dict[bytes, tuple[Ints, Floats, Floats, sp.csr_array]] = {}
        parts = []
        for axis, is_held in enumerate(held.T):
            if is_held.tobytes() not in couplings:
                names, means = patch_means(slave, points, ~is_held[slave.facets.nodes])
                means = sp.csr_array(means @ sp.diags_array(girth(sight.points)[:, 0]))
                kept = np.flatnonzero(
                    self._is_kept[names // MOST_FANS] & (row_sums(means, means.data) > 0)
                )
                areas = means[kept] @ sight.normals**2
                means = sp.csr_array(
                    sp.diags_array(1 / row_sums(means, means.data)[kept]) @ means[kept]
                )
                own, other = (
                    nodal_weights(means, sight.nodes[:, side], sight.weights[:, side], len(places))
                    for side in (slice(width), slice(width, None))
                )
                coupling = sp.csr_array(own - other)
                couplings[is_held.tobytes()] = names[kept], own @ places, areas, coupling
            names, centres, areas, coupling = couplings[is_held.tobytes()]
            areas = np.column_stack([areas[:, axis], areas.sum(1) - areas[:, axis]])
            rows = _along(coupling, places, axis)
            parts.append(TieRows(names, np.full(len(names), axis), centres, areas, rows))
        *arrays, matrices = zip(*parts, strict=True)
        names, axes, centres, areas = map(np.concatenate, arrays)
        return TieRows(names, axes, centres, areas, sp.csr_array(sp.vstack(matrices, "csr")))


def _along(coupling: sp.csr_array, places: Floats, axis: int) -> sp.csr_array:
    """The rows of one component: coupling · u − ω × d, where d is coupling · x.

    ω is the rotation that fits the row's nodes best.
    """
    count, axes = coupling.shape[0], places.shape[1]
    row = np.arange(count).repeat(np.diff(coupling.indptr))
    weights = np.abs(coupling.data)[:, None]
    arms = in_space(places[coupling.indices])
    arms -= (sum_by(row, weights * arms, count) / sum_by(row, weights, count).clip(1e-300))[row]
    apart = sum_by(row, coupling.data[:, None] * arms, count)
    apart *= np.abs(apart) > _FLUSH * np.abs(places).max()
    values = np.outer(coupling.data, np.eye(axes)[axis])
    if apart.any():
        products = (weights[..., None] * arms[:, None] * arms[..., None]).reshape(-1, 9)
        second = sum_by(row, products, count).reshape(count, 3, 3)
        inertia = np.trace(second, axis1=1, axis2=2)[:, None, None] * np.eye(3) - second
        levers = np.cross(apart, np.eye(3)[axis])
        turns = np.einsum("nij,nj->ni", np.linalg.pinv(inertia, hermitian=True), levers)
        values -= (weights * np.cross(turns[row], arms))[:, :axes]
    columns = unknowns_of(coupling.indices.astype(np.int64), axes)
    entries = values.ravel(), columns.ravel(), axes * coupling.indptr.astype(np.int64)
    rows = sp.csr_array(entries, (count, len(places) * axes))
    rows.eliminate_zeros()
    return rows
