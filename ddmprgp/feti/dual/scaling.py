"""The (BBᵀ)⁻¹ scaling of the preconditioner (Klawonn and Widlund 2001), for rows that share nodes.

B S Bᵀ approximates the inverse of F only for orthonormal rows. Mortar rows share nodes, and so it
takes (BBᵀ)⁻¹ on both sides. BBᵀ is like a mass matrix, so a Chebyshev polynomial inverts it well
enough, with nothing to factorise for a new face.
"""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.slip_state import block_diagonal
from ddmprgp.parallel.comm import Comm, Vector, closing
from ddmprgp.parallel.sparse import product
from ddmprgp.qp.quadratic import Operator, add_multiple
from ddmprgp.qp.spectrum import lanczos
from subdomains.arrays import Floats

# With these, the assemblies take about 5% more products than with the exact inverse.
_NEGLIGIBLE = 0.02  # of the diagonal; nine entries in ten are smaller
_DEGREE, _CONDITION = 8, 30
_NORM_STEPS, _NORM_MARGIN = 10, 1.1


class BBtScaling:
    """For the rows that are not orthonormal. All is collective."""

    def __init__(self, comm: Comm, B: ConstraintMatrix) -> None:
        self._span, friction = slice(B.orthonormal.stop, None), B.friction_rows
        self._equalities = B.contact.start - B.orthonormal.stop
        self._singles = B.contact.stop - B.orthonormal.stop  # rows of length 1
        # Beside a support, a node's friction rows can be short, or empty in some direction.
        self._blocks = friction.gram + friction.held if friction else np.zeros((0, 1, 1))
        rows = block_diagonal(np.ones(self._singles), _power(self._blocks, -0.5))
        rows = product(rows, B.rows(B.orthonormal.stop))
        with (
            closing(comm.matrix(_without_references(comm, B, rows), B.own_columns)) as normalised,
            closing(normalised.transposed()) as transposed,
            closing(normalised.times(transposed)) as overlapping,
        ):
            gram = sp.coo_array(overlapping.rows())
        size, tangents = rows.shape[0], self._blocks.shape[1]
        first = comm.offsets(size)[comm.rank]

        def node_of(row: Floats) -> Floats:
            return np.where(row < self._singles, row, (row - self._singles) // tangents + size)

        column = gram.col - first
        is_own = (column < size) & (node_of(column) == node_of(gram.row))
        kept = ~is_own & (np.abs(gram.data) > _NEGLIGIBLE)
        overlaps = sp.csr_array((gram.data[kept], (gram.row[kept], gram.col[kept])), gram.shape)
        self._overlaps = comm.matrix(overlaps, size)  # between different nodes
        ritz = lanczos(comm, self._overlaps.apply, np.ones(size), _NORM_STEPS)
        highest = _NORM_MARGIN * (1 + max(ritz.largest, 0))
        lowest = highest / _CONDITION
        angles = np.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
        self._roots = (highest + lowest) / 2 + (highest - lowest) / 2 * np.cos(angles)

    def inverse(self, face: Face) -> Operator:
        """Of W BBᵀ W + 1 − W², for the weights W of this face. It overwrites its argument."""
        span, roots, overlaps = self._span, self._roots, self._overlaps
        W, free = face.slips.weights, np.append(np.ones(self._equalities), face.touching)
        # Scaled by D on both sides, that matrix is 1 + V · overlaps · Vᵀ.
        node_scales = _power(W @ self._blocks @ W + np.eye(W.shape[1]) - W @ W, -0.5)
        D = block_diagonal(free, node_scales)
        V = block_diagonal(free, node_scales @ W @ _power(self._blocks, 0.5))
        Vt = sp.csr_array(V.T)

        def solve(vector: Vector) -> Vector:
            right = D @ vector[span]
            x = right / roots[0]
            for root in roots[1:]:
                add_multiple(x, 1 / root, right - x - V @ overlaps.apply(Vt @ x))
            vector[span] = D @ x
            return vector

        return solve

    def close(self) -> None:
        self._overlaps.close()


def _without_references(comm: Comm, B: ConstraintMatrix, rows: sp.csr_array) -> sp.csr_array:
    """S has no part at a reference node, and all its rows would overlap there."""
    if not comm.any(len(B.reference_columns) > 0):
        return rows
    own = comm.offsets(B.own_columns)[comm.rank] + B.reference_columns
    rows.data[np.isin(rows.indices, comm.fold(own, np.append))] = 0
    rows.eliminate_zeros()
    return rows


def _power(blocks: Floats, exponent: float) -> Floats:
    """Of positive definite blocks of size 1 or 2, for an exponent of ½ or −½."""
    if blocks.shape[1] == 1:
        return blocks**exponent
    a, b, d = blocks[:, 0, 0], blocks[:, 0, 1], blocks[:, 1, 1]
    s = np.sqrt(a * d - b * b)
    t = np.sqrt(a + d + 2 * s)
    if exponent < 0:
        a, b, d, t = d, -b, a, t * s
    return np.stack([a + s, b, b, d + s], 1).reshape(-1, 2, 2) / t[:, None, None]
