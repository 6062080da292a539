"""What supports, ties, bolts, couplings, springs and equations do, for the summary. Collective."""

from typing import Any

import numpy as np

from ddmprgp.case.schema import Bolt, Equation, Spring, Tie
from ddmprgp.feti.dual.recovery import Fields, on_nodes
from ddmprgp.model.joints.equations import Equations
from ddmprgp.model.model import Model
from subdomains.arrays import Floats
from subdomains.fem.physics import Physics

Entry = dict[str, Any]


def supports(model: Model, fields: Fields) -> list[Entry]:
    domain = model.domain
    held = np.flatnonzero(domain.copies.owned & (model.supports.entry >= 0).any(1))
    entry, reactions, points = (
        model.supports.entry[held],
        fields.reactions[held],
        domain.mesh.points[held],
    )
    slanted = {
        own.place: _row_forces(own, fields.bonds[rows])
        for own, rows in model.equation_rows()
        if own in model.supports.slanted
    }
    result = []
    for index, support in enumerate(domain.case.supports):
        forces, places = reactions * (entry == index), points
        coupling, turning = domain.case.coupling_named(support.on), None
        if coupling:
            turns = np.isin(held, domain.references.copies_of(coupling)[1])
            turning = forces[turns].sum(0) * model.fits[coupling.name].length
            forces[turns] = 0
        if support.place in slanted:
            forces, places = (
                np.vstack(both)
                for both in zip((forces, places), slanted[support.place], strict=True)
            )
        resultants = _resultants(model, forces, places, model.supports.centres[index], turning)
        result.append({"name": support.place, "on": support.on, **resultants})
    return result


def joints(model: Model, fields: Fields, time: float) -> dict[str, list[Entry]]:
    """By their key in the summary, for the kinds that the model has."""
    domain, found = model.domain, dict[str, list[Entry]]()
    for own, rows in model.equation_rows():
        entry, bonds, name = own.entry, fields.bonds[rows], {"name": own.place}
        if isinstance(entry, Tie):
            facts = own.facts | _about_their_centre(model, own, bonds)
            found.setdefault("ties", []).append(name | facts)
        elif isinstance(entry, Spring):
            facts = {"on": entry.on} | _about_their_centre(model, own, bonds)
            found.setdefault("springs", []).append(name | facts)
        elif isinstance(entry, Equation):
            found.setdefault("equations", []).append(
                name | {"force": -float(domain.comm.sum(bonds.sum()))}
            )
        elif isinstance(entry, Bolt):
            found.setdefault("bolts", []).append(name | _bolt(model, fields, entry, own, bonds))
    for coupling in domain.case.couplings:
        fit = model.fits[coupling.name]
        moved, turned = fit.motion(fields.displacement)
        facts = {
            "point": fit.point.tolist(),
            "displacement": moved.tolist(),
            "rotation": turned.tolist(),
        }
        found.setdefault("couplings", []).append({"name": coupling.name, "on": coupling.on} | facts)
    if domain.case.deck and domain.case.deck.references:
        forces = external_forces(model, fields, time)
        nodes = list(reference_nodes(model, fields.displacement, forces).values())
        found["reference_nodes"] = domain.comm.broadcast(nodes)
    return found


def external_forces(model: Model, fields: Fields, time: float) -> Floats:
    """The loads and the supports' reactions on each copy's node."""
    copies = model.domain.copies
    forces = copies.sum(model.applied_at(time)) + fields.reactions
    for own, rows in model.equation_rows():
        if own in model.supports.slanted:
            forces += on_nodes(copies, own.rows, -fields.bonds[rows], forces.shape[1])
    return forces


def reference_nodes(model: Model, displacement: Floats, forces: Floats) -> dict[int, Entry]:
    """On the first rank, and not collective. A deck's, by their rows, in the mesh's axes."""
    deck, found = model.domain.case.deck, dict[int, Entry]()
    assert deck
    for reference, copy in zip(deck.references, model.domain.references.deck_copies, strict=False):
        own = np.zeros((2, 6))
        own[:, reference.first_freedom :][:, : forces.shape[1]] = displacement[copy], forces[copy]
        entry = found.setdefault(reference.row, {"node": reference.label})
        keys = "displacement", "rotation", "force", "moment"
        for key, vector in zip(keys, own.reshape(4, 3) @ reference.axes, strict=True):
            entry[key] = (vector + entry.get(key, 0)).tolist()
    return found


def _bolt(model: Model, fields: Fields, bolt: Bolt, own: Equations, bonds: Floats) -> Entry:
    assert own.directions is not None and bolt.axis and bolt.point
    shortening = fields.displacement[model.domain.references.copies_of(bolt), 0].sum()
    force, shortening = model.domain.comm.sum([bonds @ own.directions[:, 0], shortening]).tolist()
    place = {"on": bolt.on, "point": list(bolt.point), "axis": list(bolt.axis)}
    return place | {"force": force, "shortening": shortening}


def _row_forces(own: Equations, bonds: Floats) -> tuple[Floats, Floats]:
    """And their points."""
    assert own.directions is not None and own.points is not None
    return -bonds[:, None] * own.directions, own.points


def _about_their_centre(model: Model, own: Equations, bonds: Floats) -> Entry:
    """That of the box around them."""
    (forces, points), comm = _row_forces(own, bonds), model.domain.comm
    high, low = comm.max([points.max(0, initial=-np.inf), (-points).max(0, initial=-np.inf)])
    return _resultants(model, forces, points, (high - low) / 2)


def _resultants(
    model: Model, forces: Floats, points: Floats, centre: Floats, turning: Floats | None = None
) -> Entry:
    """turning is this rank's further moment, in its first entries."""
    comm, physics = model.domain.comm, model.domain.case.physics
    force = {"force": comm.sum(forces.sum(0)).tolist()}
    if physics in (Physics.MEMBRANE, Physics.AXISYMMETRIC):
        return force
    moment = moments(points - centre, forces).sum(0)
    if turning is not None:
        moment += turning[: len(moment)]
    return force | {"moment": comm.sum(moment).tolist(), "about": centre.tolist()}


def moments(arms: Floats, forces: Floats) -> Floats:
    """A membrane has none: its tension takes up any."""
    if forces.shape[1] == 3:
        return np.cross(arms, forces)
    if forces.shape[1] == 2:
        return arms[:, :1] * forces[:, 1:] - arms[:, 1:] * forces[:, :1]
    return forces[:, :0]
