"""MPRGP with long steps on the dual problem. They keep Gλ = e, so it needs no penalty."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.dual.accuracy import Accuracy, Errors
from ddmprgp.feti.dual.problem import ProjectedDual
from ddmprgp.feti.methods.iteration import Iteration
from ddmprgp.feti.methods.log import Log, Start
from ddmprgp.feti.mprgp.headway import Headway
from ddmprgp.feti.mprgp.long_steps import LongSteps
from ddmprgp.feti.options import FetiOptions
from ddmprgp.parallel.comm import Vector
from ddmprgp.qp.mprgp import Confirmation, descend, over
from subdomains.arrays import Floats

# The assemblies take about so many steps, times the root of the preconditioned operator's mean
# eigenvalue. That is 10 for steel solids, 60 for rubber, and hundreds for thin sheet.
_STEPS_A_ROOT, _STEPS_TO_JUDGE = 25, 8
_STILL_TO_COME = 0.4  # of the steps so far
# Single precision leaves the updated gradient off by about the first. By the second, the long steps
# that cause this are over.
_DRIFT, _AFTER_LONG_STEPS = 1e-5, 1e-3
_NEARLY_DONE = 0.7  # of the digits; such a solve gets twice the patience


class TooSlowError(Exception):
    """The iteration can go on after it."""

    def __init__(self, expected_steps: float) -> None:
        super().__init__(expected_steps)
        self.expected_steps = expected_steps


class LongIteration(Iteration):
    def __init__(
        self,
        dual: ProjectedDual,
        options: FetiOptions,
        log: Log,
        start: Vector | None,
        slip_bounds: Floats,
        steps_before: int,
        patience: Callable[[], float],
    ) -> None:
        """It raises TooSlowError if it promises to take more steps than the patience, in all."""
        super().__init__(dual, options, log)
        self._steps_before, self._patience = steps_before, patience
        dual.penalise(0)
        first, self._slip_bounds = self._first(start, slip_bounds), slip_bounds
        gradient, _ = dual.gradient(first.x, rough=True)
        precondition = partial(dual.F.face_preconditioner, options.chosen_preconditioner)
        self._state = LongSteps(
            self._admissible, dual.F.apply, precondition, first, gradient, self._mprgp_options()
        )
        dual.fit_rigid_motions(gradient - self._state.g, dual.Q)
        self.is_recomputed = False
        self._drift_matters = options.allows_single and options.rtol < _DRIFT
        self._residual, self._residual_norm = np.zeros_like(gradient), 0.0

    def approach(self, rtol: float, slip_bounds: Floats) -> Start:
        self._prepare(rtol, slip_bounds)
        state = self._state
        descend(state, lambda: state.rests_if(self._error() <= 1), self._observe)
        return Start(state.x.copy(), state.g.copy(), rtol * self._error())

    def admissible_point(self) -> Start:
        return Start(*self._state.accepted)

    def _stop(self) -> Vector:
        self._state.retreat()
        if not self.is_recomputed:
            self.recompute()
        return self._state.x.copy()

    def recompute(self) -> None:
        """Replace the updated gradient, in which rounding errors gather, by the true one."""
        dual, state = self._dual, self._state
        gradient, _ = dual.gradient(state.x)
        self._residual = dual.Q.balancing(self._admissible.imbalance(state.x, state.face))
        # A body that nothing touches stays where it was.
        state.restart(gradient - dual.Q.apply_transpose(gradient - state.g))
        dual.fit_rigid_motions(gradient - state.g, dual.Q)
        self._residual_norm, self.is_recomputed = dual.comm.norm(self._residual), True

    def _prepare(self, rtol: float, slip_bounds: Floats) -> None:
        if slip_bounds is not self._slip_bounds:
            self._slip_bounds = slip_bounds
            self._state.change_slip_bounds(slip_bounds)
            self._residual_norm, self.is_recomputed = 0.0, False
        self._accuracy, self._headway = Accuracy(self._dual, rtol), Headway(self._options.max_steps)
        if self._drift_matters and rtol < _AFTER_LONG_STEPS:
            self._shed_drift()

    def _shed_drift(self) -> None:
        """The first steps, being the longest, leave most of the error in the updated gradient.

        Computing it afresh after them saves converging twice, to the wrong end and the right one.
        """
        state = self._state
        allowed = _AFTER_LONG_STEPS / self._accuracy.rtol
        descend(state, lambda: state.rests_if(self._error() <= allowed), self._observe)
        self.recompute()
        self._drift_matters = False

    def _converge(self) -> tuple[Errors, Face]:
        state, confirmation = self._state, Confirmation(self, self._error)
        descend(
            state,
            lambda: state.rests_if(self._error() <= 1) and confirmation.holds(),
            self._observe,
        )
        errors = Errors(state.norms.error, self._residual, self._residual_norm, state.norms.size)
        return errors, state.face

    def _error(self) -> float:
        """Over the tolerance."""
        errors = self._state.norms.error, self._residual_norm
        return max(map(over, errors, self._accuracy.tolerances(self._state.norms.size)))

    def _observe(self, state: LongSteps) -> None:
        self._residual_norm, self.is_recomputed = 0.0, False
        self._record(
            state.last_step, state.x, (state.norms.error, 0), state.norms.size, state.norms.active
        )
        taken = state.steps.total()
        expected = (1 + _STILL_TO_COME) * (self._steps_before + taken)
        if taken >= _STEPS_TO_JUDGE:
            expected = max(expected, _STEPS_A_ROOT * math.sqrt(state.typical_eigenvalue))
        error = max(self._log.history[-1].gradient, self._accuracy.rtol)
        is_nearly_done = error < self._options.rtol**_NEARLY_DONE
        if expected > self._patience() * (2 if is_nearly_done else 1):
            raise TooSlowError(expected)
