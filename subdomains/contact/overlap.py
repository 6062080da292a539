"""Which faces of two surfaces face each other.

Each slave face looks along its own normal. A master face counts where it faces the slave, ahead of
it or, in a press fit, behind it, with no other surface of the mesh in between.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from subdomains.arrays import Floats, Ints, Mask, sum_by
from subdomains.contact import polygons
from subdomains.contact.surface import Surface

FACING = -0.2  # the cosine between the two outward normals, at most
CRUMB = 1e-11  # of a face's area: rounding error
_BARELY = 1e-6  # of a face's area: no more than this is an edge that touches
_DEEP = 2  # an overlap's mean depth over its width
_ONE_PATCH = np.cos(np.radians(40))  # neighbours that turn by more are two patches of overlap


@dataclass(frozen=True)
class Facing:
    """Pairs of a slave face and a master face."""

    slaves: Ints
    masters: Ints
    areas: Floats  # that they have in common, as the slave sees it

    def only(self, chosen: Mask) -> "Facing":
        return Facing(self.slaves[chosen], self.masters[chosen], self.areas[chosen])


def facing_faces(slave: Surface, master: Surface, outer: Surface) -> Facing:
    """outer is the whole mesh's surface."""
    windows = slave.seen_from(np.arange(len(slave)), slave.corners)
    reaches = np.abs(windows).max(1) * (1 - 1e-9)  # faces that only abut are no candidates
    reaches[:, -1] = np.inf
    slaves, masters = master.tree.meeting(slave.centres, slave.frames, reaches)
    opposed = np.einsum("ij,ij->i", slave.normals[slaves], master.normals[masters]) < FACING
    slaves, masters = slaves[opposed], masters[opposed]
    shadows = slave.seen_from(slaves, master.corners[masters])[..., :-1]
    overlaps = polygons.intersect(shadows, windows[slaves, :, :-1])
    pair, points, weights = polygons.gauss_points(overlaps, order=1)
    areas = sum_by(pair, weights, len(slaves))
    smaller = np.minimum(slave.areas[slaves], master.areas[masters])
    is_real = areas > CRUMB * smaller
    facing, smaller = Facing(slaves, masters, areas).only(is_real), smaller[is_real]
    slaves, masters = facing.slaves, facing.masters

    middles = sum_by(pair, points * weights[:, None], len(areas))[is_real] / facing.areas[:, None]
    starts = _in_space(slave, slaves, middles[:, None])[:, 0]
    ways = _distances(master, masters, starts, slave.normals[slaves])
    counts = ~_hidden(slave, master, outer, slaves, masters, starts, ways)
    deep = counts & (ways < -_sags(slave)[slaves] - _sags(master)[masters])
    if deep.any():
        outlines = _in_space(slave, slaves[deep], overlaps[is_real][deep])
        counts[deep] = ~_is_sideways(slave, facing.only(deep), outlines, -ways[deep])
    covered = sum_by(slaves, facing.areas * counts, len(slave))
    return facing.only(counts & (covered[slaves] > _BARELY * smaller))


def _hidden(
    slave: Surface,
    master: Surface,
    outer: Surface,
    slaves: Ints,
    masters: Ints,
    starts: Floats,
    ways: Floats,
) -> Mask:
    """True where the way from these points of the slaves to the masters crosses a surface.

    Or where what looks like an overlap is only the thickness of one body.
    """
    # The two faces themselves may be warped, and must not hide each other.
    clearance = 1e-3 * (np.abs(ways) + slave.sizes[slaves])
    clearance += 2 * (_warps(slave)[slaves] + _warps(master)[masters])
    halves = np.abs(ways) / 2 - clearance
    hidden = np.zeros(len(slaves), bool)
    asked = np.flatnonzero(halves > 0)
    if len(asked) == 0:
        return hidden
    frames, is_overlap = slave.frames[slaves[asked]], ways[asked] < 0
    middles = starts[asked] + frames[:, -1] * ways[asked, None] / 2
    # Off the centroid, which in a regular mesh lies on the edges of other faces.
    middles += (
        1e-6
        * np.sqrt([2, 0.3][: frames.shape[1] - 1])
        @ frames[:, :-1]
        * slave.sizes[slaves[asked], None]
    )
    reaches = np.zeros(middles.shape)
    reaches[:, -1] = np.where(is_overlap, np.inf, halves[asked])
    rays, faces = outer.tree.meeting(middles, frames, reaches)
    shadows = (outer.corners[faces] - middles[rays, None]) @ frames[rays, :-1].swapaxes(1, 2)
    rays, faces = (both[polygons.holds_origin(shadows)] for both in (rays, faces))
    offsets = _distances(outer, faces, middles[rays], frames[rays, -1])
    hidden[asked[rays[np.abs(offsets) < halves[asked[rays]]]]] = True
    # A ray from within a true overlap leaves two bodies more than it enters.
    leaves = np.sign(np.einsum("ij,ij->i", outer.normals[faces], frames[rays, -1])) * (offsets > 0)
    hidden[asked] |= is_overlap & (sum_by(rays, leaves, len(asked)) < 2)
    return hidden


def _is_sideways(slave: Surface, overlap: Facing, outlines: Floats, depths: Floats) -> Mask:
    """True in a patch of overlap that is deeper than it is wide.

    That is the edge of a press fit seen from the side, and pushing it out would be the long way.
    """
    faces, edges = np.nonzero(slave.neighbours >= 0)
    others = slave.neighbours[faces, edges]
    is_link = np.einsum("ij,ij->i", slave.normals[faces], slave.normals[others]) > _ONE_PATCH
    is_link &= np.isin(faces, overlap.slaves) & np.isin(others, overlap.slaves)
    links = np.ones(is_link.sum()), (faces[is_link], others[is_link])
    labels = connected_components(sp.coo_array(links, (len(slave),) * 2), directed=False)[1]
    names, patch = np.unique(labels[overlap.slaves], return_inverse=True)
    low, high = np.full((2, len(names), slave.axes), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, patch, outlines.min(1))
    np.maximum.at(high, patch, outlines.max(1))
    areas = sum_by(patch, overlap.areas, len(names))
    widths = areas / np.linalg.norm(high - low, axis=1) ** (slave.axes - 2)
    return (sum_by(patch, overlap.areas * depths, len(names)) > _DEEP * widths * areas)[patch]


def _sags(surface: Surface) -> Floats:
    """Twice as far as facets lie off a round surface, and so may seem to overlap."""
    cosines = np.einsum("fea,fa->fe", surface.normals[surface.neighbours], surface.normals)
    is_smooth = (surface.neighbours >= 0) & (cosines > 0.5)
    turns = np.arccos(np.where(is_smooth, cosines, 1).clip(max=1)).max(1)
    return turns * np.linalg.norm(np.ptp(surface.corners, axis=1), axis=1) / 4


def _in_space(slave: Surface, slaves: Ints, xi: Floats) -> Floats:
    return slave.centres[slaves, None] + xi @ slave.frames[slaves, :-1]


def _distances(surface: Surface, faces: Ints, starts: Floats, directions: Floats) -> Floats:
    """Along the directions, to the faces' planes."""
    heights = np.einsum("ij,ij->i", surface.centres[faces] - starts, surface.normals[faces])
    slopes = np.einsum("ij,ij->i", directions, surface.normals[faces])
    return np.divide(heights, slopes, out=np.full(len(faces), np.inf), where=np.abs(slopes) > 1e-9)


def _warps(surface: Surface) -> Floats:
    """How far the corners are from a face's plane, and a margin for rounding."""
    seen = np.abs(surface.seen_from(np.arange(len(surface)), surface.corners))
    return seen[..., -1].max(1) + 1e-7 * seen.max((1, 2))
