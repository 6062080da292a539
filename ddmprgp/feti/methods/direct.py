"""A direct solve, for small models that are hard.

Thin parts, rubber and narrow contacts can cost the iteration thousands of steps, while their whole
bodies are cheap to factorise, and few of their rows touch. So F is formed for a *working set* of
rows, and rank 0 solves on those. Rows that then penetrate join the set, until none does.
"""

from contextlib import suppress
from functools import cached_property
from itertools import count

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from ddmprgp.constraints.block import Kind
from ddmprgp.feti.direct.dense_dual import DenseDual, DenseProblem
from ddmprgp.feti.direct.working_set import WorkingSet, springs
from ddmprgp.feti.dual.accuracy import allowed_imbalance
from ddmprgp.feti.dual.problem import ProjectedDual
from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.feti.methods.log import Log, Recovery, Start
from ddmprgp.feti.methods.undecomposed import Undecomposed
from ddmprgp.feti.options import FetiOptions
from ddmprgp.parallel.comm import Vector
from ddmprgp.qp.iterate import BreakdownError
from ddmprgp.qp.results import Reason
from subdomains.arrays import Floats, Mask

_SAFELY = 0.01  # of the tolerance, that the rows outside of the set may penetrate by
_SPARE_ROWS = 200  # the fewest that join at once, since each growth forms F anew
_LARGE = 2000  # rows, from which F takes more memory than the factors of a small model
_MOST_SHEDDINGS = 20  # each raises the energy, so only rounding error could make them cycle
_MOST_REFINEMENTS = 5  # each gains a digit or more
_ROUNDING = 1e-13  # of the largest displacement so far: what is left of it after unloading
_FORCE_FREE = 1e-10  # ‖λ‖ over the scaled displacement, where λ is only rounding error


class DirectSolve:
    """For one loading, and any slip bounds. All is collective, and may raise BreakdownError."""

    def __init__(
        self,
        dual: ProjectedDual,
        undecomposed: Undecomposed,
        loads: Floats,
        options: FetiOptions,
        log: Log,
        start: Start,
    ) -> None:
        """loads are (copy, component). The start is admissible."""
        self._dual, self._comm, self._B, self._schur = dual, dual.comm, dual.B, dual.schur
        self._undecomposed, self._loads = undecomposed, loads
        self._options, self._log = options, log
        self._x, self._gaps = start.x.copy(), start.gradient
        self._springs = springs(self._B)
        self._x[self._B.orthonormal] = self._x[self._springs] = 0
        self._y = self._x.copy()  # the forces behind u; x are these, exactly on their bounds
        self._amplitudes = np.zeros(dual.coarse.equality_kernel.shape[1])
        self._set: WorkingSet | None = None
        self._dense: DenseDual | None = None  # on rank 0

    def approach(self, rtol: float, slip_bounds: Floats) -> Start:
        comm, B = self._comm, self._B
        rubs = np.zeros(len(self._x[B.contact]), bool)
        if B.friction_rows:
            rubs[B.friction_rows.normal_of[slip_bounds > 0]] = True
        try:
            is_short = self._set is None or comm.any((rubs & ~self._set.contact).any())
            for growths in count():
                working = self._set
                if is_short or working is None:
                    working = self._grown(rubs, may_shed=growths < _MOST_SHEDDINGS)
                self._solve_dense(working, rtol, slip_bounds)
                depth = comm.norm(np.minimum(self._gaps[B.contact], 0)[~working.contact])
                force, moved = comm.norm(self._x), comm.norm(self._schur.trace(self._u))
                if depth <= _SAFELY * rtol * max(force, _FORCE_FREE * moved):
                    break
                is_short = True
        except LinAlgError:
            raise BreakdownError(Reason.STAGNATED) from None
        self._dual.note_magnitude(moved)
        if force <= _FORCE_FREE * moved:
            self._x[:] = 0
        open_rows = self._comm.count((self._x[B.contact] == 0).sum())
        self._log.add_direct(rtol, self._x, open_rows)
        return Start(self._x.copy(), self._gaps)

    def solve(self, slip_bounds: Floats, recover: Recovery) -> tuple[Start, Fields]:
        """Its answer counts only if the gaps and the balance show that it is one."""
        rtol = self._options.rtol
        self.approach(rtol, slip_bounds)
        with suppress(LinAlgError):
            for _ in range(_MOST_REFINEMENTS):
                if self._set is None or self._gaps_are_within(_SAFELY * rtol):
                    break
                self._solve_dense(self._set, rtol, slip_bounds, refines=True)
        end, fields = self.result(recover)
        is_met = fields.penetration <= rtol and fields.equilibrium <= allowed_imbalance(rtol)
        if not (is_met and self._gaps_are_within(rtol)):
            raise BreakdownError(Reason.STAGNATED)
        return end, fields

    def result(self, recover: Recovery) -> tuple[Start, Fields]:
        B, schur, x = self._B, self._schur, self._x.copy()
        if B.equality_rows:
            stiffnesses = B.equality_rows.stiffnesses[self._springs - B.orthonormal.stop]
            x[self._springs] = -self._gaps[self._springs] * stiffnesses
        # The orthonormal rows take up what is left of each subdomain's forces.
        left = self._loads - schur.internal_forces(self._u)
        left = schur.trace(left / schur.weights[:, None]) - B.apply_transpose(x)
        x[B.orthonormal] = B.apply(left)[B.orthonormal]
        return Start(x, self._gaps), recover(x, self._u)

    def _gaps_are_within(self, rtol: float) -> bool:
        """Whether the rows that touch have no gap and the others none below 0, to within rtol."""
        comm, gaps = self._comm, self._gaps[self._B.contact]
        errors = np.where(self._x[self._B.contact] > 0, np.abs(gaps), -gaps)
        largest = comm.max(np.abs(self._schur.trace(self._u)).max(initial=0))
        return bool(comm.max(errors.max(initial=0)) <= rtol * largest + _ROUNDING * self._dual.peak)

    def _grown(self, rubs: Mask, may_shed: bool) -> WorkingSet:
        """The next working set, whose dense problem it forms. Rows that rub must be in it."""
        dual, comm, B, coarse = self._dual, self._comm, self._B, self._dual.coarse
        needed, before = rubs | (self._x[B.contact] > 0), self._set
        # A small set doubles. A large one makes room by shedding rows that have stayed open.
        sheds = before is not None and may_shed and before.size > _LARGE
        if before is not None and not sheds:
            needed |= before.contact
        rows_a_node = 1 + B.friction_rows.count if B.friction_rows else 1
        spare = _LARGE // rows_a_node if sheds else _SPARE_ROWS
        working = WorkingSet(comm, B, needed, self._gaps[B.contact], spare)
        if not self._undecomposed.fits(working.size):
            raise BreakdownError(Reason.STAGNATED)
        if before is None or sheds:
            outside = np.setdiff1d(np.arange(B.size), working.rows)
            self._x[outside] = self._y[outside] = 0
            self._displace(self._elastic(self._y), self._amplitudes)
        self._set, self._dense = working, None

        own = working.rows - B.orthonormal.stop
        rows = sp.csr_array(sp.vstack(comm.allgather(B.undecomposed()[own]), "csr"))
        F = self._undecomposed.bodies.flexibility(rows[working.order])
        equations = np.zeros((B.contact.start - B.orthonormal.stop, len(self._amplitudes)))
        Gt = working.gather(np.vstack([equations, coarse.closing, coarse.sliding])[own])
        y, e = working.gather(self._y[working.rows]), comm.sum(coarse.equality_kernel.T @ dual.e)
        compliances = working.gather(
            B.add_yielding(np.zeros(B.size), np.ones(B.size))[working.rows]
        )
        if F is not None and Gt is not None and y is not None and compliances is not None:
            F[np.diag_indices_from(F)] += compliances
            self._dense = DenseDual(DenseProblem(F, Gt, e, working.layout), y)
        return working

    def _solve_dense(
        self, working: WorkingSet, rtol: float, slip_bounds: Floats, refines: bool = False
    ) -> None:
        comm, found = self._comm, None
        gaps = working.gather(self._gaps[working.rows])
        bounds = comm.gather(slip_bounds[working.nodes])
        with comm.together():
            if self._dense and gaps is not None:
                found = self._dense.solve(gaps, np.concatenate(bounds), rtol)
        change = np.zeros(self._B.size)
        self._x[working.rows] = working.scatter(found.forces if found else None)
        change[working.rows] = working.scatter(found.of_y if found else None)
        of_amplitudes = comm.broadcast(found.of_amplitudes if found else self._amplitudes)
        self._y, self._amplitudes = self._y + change, self._amplitudes + of_amplitudes
        if refines:
            pulls = self._schur.spread(self._B.apply_transpose(change))
            self._displace(self._u - self._undecomposed.bodies.solve(pulls), of_amplitudes)
        else:  # afresh, since the way there may have been through far larger displacements
            self._displace(self._elastic(self._y), self._amplitudes)

    def _displace(self, elastic: Floats, amplitudes: Vector) -> None:
        self._u = elastic + self._schur.rigid(self._dual.coarse.equality_kernel @ amplitudes)
        self._gaps = self._dual.c - self._B.apply(self._schur.trace(self._u))
        self._B.add_yielding(self._gaps, self._y)

    @cached_property
    def _supported(self) -> tuple[Floats, Floats]:
        """The prescribed displacement of the copies, and the loads that go with it."""
        B, schur, values = self._B, self._schur, np.zeros(self._B.size)
        values[B.span(Kind.SUPPORT)] = self._dual.c[B.span(Kind.SUPPORT)]
        prescribed = schur.spread(B.apply_transpose(values)) / schur.weights[:, None]
        return prescribed, self._loads - schur.internal_forces(prescribed)

    def _elastic(self, x: Vector) -> Floats:
        """K⁺(f − Bᵀλ), where the equations' springs are at rest once the equations hold."""
        B, pulls, (prescribed, loads) = self._B, x.copy(), self._supported
        if B.equality_rows:
            equations = B.span(Kind.EQUALITY)
            pulls[equations] -= B.equality_rows.stiffnesses * self._dual.c[equations]
        forces = loads - self._schur.spread(B.apply_transpose(pulls))
        return prescribed + self._undecomposed.bodies.solve(forces)
