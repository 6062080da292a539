"""The coarse space with GGᵀ factorised whole, which gives orthogonal projectors."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from ddmprgp.errors import InputError
from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.coarse.solvers import CoarseSolver, coarse_matrix, summed_rows
from ddmprgp.feti.coarse.space import CoarseSpace, Layout, null_space
from ddmprgp.feti.local.kernels import fixing_rows
from ddmprgp.feti.options import Coarse
from ddmprgp.feti.slip_state import SlipState
from ddmprgp.parallel.comm import Comm, Vector, agreed
from ddmprgp.parallel.matrix import Matrix
from ddmprgp.parallel.sparse import gram, product, unsummed
from ddmprgp.parallel.tall import orthonormalised, triangle, weakest_directions
from ddmprgp.qp.spectrum import random_vector
from subdomains.arrays import Floats, Ints, Mask

# GGᵀ has the square of ‖Gᵀz‖ / ‖z‖, so a motion that a face resists so faintly counts as free.
# Rounding error grows with the model, and the next is tried if the factorisation fails.
_FAINT = 1e-7, 1e-6, 1e-5


class LeastBalance(NamedTuple):
    """A Balance by the least multipliers."""

    space: CoarseSpace
    solve: CoarseSolver

    def resultants(self, multipliers: Vector) -> Vector:
        return self.space.resultants(multipliers)

    def rigid_gaps(self, amplitudes: Vector) -> Vector:
        return self.space.rigid_gaps(amplitudes)

    def multipliers(self, e: Vector) -> Vector:
        return self.rigid_gaps(self.solve(e))

    def amplitudes(self, dual: Vector) -> Vector:
        return self.solve(self.resultants(dual))


class OneLevel(CoarseSpace):
    def __init__(
        self, comm: Comm, Gt: Matrix, subdomains: Ints, layout: Layout, choice: Coarse
    ) -> None:
        """subdomains says whose each of this rank's amplitudes is."""
        super().__init__(comm, layout)
        self.Gt, self._size, self._offsets = Gt, len(subdomains), comm.offsets(len(subdomains))
        rows = Gt.rows()
        self._contact_rows, self._friction_rows = rows[self.contact], rows[self.friction]
        equalities = summed_rows(comm, gram(rows[: self.contact.start]), self._offsets)
        # A node's friction rows mix with each other, so they count as one row in the pattern.
        by_node = sp.kron(
            sp.eye_array(self._friction_rows.shape[0] // layout.tangents),
            np.ones((1, layout.tangents)),
        )
        rubbing = product(by_node, abs(self._friction_rows))
        changes = gram(sp.csr_array(sp.vstack([abs(self._contact_rows), rubbing], "csr")))
        # The amplitudes that contact rows act on, which alone differ from face to face.
        self._touched = np.diff(summed_rows(comm, changes, self._offsets).indptr) > 0
        self._equalities = coarse_matrix(comm, equalities, subdomains, changes, choice)
        self.equality_kernel = self._unresisted_by_equalities()
        images = self._images(self.equality_kernel)
        self.closing = images[self.contact].copy()
        self.sliding = images[self.friction].copy()
        self.Q = self.orthogonal_Q = self.face(*layout.all_closed())

    def face(self, touching: Mask, slips: SlipState) -> Face:
        rubbing = product(slips.matrix, self._friction_rows)
        rows = sp.csr_array(sp.vstack([self._contact_rows[touching], rubbing], "csr"))
        effects = np.vstack([self.closing[touching], slips.matrix @ self.sliding])
        weak = weakest_directions(self.comm, effects)
        effects = triangle(self.comm, effects @ weak)
        for faint in _FAINT:
            kernel = self.equality_kernel @ (weak @ null_space(effects, faint))
            with suppress(LinAlgError):
                solver = self._equalities.plus(unsummed(gram(rows), self._springs(kernel)))
                return Face(self.comm, LeastBalance(self, solver), kernel, touching, slips)
        cause = "Some part is held so weakly that double precision cannot place it."
        raise agreed(InputError(f"{cause} Support it, or make it less stiff."))

    def rigid_gaps(self, amplitudes: Vector) -> Vector:
        return self.Gt.apply(amplitudes)

    def resultants(self, multipliers: Vector) -> Vector:
        return self.Gt.apply_transpose(multipliers)

    def close(self) -> None:
        self._equalities.close()
        self.Gt.close()

    def _diagonal(self, values: Floats) -> sp.coo_array:
        """This rank's part of a diagonal matrix."""
        own = np.flatnonzero(values)
        places = self._offsets[self.comm.rank] + own
        return sp.coo_array((values[own], (places, places)), (self._offsets[-1],) * 2)

    def _springs(self, kernel: Floats) -> sp.coo_array:
        """One spring for each motion of the kernel turns the inverse into a generalised one."""
        stiffness = np.zeros(self._size)
        if kernel.shape[1]:
            # Best on an amplitude that contact touches, which a new face refactorises anyway.
            stiffness[
                fixing_rows(self.comm, kernel * np.where(self._touched, 1, 1e-3)[:, None])
            ] = 1
        return self._diagonal(stiffness)

    def _images(self, motions: Floats) -> Floats:
        images = [self.Gt.apply(motion) for motion in motions.T]
        return np.array(images).reshape(len(images), self.friction.stop).T

    def _unresisted_by_equalities(self) -> Floats:
        """By inverse iteration on a block that grows until it holds a resisted motion as well."""
        comm, total, solver = self.comm, int(self._offsets[-1]), None
        # The least shift that lets a singular matrix be factorised.
        shifts = 1e-15 * self._touched
        while solver is None:
            try:
                solver = self._equalities.plus(self._diagonal(shifts))
            except LinAlgError:
                shifts = np.full(self._size, 4 * comm.max(shifts.max(initial=0)) or 1e-15)
        width = min(1, total)
        while True:
            motions = random_vector(comm, self._size * width).reshape(self._size, width)
            for _ in range(3):
                for motion in motions.T:
                    motion[:] = solver(motion)
                motions = orthonormalised(comm, motions)
            unresisted = null_space(triangle(comm, self._images(motions)[: self.contact.start]))
            if unresisted.shape[1] <= width // 2 or width == total:
                return motions @ unresisted
            width = min(total, max(12, 2 * width))
