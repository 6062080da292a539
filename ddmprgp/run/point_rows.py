"""Rows for single points, where those of nodes and patches let an overlap through.

This is the method of cutting planes: solve, find where the pointwise condition is broken, add it
there, and solve again. It catches tips, edges and contacts that are narrower than a cell.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddmprgp.model.contact import Geometry
from ddmprgp.model.model import Model
from ddmprgp.model.surfaces.points import point_rows
from ddmprgp.run.inspection import Inspection
from subdomains.arrays import Floats
from subdomains.contact.outlook import Sight

_PARALLEL = np.cos(np.radians(5))
_KEPT = 0.9  # less than all, so that the point does not ask for a row again
_NEARLY_FAILING = 1.8  # times the allowed depth; the check fails at 2


def with_deepest_points(
    model: Model, inspections: list[Inspection | None], is_first: bool
) -> Model | None:
    """Collective. None if no point needs a row. After the first time, only deep ones do."""
    needs = [
        seen.needs_rows() if is_first else seen.worst().excess > _NEARLY_FAILING
        for seen in inspections
        if seen
    ]
    if not model.domain.comm.any(any(needs)):
        return None
    with model.domain.comm.together():
        sights = [
            _eased(contact.geometry, seen) if contact.geometry and seen else []
            for contact, seen in zip(model.contacts, inspections, strict=True)
        ]
    return _extended(
        model, sights, [seen.state.displacement if seen else None for seen in inspections]
    )


def with_rims(model: Model) -> Model | None:
    """Collective. A body may be balanced on a contact's very rim, beyond any patch's middle."""
    with model.domain.comm.together():
        rims = [
            [side.rim() for side in contact.geometry.meeting.probes]
            if contact.geometry and not contact.is_nodal
            else []
            for contact in model.contacts
        ]
    return _extended(model, rims, [None] * len(rims))


def _eased(geometry: Geometry, seen: Inspection) -> list[Sight | None]:
    """Where the sides are parallel, a point keeps most of the penetration that it was allowed.

    The mesh is too stiff for a force on one point, so closing the gap exactly would overshoot, and
    the answer would jump as soon as a point gets its row. A tip is stopped exactly.
    """
    eased: list[Sight | None] = []
    meeting = geometry.meeting
    errors = meeting.around([outlook.own.errors for outlook in meeting.outlooks])
    for sight, allowed, error in zip(seen.deepest, seen.allowed, errors, strict=True):
        if sight is not None:
            is_parallel = np.sum(sight.own_normals * sight.other_normals, 1) < -_PARALLEL
            unresolved = np.maximum((allowed - error)[sight.faces] - seen.state.tolerance, 0)
            sight = replace(sight, gaps=sight.gaps + _KEPT * unresolved * is_parallel)
        eased.append(sight)
    return eased


def _extended(
    model: Model, sights: Sequence[Sequence[Sight | None]], displacements: Sequence[Floats | None]
) -> Model | None:
    domain, contacts = model.domain, list(model.contacts)
    found = [
        point_rows(domain, *each) for each in zip(contacts, sights, displacements, strict=True)
    ]
    for index, rows in enumerate(found):
        if rows is not None:
            contacts[index] = contacts[index].with_points(domain.comm, rows)
    return None if all(rows is None for rows in found) else replace(model, contacts=contacts)
