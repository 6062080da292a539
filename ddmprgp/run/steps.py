"""The load steps of a run. They share the factorisations, and each starts from the one before."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from ddmprgp.constraints.consistency import refuse_contradictions
from ddmprgp.constraints.given import Loading
from ddmprgp.feti.solver import Solution, TotalFeti
from ddmprgp.model.bodies import Bodies
from ddmprgp.model.building import for_phase
from ddmprgp.model.model import Model
from ddmprgp.output.progress import Progress
from ddmprgp.parallel.comm import Vector
from ddmprgp.qp.results import Reason, Record
from ddmprgp.run.assumptions import Nonlinearity, too_soft
from ddmprgp.run.caveats import caveats, cell_caveats
from ddmprgp.run.checkpointing import Checkpointing
from ddmprgp.run.contacts import ContactHistory, Outcome
from ddmprgp.run.inspection import Inspection, denting_stiffness, inspect, nodal_state
from ddmprgp.run.motions.free import FreeMotions
from ddmprgp.run.point_rows import with_deepest_points, with_rims
from ddmprgp.run.trouble import trouble
from ddmprgp.run.verification import Verdict, total_force, verify
from subdomains.arrays import positions_in
from subdomains.contact.audit import NodalState

_MOST_SOLVES = 8  # of one load step, each with more point rows; two or three are the rule
_SOLVES_BEFORE_PINS = 4  # and an overlap that outlasts these may come from a body that turns


@dataclass(frozen=True)
class LoadStep:
    number: int  # from 1
    time: float
    model: Model  # with the point rows that it needed
    loading: Loading
    solution: Solution
    outcomes: list[Outcome] = field(default_factory=list)
    verdict: Verdict | None = None  # of a solve that reached its tolerance
    cause: str = ""  # of a failure, where more is known than the reason
    warnings: dict[str, str] = field(default_factory=dict)  # by subject


@dataclass(frozen=True)
class _Attempt:
    """One solve, and if it reached its tolerance, what its displacement does."""

    loading: Loading
    solution: Solution
    state: NodalState | None = None
    inspections: list[Inspection | None] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    largest: float = 0  # displacement, in this load step or an earlier one
    stays_turned: bool = False


def refuse_impossible_constraints(model: Model, feti: TotalFeti) -> None:
    """Collective. Of the model's phase. Raises InputError."""
    case = model.domain.case
    times = case.extreme_times(model.supports.stage)
    for time in times:
        refuse_contradictions(model.domain.comm, feti.B, model.loading_at(time))
    if not any(obstacle.motion for obstacle in case.obstacles):  # or else each load step does
        refuse_forced_overlaps(model, feti, times)


def refuse_forced_overlaps(model: Model, feti: TotalFeti, times: list[float]) -> None:
    """Collective. Raises InputError where supports keep a contact from being met."""
    rows = feti.B.contact_rows
    for time in times:
        model.refuse_forced_penetration(rows.open_gaps(model.loading_at(time)), rows.is_movable)
    model.refuse_held_overlaps()


class LoadSteps:
    """All is collective. Every solver step joins `history`."""

    def __init__(
        self, model: Model, feti: TotalFeti, progress: Progress, checkpoints: Checkpointing | None
    ) -> None:
        self._model, self._feti, self._progress, self._keeper = model, feti, progress, checkpoints
        self.history: list[Record] = []
        self._bodies = Bodies(model.domain)
        self._contacts = ContactHistory(model)
        self._stiffness = denting_stiffness(model, feti.schur.weights)
        self._most_displacement = self._most_force = self._most_change = 0.0
        # The multipliers of each load step that was begun, in this run or before a restart.
        self._multipliers: list[Vector] = []
        self._pin_free_motions()
        if checkpoints:
            self._multipliers = checkpoints.starts(feti.B.row_names)

    def __iter__(self) -> Iterator[LoadStep]:
        """Ends with the first that does not converge."""
        times = self._model.domain.case.times()
        for number, time in enumerate(times, 1):
            if len(times) > 1:
                self._progress.phase(f"load step {number} of {len(times)}")
            step = self._take(number, time)
            if self._keeper and step.solution.reason in (Reason.MAX_STEPS, Reason.FRICTION):
                self._keeper.save(self._feti.B.row_names(), self._multipliers)
            yield step
            if step.solution.reason is not Reason.RTOL:
                return

    def _pin_free_motions(self) -> None:
        model = self._model
        self._motions = FreeMotions(model, self._feti, self._bodies)
        times = model.domain.case.extreme_times(model.supports.stage)
        pins = self._motions.pins([model.applied_at(time) for time in times])
        if pins is not None:
            self._change_rows(replace(model, pins=pins))

    def _enter(self, time: float) -> None:
        """Change supports and pairs, move obstacles and lock bolts. Other motions are then free."""
        model, case, before = self._model, self._model.domain.case, self._contacts.displacement
        stage = math.ceil(time) - 1
        is_new_phase = stage not in case.phase_of(model.supports.stage)
        model = (for_phase(model, stage, before) if is_new_phase else model).for_step(time, before)
        if model is not self._model:
            self._change_rows(replace(model, pins=model.pins[:0]))
            if is_new_phase:
                refuse_impossible_constraints(self._model, self._feti)
            self._pin_free_motions()
        if any(obstacle.motion for obstacle in model.domain.case.obstacles):
            refuse_forced_overlaps(self._model, self._feti, [time])

    def _take(self, number: int, time: float) -> LoadStep:
        self._enter(time)
        loading, applied, warnings = self._model.loading_at(time), self._model.applied_at(time), {}
        unbalanced = self._motions.unbalanced(applied)
        if unbalanced:
            body = self._bodies.names[unbalanced.body]
            force = f"{unbalanced.force:.3g}, which is {unbalanced.share:.2g} of its loads"
            if not unbalanced.is_rounding:
                cause = f"Nothing holds {body} against a force of {force}."
                solution = Solution(Reason.NO_SOLUTION)
                return LoadStep(number, time, self._model, loading, solution, cause=cause)
            warnings["unbalanced"] = (
                f"Nothing holds {body} against a force of {force}. That is within the error of the"
                " geometry, so it counts as balanced."
            )

        attempt = self._with_enough_rows(number, time)
        model, loading, solution = self._model, attempt.loading, attempt.solution
        motions = self._contacts.motions
        outcomes = (
            self._contacts.advance(model, loading, solution.fields) if solution.fields else []
        )
        if attempt.state is None:
            cause = ""
            if solution.reason in (Reason.STAGNATED, Reason.MAX_STEPS):
                cause = trouble(model, self._feti, self._bodies, solution)
            return LoadStep(number, time, model, loading, solution, outcomes, None, cause, warnings)
        total = total_force(model, loading.forces, attempt.state.forces)
        self._most_force, self._most_displacement = max(self._most_force, total), attempt.largest
        verdict = verify(
            model,
            self._bodies,
            applied,
            attempt.state,
            attempt.inspections,
            self._most_force,
            motions,
            [outcome.creep for outcome in outcomes],
        )
        cause = ""
        if verdict.failures:
            solution = replace(solution, reason=Reason.CHECK_FAILED)
            more = f", and {len(verdict.failures) - 3} more" * (len(verdict.failures) > 3)
            cause = f"Failed: {'; '.join(verdict.failures[:3])}{more}."
        warnings |= {f"motions {index}": text for index, text in enumerate(attempt.warnings)}
        warnings |= caveats(model, outcomes, attempt.inspections, self._most_displacement)
        warnings |= cell_caveats(model, attempt.state.displacement)
        step = LoadStep(number, time, model, loading, solution, outcomes, verdict, cause, warnings)
        return self._with_assumptions_checked(step) if not verdict.failures else step

    def _with_assumptions_checked(self, step: LoadStep) -> LoadStep:
        """Those under which a deck that asks for more is solved as a linear one."""
        model, solution, deck = step.model, step.solution, step.model.domain.case.deck
        if deck is None:
            return step
        warnings, cause = step.warnings, too_soft(model, step.outcomes, self._most_displacement)
        stage = deck.stages[math.ceil(step.time) - 1]
        if stage.is_nonlinear and stage.share == 1 and step.time % 1 == 0 and not cause:
            estimate = Nonlinearity(model, self._feti, self._motions, step.loading, solution)
            change = estimate.change(step.time, self._most_displacement)
            solution = replace(solution, steps=solution.steps + estimate.steps)
            self._most_change = max(self._most_change, change)
            warning, cause = estimate.verdict(self._most_change)
            warnings = warnings | {"NLGEOM": warning}
        solution = replace(solution, reason=Reason.NONLINEAR) if cause else solution
        return replace(step, solution=solution, cause=cause, warnings=warnings)

    def _with_enough_rows(self, number: int, time: float) -> _Attempt:
        attempt, has_rims, has_pins = self._solve(number, time), False, False
        for solves in range(1, _MOST_SOLVES):
            extended, before = None, attempt.solution
            if before.reason is Reason.RTOL:
                extended = with_deepest_points(self._model, attempt.inspections, solves == 1)
            elif before.reason is Reason.NO_SOLUTION and not has_rims:
                extended, has_rims = with_rims(self._model), True
            keeps_turning = extended is not None and solves == _SOLVES_BEFORE_PINS
            is_stuck = before.reason is Reason.STAGNATED
            if (
                (attempt.stays_turned or keeps_turning or is_stuck)
                and before.fields
                and not has_pins
            ):
                forces, has_pins = self._model.applied_at(time), True
                pins = self._motions.pins_against_rolling(self._model, before.fields, forces)
                extended = extended if pins is None else replace(extended or self._model, pins=pins)
            if extended is None:
                break
            self._change_rows(extended)
            attempt = self._solve(number, time)
            steps, history = attempt.solution.steps, attempt.solution.history
            both = replace(
                attempt.solution, steps=before.steps + steps, history=before.history + history
            )
            attempt = replace(attempt, solution=both)
        return attempt

    def _solve(self, number: int, time: float) -> _Attempt:
        model, checkpoints, known = self._model, self._keeper, self._multipliers
        loading = replace(model.loading_at(time), anchors=self._contacts.anchors(model))

        def report(record: Record, multipliers: Vector) -> None:
            self.history.append(replace(record, step=len(self.history) + 1))
            self._progress.step(self.history[-1])
            if checkpoints:
                so_far = [*known[: number - 1], multipliers, *known[number:]]
                checkpoints.after_step(self._feti.B.row_names, so_far)

        start = known[:number][-1] if known else None
        with checkpoints.listening() if checkpoints else nullcontext():
            solution = self._feti.solve(loading, report, start)
        if solution.end is not None:
            known[number - 1 : number] = [solution.end.x]
        if solution.reason is not Reason.RTOL or solution.fields is None:
            return _Attempt(loading, solution)

        fields, warnings, stays_turned = self._motions.removed(
            model, solution.fields, model.applied_at(time)
        )
        squares = np.einsum("na,na->n", fields.displacement, fields.displacement)[model.domain.real]
        largest = float(model.domain.comm.max(squares.max(initial=0))) ** 0.5
        largest = max(self._most_displacement, largest)
        state = nodal_state(model, fields, self._contacts.displacement, self._stiffness, largest)
        solution = replace(solution, fields=fields)
        inspections = inspect(model, state, largest, self._contacts.motions)
        return _Attempt(loading, solution, state, inspections, warnings, largest, stays_turned)

    def _change_rows(self, model: Model) -> None:
        feti, known = self._feti, self._multipliers
        old_names = feti.B.row_names()
        self._model = model
        feti.reconstrain(model.constraints)
        if known:
            order = np.argsort(old_names)  # rows stay on their ranks
            old = positions_in(old_names[order], feti.B.row_names())
            known[:] = [np.append(multipliers[order], 0)[old] for multipliers in known]
