"""The check after every solve, from the displacement and the case as given.

It uses neither the rows of B nor the multipliers, so an error in those cannot hide in it. Forces
are K u − f, and gaps are measured point by point. Every function is collective.
"""

from dataclasses import dataclass, field

import numpy as np

from ddmprgp.case.schema import FrictionLaw
from ddmprgp.model.bodies import Bodies, spelt_point
from ddmprgp.model.contact import Contact
from ddmprgp.model.model import Model
from ddmprgp.model.obstacles import gaps_and_normals
from ddmprgp.qp.discs import lengths
from ddmprgp.run.inspection import SOLVER_ERROR, Inspection, Penetration, meeting_nodes, on_surfaces
from ddmprgp.run.joints import moments
from subdomains.arrays import Floats, Mask, unit
from subdomains.contact.audit import NodalState, Sites, closed_nodes, corner_sites
from subdomains.contact.obstacles import Motion
from subdomains.fem.physics import Physics

LAWS = ("balance", "penetration", "open_force", "friction")
# Limits, as shares of the forces on the body or in the contact. Any fault that has been seen
# exceeds them many times, and the discretisation's own errors stay below.
_UNBALANCED = 2e-3
_PINNED = 0.03  # what the pins of nearly free motions may carry
_MISPLACED = 0.02
_FRICTION_MARGIN = 0.1
_BEYOND_CREEP = 5  # times the elastic slip, a motion has the direction of the true slip
_BATCH = 500_000  # copies that are summed at a time, which bounds the work arrays
_TOO_DEEP = 2  # times the depth at which a point gets a row of its own


@dataclass
class Verdict:
    """Each measure is the worst error of its kind over its limit, so that 1 still passes."""

    measures: dict[str, float] = field(default_factory=lambda: dict.fromkeys(LAWS, 0.0))
    failures: list[str] = field(default_factory=list)

    def add(self, law: str, error: float, limit: float, failure: str) -> None:
        measure = float(error / limit) if error else 0.0
        self.measures[law] = max(self.measures[law], measure)
        if not measure <= 1:
            self.failures.append(failure)


def verify(
    model: Model,
    bodies: Bodies,
    loads: Floats,
    state: NodalState,
    inspections: list[Inspection | None],
    most_force: float,
    motions: list[Motion | None],
    creeps: list[float],
) -> Verdict:
    """loads are on the copies. most_force is the largest `total_force` of any load step so far.

    motions are those of the obstacles in the last load step, and creeps the most elastic slip
    that each contact has had in this one.
    """
    domain, verdict = model.domain, Verdict()
    rtol = domain.case.solver.rtol
    # A body that only moves rigidly has no forces but the rounding error of K u and of the solves.
    stiffness = 1e-13 * domain.comm.sum(state.stiffness.sum())
    stiffness += 2e-9 * domain.comm.max(state.stiffness.max(initial=0))
    largest = state.tolerance / SOLVER_ERROR / rtol
    noise = float(SOLVER_ERROR * rtol * most_force + stiffness * largest)
    closed = [
        _closed(model, contact, state, inspection, verdict)
        for contact, inspection in zip(model.contacts, inspections, strict=True)
    ]
    claims = sum(closed, np.zeros(len(loads)))
    pinned = _pinned(model)
    is_plain = (claims <= 1) & ~(state.held | pinned).any(1)
    plain_on_surfaces = on_surfaces(model, [1.0 * is_plain])
    for index, contact in enumerate(model.contacts):
        forces = np.linalg.norm(state.forces * ~(state.held | pinned), axis=1) * domain.copies.owned
        limit = _MISPLACED * float(domain.comm.sum(forces[closed[index]].sum())) + noise
        _check_open(model, contact, forces * (claims == 0), limit, verdict)
        if contact.is_nodal and not domain.comm.any(len(contact.hosts) > 0):
            sites = [_nodal_sites(model, contact, state, closed[index] & is_plain, motions[index])]
        else:
            sites = _corner_sites(contact, inspections[index], plain_on_surfaces[index])
        _check_friction(model, contact, sites, noise, creeps[index], verdict)
        if contact.shape is None:
            is_known = (claims[:, None] <= 1) & ~(state.held | pinned)
            _check_reaction(model, contact, state, closed[index], is_known, limit, verdict)
    _check_balance(model, bodies, loads, state, claims > 0, pinned, noise, verdict)
    return verdict


def total_force(model: Model, loads: Floats, needed_forces: Floats) -> float:
    own = np.abs(loads).sum() + np.abs(needed_forces[model.domain.copies.owned]).sum()
    return float(model.domain.comm.sum(own))


def _closed(
    model: Model, contact: Contact, state: NodalState, seen: Inspection | None, verdict: Verdict
) -> Mask:
    """The copies on which this contact may exert a force. It checks the penetration on the way."""
    domain, nodes = model.domain, meeting_nodes(contact)
    closed = np.zeros(len(state.forces), bool)
    worst = Penetration(0, 0, ())
    if contact.shape is not None:
        copies = np.flatnonzero(_members(model, contact))
        points = domain.mesh.points[copies]
        gaps, normals = gaps_and_normals(domain.case.physics, contact.shape, points)
        gaps = gaps + np.sum(normals * state.displacement[copies], 1)
        closed[copies] = gaps <= state.tolerance
        if contact.is_nodal and contact.stiffness:  # the overlap that each node's force calls for
            areas = domain.copies.collect(contact.rows.nodes, contact.rows.areas)[copies]
            pressing = np.sum(normals * state.forces[copies], 1).clip(0)
            gaps = np.where(
                state.held[copies].any(1), 0, gaps + 2 * pressing / (contact.stiffness * areas)
            )
        if contact.is_nodal and gaps.min(initial=0) < 0:
            excess = -gaps.min() / (state.tolerance + 1e-10 * domain.diameter)
            worst = Penetration(excess, -gaps.min(), tuple(points[gaps.argmin()]))
    if contact.geometry and seen:
        nodes = nodes[closed_nodes(contact.geometry.meeting, seen.state, seen.allowed)]
        worst = max(worst, seen.worst())
    if contact.has_geometry:
        closed |= domain.copies.collect(nodes, np.ones(len(nodes))) > 0
    worst = domain.comm.fold(worst, max)
    failure = f"{contact.place} penetrates by {worst.depth:.3g} at {spelt_point(worst.point)}"
    verdict.add("penetration", worst.excess, _TOO_DEEP, failure)
    if contact.law and contact.law.across_gaps:
        closed |= _members(model, contact)
    return closed


def _members(model: Model, contact: Contact) -> Mask:
    """The copies of the contact's nodes."""
    nodes = np.concatenate([contact.rows.nodes, contact.surface_nodes])
    return model.domain.copies.collect(nodes, np.ones(len(nodes))) > 0


def _pinned(model: Model) -> Mask:
    copies, axes = model.domain.copies, model.domain.case.physics.components
    pins = model.domain.comm.fold(model.pins, np.append)
    result = np.zeros((len(copies.numbers), axes), bool)
    for node, axis in zip(*np.divmod(pins, axes), strict=True):
        result[copies.numbers == node, axis] = True
    return result


def _check_open(
    model: Model, contact: Contact, forces: Floats, limit: float, verdict: Verdict
) -> None:
    stray = float(model.domain.comm.sum(forces[_members(model, contact)].sum()))
    failure = f"{contact.place} exerts a force of {stray:.3g} where its gap is open"
    verdict.add("open_force", stray, limit, failure)


def _nodal_sites(
    model: Model, contact: Contact, state: NodalState, chosen: Mask, before: Motion | None
) -> Sites:
    domain = model.domain
    assert contact.shape is not None
    copies = np.flatnonzero(chosen & domain.copies.owned)
    points, forces = domain.mesh.points[copies], state.forces[copies]
    normals = unit(gaps_and_normals(domain.case.physics, contact.shape, points)[1])
    pressing, moved = np.sum(forces * normals, 1), state.increment[copies]
    moved = moved - contact.travel(before, points)[:, : moved.shape[1]]
    slips = moved - normals * np.sum(moved * normals, 1, keepdims=True)
    slips *= np.linalg.norm(slips, axis=1, keepdims=True) > state.tolerance
    areas = domain.copies.collect(contact.rows.nodes, contact.rows.areas)[copies]
    areas = areas.clip(0) / domain.case.thickness
    return Sites(points, pressing, forces - pressing[:, None] * normals, slips, areas, 0 * areas)


def _corner_sites(contact: Contact, seen: Inspection | None, is_plain: Floats) -> list[Sites]:
    if contact.geometry is None or seen is None:
        return []
    meeting = contact.geometry.meeting
    return [
        corner_sites(side, seen.state, is_plain[:, 0] > 0, role.is_kept, allowed)
        for side, role, allowed in zip(meeting.probes, meeting.roles, seen.allowed, strict=True)
    ]


def _check_friction(
    model: Model, contact: Contact, sides: list[Sites], noise: float, creep: float, verdict: Verdict
) -> None:
    """No force pulls or leaves the friction cone, and where it slides the force is on the cone."""
    law, wrong, total = contact.law or FrictionLaw(), 0.0, 0.0
    for sites in sides:
        rubbing = np.linalg.norm(sites.rubbing, axis=1)
        sizes = np.hypot(sites.pressing, rubbing)
        coulomb = law.coulomb * sites.pressing.clip(0)
        bounds = coulomb + law.tresca * _areas(model, sites)
        beyond = rubbing - (1 + _FRICTION_MARGIN) * bounds
        against = -np.sum(sites.rubbing * unit(sites.slips), 1)
        slides = lengths(sites.slips) > _BEYOND_CREEP * creep
        short = ((1 - _FRICTION_MARGIN) * coulomb - against) * slides
        errors = np.max([-sites.pressing, beyond, short], 0) - sites.spreads * sizes
        wrong = wrong + errors.clip(0).sum()
        total = total + sizes.sum()
    wrong, total = model.domain.comm.sum([wrong, total])
    rule = (
        "the law of friction" if contact.is_rough else "frictionless contact, which only presses,"
    )
    failure = f"{contact.place} breaks {rule} by forces of {wrong:.3g} in {total:.3g}"
    verdict.add("friction", wrong, _MISPLACED * total + noise, failure)


def _areas(model: Model, sites: Sites) -> Floats:
    """In an axisymmetric model, with the girth of their outer edges."""
    return sites.areas * model.domain.case.girth(sites.points + sites.areas[:, None] / 2)[:, 0]


def _check_reaction(
    model: Model,
    contact: Contact,
    state: NodalState,
    closed: Mask,
    is_known: Mask,
    limit: float,
    verdict: Verdict,
) -> None:
    """The two sides' forces cancel, along each axis on which nothing else acts on their nodes."""
    comm, chosen = model.domain.comm, closed & model.domain.copies.owned
    resultant, hidden = comm.sum([state.forces[chosen].sum(0), (~is_known[chosen]).sum(0)])
    error = float(np.linalg.norm(resultant[hidden == 0]))
    failure = f"the forces on the two sides of {contact.place} differ by {error:.3g}"
    verdict.add("balance", error, limit, failure)


def _check_balance(
    model: Model,
    bodies: Bodies,
    loads: Floats,
    state: NodalState,
    closed: Mask,
    pinned: Mask,
    noise: float,
    verdict: Verdict,
) -> None:
    """Of each body's loads, the reactions of its supports, and the forces of closed contacts."""
    domain = model.domain
    totals, axes = np.zeros((bodies.count, 1)), loads.shape[1]
    for start in range(0, int(domain.comm.max(len(loads))), _BATCH):
        own = slice(start, start + _BATCH)
        exerted = state.forces[own] * domain.copies.owned[own, None]
        on_pins = np.abs(exerted * (pinned[own] & ~closed[own, None])) @ np.ones(axes)
        exerted *= state.held[own] | closed[own, None] | pinned[own]
        forces, sizes = loads[own] + exerted, lengths(loads[own]) + lengths(exerted)
        arms = domain.mesh.points[own] - bodies.centres[bodies.of_copy[own]]
        if domain.case.physics is Physics.AXISYMMETRIC:  # its hoop stress takes up all but this
            forces[:, 0] = arms[:] = 0
        columns = [sizes, sizes * lengths(arms), on_pins, forces, moments(arms, forces)]
        totals = totals + bodies.sums(np.column_stack(columns), own)
    for name, (size, turning, pins, *resultants) in zip(bodies.names, totals, strict=True):
        force = np.linalg.norm(resultants[:axes])
        moment = np.linalg.norm(resultants[axes:])
        failure = f"{name} is out of balance by a force of {force:.3g} and a moment of {moment:.3g}"
        worst = max(
            force / (_UNBALANCED * size + noise or 1),
            moment / (_UNBALANCED * turning + noise * domain.diameter or 1),
        )
        verdict.add("balance", float(worst), 1, failure)
        failure = f"{name} needs a force of {pins:.3g} along a motion that nothing holds"
        verdict.add("balance", pins, _PINNED * size + noise, failure)
