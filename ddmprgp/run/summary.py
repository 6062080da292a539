"""The content of summary.json. Every function is collective."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np
import scipy

from ddmprgp.feti.solver import TotalFeti
from ddmprgp.model.model import Model
from ddmprgp.parallel.machine import hardware
from ddmprgp.qp.results import Reason, StepKind
from ddmprgp.run.contacts import Outcome, State
from ddmprgp.run.joints import joints, supports
from ddmprgp.run.steps import LoadStep
from subdomains.arrays import Floats, Mask

FORMAT = 1
_DISTANT = 100  # a gap over the largest displacement

_MESSAGES = {
    Reason.RTOL: "",
    Reason.MAX_STEPS: "The limit solver.max_steps was reached first.",
    Reason.STAGNATED: "The residual has stopped falling, above solver.rtol.",
    Reason.NO_SOLUTION: "No solution exists: nothing resists the load. A body is pulled off its"
    " contact, slides along it, or lacks a support.",
    Reason.UNBOUNDED: "No solution exists: the constraints contradict each other, or leave a"
    " body no room.",
    Reason.FRICTION: "The slip bounds of friction did not settle in solver.friction_rounds. The"
    " load may be more than friction can hold. If it is not, take smaller load steps.",
    Reason.NONLINEAR: "The linear answer is not what this deck asks for.",
    Reason.CHECK_FAILED: "The answer does not pass the check of its forces and gaps.",
}
_BROKE_DOWN = "The iteration broke down in rounding error. Check the model's magnitudes."


def summarise(
    feti: TotalFeti, last: LoadStep, entries: list[dict[str, Any]], warnings: dict[str, str]
) -> dict[str, Any]:
    """entries describe the load steps that were taken, up to the last."""
    model = last.model
    domain, solution, count = model.domain, last.solution, len(model.domain.case.times())
    message = f"{_MESSAGES.get(solution.reason, _BROKE_DOWN)} {last.cause}".strip()
    if message and count > 1:
        message = f"In load step {last.number} of {count}: {message}"
    comm, components = domain.comm, domain.case.physics.components
    totals = {kind: sum(entry["steps"][kind] for entry in entries) for kind in entries[0]["steps"]}
    options = feti.settled()
    summary: dict[str, Any] = {
        "format": FORMAT,
        "converged": solution.reason is Reason.RTOL,
        "reason": solution.reason.value,
        "message": message,
        "warnings": [
            *dict.fromkeys(domain.remarks),
            *options.warnings(totals["expansion"] + totals["proportioning"] > 0),
            *filter(None, warnings.values()),
            *_distant_pairs(model, last, entries),
        ],
        "case": domain.case.source,
        "physics": domain.case.physics.value,
        "method": domain.case.method.value,
        "diameter": domain.diameter,
        "rtol": domain.case.solver.rtol,
        "mprgp": options.mprgp.value,
        "ranks": comm.size,
        "backend": comm.backend,
        "versions": _versions() | comm.versions(),
        "hardware": hardware(comm),
        "sizes": {
            "subdomains": comm.count(len(model.subdomains) - domain.references.own_count),
            "clusters": feti.coarse.clusters,
            "unknowns": components * comm.count(domain.copies.owned[domain.real].sum()),
            "primal": components * comm.count(domain.real.stop),
            "dual": comm.count(feti.B.size),
            "inequalities": comm.count(feti.B.contact.stop - feti.B.contact.start),
        },
    }
    summary |= {key: value for key, value in entries[-1].items() if key != "time"}
    summary["steps"] = totals
    if count > 1:
        summary["load_steps"] = entries
    return summary


def describe(step: LoadStep) -> dict[str, Any]:
    model, comm, solution = step.model, step.model.domain.comm, step.solution
    steps, fields = solution.steps, solution.fields
    summary: dict[str, Any] = {
        "time": step.time,
        "converged": solution.reason is Reason.RTOL,
        "steps": {
            "outer": steps.outer,
            "cg": steps.cg,
            "expansion": steps.expansion,
            "proportioning": steps.proportioning,
            "predictor": 0,  # a key of format 1
            "direct": sum(record.kind is StepKind.DIRECT for record in solution.history),
            "dual_products": steps.products,
        },
        "load": comm.sum(model.applied_at(step.time)[model.domain.real].sum(0)).tolist(),
        "contacts": [],
    }
    if fields is not None:
        u = fields.displacement[model.domain.real]
        summary["displacement"] = {
            "min": comm.min(u.min(0, initial=np.inf)).tolist(),
            "max": comm.max(u.max(0, initial=-np.inf)).tolist(),
            "max_magnitude": largest(model, np.einsum("ij,ij->i", u, u)) ** 0.5,
        }
        summary["contacts"] = [_contact(model, outcome) for outcome in step.outcomes]
        summary["supports"] = supports(model, fields)
        summary |= joints(model, fields, step.time)
        summary["checks"] = {
            "equilibrium": fields.equilibrium,
            "interface_jump": fields.interface_jump,
        }
    if step.verdict:
        summary["verification"] = step.verdict.measures
    return summary


def largest(model: Model, values: Floats) -> float:
    return float(model.domain.comm.max(values.max(initial=0)))


def _versions() -> dict[str, str]:
    ours = {"ddmprgp": version("ddmprgp"), "python": platform.python_version()}
    return ours | {"numpy": np.__version__, "scipy": scipy.__version__}


def _distant_pairs(model: Model, last: LoadStep, entries: list[dict[str, Any]]) -> list[str]:
    """Surfaces that face each other from afar are likely to be the wrong ones."""
    moved = max(entry["displacement"]["max_magnitude"] for entry in entries) if last.outcomes else 0
    warnings = []
    case = model.domain.case
    pairs = zip(case.pairs, model.contacts[len(case.obstacles) :], strict=True)
    for contact in (own for pair, own in pairs if last.outcomes and pair.within is None):
        own = contact.geometry.meeting.least_gap() if contact.geometry else np.inf
        gap = float(model.domain.comm.min(own))
        if 0 < _DISTANT * moved < gap < np.inf:
            cause = f"its surfaces are {gap:.2g} apart, and nothing moves by more than {moved:.3g}"
            warnings.append(f"{contact.place} can never touch under these loads: {cause}.")
    return warnings


def _contact(model: Model, outcome: Outcome) -> dict[str, Any]:
    comm, contact = model.domain.comm, outcome.contact

    def count(chosen: Mask) -> int:
        return comm.count(len(np.unique(outcome.rows.nodes[chosen])))

    friction = contact.side * comm.sum(outcome.friction.sum(0))
    entry = {
        "name": contact.place,
        **contact.description,
        "active_nodes": count(outcome.states != State.OPEN),
        "force": (contact.side * comm.sum(outcome.forces.sum(0)) + friction).tolist(),
        "max_pressure": largest(model, outcome.pressures),
        "max_penetration": largest(model, -outcome.gaps),
    }
    if contact.law:
        entry |= {
            "friction_force": friction.tolist(),
            "stick_nodes": count(outcome.states == State.STICK),
            "slip_nodes": count(outcome.states == State.SLIP),
            "max_slip": largest(model, np.linalg.norm(outcome.slips, axis=1)),
        }
    return entry
