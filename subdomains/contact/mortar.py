"""The mortar rows: for each slave node, the mean gap over its patch must not be negative.

A multiplier is then a uniform pressure on the patch. Since the patches tile the surface, a pressure
that is uniform all over passes exactly between meshes that do not match. Multipliers that are
constant on parts of faces follow Puso, Laursen and Solberg (2008).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask, sum_by
from subdomains.contact.outlook import INSIDE, Outlook, Sight
from subdomains.contact.patches import PatchPoints, patch_areas
from subdomains.contact.rows import Rows, mean_rows
from subdomains.contact.smooth import SMOOTH, TANGENT, SmoothSurface

MOBILE = 0.3  # of a unit normal: a node with less of it left free by its supports counts as held
_FAINT = 0.25  # of a patch: with less of it covered, its row would be nearly its neighbour's
_AS_NEAR = 1.2  # heirs that are this much farther than the nearest still get a share
IMMOBILE = 1e-2  # a row with less left of it would move its few free nodes by any amount


@dataclass(frozen=True)
class Supported:
    """What the supports do to the nodes of both surfaces."""

    held: Mask  # (node, axis)
    paths: Floats  # (node, axis, stage): the prescribed displacements


@dataclass(frozen=True)
class Mortar:
    rows: Rows
    # Each entry says how much the patch of a row counts towards the pressure at the node of a name.
    blends: sp.csr_array  # (row, name)
    names: Ints
    # Integrals of 1, of the normal's error in radians, and of how far the facets lie from the
    # surface that gives the normal, over its radius.
    errors: Floats


def mortar_rows(
    outlook: Outlook,
    points: PatchPoints,
    supported: Supported,
    is_kept: Mask,
    spares_clamps: bool,
    girth: Callable[[Floats], Floats] | None = None,
) -> Mortar | None:
    """outlook is the slave's. None if nothing lies opposite it.

    Only the nodes that are kept get rows, and the points must cover two rings of faces round them.
    girth gives the factor from a plane model's lengths to areas.
    """
    slave, sight = outlook.own, outlook.at(points.faces, points.xi, points.masters)
    counts = sight.overshoots <= INSIDE
    if outlook.other is not None and spares_clamps:
        counts &= ~_is_at_clamp(sight, slave.facets.width, supported.held)
    if not counts.any():
        return None
    if outlook.other is not None:
        patches = slave.fans[points.faces, points.owners]
        counts[counts] = ~_is_flank(outlook.other, sight.only(counts), patches[counts])
    points = points.only(counts)
    sight = sight.only(counts)

    facets = slave.facets
    normals = _fan_normals(slave)
    is_mobile = np.linalg.norm(normals * ~supported.held[facets.nodes], axis=2) > MOBILE
    names, means = patch_means(slave, points, is_mobile)
    if girth:
        means.data *= girth(sight.points)[means.indices, 0]
    rows = mean_rows(outlook, sight, means, names)
    any_point = means.indices[means.indptr[1:] - 1]
    faces, guesses = points.faces[any_point], sight.other_faces[any_point]
    heirs = (slave.fans[faces] == names[:, None]).argmax(1)
    at_nodes = outlook.at(faces, facets.lattice[faces, heirs], guesses)
    rows = replace(rows, locked=_locked(rows.nodes, at_nodes, slave.facets.width, supported))
    kept = np.flatnonzero((rows.mobility(supported.held) > IMMOBILE) & is_kept[rows.nodes])
    weights = points.weights * is_kept[slave.facets.nodes[points.faces, points.owners]]
    blends = _blends(slave, sight, means, names)[kept]
    return Mortar(rows.only(kept), blends, names, _errors(outlook, sight, weights))


def patch_means(
    slave: SmoothSurface, points: PatchPoints, is_mobile: Mask
) -> tuple[Ints, sp.csr_array]:
    """The names of the rows, and the area that each point gives to each, (row, point).

    is_mobile (face, node) says whether supports leave the node free to meet a row.
    """
    heirs = _heirs(slave, points, is_mobile)[points.faces, points.owners]
    point, heir = np.nonzero(heirs)
    names, row = np.unique(slave.fans[points.faces[point], heir], return_inverse=True)
    areas = points.weights[point] * heirs[point, heir]
    return names, sp.csr_array((areas, (row, point)), (len(names), len(points.faces)))


def held_along(held: Mask, normals: Floats) -> Mask:
    """Whether the supports leave too little of these directions free. The last axis is space."""
    return np.asarray(np.linalg.norm(~held * normals, axis=-1) < MOBILE)


def _fan_normals(slave: SmoothSurface) -> Floats:
    """(face, node, axis): one normal for all faces of a fan."""
    facets = slave.facets
    names, fan = np.unique(slave.fans.ravel(), return_inverse=True)
    fan, normals = fan.reshape(slave.fans.shape), np.zeros((len(names), facets.axes))
    normals[fan[facets.is_real]] = slave.lattice_normals[:, : facets.width][facets.is_real]
    return normals[fan]


def _blends(slave: SmoothSurface, sight: Sight, means: sp.csr_array, names: Ints) -> sp.csr_array:
    """The mean size of each node's shape function over each patch.

    The mesh feels only such means of the patches' pressures, which may zigzag among themselves.
    """
    fans, width = slave.fans[sight.faces], slave.facets.width
    row = np.searchsorted(names, fans).clip(max=len(names) - 1)
    sizes = np.abs(sight.weights[:, :width]) * (names[row] == fans)
    at_points = sp.csr_array((sizes.ravel(), row.ravel(), np.arange(len(row) + 1) * width))
    at_points.resize(len(row), len(names))
    return sp.csr_array(sp.diags_array(1 / means.sum(1)) @ means @ at_points)


def _is_at_clamp(sight: Sight, width: int, held: Mask) -> Mask:
    """True where the faces of both sides reach a support that holds them along the normal.

    The stress there is singular, and each mesh errs in its own way. A row would set the two errors
    against each other, and pass a large force from one support to the other.
    """
    result = held.any(1)[sight.nodes].any(1)
    is_held = held_along(held[sight.nodes[result]], sight.normals[result, None])
    sides = is_held[:, :width], is_held[:, width:]
    result[result] = np.all([side.any(1) & ~side.all(1) for side in sides], 0)
    return result


def _is_flank(master: SmoothSurface, sight: Sight, patches: Ints) -> Mask:
    """True beyond an edge of the master, seen from where the same patch comes nearest to it."""
    order = np.lexsort((sight.gaps, patches))
    nearest = order[np.searchsorted(patches[order], patches)]
    regions, is_planar = master.region_of[sight.other_faces], master.is_planar[sight.other_faces]
    least = np.where(is_planar & is_planar[nearest], TANGENT, SMOOTH)
    cosines = np.einsum("pa,pa->p", sight.other_normals, sight.other_normals[nearest])
    return (cosines < least) & (regions != regions[nearest])


def _heirs(slave: SmoothSurface, points: PatchPoints, is_mobile: Mask) -> Floats:
    """(face, node, node): the share of the first's patch that goes to the second's row.

    A node that is held, or barely covered, has no motion of its own to meet a row with. It leaves
    its patch to the nearest nodes of the same face that have, as Wohlmuth's cross points do.
    """
    facets = slave.facets
    names, fan = np.unique(slave.fans.ravel(), return_inverse=True)
    whole = sum_by(fan, patch_areas(facets).ravel(), len(names))
    fan = fan.reshape(slave.fans.shape)
    covered = sum_by(fan[points.faces, points.owners], points.weights, len(names))
    is_firm = (covered > _FAINT * whole)[fan] & is_mobile & facets.is_real
    nodes = facets.points[facets.nodes]
    distances = np.linalg.norm(nodes[:, :, None] - nodes[:, None], axis=3)
    takes = is_firm[:, None] | (~is_firm.any(1)[:, None] & facets.is_real)[:, None]
    distances = np.where(takes, distances, np.inf)
    is_heir = distances <= _AS_NEAR * distances.min(2, keepdims=True)
    return is_heir / is_heir.sum(2, keepdims=True)


def _locked(nodes: Ints, sight: Sight, width: int, supported: Supported) -> Mask:
    """The axes along which supports move these slave nodes, and what is opposite, alike."""
    opposite, weights = sight.nodes[:, width:], np.abs(sight.weights[:, width:])
    own_paths = supported.paths[nodes]
    if opposite.shape[1] == 0:  # an obstacle, which stays where it is
        return supported.held[nodes] & (own_paths == 0).all(2)
    alike = supported.held[opposite] & (supported.paths[opposite] == own_paths[:, None]).all(3)
    return supported.held[nodes] & (np.einsum("pn,pna->pa", weights, ~alike) < _FAINT)


def _errors(outlook: Outlook, sight: Sight, weights: Floats) -> Floats:
    def of(surface: SmoothSurface, faces: Ints) -> Floats:
        bends = surface.sags * surface.fit.curvatures[surface.region_of]
        return np.column_stack([surface.normal_errors, bends])[faces]

    errors = of(outlook.own, sight.faces)
    if outlook.other is not None:
        errors = np.where(sight.leads[:, None], errors, of(outlook.other, sight.other_faces))
    return np.append(weights.sum(), weights @ errors)
