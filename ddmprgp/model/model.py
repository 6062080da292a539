"""A model: what FETI needs of a case, in any of its load steps."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ddmprgp.case.schema import Vector, factor_at
from ddmprgp.constraints.given import Constraints, Friction, Loading
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.model.contact import Contact
from ddmprgp.model.discretisation import Discretisation
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.bolts import shortening_unknown
from ddmprgp.model.joints.couplings import Fits
from ddmprgp.model.joints.equations import Equations, equalities, stacked
from ddmprgp.model.obstacles import obstacle_contact
from ddmprgp.model.supports import Supports
from ddmprgp.model.temperatures import Heating, Temperatures, combined
from subdomains.arrays import Floats, Ints, Mask, joined, offsets_of
from subdomains.contact.smooth import MOST_FANS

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
    fits: Fits
    heatings: list[Heating]
    # Likewise the forces that stand for thermal strain, which balance within each cell.
    thermal_forces: dict[Vector | None, Floats]
    # Unknowns that are held at zero, one for each rigid motion that nothing else determines.
    pins: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    # The shortening of each bolt that is locked, by its unknown. None on all ranks, or on none.
    locks: dict[int, float] | None = None
    # The nodes that supports, pairs and ties of later stages may act on.
    reserved: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @cached_property
    def constraints(self) -> Constraints:
        """Collective."""
        contacts, unknowns = self.contacts, self.domain.unknowns
        names = (c.rows.names + i * unknowns * MOST_FANS for i, c in enumerate(contacts))
        meetings = [c.geometry.meeting for c in contacts if c.geometry]
        shares_nodes = any(not c.is_nodal or len(c.hosts) for c in contacts)
        is_compliant = any(contact.stiffness for contact in contacts)
        return Constraints(
            fixed=joined(
                [self.supports.unknowns, np.array(list(self.locks or ()), np.int64), self.pins]
            ),
            contact=stacked([contact.matrix for contact in contacts], unknowns),
            names=joined(names, np.int64),
            friction=_friction(contacts, unknowns),
            equalities=equalities(self.domain, self.equations),
            compliances=joined((c.compliances for c in contacts), float) if is_compliant else None,
            rows_share_nodes=self.domain.comm.any(shares_nodes),
            reserved=joined([self.reserved, *(m.numbers[m.may_touch] for m in meetings)]),
        )

    @property
    def loading(self) -> Loading:
        """At the end of the last stage."""
        return self.loading_at(len(self.domain.case.increments))

    def loading_at(self, time: float) -> Loading:
        forces = self.applied_at(time)
        if self.thermal_forces:
            forces = forces + self._sum(self.thermal_forces, time)
        prescribed = self.supports.course.at(time)
        prescribed = joined([prescribed, list((self.locks or {}).values()), 0 * self.pins], float)
        gaps = joined((contact.rows.gaps for contact in self.contacts), float)
        values = (own.values_at(time) for own in self.equations)
        return Loading(forces, prescribed, gaps, values=joined(values, float))

    def applied_at(self, time: float) -> Floats:
        """The loads and the bolts' preloads, (copy, component)."""
        return self._sum(self.forces, time)

    def temperatures_at(self, time: float) -> Temperatures | None:
        parts = [(factor_at(own.load.factors, time), own) for own in self.heatings]
        return combined(parts) if parts else None

    def for_step(self, time: float, displacement: Floats) -> "Model":
        """Collective. With its obstacles where they are then, and its bolts locked if they are.

        displacement is that of the load step before. It is itself if nothing changes.
        """
        domain, model = self.domain, self
        contacts = list(self.contacts)
        for index, obstacle in enumerate(domain.case.obstacles):
            if obstacle.motion_at(time) != contacts[index].motion:
                contacts[index] = obstacle_contact(domain, self.supports, obstacle, time)
                model = replace(model, contacts=contacts)
        forced = [bolt for bolt in domain.case.bolts if bolt.force is not None]
        if forced and time > 1 and self.locks is None:
            locks = {
                shortening_unknown(domain, bolt): float(displacement[copy, 0])
                for bolt in forced
                for copy in domain.references.copies_of(bolt)[0]
            }
            model = replace(model, locks=locks)
        return model

    @cached_property
    def is_bound(self) -> Mask:
        """Collective. (copy, component): a support or an equation may exert a force there."""
        is_held = self.supports.entry >= 0
        if not self.equations:
            return is_held
        unknowns = np.unique(joined((own.rows.indices for own in self.equations), np.int64))
        nodes, component = np.divmod(unknowns, is_held.shape[1])
        return is_held | (
            self.domain.copies.collect(nodes, np.eye(is_held.shape[1])[component]) > 0
        )

    def equation_rows(self) -> list[tuple[Equations, slice]]:
        """Each entry's equations, and where they stand among all."""
        offsets = offsets_of([len(own.names) for own in self.equations])
        return [(own, slice(*offsets[i : i + 2])) for i, own in enumerate(self.equations)]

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
        for contact in (
            contact for contact in self.contacts if contact.has_geometry and not contact.stiffness
        ):
            points = np.empty((0, axes))
            nodes: Ints = np.empty(0, np.int64)
            geometry = contact.geometry
            if geometry:
                points, nodes = geometry.meeting.held_overlaps(geometry.supported)
                nodes = geometry.meeting.numbers[nodes]
            self._refuse_held(contact, points, nodes, np.ones(points.shape))

    def _sum(self, forces: dict[Vector | None, Floats], time: float) -> Floats:
        parts = [(factor_at(factors, time), part) for factors, part in forces.items()]
        if len(parts) == 1 and parts[0][0] == 1:  # a large model spares itself the copy
            only = parts[0][1].view()
            only.flags.writeable = False
            return only
        none = np.zeros((len(self.domain.mesh.points), self.domain.case.physics.components))
        return sum((factor * part for factor, part in parts), none)

    def _refuse_held(self, contact: Contact, points: Floats, nodes: Ints, pushes: Floats) -> None:
        domain = self.domain
        if not domain.comm.any(len(nodes) > 0):
            return
        pushed = domain.copies.collect(nodes, pushes)
        entry = int(domain.comm.max(self.supports.entry[pushed > 0].max(initial=-1)))
        holder = self.supports.entries[entry].place if entry >= 0 else "the model"
        cause = (
            f"{holder} holds the node at {{point}} where it penetrates, so contact cannot be met."
        )
        domain.refuse_if(contact.place, f"{cause} Change the support or the gap.", points)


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
        rows=stacked([contact.tangent_matrix for contact, *_ in rough], unknowns),
        coulomb=joined((np.full(len(rows), law.coulomb) for _, law, rows in rough), float),
        tresca=joined((law.tresca * np.maximum(c.rows.areas, 0) for c, law, _ in rough), float),
        across_gaps=joined((np.full(len(rows), law.across_gaps) for _, law, rows in rough), bool),
        compliances=joined((contact.stick_compliances for contact, *_ in rough), float),
    )
