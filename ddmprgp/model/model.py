"""From a case and this rank's part of its mesh to what FETI needs."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ddmprgp.case.schema import Vector, factor_at
from ddmprgp.constraints.given import Constraints, Equalities, Friction, Loading
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.model.contact import Contact
from ddmprgp.model.discretisation import Discretisation, discretise
from ddmprgp.model.domain import Domain
from ddmprgp.model.equations import Equations, build_equations
from ddmprgp.model.loads import nodal_forces
from ddmprgp.model.obstacles import obstacle_contact
from ddmprgp.model.pairs import pair_contacts
from ddmprgp.model.supports import Supports, gather_supports
from subdomains.arrays import Floats, Ints, Mask, joined, offsets_of
from subdomains.contact.smooth import MOST_FANS
from subdomains.fem.stiffness import rigid_modes

_TOUCHING = 1e-10  # of the model's diameter: less penetration than this is rounding error


@dataclass(frozen=True)
class Model:
    """This rank's share. Its lists of contacts and equations are as long on every rank."""

    domain: Domain
    elements: Discretisation
    subdomains: list[Subdomain]
    supports: Supports
    contacts: list[Contact]
    forces: dict[Vector | None, Floats]  # the sum of the loads that have these factors
    equations: list[Equations]
    # Unknowns that are held at zero, one for each rigid motion that nothing else determines.
    pins: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @cached_property
    def constraints(self) -> Constraints:
        """Collective."""
        contacts, case = self.contacts, self.domain.case
        unknowns = self.domain.nodes * case.physics.components
        names = (c.rows.names + i * unknowns * MOST_FANS for i, c in enumerate(contacts))
        meetings = [c.geometry.meeting for c in contacts if c.geometry]
        shares_nodes = any(not c.is_nodal or len(c.hosts) for c in contacts)
        return Constraints(
            fixed=np.concatenate([self.supports.unknowns, self.pins]),
            contact=_stacked([contact.matrix for contact in contacts], unknowns),
            names=joined(names, np.int64),
            friction=_friction(contacts, unknowns),
            equalities=_equalities(self.equations, unknowns, case.source),
            rows_share_nodes=self.domain.comm.any(shares_nodes),
            reserved=joined((m.numbers[m.may_touch] for m in meetings), np.int64),
        )

    @property
    def loading(self) -> Loading:
        """At the end of the last stage."""
        return self.loading_at(len(self.domain.case.increments))

    def loading_at(self, time: float) -> Loading:
        case = self.domain.case
        parts = [(factor_at(factors, time), part) for factors, part in self.forces.items()]
        if len(parts) == 1 and parts[0][0] == 1:  # a large model spares itself the copy
            forces = parts[0][1].view()
            forces.flags.writeable = False
        else:
            none = np.zeros((len(self.domain.mesh.points), case.physics.components))
            forces = sum((factor * part for factor, part in parts), none)
        moved = np.array([factor_at(support.factors, time) for support in case.supports])
        prescribed = self.supports.values * moved[self.supports.holders]
        gaps = joined((contact.rows.gaps for contact in self.contacts), float)
        values = joined((equations.values for equations in self.equations), float)
        return Loading(forces, np.pad(prescribed, (0, len(self.pins))), gaps, values=values)

    @cached_property
    def is_bound(self) -> Mask:
        """Collective. (copy, component): a support or an equation may exert a force there."""
        is_held = self.supports.entry >= 0
        if not self.equations:
            return is_held
        unknowns = joined((equations.rows.indices for equations in self.equations), np.int64)
        nodes, component = np.divmod(unknowns, is_held.shape[1])
        return is_held | (
            self.domain.copies.collect(nodes, np.eye(is_held.shape[1])[component]) > 0
        )

    def contact_rows(self) -> list[tuple[Contact, slice]]:
        """Each contact, and where it stands among the contact rows."""
        offsets = offsets_of([len(contact.rows) for contact in self.contacts])
        return [(c, slice(*offsets[i : i + 2])) for i, c in enumerate(self.contacts)]

    def refuse_forced_penetration(self, gaps: Floats, movable: Mask) -> None:
        """Collective. gaps are those left once the supports have moved."""
        forced = ~movable & (gaps < -_TOUCHING * self.domain.diameter)
        for contact, rows in self.contact_rows():
            chosen = contact.rows.only(forced[rows])
            self._refuse_held(contact, chosen.points, chosen.nodes, np.abs(chosen.normals))

    def refuse_held_overlaps(self) -> None:
        """Collective. The same for any point of a surface, whether it has a row or not."""
        axes = self.domain.case.physics.components
        for contact in (contact for contact in self.contacts if contact.has_geometry):
            points = np.empty((0, axes))
            nodes: Ints = np.empty(0, np.int64)
            geometry = contact.geometry
            if geometry:
                points, nodes = geometry.meeting.held_overlaps(geometry.supported)
                nodes = geometry.meeting.numbers[nodes]
            self._refuse_held(contact, points, nodes, np.ones(points.shape))

    def stresses(self, displacement: Floats, time: float) -> tuple[Floats, Floats]:
        """Collective. The mean stress of each cell, and of the cells around each merged node."""
        copies, cells = self.domain.copies, self.domain.mesh.blocks
        means, sums = self.elements.stresses(displacement, time)
        around = sum(np.bincount(block.nodes.ravel(), minlength=len(sums)) for block in cells)
        totals = copies.node_sums(np.column_stack([sums, around]))
        return means, totals[:, :6] / totals[:, 6:]

    def _refuse_held(self, contact: Contact, points: Floats, nodes: Ints, pushes: Floats) -> None:
        domain = self.domain
        if not domain.comm.any(len(nodes) > 0):
            return
        pushed = domain.copies.collect(nodes, pushes)
        entry = int(domain.comm.max(self.supports.entry[pushed > 0].max(initial=-1)))
        holder = domain.case.supports[entry].place if entry >= 0 else "the model"
        cause = (
            f"{holder} holds the node at {{point}} where it penetrates, so contact cannot be met."
        )
        domain.refuse_if(contact.place, f"{cause} Change the support or the gap.", points)


def build_model(domain: Domain) -> Model:
    """Collective."""
    case, comm = domain.case, domain.comm
    supports = gather_supports(domain)
    contacts = [obstacle_contact(domain, supports, obstacle) for obstacle in case.obstacles]
    contacts += pair_contacts(domain, supports)
    for load in case.loads:
        domain.group(load)  # a misspelt name should not wait for the assembly
    with comm.together():
        elements = discretise(domain)
        subdomains = _subdomains(domain, elements)
    forces: dict[Vector | None, Floats] = {}
    for load in case.loads:
        forces[load.factors] = forces.get(load.factors, 0) + nodal_forces(domain, elements, load)
    return Model(domain, elements, subdomains, supports, contacts, forces, build_equations(domain))


def _equalities(equations: list[Equations], unknowns: int, source: str) -> Equalities | None:
    if not equations:
        return None
    names = (own.names + index * unknowns for index, own in enumerate(equations))
    return Equalities(
        rows=_stacked([own.rows for own in equations], unknowns),
        names=joined(names, np.int64),
        places=[f"{source}: {own.place}" for own in equations],
    )


def _friction(contacts: list[Contact], unknowns: int) -> Friction | None:
    firsts = offsets_of([len(contact.rows) for contact in contacts])
    rough = [
        (contact, contact.law, first + np.arange(len(contact.rows)))
        for contact, first in zip(contacts, firsts, strict=False)
        if contact.law and contact.is_rough
    ]
    if not rough:
        return None
    return Friction(
        of=joined((rows for *_, rows in rough), np.int64),
        rows=_stacked([contact.tangent_matrix for contact, *_ in rough], unknowns),
        coulomb=joined((np.full(len(rows), law.coulomb) for _, law, rows in rough), float),
        tresca=joined((law.tresca * np.maximum(c.rows.areas, 0) for c, law, _ in rough), float),
        across_gaps=joined((np.full(len(rows), law.across_gaps) for _, law, rows in rough), bool),
    )


def _stacked(parts: list[sp.csr_array], unknowns: int) -> sp.csr_array:
    return sp.csr_array(sp.vstack([sp.csr_array((0, unknowns)), *parts], format="csr"))


def _subdomains(domain: Domain, elements: Discretisation) -> list[Subdomain]:
    case, torn = domain.case, domain.torn
    built = {}
    for family, matrix in zip(domain.families, elements.matrices, strict=True):
        kernel = rigid_modes(family.mesh.points, case.physics)
        for member, nodes in zip(family.members, family.nodes, strict=True):
            built[member] = Subdomain(torn.subdomains[member], matrix, kernel, torn.numbers[nodes])
    return [built[member] for member in sorted(built)]
