"""Weighted sums that tell one discrete problem from another, on any rank count.

They are taken from the numbers and not from the case's text, so neither a comment nor a tolerance
changes them. Checkpoints store them: an aspect keeps its name and its sums in every release.
"""

from dataclasses import astuple
from typing import Any

import numpy as np

from ddmprgp.case.schema import Case, FrictionLaw, Obstacle, Pair, Side, Tie
from ddmprgp.feti.options import Rows
from ddmprgp.model.model import Model
from subdomains.arrays import Floats, Ints, joined, row_sums, scrambled, unknowns_of
from subdomains.contact.obstacles import Cylinder, Plane, Sphere
from subdomains.fem.elements import Formulation
from subdomains.fem.materials import Isotropic
from subdomains.mesh.box import Box

Fingerprint = dict[str, list[list[float]]]  # for each aspect, sums and the sums of their magnitudes

# Present where a deck's element types choose them. Before, all cells were integrated in full.
FORMULATIONS = "formulations"
_ROUNDING = 1e-11  # of the magnitudes: well above what another order of summation changes
_OF_SUBDOMAINS = {"decomposition", "stiffness"}
# Boundary elements have nodes only on the subdomains' skins, so these sums move with the cuts too.
_OF_SKINS = {"mesh", "load steps", "loads", "solver.constraints"}


def fingerprint(model: Model) -> Fingerprint:
    """Collective."""
    domain, given = model.domain, model.constraints
    stages = [model.loading_at(end + 1) for end in range(len(domain.case.increments))]
    torn, owned, components = domain.torn, domain.copies.owned, domain.case.physics.components
    nodes = torn.numbers[owned]
    copies = torn.numbers << 24 | torn.subdomains.repeat(np.diff(torn.node_offsets))
    diagonals = joined([subdomain.stiffness.diagonal() for subdomain in model.subdomains], float)
    contact, friction = given.contact, given.friction
    directions = row_sums(contact, contact.data * _weights(contact.indices))
    aspects: dict[str, list[tuple[Ints, Any]]] = {
        "mesh": [(unknowns_of(nodes, domain.mesh.points.shape[1]), domain.mesh.points[owned])],
        "decomposition": [(copies, 1)],
        "stiffness": [(unknowns_of(copies, components).ravel(), diagonals)],
        "load steps": [(nodes, count) for count in domain.case.increments],
        "supports": [(given.fixed, 1), *((given.fixed, stage.prescribed) for stage in stages)],
        "loads": [
            (unknowns_of(nodes, components), domain.copies.sum(stage.forces)[owned])
            for stage in stages
        ],
        "contacts": [(given.names, stages[0].gaps + domain.diameter), (given.names, directions)],
        "friction": []
        if friction is None
        else [
            (given.names[friction.of], law)
            for law in (friction.coulomb, friction.tresca, friction.across_gaps)
        ],
        "solver.constraints": [(nodes, domain.case.solver.constraints is Rows.PAPER)],
    }
    if _has_boundary_elements(domain.case):
        numbers = _box_numbers(domain.case) * (domain.comm.rank == 0)
        aspects["box, material, loads or load steps"] = [
            (np.array([index]), number) for index, number in enumerate(numbers)
        ]
    else:
        assembled = domain.copies.sum(diagonals.reshape(-1, components))[owned]
        aspects["materials"] = [(unknowns_of(nodes, components), assembled)]
    aspects["equations"] = []
    if given.equalities is not None:
        rows, names = given.equalities.rows, given.equalities.names
        coefficients = row_sums(rows, rows.data * _weights(rows.indices))
        # A tie's rows are a release's own reading of the surfaces, so only its nodes count.
        counts = joined(
            (np.full(len(own.names), not isinstance(own.entry, Tie)) for own in model.equations),
            bool,
        )
        values = coefficients, given.equalities.compliances, *(stage.values for stage in stages)
        aspects["equations"] = [(names, own * counts) for own in values]
        aspects["ties"] = [_nodes_of(model, side) for tie in domain.case.ties for side in tie.sides]
    if any(block.element.formulation is not Formulation.FULL for block in domain.mesh.blocks):
        aspects[FORMULATIONS] = []
    if domain.case.deck and domain.case.deck.phases[1:]:
        aspects["later steps"] = [(nodes, domain.case.deck.phase_digest)]
    aspects["choice of contacts"] = _contact_entries(model)
    if not all(contact.is_nodal for contact in model.contacts):
        # Mortar rows are a release's own reading of the surfaces.
        del aspects["contacts"], aspects["friction"]
    return {
        aspect: domain.comm.sum([_sums(_weights(keys) * values) for keys, values in terms]).tolist()
        for aspect, terms in aspects.items()
    }


def _contact_entries(model: Model) -> list[tuple[Ints, Any]]:
    """The nodes and the numbers that the case gives for each contact."""
    case = model.domain.case
    sides: list[tuple[Obstacle | Side, Obstacle | Pair]] = [
        *((obstacle, obstacle) for obstacle in case.obstacles),
        *((side, pair) for pair in case.pairs for side in pair.sides),
    ]
    terms: list[tuple[Ints, Any]] = []
    for side, entry in sides:
        numbers = np.hstack([*astuple(entry.friction or FrictionLaw()), *_further_numbers(entry)])
        terms.append(_nodes_of(model, side))
        terms.append((np.arange(len(numbers)), numbers * (model.domain.comm.rank == 0)))
    return terms


def _further_numbers(entry: Obstacle | Pair) -> list[Any]:
    """Only those that it has, which keeps the sums of a case that has none."""
    if isinstance(entry, Pair):
        given = {1: entry.stiffness, 2: entry.clearance}
        return [(key, value) for key, value in given.items() if value is not None]
    shape = astuple(entry.shape) if isinstance(entry.shape, Plane | Sphere | Cylinder) else ()
    motion = [*astuple(entry.motion), entry.factors or ()] if entry.motion else []
    return [*shape, *([entry.stiffness] if entry.stiffness else []), *motion]


def _nodes_of(model: Model, entry: Obstacle | Side) -> tuple[Ints, Any]:
    domain = model.domain
    if isinstance(entry, Side) and entry.body:
        nodes = np.unique(domain.surfaces.parts[entry.on].faces.nodes)
        copies: Ints = np.flatnonzero(domain.copies.collect(nodes, np.ones(len(nodes))))
    else:
        copies = domain.group(entry, "faces" if isinstance(entry, Side) else "nodes").nodes
    return domain.torn.numbers[copies[domain.copies.owned[copies]]], 1


def _has_boundary_elements(case: Case) -> bool:
    return isinstance(case.mesh, Box) and case.mesh.is_hollow


def _box_numbers(case: Case) -> Floats:
    """The case's own numbers, for a model whose nodes depend on the decomposition."""
    assert isinstance(case.mesh, Box)
    material = case.materials[-1].material  # a box has no regions, so the last one holds everywhere
    assert isinstance(material, Isotropic)
    constants = [
        material.young,
        material.poisson,
        *([material.density] if material.density else []),
    ]
    numbers = [*case.mesh.size, *case.mesh.cells, *constants]
    for load in case.loads:
        numbers += [*load.value, *(load.factors or ())]
    return np.array([*numbers, *case.increments, case.solver.constraints is Rows.PAPER], float)


def differences(one: Fingerprint, other: Fingerprint) -> list[str]:
    """The aspects that both have, and that differ."""
    found = []
    for aspect in (name for name in one if name in other):
        ours, theirs = np.reshape(one[aspect], (-1, 2)), np.reshape(other[aspect], (-1, 2))
        if ours.shape != theirs.shape or (np.abs(ours - theirs) > _ROUNDING * ours[:, 1:]).any():
            found.append(aspect)
    return found


def excused_by_decomposition(case: Case) -> set[str]:
    """The aspects that may differ merely because this release cuts the model in other places."""
    if isinstance(case.mesh, Box) and case.subdomains is not None:
        return set()  # the case has chosen the cuts
    return _OF_SUBDOMAINS | _OF_SKINS if _has_boundary_elements(case) else _OF_SUBDOMAINS


def _sums(terms: Floats) -> tuple[float, float]:
    return float(terms.sum()), float(np.abs(terms).sum())


def _weights(keys: Ints) -> Floats:
    """From 1 to 2, and as good as random."""
    return 1 + scrambled(keys) / 2.0**64
