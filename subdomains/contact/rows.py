"""Contact rows. Each is a mean of the pointwise condition, with weights that are not negative.

So a row never forbids what the true condition allows, and bodies that are apart exert no force.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask, row_sums, sum_by, unit
from subdomains.contact.outlook import Outlook, Sight
from subdomains.contact.smooth import MOST_FANS, SmoothSurface

_NEGLIGIBLE = 1e-11  # a weight that is rounding error
_SLIGHT = 0.2  # the most by which weights may change in all, to line a row's two forces up


@dataclass(frozen=True)
class Rows:
    """normal · (coupling · u) ≤ gap. A row's multiplier is the force between the two sides."""

    names: Ints  # node · MOST_FANS + a number that tells the node's rows apart
    nodes: Ints  # of the slave, where its results are shown
    points: Floats  # of those nodes
    coupling: sp.csr_array  # (row, node): the slave's weights sum to 1, and the master's to −1
    normals: Floats  # out of the slave
    gaps: Floats
    areas: Floats  # on which its force acts
    locked: Mask  # (row, axis): supports hold both sides alike there, so that they cannot slip

    @classmethod
    def at_nodes(
        cls, nodes: Ints, points: Floats, columns: int, normals: Floats, gaps: Floats, areas: Floats
    ) -> "Rows":
        """One for each node, against something rigid."""
        ones = np.ones(len(nodes))
        starts = np.arange(len(nodes) + 1)
        coupling = sp.csr_array((ones, nodes, starts), (len(nodes), columns))
        unlocked = np.zeros(normals.shape, bool)
        return cls(nodes * MOST_FANS, nodes, points, coupling, normals, gaps, areas, unlocked)

    def __len__(self) -> int:
        return len(self.names)

    def only(self, chosen: Ints | Mask) -> "Rows":
        index = np.arange(len(self))[chosen]
        return Rows(**{name: part[index] for name, part in vars(self).items()})

    def then(self, more: "Rows") -> "Rows":
        def stacked(name: str) -> Any:
            both = [getattr(self, name), getattr(more, name)]
            return sp.csr_array(sp.vstack(both)) if sp.issparse(both[0]) else np.concatenate(both)

        return Rows(**{name: stacked(name) for name in vars(self)})

    def renumbered(self, numbers: Ints, columns: int) -> "Rows":
        """With node i as numbers[i]."""
        old = self.coupling
        return replace(
            self,
            names=renamed(self.names, numbers),
            nodes=numbers[self.nodes],
            coupling=sp.csr_array(
                (old.data, numbers[old.indices], old.indptr), (len(self), columns)
            ),
        )

    def mobility(self, held: Mask) -> Floats:
        """The length that is left of each row without the unknowns (node, axis) that are held."""
        squares = self.coupling.multiply(self.coupling)
        return np.sqrt(np.sum((squares @ (1.0 - held)) * self.normals**2, 1))


def renamed(names: Ints, numbers: Ints) -> Ints:
    """With node i as numbers[i]."""
    nodes, fans = np.divmod(names, MOST_FANS)
    return numbers[nodes] * MOST_FANS + fans


def mean_rows(outlook: Outlook, sight: Sight, means: sp.csr_array, names: Ints) -> Rows:
    """means (row, point) are the areas that the points give to each row."""
    own, other, points = outlook.own, outlook.other, outlook.own.facets.points
    areas = row_sums(means, means.data)
    means = sp.csr_array(sp.diags_array(1 / areas) @ means)
    width = own.facets.width
    on_own = nodal_weights(means, sight.nodes[:, :width], sight.weights[:, :width], len(points))
    origins, normals = means @ sight.points, unit(means @ sight.normals)
    if other is not None:
        normals = _through_origins(own, means, sight.faces, sight.leads, origins, normals)
        normals = _through_origins(other, means, sight.other_faces, ~sight.leads, origins, normals)
    coupling = _lined_up(on_own, points, origins, normals)
    if other is not None:
        on_other = nodal_weights(
            means, sight.nodes[:, width:], -sight.weights[:, width:], len(points)
        )
        coupling = sp.csr_array(coupling - _lined_up(on_other, points, origins, normals))
    nodes = names // MOST_FANS
    unlocked = np.zeros(normals.shape, bool)
    return Rows(names, nodes, points[nodes], coupling, normals, means @ sight.gaps, areas, unlocked)


def nodal_weights(means: sp.csr_array, nodes: Ints, shapes: Floats, columns: int) -> sp.csr_array:
    """(row, node): the means of the shape functions at the points, scaled to add up to 1."""
    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    result = means @ sp.csr_array((shapes.ravel(), nodes.ravel(), starts), (len(nodes), columns))
    result.data[np.abs(result.data) < _NEGLIGIBLE] = 0
    result.eliminate_zeros()
    result.data /= row_sums(result, result.data).repeat(np.diff(result.indptr))
    return result


def _through_origins(
    surface: SmoothSurface,
    means: sp.csr_array,
    faces: Ints,
    leads: Mask,
    origins: Floats,
    normals: Floats,
) -> Floats:
    """A row whose normals are all those of one fitted region takes the one through its origin.

    It then meets a cylinder's axis exactly, so that nothing resists a shaft's spin.
    """
    regions = np.where(leads, surface.region_of[faces], -1)[means.indices]
    starts = means.indptr[:-1]
    low = np.minimum.reduceat(regions, starts)
    high = np.maximum.reduceat(regions, starts)
    rows = np.flatnonzero((low == high) & (low >= 0))
    result, first = normals.copy(), faces[means.indices[starts[rows]]]
    result[rows] = surface.normals_through(first, origins[rows], normals[rows])
    return result


def _lined_up(
    weights: sp.csr_array, points: Floats, origins: Floats, normals: Floats
) -> sp.csr_array:
    """Weights changed least so that they average the points to a place on each origin's normal.

    A row's forces then have the true line of action, though facets lie off the surface.
    """
    count = len(origins)
    row: Ints = np.arange(count).repeat(np.diff(weights.indptr))
    arms = points[weights.indices] - origins[row]
    arms -= normals[row] * np.sum(arms * normals[row], 1, keepdims=True)
    shares = np.abs(weights.data) / sum_by(row, np.abs(weights.data), count)[row]
    miss = sum_by(row, weights.data[:, None] * arms, count)
    arms -= sum_by(row, shares[:, None] * arms, count)[row]
    moments = shares[:, None, None] * arms[:, None] * arms[..., None]
    spread = sum_by(row, moments.reshape(len(row), -1), count).reshape(count, *moments.shape[1:])
    slopes = np.einsum("nab,nb->na", np.linalg.pinv(spread, 1e-9, hermitian=True), miss)
    changes = shares * np.sum(arms * slopes[row], 1)
    is_slight = sum_by(row, np.abs(changes), count) < _SLIGHT
    return sp.csr_array(
        (weights.data - changes * is_slight[row], weights.indices, weights.indptr), weights.shape
    )
