"""What has happened at each contact, row by row, after a load step. All is collective."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ddmprgp.case.schema import FrictionLaw
from ddmprgp.constraints.given import Loading
from ddmprgp.feti.dual.recovery import Fields, row_values
from ddmprgp.model.contact import Contact
from ddmprgp.model.model import Model
from ddmprgp.parallel.copies import Copies
from ddmprgp.qp.discs import lengths
from subdomains.arrays import Floats, Ints, Mask, joined, positions_in, sum_by
from subdomains.contact.obstacles import Motion
from subdomains.contact.rows import Rows


class State(IntEnum):
    NONE = -1  # on no contact surface
    OPEN = 0
    STICK = 1
    SLIP = 2


@dataclass(frozen=True)
class Outcome:
    """Of the rows of nodes or patches, each together with the point rows that it hosts.

    Vectors are (row, axis), and act on the body that the rows' nodes belong to.
    """

    contact: Contact
    rows: Rows
    pressing: Floats  # the sizes of the normal forces
    on_points: Floats  # the part of those that point rows carry
    on_held_edges: float  # the sum of those that act on the edge of a support
    forces: Floats  # the normal forces
    friction: Floats  # forces
    pressures: Floats
    tractions: Floats
    gaps: Floats
    slips: Floats  # over all load steps so far
    states: Ints
    creep: float  # the most that the elastic slip of a sticking row has changed, on any rank


class ContactHistory:
    """Friction remembers where each node was at the last load step."""

    def __init__(self, model: Model) -> None:
        axes = model.domain.case.physics.components
        self.displacement = np.zeros((len(model.domain.mesh.points), axes))
        self.motions: list[Motion | None] = [None] * len(model.contacts)  # of the obstacles
        # For each contact, the names of its rows in ascending order, and their slips.
        none: tuple[Ints, Floats] = np.empty(0, np.int64), np.empty((0, axes))
        self._slips = [none] * len(model.contacts)
        self._elastic = list(self._slips)  # the same of what would spring back

    def anchors(self, model: Model) -> Floats | None:
        friction = model.constraints.friction
        if friction is None:
            return None
        shifts = (
            _dragged(own, before) - np.einsum("nka,na->nk", own.tangents, _of(own.rows, elastic))
            for own, before, elastic in zip(
                model.contacts, self.motions, self._elastic, strict=True
            )
            if own.is_rough
        )
        stuck = row_values(model.domain.copies, friction.rows, self.displacement)
        return stuck + joined((shift.ravel() for shift in shifts), float)

    def advance(self, model: Model, loading: Loading, fields: Fields) -> list[Outcome]:
        # The solver's error in a supported unknown would look like a slip that the support forces.
        displacement, supports = fields.displacement.copy(), model.supports
        is_held = (supports.entry >= 0) & model.domain.copies.owned[:, None]
        displacement[is_held] = loading.prescribed[: len(supports.unknowns)]
        increment, self.displacement = displacement - self.displacement, displacement
        outcomes = []
        for index, (contact, rows) in enumerate(model.contact_rows()):
            slips, before = _of(contact.shown, self._slips[index]), self.motions[index]
            creeps = np.zeros(contact.rows.normals.shape)
            if contact.stick_slope:
                elastic = contact.in_space(fields.friction_forces[rows])
                elastic *= contact.stick_compliances[:, None]
                creeps = elastic - _of(contact.rows, self._elastic[index])
                self._elastic[index] = _by_name(contact.rows, elastic)
            outcomes.append(
                _outcome(model, contact, rows, fields, increment, slips, creeps, before)
            )
            self._slips[index] = _by_name(contact.shown, slips)
        self.motions = [contact.motion for contact in model.contacts]
        return outcomes


def _by_name(rows: Rows, vectors: Floats) -> tuple[Ints, Floats]:
    return np.sort(rows.names), vectors[np.argsort(rows.names)]


def _of(rows: Rows, kept: tuple[Ints, Floats]) -> Floats:
    """Zero for a row that is new."""
    names, vectors = kept
    return np.vstack([vectors, np.zeros((1, vectors.shape[1]))])[positions_in(names, rows.names)]


def _dragged(contact: Contact, before: Motion | None) -> Floats:
    """(row, tangent): how far its obstacle has slid since it had that motion."""
    return np.einsum("nka,na->nk", contact.tangents, contact.travel(before, contact.rows.points))


def _outcome(
    model: Model,
    contact: Contact,
    span: slice,
    fields: Fields,
    increment: Floats,
    slips: Floats,
    creeps: Floats,
    before: Motion | None,
) -> Outcome:
    """It adds this load step's slips to the given ones. creeps are the elastic part of those."""
    copies, law, shown = model.domain.copies, contact.law or FrictionLaw(), contact.shown
    hosts = np.concatenate([np.arange(len(shown)), contact.hosts])
    pressing, rubbing = fields.contact_forces[span], fields.friction_forces[span]
    closed = pressing > 0
    if law.tresca and not law.across_gaps:  # it needs no pressure, only a closed gap
        closed |= rubbing.any(1)
    slides = closed & ~fields.sticks[span]
    any_closed, any_slides = (
        sum_by(hosts, 1.0 * some, len(shown)) > 0 for some in (closed, slides)
    )
    states = _states(copies, contact, shown, any_closed, ~any_slides)
    friction = np.zeros(contact.rows.normals.shape)
    if model.domain.case.has_friction:
        slid = row_values(model.domain.copies, contact.tangent_matrix, increment)
        slid = contact.in_space(slid.reshape(rubbing.shape) - _dragged(contact, before)) - creeps
        slips += slid[: len(shown)] * (states == State.SLIP)[:, None]
        # Within the tolerance, Coulomb's bound may have outlasted the normal force.
        friction = -contact.in_space(rubbing) * (closed | law.across_gaps)[:, None]

    gaps = np.full(len(shown), np.inf)
    np.minimum.at(gaps, hosts, fields.gaps[span] - contact.compliances * pressing)
    forces = sum_by(hosts, -pressing[:, None] * contact.rows.normals, len(shown))
    on_points = sum_by(contact.hosts, pressing[len(shown) :], len(shown))
    on_held_edges = float(pressing[len(shown) :][: contact.held_edges].sum())
    pressing = sum_by(hosts, pressing, len(shown))
    friction = sum_by(hosts, friction, len(shown))
    totals = contact.blended(copies, np.column_stack([shown.areas, pressing, friction]))
    if not contact.is_nodal:
        totals[:, 1:] *= ((states != State.OPEN) | law.across_gaps)[:, None]
    areas = totals[:, :1]
    stresses = np.divide(totals, areas, out=np.zeros(totals.shape), where=areas > 0)
    return Outcome(
        contact=contact,
        rows=shown,
        pressing=pressing,
        on_points=on_points,
        on_held_edges=on_held_edges,
        forces=forces,
        friction=friction,
        pressures=stresses[:, 1],
        tractions=stresses[:, 2:],
        gaps=gaps,
        slips=slips.copy(),
        states=states,
        creep=float(copies.comm.max(lengths(creeps).max(initial=0))) if contact.stick_slope else 0,
    )


def _states(copies: Copies, contact: Contact, rows: Rows, closed: Mask, sticks: Mask) -> Ints:
    """A tri6 corner carries no force of its own, and takes the state of the midsides around it."""
    own = np.column_stack([~closed, closed & sticks, closed & ~sticks]).astype(float)
    if contact.midsides is None:
        return own.argmax(1)
    around = contact.midsides.to_corners(copies, rows.nodes, own) - own
    is_inside = around.any(1) & (around[:, State.OPEN] == 0)
    return np.where(is_inside, around.argmax(1), own.argmax(1))
