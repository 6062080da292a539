"""Which faces of two surfaces face each other.

Each slave face looks along its own normal. A master face counts where it faces the slave, ahead of
it or, in a press fit, behind it, with no other surface of the mesh in between.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, linked_sets, positions_in, sum_by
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


class Rays(NamedTuple):
    """Each runs along the last row of its frame, and asks whether a face lies near its middle."""

    middles: Floats
    frames: Floats
    halves: Floats  # of its length
    is_overlap: Mask  # it then runs on, to count the bodies that it leaves

    @property
    def reaches(self) -> Floats:
        reaches = np.zeros(self.middles.shape)
        reaches[:, -1] = np.where(self.is_overlap, np.inf, self.halves)
        return reaches

    def crossings(self, outer: Surface) -> Floats:
        """(ray, 2): the faces within its length, and the bodies left ahead less those entered.

        Those with several parts of the mesh's surface add up.
        """
        middles, frames = self.middles, self.frames
        rays, faces = outer.tree.meeting(middles, frames, self.reaches)
        shadows = (outer.corners[faces] - middles[rays, None]) @ frames[rays, :-1].swapaxes(1, 2)
        rays, faces = (both[polygons.holds_origin(shadows)] for both in (rays, faces))
        offsets = _distances(outer, faces, middles[rays], frames[rays, -1])
        leaves = np.sign(np.einsum("ij,ij->i", outer.normals[faces], frames[rays, -1])) * (
            offsets > 0
        )
        is_within = np.abs(offsets) < self.halves[rays]
        return sum_by(rays, np.column_stack([is_within, leaves]), len(middles))


class Surroundings(Protocol):
    """What the search must know of the whole model. It asks each once, even with no faces."""

    def crossings(self, rays: Rays) -> Floats:
        """With the whole mesh's surface."""

    def patch_extents(self, faces: Ints, links: Ints, extents: Floats) -> Floats:
        """For each of these slave faces, `combined_extents` over all that it is linked to."""


@dataclass(frozen=True)
class WholeMesh:
    """The Surroundings where one process has it all."""

    outer: Surface

    def crossings(self, rays: Rays) -> Floats:
        return rays.crossings(self.outer)

    def patch_extents(self, faces: Ints, links: Ints, extents: Floats) -> Floats:
        patches = linked_sets(len(faces), *links.T)
        return combined_extents(patches, extents)[patches]


def combined_extents(groups: Ints, extents: Floats) -> Floats:
    """Lines of two integrals, which add up, and then of maxima."""
    result = np.full((groups.max(initial=-1) + 1, extents.shape[1]), -np.inf)
    np.maximum.at(result, groups, extents)
    result[:, :2] = sum_by(groups, extents[:, :2], len(result))
    return result


def lines_of_sight(surface: Surface, faces: Ints) -> tuple[Floats, Floats, Floats]:
    """The slanted boxes that these faces sweep along their normals, as a BoxTree takes them."""
    windows = surface.seen_from(faces, surface.corners[faces])
    reaches = np.abs(windows).max(1) * (1 - 1e-9)  # faces that only abut are no candidates
    reaches[:, -1] = np.inf
    return surface.centres[faces], surface.frames[faces], reaches


def facing_faces(
    slave: Surface, master: Surface, surroundings: Surroundings, faces: Ints | None = None
) -> Facing:
    """For these faces of the slave, or all."""
    faces = np.arange(len(slave)) if faces is None else faces
    slaves, masters = master.tree.meeting(*lines_of_sight(slave, faces))
    slaves = faces[slaves]
    opposed = np.einsum("ij,ij->i", slave.normals[slaves], master.normals[masters]) < FACING
    order = np.flatnonzero(opposed)[np.lexsort((masters[opposed], slaves[opposed]))]
    slaves, masters = slaves[order], masters[order]
    windows = slave.seen_from(np.arange(len(slave)), slave.corners)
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
    counts = ~_hidden(slave, master, surroundings, facing, starts, ways)
    deep = counts & (ways < -facet_sags(slave)[slaves] - facet_sags(master)[masters])
    outlines = _in_space(slave, slaves[deep], overlaps[is_real][deep])
    counts[deep] = ~_is_sideways(slave, surroundings, facing.only(deep), outlines, -ways[deep])
    covered = sum_by(slaves, facing.areas * counts, len(slave))
    return facing.only(counts & (covered[slaves] > _BARELY * smaller))


def _hidden(
    slave: Surface,
    master: Surface,
    surroundings: Surroundings,
    facing: Facing,
    starts: Floats,
    ways: Floats,
) -> Mask:
    """True where the way from these points of the slaves to the masters crosses a surface.

    Or where what looks like an overlap is only the thickness of one body.
    """
    slaves = facing.slaves
    # The two faces themselves may be warped, and must not hide each other.
    clearance = 1e-3 * (np.abs(ways) + slave.sizes[slaves])
    clearance += 2 * (_warps(slave)[slaves] + _warps(master)[facing.masters])
    halves = np.abs(ways) / 2 - clearance
    hidden, asked = np.zeros(len(slaves), bool), np.flatnonzero(halves > 0)
    frames, is_overlap = slave.frames[slaves[asked]], ways[asked] < 0
    middles = starts[asked] + frames[:, -1] * ways[asked, None] / 2
    # Off the centroid, which in a regular mesh lies on the edges of other faces.
    aside = np.sqrt([2, 0.3][: frames.shape[1] - 1]) @ frames[:, :-1]
    middles += 1e-6 * aside * slave.sizes[slaves[asked], None]
    within, leaves = surroundings.crossings(Rays(middles, frames, halves[asked], is_overlap)).T
    # A ray from within a true overlap leaves two bodies more than it enters.
    hidden[asked] = (within > 0) | (is_overlap & (leaves < 2))
    return hidden


def _is_sideways(
    slave: Surface, surroundings: Surroundings, overlap: Facing, outlines: Floats, depths: Floats
) -> Mask:
    """True in a patch of overlap that is deeper than it is wide.

    That is the edge of a press fit seen from the side, and pushing it out would be the long way.
    """
    faces, face_of = np.unique(overlap.slaves, return_inverse=True)
    across = positions_in(faces, slave.neighbours[faces])
    links = np.column_stack([np.nonzero(across >= 0)[0], across[across >= 0]])
    links = links[np.einsum("ij,ij->i", *slave.normals[faces[links.T]]) > _ONE_PATCH]
    of_pieces = [overlap.areas, overlap.areas * depths, outlines.max(1), -outlines.min(1)]
    extents = combined_extents(face_of, np.column_stack(of_pieces))
    areas, volumes, *bounds = surroundings.patch_extents(faces, links, extents).T
    diameters = np.linalg.norm(np.add(bounds[: slave.axes], bounds[slave.axes :]), axis=0)
    widths = areas / diameters ** (slave.axes - 2)
    return (volumes > _DEEP * widths * areas)[face_of]


def facet_sags(surface: Surface) -> Floats:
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
