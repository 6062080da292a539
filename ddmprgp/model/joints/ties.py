"""The case's ties. All is collective."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ddmprgp.case.schema import Tie
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.equations import Equations
from ddmprgp.model.mortar import supported_nodes
from ddmprgp.model.pairs import meetings_of
from ddmprgp.model.supports import Supports
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Mask
from subdomains.contact.meeting import Meeting
from subdomains.contact.rows import renamed
from subdomains.contact.ties import Overlap

# With no `within`, a tie takes the gaps up to twice its least one and the first share of a face
# more, which is CalculiX's tolerance. Past the second share, no gap counts as small.
_BESIDE, _SMALL = 0.025, 0.5


def tie_equations(domain: Domain, supports: Supports) -> list[Equations]:
    ties, meetings = domain.case.ties, meetings_of(domain, domain.case.ties)
    with domain.comm.together():
        overlaps = [Overlap(own) if own and own.has_patches else None for own in meetings]
    return [_tie(domain, supports, *each) for each in zip(ties, meetings, overlaps, strict=True)]


def _tie(
    domain: Domain, supports: Supports, tie: Tie, meeting: Meeting | None, overlap: Overlap | None
) -> Equations:
    comm, case, axes = domain.comm, domain.case, domain.case.physics.components
    is_tied, facts = _tied(domain, tie, overlap)
    held = supported_nodes(domain, supports, meeting).held
    rows, names = sp.csr_array((0, domain.unknowns)), np.empty(0, np.int64)
    directions = points = np.empty((0, axes))
    areas = np.empty((0, 2))
    with comm.together():
        if meeting and overlap and is_tied.any():
            own = overlap.rows(is_tied, held, case.girth)
            nodes, components = np.divmod(own.rows.indices, axes)
            entries = own.rows.data, meeting.numbers[nodes] * axes + components, own.rows.indptr
            rows = sp.csr_array(entries, (len(own.names), domain.unknowns))
            names, points = renamed(own.names, meeting.numbers) * axes + own.axes, own.points
            areas = own.areas
            # The summary's force is that on the first side.
            directions = np.eye(axes)[own.axes] * (1 - 2 * domain.surfaces.slaves[tie.place])
    return Equations(
        tie.place,
        rows,
        names,
        np.zeros(len(names)),
        compliances=1 / (areas @ tie.stiffness) if tie.stiffness else None,
        entry=tie,
        facts=facts,
        directions=directions,
        points=points,
    )


def _tied(domain: Domain, tie: Tie, overlap: Overlap | None) -> tuple[Mask, dict[str, Any]]:
    """Which of the overlap's points are tied, and what the summary says of them."""
    comm, (first, second) = domain.comm, (side.label for side in tie.sides)
    gaps: Floats = overlap.gaps if overlap else np.empty(0)
    is_own = overlap.is_own if overlap else gaps > 0
    least = float(comm.min(gaps[is_own].min(initial=np.inf)))
    is_tied, areas = gaps < 0, gaps
    if overlap:
        usual = np.minimum(2 * least + _BESIDE * overlap.sizes, _SMALL * overlap.sizes)
        is_tied = gaps <= (usual if tie.within is None else tie.within) + 2 * overlap.errors
        areas = overlap.areas(domain.case.girth)
    area = float(comm.sum(areas[is_tied & is_own].sum()))
    if area == 0:
        cause = (
            f'no part of "{first}" faces "{second}". Name two surfaces that lie against each other'
        )
        if least < np.inf:
            cause = (
                f'"{first}" and "{second}" are at least {least:.3g} apart. If that gap is to be'
                " bridged, give a larger one as within"
            )
        raise agreed(domain.error(tie.place, f"it ties nothing: {cause}."))
    widest = float(comm.max(gaps[is_tied & is_own].max(initial=0)))
    return is_tied, {"between": [first, second], "area": area, "max_gap": widest}
