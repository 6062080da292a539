"""From a case and this rank's part of its mesh to a model. All is collective."""

from dataclasses import replace

from ddmprgp.case.schema import LoadKind, Vector
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.model.contact import Contact
from ddmprgp.model.deck_tables import tabled_equations
from ddmprgp.model.discretisation import Discretisation, FiniteElements, discretise
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.bolts import bolt_equations, preloads
from ddmprgp.model.joints.couplings import Fits, coupling_equations, fit_couplings
from ddmprgp.model.joints.equations import Equations
from ddmprgp.model.joints.reference_subdomains import reference_subdomains
from ddmprgp.model.joints.relations import relation
from ddmprgp.model.joints.springs import spring_equations
from ddmprgp.model.joints.ties import tie_equations
from ddmprgp.model.loads import nodal_forces, remark_on_lacking
from ddmprgp.model.model import Model
from ddmprgp.model.obstacles import obstacle_contact
from ddmprgp.model.pairs import pair_contacts
from ddmprgp.model.supports import Supports, gather_supports, supported_ever
from ddmprgp.model.temperatures import Heating, combined, heating
from subdomains.arrays import Floats, joined
from subdomains.fem.stiffness import rigid_modes


def build_model(domain: Domain) -> Model:
    """As it is in the first load step."""
    case, fits = domain.case, fit_couplings(domain)
    supports, contacts, equations = _constraints(domain, fits, 0, None)
    for load in (load for load in case.loads if load.on not in fits):
        domain.group(load)  # a misspelt name should not wait for the assembly
    with domain.comm.together():
        elements = discretise(domain)
        subdomains = _subdomains(domain, elements)
    subdomains += reference_subdomains(domain, subdomains, equations)
    forces: dict[Vector | None, Floats] = {None: preloads(domain)} if case.bolts else {}
    heatings = []
    for load in case.loads:
        if load.kind is LoadKind.TEMPERATURE:
            heatings.append(heating(domain, load))
            remark_on_lacking(domain, load, domain.group(load, "cells").cells, "expansion")
        else:
            own = nodal_forces(domain, elements, fits, load)
            forces[load.factors] = forces.get(load.factors, 0) + own
    thermal = _thermal_forces(elements, heatings)
    model = Model(
        domain, elements, subdomains, supports, contacts, forces, equations, fits, heatings, thermal
    )
    if case.deck and case.deck.phases[1:]:
        parts = domain.surfaces.parts
        sides = [side.on for entry in case.pairs_and_ties() for side in entry.sides]
        on_sides = (parts[name].faces.nodes.ravel() for name in sides)
        return replace(model, reserved=joined([supported_ever(domain), *on_sides]))
    return model


def for_phase(model: Model, stage: int, displacement: Floats) -> Model:
    """With the supports and pairs that act from this stage on, and from that displacement."""
    supports, contacts, equations = _constraints(model.domain, model.fits, stage, displacement)
    return replace(model, supports=supports, contacts=contacts, equations=equations)


def _constraints(
    domain: Domain, fits: Fits, stage: int, displacement: Floats | None
) -> tuple[Supports, list[Contact], list[Equations]]:
    case, supports = domain.case, gather_supports(domain, fits, stage, displacement)
    first = case.extreme_times(stage)[0]
    contacts = [obstacle_contact(domain, supports, obstacle, first) for obstacle in case.obstacles]
    contacts += pair_contacts(domain, supports)
    return supports, contacts, build_equations(domain, supports, fits)


def build_equations(domain: Domain, supports: Supports, fits: Fits) -> list[Equations]:
    equations = [
        *supports.slanted,
        *tie_equations(domain, supports),
        *coupling_equations(domain, fits),
        *(relation(domain, equation, fits) for equation in domain.case.equations),
        *(spring_equations(domain, spring) for spring in domain.case.springs),
        *tabled_equations(domain),
    ]
    return equations + bolt_equations(domain, supports, equations)


def _thermal_forces(
    elements: Discretisation, heatings: list[Heating]
) -> dict[Vector | None, Floats]:
    forces = {}
    for factors in dict.fromkeys(own.load.factors for own in heatings):
        assert isinstance(elements, FiniteElements)
        alike = [(1.0, own) for own in heatings if own.load.factors == factors]
        forces[factors] = elements.thermal_forces(combined(alike))
    return forces


def _subdomains(domain: Domain, elements: Discretisation) -> list[Subdomain]:
    """Not collective."""
    case, torn = domain.case, domain.torn
    built = {}
    for family, matrix in zip(domain.families, elements.matrices, strict=True):
        kernel = rigid_modes(family.mesh.points, case.physics)
        for member, nodes in zip(family.members, family.nodes, strict=True):
            built[member] = Subdomain(torn.subdomains[member], matrix, kernel, torn.numbers[nodes])
    return [built[member] for member in sorted(built)]
