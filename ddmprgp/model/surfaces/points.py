"""Rows at single points. Of points that are close, on any ranks, only the deepest gets one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ddmprgp.model.contact import Contact
from ddmprgp.model.domain import Domain
from ddmprgp.model.mortar import in_model, no_rows
from ddmprgp.model.surfaces.faces import rank_tree
from ddmprgp.parallel.comm import Comm, closing
from subdomains.arrays import Floats, Ints, Mask, offsets_of
from subdomains.contact.meeting import Candidates
from subdomains.contact.outlook import Sight
from subdomains.contact.rows import Rows
from subdomains.contact.smooth import MOST_FANS

_UNDECIDED, _CHOSEN, _DROPPED = 0, 1, 2


def point_rows(
    domain: Domain, contact: Contact, sights: Sequence[Sight | None], displacement: Floats | None
) -> Rows | None:
    """Collective. This rank's share, or None if no rank has any.

    sights are of each side of its Meeting. A row goes to the rank that has the nearest node with
    a row, where its results are shown.
    """
    comm, geometry, found = domain.comm, contact.geometry, None
    with comm.together():
        if geometry:
            moved = (
                np.zeros(geometry.meeting.points.shape) if displacement is None else displacement
            )
            found = geometry.meeting.candidates(sights, moved, geometry.supported.held)
    if not comm.any(found is not None and len(found.rows) > 0) or not comm.any(
        len(contact.rows) > 0
    ):
        return None
    rows, vectors = no_rows(domain), np.empty((0, domain.mesh.points.shape[1]))
    found = found or Candidates(rows, vectors, rows.gaps, rows.gaps, np.empty((0, 4), np.int64))
    chosen = _deepest(comm, found)
    if geometry and chosen.any():
        rows = in_model(domain, geometry.meeting, found.rows.only(chosen))
    # On the axis of an axisymmetric model, a point stands for a small disc.
    girths = domain.case.girth(np.maximum(found.points[chosen], rows.areas[:, None] / 8))
    rows = replace(rows, areas=rows.areas * girths[:, 0])
    nodes, ranks = _hosts(domain, contact, found.points[chosen])
    points = domain.copies.at(nodes, domain.mesh.points)
    return _sent(comm, replace(rows, names=nodes * MOST_FANS, nodes=nodes, points=points), ranks)


def _deepest(comm: Comm, found: Candidates) -> Mask:
    """What taking the points in order of depth would choose. Ranks wait for their neighbours."""
    from scipy.spatial import cKDTree

    count, axes = found.points.shape
    # Equal depths differ by the solver's error, which depends on the rank count.
    depths = np.round(1e5 * found.gaps / (comm.max(np.abs(found.gaps).max(initial=0)) or 1))
    keys = np.column_stack([depths, found.places, np.full(count, comm.rank), np.arange(count)])
    holders, tree = rank_tree(comm, found.points)
    upright, reaches = np.tile(np.eye(axes), (count, 1, 1)), found.reaches[:, None].repeat(axes, 1)
    sent, ranks = tree.meeting(found.points, upright, reaches)
    keys, points, radii = comm.send(
        holders[ranks], keys[sent], found.points[sent], found.reaches[sent]
    )
    order = np.lexsort(keys.T[::-1])
    ranks, places = keys[order, -2:].astype(np.int64).T
    near = cKDTree(found.points).query_ball_point(points[order], radii[order]) if count else []

    turn_of = np.empty(count, np.intp)
    turn_of[places[ranks == comm.rank]] = np.flatnonzero(ranks == comm.rank)
    later = [own[turn_of[own] > turn] for turn, own in enumerate(np.array(n, int) for n in near)]

    states = np.full(count, _UNDECIDED)
    with closing(comm.star(ranks, places, count)) as star:
        while comm.any((states == _UNDECIDED).any()):
            theirs, waits = star.fetch(states), np.zeros(count, bool)
            for rank, place, known, within in zip(ranks, places, theirs, later, strict=True):
                if rank == comm.rank and states[place] == _UNDECIDED and not waits[place]:
                    states[place] = _CHOSEN
                state = states[place] if rank == comm.rank else known
                if state == _CHOSEN:
                    states[within] = _DROPPED
                elif state == _UNDECIDED:
                    waits[within] = True
    return states == _CHOSEN


def _hosts(domain: Domain, contact: Contact, points: Floats) -> tuple[Ints, Ints]:
    """For each point, the nearest node that has a row, and the rank of that row."""
    from scipy.spatial import cKDTree

    comm, own, geometry = domain.comm, np.unique(contact.shown.nodes), contact.geometry
    # Where this rank knows of no such node, any will do.
    nodes = np.full(len(points), int(comm.min(own.min(initial=domain.nodes))))
    if geometry and len(geometry.row_nodes) and len(points):
        nearest = cKDTree(geometry.meeting.points[geometry.row_nodes]).query(points)[1]
        nodes = geometry.meeting.numbers[geometry.row_nodes[nearest]]
    ranks = domain.copies.directory(own, np.full(len(own), comm.rank))
    return nodes, ranks.total(nodes, np.maximum)


def _sent(comm: Comm, rows: Rows, ranks: Ints) -> Rows:
    coupling, lengths = rows.coupling, np.diff(rows.coupling.indptr)
    dense = {name: part for name, part in vars(rows).items() if part is not coupling}
    lengths, *parts = comm.send(ranks, lengths, *dense.values())
    entries = comm.send(ranks.repeat(np.diff(coupling.indptr)), coupling.data, coupling.indices)
    coupling = sp.csr_array((*entries, offsets_of(lengths)), (len(lengths), coupling.shape[1]))
    return Rows(coupling=coupling, **dict(zip(dense, parts, strict=True)))
