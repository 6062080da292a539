"""What rigid motions do to the contacts. Every function is collective."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddmprgp.model.contact import Contact
from ddmprgp.model.model import Model
from ddmprgp.run.motions.space import DISTINCT, MotionSpace
from subdomains.arrays import Floats, Ints, Mask

SIX_DIGITS = 1e-5  # the least error of a direction, since users type normals and loads too
NO_TAPER = 4e-3  # and the most: the slightest taper in use, 1 in 100, has 5e-3
SNUG = 0.02  # the clearance over the radius, up to which a pin in its bore is pinned
OFF_CENTRE = 0.05  # by which a coarse contact's force may miss the centre of a round body
FAR_FROM_CONTACT = 1e-6  # how much a motion counts that no contact takes part in


@dataclass(frozen=True)
class Effects:
    """Of each floating motion on one contact's rows."""

    contact: Contact
    rows: slice
    closing: Floats  # (row, motion)
    sliding: Floats  # (row, tangent, motion); no tangents without friction
    relative: Floats  # (row, axis, motion)
    own: Floats  # (row, axis, motion), of the row's node
    errors: Floats  # of the row's normal
    count: int  # of rows on all ranks


def contact_effects(space: MotionSpace, model: Model) -> list[Effects]:
    result = []
    for contact, span in model.contact_rows():
        rows, comm = contact.rows, space.comm
        nodes, columns = np.unique(rows.coupling.indices, return_inverse=True)
        modes = space.at_nodes.total(nodes).reshape(len(nodes), -1 if len(nodes) else 0)
        compact = sp.csr_array(
            (rows.coupling.data, columns, rows.coupling.indptr), (len(rows), len(nodes))
        )
        relative = (compact @ modes).reshape(len(rows), *space.modes.shape[1:])
        count = max(comm.count(len(rows)), 1)
        sliding = contact.tangents @ relative if contact.is_rough else relative[:, :0]
        result.append(
            Effects(
                contact=contact,
                rows=span,
                closing=np.einsum("ra,ram->rm", rows.normals, relative),
                sliding=sliding,
                relative=relative,
                own=space.at_nodes.total(rows.nodes),
                errors=np.full(len(rows), np.clip(contact.normal_error, SIX_DIGITS, NO_TAPER)),
                count=count,
            )
        )
    return result


def resistance(space: MotionSpace, e: Effects, chosen: Mask | None = None) -> Floats:
    """The effects on these rows over their errors, so that 1 is as much as an error."""
    comm, rows = space.comm, e.contact.rows
    chosen = np.ones(len(rows), bool) if chosen is None else chosen
    centre = comm.sum(rows.points.sum(0)) / e.count
    extent = np.sqrt(comm.sum(np.sum((rows.points - centre) ** 2)) / e.count) or np.inf
    # Where two bodies turn as one, points that are apart seem to slip.
    apart = np.abs(rows.gaps) / extent + 4 * e.contact.faceting
    both = [e.closing[:, None] / e.errors[:, None, None]]
    both.append(e.sliding / (e.errors + apart.clip(max=DISTINCT))[:, None, None])
    return np.concatenate(both, 1)[chosen] / max(comm.count(chosen.sum()), 1) ** 0.5


def self_sliding(space: MotionSpace, model: Model) -> Floats:
    """The motions in which every face of a contact slides within its own surface."""
    across, along = [], []
    for contact in model.contacts:
        nodes, normals, errors = _surface_normals(contact)
        modes = space.at_nodes.total(nodes)
        modes = modes / max(space.comm.count(len(nodes)), 1) ** 0.5
        errors = errors.clip(SIX_DIGITS, NO_TAPER)[:, None]
        across.append(np.einsum("na,nam->nm", normals, modes) / errors)
        along.append(modes)
    metric = space.factor(along, FAR_FROM_CONTACT**0.5 * space.size)
    return space.under(np.eye(space.count), across, metric)


def _surface_normals(contact: Contact) -> tuple[Ints, Floats, Floats]:
    """The corner nodes of the faces that may touch, their normals, and the normals' errors."""
    rows = contact.rows
    if not contact.has_geometry:
        return rows.nodes, rows.normals, np.zeros(len(rows))
    found = [(np.empty(0, np.int64), rows.normals[:0], np.empty(0))]
    if contact.geometry:
        meeting = contact.geometry.meeting
        for outlook, role in zip(meeting.outlooks, meeting.roles, strict=True):
            surface, counts = outlook.own, role.is_facing & role.is_own
            faces, nodes = np.nonzero(surface.facets.is_real & counts[:, None])
            numbers = meeting.numbers[surface.facets.nodes[faces, nodes]]
            found.append(
                (numbers, surface.lattice_normals[faces, nodes], surface.normal_errors[faces])
            )
    nodes, normals, errors = map(np.concatenate, zip(*found, strict=True))
    return nodes, normals, errors
