"""The projected dual problem that SMALBE solves (Dostál, Domorádová and Sadowská 2011)."""

import numpy as np

from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.coarse.space import CoarseSpace
from ddmprgp.feti.dual.operator import DualOperator
from ddmprgp.parallel.comm import Vector
from ddmprgp.qp.quadratic import Direction, Operator, add_multiple
from ddmprgp.qp.spectrum import Norm
from subdomains.arrays import Floats

_COARSE_WEIGHT = 1.5  # places that eigenvalue among the others, which start at 1
# Farkas's test: the work must be clearly negative, and the forces no more than rounding error.
_CLEARLY, _NO_FORCE = 1e-3, 1e-12


class ProjectedDual:
    """The augmented Lagrangian of the dual problem, with Hessian PFP + ρQ.

    Its equality is Qλ = λ̃, so λ needs no shift and its bounds stay where they are. Its gradient is
    c − Bu for the displacement u that `displacements` returns: the jumps and gaps themselves.
    """

    def __init__(
        self, F: DualOperator, coarse: CoarseSpace, Q: Face, loads: Floats, c: Vector, peak: float
    ) -> None:
        """loads are (copy, component). peak is that of the load step before, or 0.

        Q is that of all rows. With a penalty, it must be orthogonal.
        """
        self.comm, self.F, self.B, self.schur = F.comm, F, F.B, F.schur
        self.coarse, self.Q = coarse, Q
        self._loads, self.c = loads, c
        self.forces, self.e = F.schur.condense(loads)  # f on the interfaces, and Rᵀf
        self.particular = self.Q.balancing(self.e)  # λ̃
        self._multiplier = np.zeros_like(c)  # μ, in the range of Q
        self._penalty, self._peak = 0.0, peak
        # All that the local solves gave at one λ, so that asking again takes no product.
        self._at: Vector | None = None
        self._elastic: Floats | None = None
        self._jumps = np.zeros_like(c)

    @property
    def penalty(self) -> float:
        """ρ."""
        return self._penalty

    @property
    def multiplier(self) -> Vector:
        """μ."""
        return self._multiplier

    @property
    def peak(self) -> float:
        """The largest `magnitude` so far."""
        return self._peak

    @property
    def products(self) -> int:
        return self.F.products

    def forced_slips(self) -> Floats:
        """(node, tangent): what the supports make a closed node slip."""
        B = self.B
        if B.friction_rows is None:
            return np.zeros((0, 1))
        return B.friction_rows.forced_slips(self.c[B.contact], self.c[B.friction])

    def penalise(self, penalty: float) -> None:
        self._penalty = penalty

    def move_multiplier(self, residual: Vector) -> None:
        """μ ← μ + ρ · residual."""
        add_multiple(self._multiplier, self._penalty, residual)

    def norm(self, steps: int) -> Norm:
        """‖PFP‖."""
        return self.F.projected_norm(self.Q, steps)

    def along(self, vector: Vector) -> Direction:
        coarse_part = self.Q.apply(vector)
        product = self.F.apply(vector - coarse_part)
        product -= self.Q.apply(product)
        add_multiple(product, self.penalty, coarse_part)
        return Direction(vector, product, coarse_part)

    def gradient(self, x: Vector, rough: bool = False) -> tuple[Vector, Vector]:
        """Takes no product if x is where the last one was computed.

        A rough one is only as exact as the factors, and so can start a solve but not end it.
        """
        is_known = self._at is not None and (rough or self._elastic is not None)
        if self.comm.any(not is_known or (x != self._at).any()):
            self._at, F = x.copy(), self.F
            self._residual = self.Q.apply(x) - self.particular
            balanced = self.B.apply_transpose(x - self._residual)
            if rough:
                self._elastic, moved = None, F.displacements(self.forces - balanced)
            else:
                self._elastic = F.exact_displacements(self._loads, self.forces, balanced)
                moved = self.schur.trace(self._elastic)
            self._jumps = self.B.apply(moved)
            if self.B.compliances is not None:
                self.B.add_yielding(self._jumps, self._residual - x)
            self._projected_jumps = self._jumps - self.Q.apply_transpose(self._jumps)
        # Keeping c out of the projection keeps a wide gap's rounding error out of the other rows.
        gradient: Vector = self.c + self._multiplier
        gradient -= self._projected_jumps
        add_multiple(gradient, self.penalty, self._residual)
        return gradient, self._residual.copy()

    def spread(self, residual: Vector) -> Vector:
        return residual

    def preconditioner(self, stiffness: Operator) -> Operator:
        """P·stiffness·P, and on the range of Q a multiple of the Hessian's exact inverse."""
        overlapping, least_stiffness = slice(self.B.orthonormal.stop, None), 1 / self.penalty

        def precondition(residual: Vector) -> Vector:
            coarse_part = self.Q.apply(residual)
            fine_part = residual - coarse_part
            result = stiffness(fine_part)
            # These rows may depend on each other, and then B S Bᵀ alone is singular.
            result[overlapping] += least_stiffness * fine_part[overlapping]
            result -= self.Q.apply(result)
            add_multiple(result, _COARSE_WEIGHT / self.penalty, coarse_part)
            return result

        return precondition

    def fit_rigid_motions(self, gradient: Vector, face: Face) -> Vector:
        """Move μ so that the face's rows are met as nearly as rigid motions can meet them.

        Returns the change of the gradient.
        """
        change = -self.coarse.rigid_gaps(face.amplitudes(gradient))
        self._multiplier += change
        return change

    def magnitude(self) -> float:
        """Of the terms that cancel in the gradient, and so leave rounding error in it.

        It is the largest so far, since what is left of an unloaded start is rounding error too.
        """
        terms = self.comm.norm(np.abs(self._jumps) + np.abs(self._multiplier))
        self.note_magnitude(terms)
        return self._peak

    def note_magnitude(self, size: float) -> None:
        self._peak = max(self._peak, size)

    def proves_no_room(self, change: Vector) -> bool:
        """Farkas's test on a change of λ with no negative contact force.

        Any u with Bu ≤ c has ‖u‖ ≥ −cᵀδ / ‖Bᵀδ‖, which is absurd once it is far beyond the gaps.
        """
        forces = self.B.apply_transpose(change)
        closed = np.abs(self.c) @ np.abs(change)
        pull = forces @ forces + change @ self.B.add_yielding(np.zeros_like(change), change)
        work, closed, pull, size = self.comm.sum([self.c @ change, closed, pull, change @ change])
        return bool(work < -_CLEARLY * closed and pull < _NO_FORCE * size)

    def displacements(self, x: Vector) -> Floats:
        """(copy, component): u = K⁺(f − Bᵀλ) + Rα, with the amplitudes α that μ stands for."""
        gradient, _ = self.gradient(x)
        assert self._elastic is not None
        amplitudes = self.Q.amplitudes(self.c - gradient - self._jumps)
        return self.schur.rigid(amplitudes) + self._elastic
