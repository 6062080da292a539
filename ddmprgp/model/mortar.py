"""Mortar rows, which are built from whole surfaces and dealt to the owners of their nodes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ddmprgp.case.schema import Obstacle, Pair, factor_at
from ddmprgp.model.contact import Contact, Geometry
from ddmprgp.model.domain import Domain
from ddmprgp.model.supports import Supports
from ddmprgp.parallel.directory import Directory
from ddmprgp.parallel.tasks import shared_out
from subdomains.arrays import Ints
from subdomains.contact.meeting import Meeting, NodesWithoutRows
from subdomains.contact.mortar import Mortar, Supported
from subdomains.contact.rows import Rows


class Integrated(NamedTuple):
    """A contact's surfaces and their mortar rows. Only rank 0 has them, if the sides face."""

    meeting: Meeting | None
    supported: Supported
    mortar: Mortar | None


def integrated(
    domain: Domain, supports: Supports, meetings: Sequence[Meeting | None]
) -> list[Integrated]:
    """Collective. The ranks share the work on rank 0's meetings, each taking whole ones."""
    given = [(meeting, supported_nodes(domain, supports, meeting)) for meeting in meetings]
    tasks = [partial(meeting.mortar, supported) for meeting, supported in given if meeting]
    costs = [meeting.count_pieces() for meeting in meetings if meeting]
    mortars = iter(shared_out(domain.comm, tasks, costs) if meetings else [])
    return [
        Integrated(meeting, supported, next(mortars) if meeting else None)
        for meeting, supported in given
    ]


def mortar_contact(
    domain: Domain, entry: Obstacle | Pair, description: dict[str, Any], found: Integrated
) -> Contact:
    """Collective."""
    comm, (meeting, supported, mortar) = domain.comm, found
    own, order = deal(domain, meeting, mortar.rows if mortar else None)
    geometry, errors = None, (0.0, 0.0)
    with comm.together():
        if meeting and mortar:
            nodes_without_rows = meeting.nodes_without_rows(mortar.rows)
            nodes_without_rows = NodesWithoutRows(
                meeting.numbers[nodes_without_rows.nodes], nodes_without_rows.weights[:, order]
            )
            row_nodes, blends = np.unique(mortar.rows.nodes), mortar.blends[order][:, order]
            geometry = Geometry(meeting, supported, row_nodes, nodes_without_rows, blends)
            errors = mortar.normal_error, mortar.faceting
    has_geometry, (normal_error, faceting) = comm.broadcast((geometry is not None, errors))
    return Contact(
        place=entry.place,
        description=description,
        law=entry.friction,
        rows=own,
        has_geometry=has_geometry,
        geometry=geometry,
        patches=len(own),
        normal_error=normal_error,
        faceting=faceting,
    )


def supported_nodes(domain: Domain, supports: Supports, meeting: Meeting | None) -> Supported:
    """Collective. Of the meeting's nodes, in the first load step and at the end of each stage."""
    case, axes = domain.case, domain.case.physics.components
    numbers = meeting.numbers if meeting else np.empty(0, np.int64)
    unknowns = (numbers[:, None] * axes + np.arange(axes)).ravel()
    times = case.extreme_times()
    factors = np.reshape(
        [[factor_at(support.factors, time) for time in times] for support in case.supports],
        (-1, len(times)),
    )
    paths = supports.values[:, None] * factors[supports.holders]
    records = np.column_stack([np.ones(len(paths)), paths])
    found = Directory(domain.comm, supports.unknowns, records).total(unknowns)
    found = found.reshape(len(numbers), axes, 1 + len(times))
    return Supported(found[..., 0] > 0, found[..., 1:])


def deal(domain: Domain, meeting: Meeting | None, rows: Rows | None) -> tuple[Rows, Ints]:
    """Collective. This rank's share of rank 0's rows, and the order of all ranks' shares."""
    comm, copies, axes = domain.comm, domain.copies, domain.case.physics.components
    if meeting is None or rows is None:
        vectors = np.empty((0, axes))
        scalars = np.empty(0)
        rows = Rows.at_nodes(
            np.empty(0, np.int64), vectors, domain.nodes, vectors, scalars, scalars
        )
    else:
        rows = rows.renumbered(meeting.numbers, domain.nodes)
        rows = replace(rows, areas=rows.areas * domain.case.thickness)
    is_asked = copies.owned & (copies.collect(rows.nodes, np.ones(len(rows))) > 0)
    owned = copies.numbers[is_asked]
    owners = Directory(comm, owned, np.full(len(owned), comm.rank)).total(rows.nodes)
    order = np.argsort(owners, kind="stable")
    parts = np.split(order, np.searchsorted(owners[order], range(1, comm.size)))
    return comm.scatter([rows.only(part) for part in parts if comm.rank == 0]), order
