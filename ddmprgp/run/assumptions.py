"""Whether a deck that asks for more than linear statics is answered by it. All is collective."""

from copy import copy
from dataclasses import replace

import numpy as np

from ddmprgp.case.schema import LoadKind, factor_at
from ddmprgp.constraints.given import Loading
from ddmprgp.feti.solver import Solution, TotalFeti
from ddmprgp.model.discretisation import FiniteElements
from ddmprgp.model.loads import nodal_forces
from ddmprgp.model.model import Model
from ddmprgp.qp.results import Reason, Steps
from ddmprgp.run.contacts import Outcome
from ddmprgp.run.motions.free import FreeMotions
from subdomains.arrays import Floats

# Of the largest displacement.
_LITTLE = 0.01
_SOFT = 0.03
_RTOL = 3e-5  # leaves an error well under those


class Nonlinearity:
    """What large deformation would change, from the next two terms of the displacement's series.

    The second order has stress stiffening and the turn of pressures, and the third the stretching
    of a plate as it bends. Each takes one more solve, with the same constraints.
    """

    def __init__(
        self,
        model: Model,
        feti: TotalFeti,
        motions: FreeMotions,
        loading: Loading,
        linear: Solution,
    ) -> None:
        self._model, self._feti, self._motions = model, feti, motions
        self._loading, self._linear, self.steps = loading, linear, Steps()

    def change(self, time: float, largest: float) -> float:
        """Over the largest displacement. Infinite if the model cannot carry the further forces."""
        model, fields, deck = self._model, self._linear.fields, self._model.domain.case.deck
        assert fields and deck and isinstance(model.elements, FiniteElements)
        domain, temperatures = model.domain, model.temperatures_at(time)
        first, second, change = fields.displacement, None, 0.0
        for _ in range(2 if largest else 0):
            forces, integrals = model.elements.geometric_forces(first, second, temperatures)
            # Constraints keep their first directions, and so err by half the angle of a turn.
            squares, volume = domain.comm.sum(integrals)
            turn = max((squares / volume) ** 0.5, largest / deck.shortest_link) / 2
            moved = first if second is None else first + second
            displacement = self._solved(self._following(moved, time) - forces, time)
            if displacement is None:
                return np.inf
            second = displacement - first
            size = domain.comm.max(np.linalg.norm(second[domain.real], axis=1).max(initial=0))
            change = max(float(size) / largest, turn if model.equations else 0)
            if change > _LITTLE:
                break
        return change

    @staticmethod
    def verdict(change: float) -> tuple[str, str]:
        """A warning, or else why the run fails."""
        if change <= _LITTLE:
            cause = f"which would change the displacement by about {change:.2%}"
            return f"The deck's NLGEOM is left out, {cause}. The answer is the linear one.", ""
        amount = f"by about {change:.1%}" if change < 1 else "entirely"
        return "", (
            f"Its NLGEOM would change the displacement {amount}, and ddmprgp solves only small"
            f" deformations, to within {_LITTLE:.0%}. Use a nonlinear program, or remove NLGEOM to"
            " accept the linear answer."
        )

    def _following(self, displacement: Floats, time: float) -> Floats:
        """What pressures and spins gain as the mesh moves."""
        model, forces = self._model, np.zeros(displacement.shape)
        domain, moved = model.domain, copy(model.domain)
        moved.mesh = replace(domain.mesh, points=domain.mesh.points + displacement)
        for load in domain.case.loads:
            factor = factor_at(load.factors, time)
            if factor and load.kind in (LoadKind.PRESSURE, LoadKind.SPIN):
                for own, sign in ((moved, 1), (domain, -1)):
                    forces += sign * factor * nodal_forces(own, model.elements, model.fits, load)
        return forces

    def _solved(self, more: Floats, time: float) -> Floats | None:
        model, options, end = self._model, self._model.domain.case.solver, self._linear.end
        forces = self._loading.forces + self._motions.balanced(model, more)
        solution = self._feti.solve(
            replace(self._loading, forces=forces),
            lambda record, multipliers: None,
            None if end is None else end.x,
            replace(options, rtol=max(options.rtol, _RTOL)),
        )
        self.steps += solution.steps
        if solution.reason is not Reason.RTOL or solution.fields is None:
            return None
        settled = self._motions.removed(model, solution.fields, model.applied_at(time))
        return settled.fields.displacement


def too_soft(model: Model, outcomes: list[Outcome], largest: float) -> str:
    """Why the run fails, if an exponential contact law would differ visibly from hard contact."""
    case = model.domain.case
    for pair, outcome in zip(case.pairs, outcomes[len(case.obstacles) :], strict=True):
        pressure = pair.exponential and model.domain.comm.max(outcome.pressures.max(initial=0))
        if pair.exponential and pressure:
            reach, at_touch = pair.exponential
            shift = reach * max(1, abs(np.log(pressure / at_touch)) / np.log(100))
            if shift > _SOFT * largest:
                return (
                    f"{pair.place} is solved as hard contact, but its EXPONENTIAL law would shift"
                    f" the surfaces by about {shift:.2g}. Use LINEAR or HARD."
                )
    return ""
