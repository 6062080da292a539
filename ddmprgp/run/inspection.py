"""What a displacement does at each contact, found without the solver's rows or multipliers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.model.contact import Contact
from ddmprgp.model.model import Model
from subdomains.arrays import Floats, Ints, joined, offsets_of
from subdomains.contact.audit import NodalState, allowances, penetrations
from subdomains.contact.meeting import Meeting
from subdomains.contact.obstacles import Motion
from subdomains.contact.outlook import Sight

# Of the largest displacement. A ball that is pushed along with no force rolls off any point row
# by about this much, which is the error of taking its normals as fixed.
_NEGLIGIBLE = 2e-4
SOLVER_ERROR = 20  # what a converged solve may leave in a displacement or a force, over rtol


class Penetration(NamedTuple):
    excess: float  # the depth over what is allowed
    depth: float
    point: tuple[float, ...]


@dataclass(frozen=True)
class Inspection:
    """Of this rank's part of a contact's surfaces. Lists have an entry for each side."""

    state: NodalState
    allowed: list[Floats]  # the penetration of each face that the mesh cannot resolve
    deepest: list[Sight | None]  # the points that penetrate by more than that
    negligible: float  # a penetration that is worth one more solve, but is no failure

    def needs_rows(self) -> bool:
        return any(sight is not None for sight in self.deepest)

    def worst(self) -> Penetration:
        found = [Penetration(0, 0, ())]
        for sight, allowed in zip(self.deepest, self.allowed, strict=True):
            if sight is not None:
                depths = -sight.gaps_after(self.state.displacement)
                excess = depths / (allowed[sight.faces] + self.negligible)
                at = excess.argmax()
                found.append(Penetration(excess[at], depths[at], tuple(sight.points[at])))
        return max(found)


def denting_stiffness(model: Model, diagonals: Floats) -> Floats:
    """Collective. About the force that dents the surface by a unit at each copy's node.

    That is K's diagonal, less what it owes to a resistance to compression, which a dent avoids.
    """
    domain = model.domain
    factors = np.array(
        [material.denting_factor(domain.case.physics) for material in domain.materials]
    )
    if factors.min() < 1:
        at_nodes = np.ones(len(diagonals))
        for block, cells in zip(domain.mesh.blocks, domain.mesh.block_cells(), strict=True):
            at_nodes[block.nodes] = factors[domain.material_of[cells], None]
        diagonals = diagonals * at_nodes
    return domain.copies.sum(diagonals)


def nodal_state(
    model: Model, fields: Fields, before: Floats, stiffness: Floats, largest: float
) -> NodalState:
    """On all copies. before is the last load step's displacement, and largest the most so far."""
    domain = model.domain
    return NodalState(
        displacement=fields.displacement,
        increment=fields.displacement - before,
        forces=fields.needed_forces,
        held=model.is_bound,
        stiffness=stiffness,
        tolerance=SOLVER_ERROR * domain.case.solver.rtol * largest + 1e-13 * domain.reach,
    )


def inspect(
    model: Model, state: NodalState, largest: float, motions: list[Motion | None]
) -> list[Inspection | None]:
    """Collective. For each contact; None where this rank does not have its surfaces.

    motions are those of the obstacles in the last load step.
    """
    if not any(contact.has_geometry for contact in model.contacts):
        return [None] * len(model.contacts)
    fields = [state.displacement, state.increment, state.forces, 1.0 * state.held, state.stiffness]
    result: list[Inspection | None] = []
    at_contacts = on_surfaces(model, fields)
    with model.domain.comm.together():
        for contact, values, before in zip(model.contacts, at_contacts, motions, strict=True):
            if contact.geometry is None:
                result.append(None)
                continue
            displacement, increment, forces, held, stiffness = np.split(
                values, state.held.shape[1] * np.arange(1, 5), axis=1
            )
            meeting = contact.geometry.meeting
            increment -= contact.travel(before, meeting.points)
            own = NodalState(
                displacement, increment, forces, held > 0, stiffness[:, 0], state.tolerance
            )
            allowed = allowances(meeting, own, largest, _compliances(model, contact, meeting))
            deepest = penetrations(meeting, own, allowed)
            result.append(Inspection(own, allowed, deepest, _NEGLIGIBLE * largest))
    return result


def _compliances(model: Model, contact: Contact, meeting: Meeting) -> Floats | None:
    if contact.stiffness is None:
        return None
    least = meeting.outlooks[0].own.facets.spacings.min() / 8  # for the nodes on an axis
    return 1 / (contact.stiffness * model.domain.case.girth(meeting.points.clip(least))[:, 0])


def on_surfaces(model: Model, fields: list[Floats]) -> list[Floats]:
    """Collective. The fields side by side at the nodes of this rank's part of each contact."""
    numbers = [meeting_nodes(contact) for contact in model.contacts]
    if not any(contact.has_geometry for contact in model.contacts):
        return [np.empty((0, 0)) for _ in numbers]
    values = model.domain.copies.at(joined(numbers, np.int64), np.column_stack(fields))
    return np.split(values, offsets_of([len(own) for own in numbers])[1:-1])


def meeting_nodes(contact: Contact) -> Ints:
    return contact.geometry.meeting.numbers if contact.geometry else np.empty(0, np.int64)
