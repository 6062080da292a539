"""Pinning the motions that are free or nearly so, and taking them out of the result.

A resistance as faint as the geometry's error would let a body move by any amount to gain a trace of
room. So such motions are held for the solve, at one unknown each. A load that works on one has no
solution, unless that work is itself within the error of the geometry.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.feti.solver import TotalFeti
from ddmprgp.model.bodies import Bodies
from ddmprgp.model.model import Model
from ddmprgp.run.inspection import SOLVER_ERROR
from ddmprgp.run.motions.effects import (
    FAR_FROM_CONTACT,
    NO_TAPER,
    OFF_CENTRE,
    SIX_DIGITS,
    SNUG,
    Effects,
    contact_effects,
    resistance,
    self_sliding,
)
from ddmprgp.run.motions.space import MotionSpace
from ddmprgp.run.motions.work import LoadWork, Unbalanced
from subdomains.arrays import Floats, Ints

_ROLLING = 5e-3  # slip, over a motion, that is only the distance between the two sides' points
_LOADED_SHARE = 20  # a loaded face may be so much smaller than the model, and its normal so rough


class Settled(NamedTuple):
    fields: Fields
    warnings: list[str]
    stays_turned: bool = False  # a round body has turned, and could not be turned back


class FreeMotions:
    """All is collective."""

    def __init__(self, model: Model, feti: TotalFeti, bodies: Bodies) -> None:
        self._space: MotionSpace | None = None
        self._work: LoadWork | None = None
        if feti.coarse.equality_kernel.shape[1] == 0:
            return
        space = self._space = MotionSpace(feti, bodies)
        self._exactly_free = feti.coarse.count_unresisted()
        effects = contact_effects(space, model)
        every = np.eye(space.count)
        # A motion is measured by what it does at the contacts.
        sizes = [part / e.count**0.5 for e in effects for part in (e.relative, e.own)]
        metric = self._metric = space.factor(sizes, FAR_FROM_CONTACT**0.5 * space.size)

        free = space.under(every, [resistance(space, e) for e in effects], metric)
        spins = self_sliding(space, model)
        snug = [part / SNUG / e.count**0.5 for e in effects for part in (e.closing, e.sliding)]
        self._pinned = space.extended(free, space.under(spins, snug, metric))
        smooth = [resistance(space, replace(e, sliding=e.sliding[:, :0])) for e in effects]
        self._keeping_gaps = space.extended(space.under(every, smooth, metric), spins)
        if self._pinned.shape[1]:
            domain = model.domain
            rounding = _LOADED_SHARE * domain.surfaces.rounding * domain.reach / domain.diameter
            self._work = LoadWork(space, self._pinned, effects, metric, rounding)

    def pins(self, loads: list[Floats]) -> Ints | None:
        """This rank's unknowns to hold. None if the solver can do without under all these loads."""
        if self._space is None:
            return None
        works = [self.unbalanced(forces) for forces in loads]
        is_exact = self._pinned.shape[1] == self._exactly_free
        if is_exact and not any(work and work.is_rounding for work in works):
            return None
        return self._space.holding_unknowns(self._pinned)

    def unbalanced(self, forces: Floats) -> Unbalanced | None:
        """forces are on the copies. None if they do no work on the pinned motions."""
        return self._work.unbalanced(forces) if self._work else None

    def balanced(self, model: Model, forces: Floats) -> Floats:
        """These forces on the copies, less the part that works on the pinned motions."""
        if self._space is None or self._pinned.shape[1] == 0:
            return forces
        fields, comm = np.array(self._space.fields(self._pinned)), self._space.comm
        once = fields * model.domain.copies.owned[:, None]
        gram = comm.sum(np.einsum("mna,kna->mk", once, fields))
        work = comm.sum(np.einsum("mna,na->m", fields, forces))
        return forces - np.tensordot(np.linalg.solve(gram, work), once, 1)

    def pins_against_rolling(self, model: Model, fields: Fields, forces: Floats) -> Ints | None:
        """The pins, and more that stop round bodies turning in place. None if none can turn.

        With fixed normals, a ball can gain room by turning under rows that are off its centre.
        Taking that turn out of the result would bring back the overlap that the rows prevent.
        """
        space = self._space
        if space is None:
            return None
        pressing = np.maximum(fields.contact_forces, 0)
        rolling, _ = self._rolling(space, contact_effects(space, model), pressing, forces)
        if rolling.shape[1] == 0:
            return None
        return space.holding_unknowns(space.extended(self._pinned, rolling))

    def removed(self, model: Model, fields: Fields, forces: Floats) -> Settled:
        """The result with the least of all motions that its closed contacts leave free."""
        space = self._space
        if space is None:
            return Settled(fields, [])
        effects = contact_effects(space, model)
        pressing = np.maximum(fields.contact_forces, 0)
        largest = space.comm.max([np.abs(f).max(initial=0) for f in (forces, fields.needed_forces)])
        noise = model.domain.case.solver.rtol * largest.max()
        acts = (pressing > noise) | (np.abs(fields.friction_forces) > noise).any(1)
        rolling, warnings = self._rolling(space, effects, pressing, forces)
        safe = space.extended(self._pinned, rolling)
        closed = [resistance(space, e, acts[e.rows]) for e in effects]
        unresisted = space.under(np.eye(space.count), closed, self._metric)
        free = space.extended(safe, unresisted)
        if free.shape[1] == 0:
            return Settled(fields, warnings)

        closing = np.vstack([np.empty((0, space.count)), *(e.closing for e in effects)])

        def without(safe: Floats, free: Floats) -> tuple[Floats, Floats]:
            """The motion to add, and the gaps after it. Those that are not safe close no gap."""
            least = space.least(safe, fields.displacement)
            further = space.least(free, fields.displacement) - least
            opening = -closing @ further
            closes = ~acts & (opening < -SIX_DIGITS * np.linalg.norm(space.size @ further))
            reach = np.min(fields.gaps[closes] / -opening[closes], initial=1)
            reach = space.comm.min(reach).clip(0)
            return least + reach * further, fields.gaps + reach * opening * ~acts

        motion, gaps = without(safe, free)
        stays_turned = _pushes_nodes_in(model, effects, fields, motion)
        if stays_turned:
            motion, gaps = without(safe[:, :0], unresisted)
        displacement = fields.displacement + space.field(motion)
        motions = f"{free.shape[1]} rigid motion(s) of {space.movers(free)}"
        cause = "are neither loaded nor held, so the displacement is not unique"
        warnings = [f"{motions} {cause}. The result has as little of them as it can.", *warnings]
        return Settled(
            replace(fields, displacement=displacement, gaps=gaps), warnings, stays_turned
        )

    def _rolling(
        self, space: MotionSpace, effects: list[Effects], pressing: Floats, forces: Floats
    ) -> tuple[Floats, list[str]]:
        """The motions in which round bodies turn in place or roll, and that no load drives."""
        slips, pushes = [], []
        for e in effects:
            shares = pressing[e.rows] / (space.comm.sum(pressing[e.rows].sum()) or 1)
            slips.append(e.sliding * shares[:, None, None] ** 0.5 / _ROLLING)
            push = space.comm.sum(shares @ e.closing) / OFF_CENTRE
            pushes.append(push[None] * (space.comm.rank == 0))
        turning = space.under(self._keeping_gaps, slips, self._metric)
        turning = space.extended(self._pinned, turning)[:, self._pinned.shape[1] :]
        if turning.shape[1] == 0:
            return turning, []
        bodies, everywhere = space.bodies, np.arange(len(forces))
        work = np.stack([np.sum(field * forces, 1) for field in space.fields(turning)], 1)
        loads = bodies.sums(np.linalg.norm(forces, axis=1, keepdims=True), everywhere)
        work = bodies.sums(work, everywhere) / (NO_TAPER * np.where(loads > 0, loads, 1))
        _, strengths, ways = np.linalg.svd(np.vstack([work, 0 * np.eye(work.shape[1])]), False)
        warnings = []
        if (strengths > 1).any():
            movers = space.movers(turning @ ways[strengths > 1].T)
            warnings.append(
                f"The load rolls or tips {movers}, and only the curvature of a contact stops that."
                " Small displacements cannot tell whether it would stay. Support it."
            )
        return space.under(turning @ ways[strengths <= 1].T, pushes, space.size), warnings


def _pushes_nodes_in(model: Model, effects: list[Effects], fields: Fields, motion: Floats) -> bool:
    """A patch's mean gap has the mesh's error to spare, but a node on an obstacle has none."""
    comm = model.domain.comm
    largest = comm.max(np.abs(fields.displacement).max(initial=0))
    tolerance = SOLVER_ERROR / 2 * model.domain.case.solver.rtol * largest
    depths = [e.closing @ motion - fields.gaps[e.rows] for e in effects if e.contact.is_nodal]
    return comm.any(any((own > tolerance).any() for own in depths))
