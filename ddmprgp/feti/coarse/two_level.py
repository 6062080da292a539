"""The coarse space with a second level: only the clusters' rigid motions form a global problem.

Any H with GW²H = 1 gives an exact projector; the least one only converges best. This H balances
resultants in three stages, of which each takes what the one before has left:

    1. a few steps of Chebyshev's iteration with A = GW²Gᵀ, which spread the multipliers well
    2. each cluster as a whole, by the global problem ZᵀAZ
    3. the subdomains within each cluster, by its inner rows alone

Only the second depends on the face through a factor. F and its preconditioner stay as they are.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.clusters import Clusters
from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.coarse.one_level import LeastBalance, OneLevel
from ddmprgp.feti.coarse.smoother import Smoother
from ddmprgp.feti.coarse.solvers import summed_rows
from ddmprgp.feti.coarse.space import CoarseSpace, Layout, block_diagonal_matrix, times_modes
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.feti.options import Coarse
from ddmprgp.feti.slip_state import SlipState, block_diagonal
from ddmprgp.parallel.comm import Comm, Vector, closing
from ddmprgp.parallel.matrix import Matrix
from ddmprgp.parallel.sparse import gram
from ddmprgp.qp.quadratic import add_multiple
from subdomains.arrays import Ints, Mask

# The smoother's degree. The cube in clusters of 1,000 takes 41 products with 1, 25 with 4, 19 with
# 8 and 15 with 14. Between the limits, it costs about as much as one product with B. Wide clusters
# need more, to reach across.
_DEGREES, _DEGREE_A_ROW = (10, 24), 0.2
_SOLVED, _MOST_STEPS = 1e-13, 500  # of CG with A; a few dozen are the rule


class TwoLevel(CoarseSpace):
    def __init__(
        self,
        comm: Comm,
        B: ConstraintMatrix,
        R: RigidModes,
        clusters: Clusters,
        layout: Layout,
        choice: Coarse,
    ) -> None:
        super().__init__(comm, layout)
        self._B, self._R, self._layout, self.own_clusters = B, R, layout, clusters
        self.clusters, size = comm.count(clusters.count), R.shape[1]
        # Gᵀ is formed only for the rows that are not inner, which are few.
        glued = np.flatnonzero(~clusters.is_inner)
        self.outer_rows = np.append(glued, np.arange(len(clusters.is_inner), B.size))
        self.outer = self._of_G(glued)

        rows, offsets = self.outer.rows(), comm.offsets(size)
        bounded = rows.shape[0] - (B.size - layout.contact.start)
        equalities = summed_rows(comm, gram(rows[:bounded]), offsets)
        self.of_equalities = comm.matrix(equalities, size)  # the outer ones' part of A
        self.bounded = comm.matrix(rows[bounded:], size)  # the other rows of Gᵀ
        changes = summed_rows(comm, gram(rows[bounded:]), offsets)
        first = int(offsets[comm.rank])
        terms = [(clusters.A0, 0), (equalities, first), (changes, first)]
        self.smoother = Smoother(comm, terms, R.widths, self.A)
        rows_an_amplitude = comm.count(B.size) / max(int(offsets[-1]), 1)
        width = (comm.count(len(R.numbers)) / self.clusters) ** (1 / 3)
        self.degree = int(max(np.clip(_DEGREE_A_ROW * rows_an_amplitude, *_DEGREES), 2 * width))
        del terms, rows, equalities

        if comm.any(len(clusters.strained) > 0):
            with closing(self._of_G(np.union1d(glued, clusters.strained))) as moved:
                self._above = self._level_above(moved, len(glued) + len(clusters.strained), choice)
        else:
            self._above = self._level_above(self.outer, len(glued), choice)
        self.equality_kernel = clusters.Z @ self._above.equality_kernel
        self.closing, self.sliding = self._above.closing, self._above.sliding
        self.Q = self._face_under(self._above.Q)

    @cached_property
    def orthogonal_Q(self) -> Face:  # type: ignore[override]
        Q = self.Q
        return Face(self.comm, LeastBalance(self, Q.solve), Q.kernel, Q.touching, Q.slips)

    def face(self, touching: Mask, slips: SlipState) -> Face:
        return self._face_under(self._above.face(touching, slips))

    def rigid_gaps(self, amplitudes: Vector) -> Vector:
        return self._B.apply(self._R.apply(amplitudes))

    def resultants(self, multipliers: Vector) -> Vector:
        return self._R.apply_transpose(self._B.apply_transpose(multipliers))

    def close(self) -> None:
        for part in (self._above, self.outer, self.of_equalities, self.bounded):
            part.close()

    def A(self, amplitudes: Vector, squares: sp.csr_array | None = None) -> Vector:
        """GW²Gᵀ, given W² for the bounded rows. By default they all touch and stick."""
        gaps = self.bounded.apply(amplitudes)
        result = self.bounded.apply_transpose(gaps if squares is None else squares @ gaps)
        return result + self.of_equalities.apply(amplitudes) + self.own_clusters.A0 @ amplitudes

    def _face_under(self, above: Face) -> Face:
        balance = _StagedBalance(self, above)
        return Face(self.comm, balance, balance.kernel, above.touching, above.slips)

    def _of_G(self, glued: Ints) -> Matrix:
        """Gᵀ for these gluing rows, and all rows of other kinds."""
        B, gluing = self._B, self._B.gluing_rows.rows
        rows = sp.csr_array(sp.vstack([gluing[glued], B.rows(gluing.shape[0])], "csr"))
        return times_modes(self.comm, rows, self._R)

    def _level_above(self, moved: Matrix, glued: int, choice: Coarse) -> OneLevel:
        """Its Gᵀ is GᵀZ, on the rows that Z moves. So many of those are gluing rows."""
        comm, clusters, Z = self.comm, self.own_clusters, self.own_clusters.Z
        with closing(block_diagonal_matrix(comm, Z)) as motions:
            Gt = moved.times(motions)
        layout = self._layout.without(len(clusters.is_inner) - glued)
        numbers = comm.offsets(clusters.count)[comm.rank] + np.arange(clusters.count)
        return OneLevel(comm, Gt, numbers.repeat(clusters.widths), layout, choice)


class _StagedBalance:
    """A Balance, for the face above."""

    def __init__(self, space: TwoLevel, above: Face) -> None:
        self._space, self._above, self._clusters = space, above, space.own_clusters
        self.resultants, self.rigid_gaps = space.resultants, space.rigid_gaps
        self.kernel = self._clusters.Z @ above.kernel
        weights = above.slips.weights
        self._squares = block_diagonal(1.0 * above.touching, weights @ weights)

    def multipliers(self, e: Vector) -> Vector:
        space = self._space
        with space.comm.event("FETIClusters"):
            amplitudes = self._smoothed(e)
            amplitudes += self._of_clusters(e - self._A(amplitudes))
            within = self._clusters.solve(e - self._A(amplitudes))
        result = self.rigid_gaps(amplitudes + within)
        result[space.outer_rows] = space.outer.apply(amplitudes)
        return result

    def amplitudes(self, dual: Vector) -> Vector:
        space, e = self._space, self.resultants(dual)
        with space.comm.event("FETIClusters"):
            inner = e - space.outer.apply_transpose(dual[space.outer_rows])
            amplitudes = self._clusters.solve(inner)
            amplitudes += self._of_clusters(e - self._A(amplitudes))
            return amplitudes + self._smoothed(e - self._A(amplitudes))

    def solve(self, e: Vector) -> Vector:
        """By CG, which only the paper's steps and a falling body need."""
        comm, x = self._space.comm, np.zeros(len(e))
        residual = self._resisted(e)
        p = self._preconditioned(residual)
        gain = first = comm.dot(residual, p)
        for _ in range(_MOST_STEPS):
            if not gain > _SOLVED**2 * first:
                break
            image = self._A(p)
            step = gain / comm.dot(p, image)
            add_multiple(x, step, p)
            residual = self._resisted(residual - step * image)
            z = self._preconditioned(residual)
            before, gain = gain, comm.dot(residual, z)
            p = z + gain / before * p
        return x

    def _preconditioned(self, residual: Vector) -> Vector:
        """A symmetric cycle through the stages."""
        z = self._smoothed(residual)
        z += self._of_clusters(residual - self._A(z))
        z += self._clusters.solve(residual - self._A(z))
        z += self._of_clusters(residual - self._A(z))
        return z + self._smoothed(residual - self._A(z))

    def _resisted(self, e: Vector) -> Vector:
        kernel = self.kernel
        return e - kernel @ self._space.comm.sum(kernel.T @ e) if kernel.shape[1] else e

    def _A(self, amplitudes: Vector) -> Vector:
        return self._space.A(amplitudes, self._squares)

    def _smoothed(self, e: Vector) -> Vector:
        return self._space.smoother.apply(self._A, e, self._space.degree)

    def _of_clusters(self, e: Vector) -> Vector:
        Z = self._clusters.Z
        return Z @ self._above.solve(e @ Z)
