"""The case's contact pairs. All is collective."""

from dataclasses import replace

import numpy as np

from ddmprgp.case.schema import Pair
from ddmprgp.model.contact import Contact
from ddmprgp.model.domain import Domain
from ddmprgp.model.mortar import Integrated, integrated, mortar_contact
from ddmprgp.model.supports import Supports
from ddmprgp.model.surfaces.faces import SpreadFaces
from ddmprgp.model.surfaces.points import point_rows
from ddmprgp.model.surfaces.search import SpreadSurface, pair_meeting
from ddmprgp.model.surfaces.survey import OUTER
from subdomains.arrays import joined
from subdomains.contact.meeting import Meeting


def pair_contacts(domain: Domain, supports: Supports) -> list[Contact]:
    pairs = domain.case.pairs
    for side in (side for pair in pairs for side in pair.sides):
        domain.group(side, "faces")
    if not pairs:
        return []
    found = integrated(domain, supports, _meetings(domain))
    slaves = domain.surfaces.slaves or [0] * len(pairs)
    return [_pair_contact(domain, *each) for each in zip(pairs, slaves, found, strict=True)]


def _meetings(domain: Domain) -> list[Meeting | None]:
    parts, pairs = domain.surfaces.parts, domain.case.pairs
    if OUTER not in parts:  # a box, whose sides face no other
        return [None] * len(pairs)
    outer, meetings = SpreadFaces(domain.comm, parts[OUTER].faces), []
    for pair, slave in zip(pairs, domain.surfaces.slaves, strict=True):
        sides = [SpreadSurface(domain.copies, parts[side.on]) for side in pair.sides]
        meetings.append(pair_meeting(sides[slave], sides[1 - slave], outer))
    return meetings


def _pair_contact(domain: Domain, pair: Pair, slave: int, found: Integrated) -> Contact:
    names, parts = [side.on for side in pair.sides], domain.surfaces.parts
    description = {"between": names, "slave": names[slave]}
    nodes = np.unique(joined(parts[name].faces.nodes.ravel() for name in names if name in parts))
    contact = mortar_contact(domain, pair, description, found, nodes)
    if not contact.has_geometry:
        cause = "can never touch: no part of one faces the other"
        domain.remarks.append(f'{pair.place}: "{names[0]}" and "{names[1]}" {cause}.')
    return _with_held_edges(domain, replace(contact, side=1 - 2 * slave))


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
