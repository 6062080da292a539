"""The dual operator F = B S⁺ Bᵀ + C, and its preconditioners (Farhat, Mandel and Roux 1994)."""

from typing import Any

import numpy as np

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.dual.scaling import BBtScaling
from ddmprgp.feti.local.block_schur import BlockSchur
from ddmprgp.feti.options import Preconditioner
from ddmprgp.parallel.comm import Comm, Vector
from ddmprgp.qp.quadratic import Operator
from ddmprgp.qp.spectrum import Norm, lanczos, random_vector
from subdomains.arrays import Floats

_DETERMINATE = 1e-8  # what P leaves of a random vector where statics alone decide, so that P = 0


class DualOperator:
    """All is collective."""

    def __init__(
        self, comm: Comm, schur: BlockSchur, B: ConstraintMatrix, rows_overlap: bool, products: int
    ) -> None:
        """products are those of the operator that this one replaces."""
        self.comm, self.schur, self.B, self.products = comm, schur, B, products
        self.scaling = BBtScaling(comm, B) if rows_overlap else None
        self._norm: Norm | None = None

    def apply(self, multipliers: Vector) -> Vector:
        moved = self.B.apply(self.displacements(self.B.apply_transpose(multipliers)))
        return self.B.add_yielding(moved, multipliers)

    def displacements(self, forces: Vector) -> Vector:
        """S⁺ · forces, which counts as a product with F."""
        self.products += 1
        with self.comm.event("FETILocalSolves"):
            return self.schur.flexibility(forces)

    def exact_displacements(self, loads: Floats, condensed: Vector, pulls: Vector) -> Floats:
        """K⁺(loads − pulls) on all nodes. Each refinement counts as one more product."""
        with self.comm.event("FETILocalSolves"):
            whole, solves = self.schur.displace(loads, condensed, pulls)
        self.products += int(self.comm.max(solves))
        return whole

    def projected_norm(self, Q: Face, steps: int) -> Norm:
        """‖PFP‖ for P = I − Q, from so many steps of Lanczos's method. It is found only once."""
        if self._norm is None:
            self._norm = self._estimate_norm(Q, steps)
        return self._norm

    def _estimate_norm(self, Q: Face, steps: int) -> Norm:
        def projected(vector: Vector) -> Vector:
            product = self.apply(vector)
            return product - Q.apply(product)

        start = random_vector(self.comm, self.B.size)
        whole = self.comm.norm(start)
        start -= Q.apply(start)
        if self.comm.norm(start) <= _DETERMINATE * whole:
            return Norm(1, 1)
        ritz = lanczos(self.comm, projected, start, steps)
        return Norm(ritz.largest, ritz.largest + ritz.error)

    def close(self) -> None:
        if self.scaling:
            self.scaling.close()

    def shell(self) -> Any:
        """F as a PETSc matrix, for the caller to destroy."""
        return self.comm.shell(self.apply, self.B.size)

    def preconditioner(self, kind: Preconditioner) -> Operator | None:
        """B S Bᵀ + C, with K for S when lumped."""
        if kind is Preconditioner.NONE:
            return None
        lumped = kind is Preconditioner.LUMPED
        stiffness = self.schur.lumped_stiffness if lumped else self.schur.stiffness

        def precondition(residual: Vector) -> Vector:
            with self.comm.event("FETIPrecondition"):
                forces = self.B.apply(stiffness(self.B.apply_transpose(residual)))
            return self.B.add_yielding(forces, residual)

        return precondition

    def face_preconditioner(self, kind: Preconditioner, face: Face) -> Operator:
        """For the unknowns scaled by the face's weights W, whose Hessian is W F W + 1 − W²."""
        stiffness, slips = self.preconditioner(kind) or np.copy, face.slips
        scale = self.scaling.inverse(face) if self.scaling else np.asarray
        friction = self.B.friction_rows

        def precondition(residual: Vector) -> Vector:
            scaled = scale(face.weigh(residual.copy()))
            weighed = face.weigh(scaled.copy())
            result = stiffness(weighed)
            if friction:
                rubbing = slips.of(weighed)
                slips.of(result)[:] += np.einsum("nij,nj->ni", friction.held, rubbing) - rubbing
            slips.of(face.weigh(result))[:] += slips.of(scaled)
            return face.weigh(scale(result))

        return precondition
