"""Mortar rows. Each rank builds those of the slave's nodes that its Meeting keeps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddmprgp.case.schema import Obstacle, Pair
from ddmprgp.model.contact import Blends, Contact, Geometry
from ddmprgp.model.domain import Domain
from ddmprgp.model.supports import Supports
from ddmprgp.parallel.directory import Directory
from subdomains.arrays import Ints
from subdomains.contact.meeting import Meeting
from subdomains.contact.mortar import Mortar, Supported
from subdomains.contact.rows import Rows, renamed
from subdomains.contact.smooth import MOST_FANS


class Integrated(NamedTuple):
    """This rank's part of a contact's surfaces, and its mortar rows."""

    meeting: Meeting | None
    supported: Supported
    mortar: Mortar | None


def integrated(
    domain: Domain,
    supports: Supports,
    meetings: Sequence[Meeting | None],
    times: Sequence[float] = (),
) -> list[Integrated]:
    """Collective. No rank waits for another between two meetings, which evens out their work."""
    comm, girth = domain.comm, domain.case.girth
    given = [(meeting, supported_nodes(domain, supports, meeting, times)) for meeting in meetings]
    with comm.together():
        mortars = [
            meeting.mortar(supported, girth=girth) if meeting else None
            for meeting, supported in given
        ]
    is_found = comm.max([mortar is not None for mortar in mortars])
    with comm.together():  # where all of a contact lies beside a clamp, it must have its rows there
        for index, (meeting, supported) in enumerate(given):
            if meeting and not is_found[index]:
                mortars[index] = meeting.mortar(supported, spares_clamps=False, girth=girth)
    return [Integrated(*own, mortar) for own, mortar in zip(given, mortars, strict=True)]


def mortar_contact(
    domain: Domain,
    entry: Obstacle | Pair,
    description: dict[str, Any],
    found: Integrated,
    surface_nodes: Ints,
) -> Contact:
    """Collective."""
    comm, (meeting, supported, mortar) = domain.comm, found
    rows, blends, errors = no_rows(domain), Blends.none(), np.zeros(3)
    if meeting and mortar:
        rows, errors = in_model(domain, meeting, mortar.rows), mortar.errors
        blends = Blends(renamed(mortar.names, meeting.numbers), mortar.blends)
    has_geometry, (area, *integrals) = comm.any(mortar is not None), comm.sum(errors)
    normal_error, faceting = np.divide(integrals, area or 1).tolist()

    geometry, numbers = None, meeting.numbers if meeting else np.empty(0, np.int64)
    names = np.unique(meeting.outlooks[0].own.fans) if meeting else numbers
    directory = Directory(comm, rows.names, np.ones(len(rows)), domain.copies.homes_of(MOST_FANS))
    names = names[directory.total(renamed(names, numbers)) > 0]
    with comm.together():
        if meeting and has_geometry:
            shown = meeting.nodes_without_rows(names)
            shown = replace(shown, nodes=numbers[shown.nodes], names=renamed(names, numbers))
            geometry = Geometry(meeting, supported, np.unique(names // MOST_FANS), shown)
    return Contact(
        place=entry.place,
        description=description,
        law=entry.friction,
        stiffness=entry.stiffness,
        rows=rows,
        has_geometry=has_geometry,
        geometry=geometry,
        surface_nodes=surface_nodes if has_geometry else surface_nodes[:0],
        patches=len(rows),
        blends=blends,
        normal_error=normal_error,
        faceting=faceting,
    )


def supported_nodes(
    domain: Domain, supports: Supports, meeting: Meeting | None, times: Sequence[float] = ()
) -> Supported:
    """Collective. Of the meeting's nodes, at these times or else the case's extreme ones."""
    axes = domain.case.physics.components
    numbers = meeting.numbers if meeting else np.empty(0, np.int64)
    unknowns = (numbers[:, None] * axes + np.arange(axes)).ravel()
    times = times or domain.case.extreme_times(supports.stage)
    paths = np.column_stack([supports.course.at(time) for time in times])
    records = np.column_stack([np.ones(len(paths)), paths])
    directory = Directory(domain.comm, supports.unknowns, records, domain.copies.homes_of(axes))
    found = directory.total(unknowns).reshape(len(numbers), axes, 1 + len(times))
    return Supported(found[..., 0] > 0, found[..., 1:])


def in_model(domain: Domain, meeting: Meeting, rows: Rows) -> Rows:
    """A meeting's rows, with the model's node numbers."""
    return rows.renumbered(meeting.numbers, domain.nodes)


def no_rows(domain: Domain) -> Rows:
    vectors, scalars = np.empty((0, domain.case.physics.components)), np.empty(0)
    return Rows.at_nodes(np.empty(0, np.int64), vectors, domain.nodes, vectors, scalars, scalars)
