"""The case's contact pairs. All is collective."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ddmprgp.case.schema import Pair, Tie
from ddmprgp.model.contact import Contact
from ddmprgp.model.domain import Domain
from ddmprgp.model.mortar import Integrated, integrated, mortar_contact
from ddmprgp.model.supports import Supports
from ddmprgp.model.surfaces.faces import SpreadFaces
from ddmprgp.model.surfaces.points import point_rows
from ddmprgp.model.surfaces.search import SpreadSurface, pair_meeting
from ddmprgp.model.surfaces.survey import OUTER
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import joined, row_sums
from subdomains.contact.meeting import Meeting


def pair_contacts(domain: Domain, supports: Supports) -> list[Contact]:
    pairs = domain.case.pairs
    if not pairs:
        return []
    acting = [pair.acts is None or pair.acts[supports.stage] for pair in pairs]
    meetings = iter(meetings_of(domain, list(compress(pairs, acting))))
    found = integrated(domain, supports, [next(meetings) if acts else None for acts in acting])
    return [_pair_contact(domain, *each) for each in zip(pairs, found, acting, strict=True)]


def meetings_of(domain: Domain, entries: Sequence[Pair | Tie]) -> list[Meeting | None]:
    for entry in entries:
        if not entry.sides:
            cause = "a box is one body, and has no other to find. Use a mesh file."
            raise agreed(domain.error(f"{entry.place}.within", cause))
        for side in (side for side in entry.sides if not side.body):
            domain.group(side, "faces")
    parts = domain.surfaces.parts
    if OUTER not in parts or not entries:  # a box, whose sides face no other
        return [None] * len(entries)
    outer, meetings = SpreadFaces(domain.comm, parts[OUTER].faces), []
    for entry in entries:
        sides = [SpreadSurface(domain.copies, parts[side.on]) for side in entry.sides]
        slave = domain.surfaces.slaves[entry.place]
        meetings.append(pair_meeting(sides[slave], sides[1 - slave], outer, *_clearance(entry)))
    return meetings


def _clearance(entry: Pair | Tie) -> tuple[float | None, float]:
    """The gap that stands for the mesh's, and up to what size of that."""
    if isinstance(entry, Tie):
        return None, np.inf
    if entry.clearance is None and entry.adjust is not None:
        return 0, entry.adjust
    return entry.clearance, np.inf


def _pair_contact(domain: Domain, pair: Pair, found: Integrated, acts: bool) -> Contact:
    parts, slave = domain.surfaces.parts, domain.surfaces.slaves.get(pair.place, 0)
    names = [side.label for side in pair.sides]
    description = {"between": names, "slave": names[slave]}
    nodes = np.unique(joined(parts[s.on].faces.nodes.ravel() for s in pair.sides if s.on in parts))
    contact = mortar_contact(domain, pair, description, found, nodes)
    if acts and not contact.has_geometry:
        cause = "can never touch: no part of one faces the other"
        domain.remarks.append(f'{pair.place}: "{names[0]}" and "{names[1]}" {cause}.')
    if pair.clearance is not None:
        _remark_on_uneven_gaps(domain, pair, contact)
    contact = replace(contact, side=1 - 2 * slave, stick_slope=pair.stick_slope)
    return _with_held_edges(domain, contact)


def _remark_on_uneven_gaps(domain: Domain, pair: Pair, contact: Contact) -> None:
    """A clearance also closes up faces that the user may not have thought of."""
    coupling, geometry = contact.rows.coupling, contact.geometry
    nodes, columns = np.unique(coupling.indices, return_inverse=True)
    points = domain.copies.at(nodes, domain.mesh.points)[columns]
    rows = np.arange(len(contact.rows)).repeat(np.diff(coupling.indptr))
    gaps = -row_sums(coupling, coupling.data * np.sum(points * contact.rows.normals[rows], 1))
    size = geometry.meeting.outlooks[0].own.facets.sizes.max() if geometry else 0
    most, least, size = domain.comm.max(
        [gaps.max(initial=-np.inf), (-gaps).max(initial=-np.inf), size]
    )
    if most + least > size / 2:
        domain.remarks.append(
            f"{pair.place}: its clearance replaces gaps from {-least:.3g} to {most:.3g}. If some of"
            " those faces are not to touch, name only the others."
        )


def _with_held_edges(domain: Domain, contact: Contact) -> Contact:
    """Where a support ends under the other side, it is a rigid edge, and gets rows of points.

    A mean would let that edge sink in, and make up for it by levering the free nodes beside it.
    """
    geometry, edges = contact.geometry, []
    with domain.comm.together():
        if geometry:
            edges = [side.held_edge(geometry.supported.held) for side in geometry.meeting.probes]
    rows = point_rows(domain, contact, edges, None)
    if rows is None:
        return contact
    return replace(contact.with_points(domain.comm, rows), held_edges=len(rows))
