"""A contact's conditions, measured on a displacement and on the nodal forces K u − f alone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Mask, sum_by, unit
from subdomains.contact.meeting import Meeting
from subdomains.contact.outlook import Sight
from subdomains.contact.probes import Probes

# A mesh cannot follow the other side more closely than it deforms within one cell. Deeper than this
# share of that, a penetration is one that the mesh could have resolved. Between the nodes of a
# Hertz contact it is reached when the contact is about one cell wide.
UNRESOLVED = 0.5
_MOST = 0.15  # of the displacement, where one cell takes nearly all of it, as beside a clamp


@dataclass(frozen=True)
class NodalState:
    """At the nodes of a contact, (node, axis)."""

    displacement: Floats
    increment: Floats  # of the displacement, in this load step
    forces: Floats  # K u − f, which is what supports and contacts exert
    held: Mask
    stiffness: Floats  # (node): the diagonal of K
    tolerance: float  # the error that the solver leaves in a displacement


@dataclass(frozen=True)
class Sites:
    """Small parts of a surface, each with the resultant of the contact's forces on it."""

    points: Floats
    pressing: Floats  # the normal force; negative pulls
    rubbing: Floats  # (site, axis): the tangential force
    slips: Floats  # (site, axis) in this load step; zero unless it clearly slides as a whole
    areas: Floats
    spreads: Floats  # of the normals within it, in radians


def allowances(
    meeting: Meeting, state: NodalState, largest: float, compliances: Floats | None = None
) -> list[Floats]:
    """For the faces of each side: the penetration that is only the error of the discretisation.

    largest is the model's displacement. A compliant contact, whose nodes give way by so much for
    a force on a unit of the mesh's area, may overlap by what the forces around a face call for.
    """
    dents = np.linalg.norm(state.forces * ~state.held, axis=1) / state.stiffness
    allowed = []
    for side in meeting.probes:
        facets = side.facets
        ends = facets.corner_nodes, np.roll(facets.corner_nodes, 1, 1)
        edges = facets.points[ends[0]] - facets.points[ends[1]]
        changes = state.displacement[ends[0]] - state.displacement[ends[1]]
        stretches = np.abs(np.sum(unit(edges) * changes, 2)).max(1) * facets.spacings / facets.sizes
        deformations = np.maximum(dents[facets.nodes].max(1), stretches)
        unresolved = np.minimum(UNRESOLVED * deformations, _MOST * largest)
        if compliances is not None:
            yielding = (np.linalg.norm(state.forces, axis=1) * compliances)[facets.nodes]
            unresolved += np.sum(yielding * facets.is_real, 1) / facets.areas
        allowed.append(unresolved + side.outlook.own.errors + state.tolerance)
    return meeting.around(allowed)


def penetrations(meeting: Meeting, state: NodalState, allowed: list[Floats]) -> list[Sight | None]:
    """For each side, the deepest point of every face that penetrates by more than is allowed."""
    sides = zip(meeting.probes, allowed, strict=True)
    return [side.deepest(state.displacement, depths) for side, depths in sides]


def closed_nodes(meeting: Meeting, state: NodalState, allowed: list[Floats]) -> Mask:
    """The nodes that a pressure may act on, since the gap is closed on or beside their faces."""
    touching = []
    for side, depths in zip(meeting.probes, allowed, strict=True):
        lowest, dips = side.lowest(state.displacement)
        touching.append(1.0 * (lowest - dips <= depths) * side.is_own)
    closed = np.zeros(len(meeting.points), bool)
    for side, is_touching in zip(meeting.probes, meeting.around(touching), strict=True):
        closed[side.facets.nodes[is_touching > 0]] = True
    return closed


def corner_sites(
    side: Probes, state: NodalState, is_plain: Mask, is_kept: Mask, allowed: Floats
) -> Sites:
    """The nodal forces, weighted by the linear function of each corner that is kept here.

    Only where all those nodes are plain, with no force but this contact's. A quadratic face's
    own nodal forces may pull where the pressure only pushes. These sums cannot.
    """
    facets, sight, count = side.facets, side.sight, len(side.facets.points)
    probes = side.of_face[:, : facets.width]
    contact_normals = np.where(side.is_near[:, None], sight.normals, sight.own_normals)
    normals = unit(sum_by(facets.nodes.ravel(), contact_normals[probes.ravel()], count))
    pressing = -np.sum(state.forces * normals, 1)
    rubbing = state.forces + pressing[:, None] * normals

    def over_corners(of_faces: Floats) -> Floats:
        result = np.zeros(count)
        np.maximum.at(result, facets.corner_nodes, of_faces[:, None])
        return result

    turns = contact_normals[side.of_face][:, :, None] - normals[facets.corner_nodes][:, None]
    spreads = over_corners(np.linalg.norm(turns, axis=3).max((1, 2)))
    slid = sight.relative(state.increment)
    slid -= sight.normals * np.sum(slid * sight.normals, 1, keepdims=True)
    slid = (slid * side.is_inside[:, None])[side.of_face]
    variations = over_corners(np.linalg.norm(np.ptp(slid, axis=1), axis=1) + allowed)
    slips = np.zeros(normals.shape)
    slips[facets.nodes[facets.is_real]] = slid[:, : facets.width][facets.is_real]
    slips *= (np.linalg.norm(slips, axis=1) > 3 * variations)[:, None]

    hats = _hats(side)
    is_foreign = over_corners(1.0 * ~is_plain[facets.nodes].all(1)) > 0
    corners = np.setdiff1d(facets.corner_nodes, np.flatnonzero(is_foreign | ~is_kept))
    areas = sum_by(facets.corner_nodes.ravel(), facets.areas.repeat(2 * facets.axes - 2), count)
    return Sites(
        points=facets.points[corners],
        pressing=hats[corners] @ pressing,
        rubbing=hats[corners] @ rubbing,
        slips=slips[corners],
        areas=areas[corners],
        spreads=spreads[corners],
    )


def _hats(side: Probes) -> sp.csr_array:
    """(node, node): each corner's linear function, at all nodes."""
    facets, count, found = side.facets, len(side.facets.points), []
    for element, faces in facets.by_kind():
        values = element.linear.values(element.nodes)
        node, corner = np.nonzero(values > 1e-9)
        nodes = facets.nodes[faces].astype(np.int64)
        keys = np.ravel(nodes[:, corner] * count + nodes[:, node])
        found.append((keys, np.tile(values[node, corner], len(faces))))
    keys, weights = map(np.concatenate, zip(*found, strict=True))
    keys, once = np.unique(keys, return_index=True)
    return sp.csr_array((weights[once], np.divmod(keys, count)), (count, count))
