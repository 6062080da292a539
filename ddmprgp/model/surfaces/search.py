"""The contact search. Each rank gets a Meeting of its own faces, with those around and opposite.

Every function is collective, and the mortar rows are the same on any rank count.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddmprgp.model.surfaces.faces import Faces, FittedFaces, SpreadFaces, nodes_of, owners_of
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.directory import Directory
from ddmprgp.parallel.labels import joined_labels
from subdomains.arrays import Floats, Ints, Mask, linked_sets, sum_by
from subdomains.contact.meeting import Meeting, Role
from subdomains.contact.obstacles import Shape
from subdomains.contact.outlook import (
    Clearance,
    ObstacleOutlook,
    PairOutlook,
    rim_touches,
    slave_leads,
)
from subdomains.contact.overlap import (
    FACING,
    Rays,
    combined_extents,
    facing_faces,
    lines_of_sight,
)
from subdomains.contact.projection import MOST_STEPS
from subdomains.contact.smooth import SmoothSurface
from subdomains.contact.surface import Surface


class SpreadSurface(SpreadFaces):
    """With its Fit, and the nodes through which its faces hang together."""

    def __init__(self, copies: Copies, own: FittedFaces) -> None:
        super().__init__(copies.comm, own.faces)
        self.copies, self.fit = copies, own.fit

    def faces(self, ids: Ints) -> Faces:
        """Their nodes' addresses come along, so that no rank has to look those up."""
        own, (width, axes) = self.own, self.own.points.shape[1:]
        nodes, points = (
            part.reshape(len(own), width * n) for part, n in ((self._nodes, 3), (own.points, axes))
        )
        table = self.fetch(ids, np.column_stack([own.kinds, own.regions, nodes, points]))
        whole, points = table[:, : -width * axes].astype(np.int64), table[:, -width * axes :]
        nodes = whole[:, 2:].reshape(-1, width, 3)
        self.copies.addresses.learn(nodes.reshape(-1, 3))
        points = points.reshape(-1, width, axes)
        return Faces(own.elements, whole[:, 0], nodes[..., 0], points, whole[:, 1], ids).ordered()

    def with_rings(self, faces: Faces, rings: int) -> Faces:
        """These faces, and so many rings of neighbours."""
        for _ in range(rings):
            faces = self.faces(np.unique(self._at_nodes.lookup(np.unique(faces.nodes[:, :4]))[1]))
        return faces

    def opposite(self, faces: Faces) -> Ints:
        """The ids of those that the normals of these faces meet, and that face them.

        A point may find its partner along the other side's normal instead, and then walks there
        over the faces between. Those count too.
        """
        facets = faces.surface(*nodes_of(faces))
        centres, frames, reaches, askers = self._asked(
            *lines_of_sight(facets, np.arange(len(facets)))
        )
        own = self.facets
        boxes, met = own.tree.meeting(centres, frames, reaches)
        is_opposed = np.einsum("ij,ij->i", frames[boxes, -1], own.normals[met]) < FACING
        boxes, met = boxes[is_opposed], met[is_opposed]

        ways = centres[boxes] - own.centres[met]
        ways -= own.normals[met] * np.einsum("ij,ij->i", ways, own.normals[met])[:, None]
        steps = (np.linalg.norm(ways, axis=1) - reaches[boxes, :-1].max(1)) / own.sizes[met]
        far = np.flatnonzero(steps > 1)
        far = far[np.unique(boxes[far], return_index=True)[1]]
        halves = ways[far] * np.minimum(MOST_STEPS / steps[far], 1)[:, None] / 2
        upright = np.tile(np.eye(own.axes), (len(far), 1, 1))
        room = np.abs(halves) + np.linalg.norm(halves, axis=1, keepdims=True) / 2
        *walks, walkers = self._asked(
            own.centres[met[far]] + halves, upright, room, askers[boxes[far]]
        )
        crossing, crossed = own.tree.meeting(*walks)

        ranks = np.append(askers[boxes], walkers[crossing]).astype(np.int64)
        ranks, met = np.divmod(np.unique(ranks * len(own) + np.append(met, crossed)), len(own) or 1)
        return self.comm.send(ranks, self.own.ids[met])[0]

    def _asked(
        self, centres: Floats, frames: Floats, reaches: Floats, askers: Ints | None = None
    ) -> list[Floats]:
        """The slanted boxes of all ranks that may meet this one's faces, and who asks for each."""
        askers = np.full(len(centres), self.comm.rank) if askers is None else askers
        boxes, ranks = self.ranks_met(centres, frames, reaches)
        return self.comm.send(ranks, centres[boxes], frames[boxes], reaches[boxes], askers[boxes])

    @cached_property
    def _nodes(self) -> Ints:
        """Lines of a node and its address."""
        numbers = self.own.nodes.ravel()
        return np.column_stack([numbers, *self.copies.addresses.of(numbers)])

    @cached_property
    def _at_nodes(self) -> Directory:
        corners = self.own.nodes[:, :4]
        return self.copies.directory(corners.ravel(), self.own.ids.repeat(corners.shape[1]))


def own_window(side: SpreadSurface) -> tuple[Ints, SmoothSurface, Role] | None:
    """This rank's faces and those around, with their nodes' numbers. None if it has no faces."""
    comm = side.comm
    faces = side.own if comm.size == 1 else side.with_rings(side.own, 3)
    window = None
    with comm.together():
        if len(faces):
            numbers, points = nodes_of(faces)
            facets = faces.surface(numbers, points)
            role = _role(comm.rank, faces, facets, np.ones(len(faces), bool))
            window = numbers, SmoothSurface(facets, side.fit, faces.regions), role
    return window


def obstacle_meeting(side: SpreadSurface, shape: Shape) -> Meeting | None:
    """None on a rank that has none of its faces."""
    window = own_window(side)
    if window is None:
        return None
    numbers, surface, role = window
    return Meeting(numbers, [ObstacleOutlook(surface, shape)], [role], None)


def pair_meeting(
    slave: SpreadSurface,
    master: SpreadSurface,
    outer: SpreadFaces,
    clearance: float | None,
    up_to: float,
) -> Meeting | None:
    """None on a rank whose faces have none opposite. outer is the whole mesh's surface.

    The clearance replaces the gaps up to that size.
    """
    comm, sides = slave.comm, (slave, master)
    looking, *windows = _windows(slave, master)
    numbers, points = nodes_of(*windows)
    facets = [window.surface(numbers, points) for window in windows]
    is_own = windows[0].ranks == comm.rank
    surroundings = _AllRanks(outer, windows[0], is_own)
    looking = np.flatnonzero(np.isin(windows[0].ids, looking))
    facing = facing_faces(facets[0], facets[1], surroundings, looking)
    own = facing.only(is_own[facing.slaves])
    is_facing = [
        side.fetch(window.ids, side.count(window.ids[np.unique(faces)])) > 0
        for side, window, faces in zip(sides, windows, (own.slaves, own.masters), strict=True)
    ]

    smooth, touches = [], np.full((2, 2, len(slave.fit.regions), len(master.fit.regions)), -np.inf)
    with comm.together():
        if all(map(len, windows)):
            smooth = [SmoothSurface(facets[i], sides[i].fit, windows[i].regions) for i in (0, 1)]
            touches = rim_touches(smooth[0], smooth[1], own)
    leads = slave_leads(slave.fit, master.fit, comm.max(touches))
    if not (comm.any(len(own.slaves) > 0) and smooth):
        return None
    given = [None if clearance is None else Clearance(clearance, own, up_to) for own in is_facing]
    outlooks = (
        PairOutlook(smooth[0], smooth[1], leads, is_facing[1], given[0]),
        PairOutlook(smooth[1], smooth[0], ~leads.T, is_facing[0], given[1]),
    )
    roles = [_role(comm.rank, windows[i], facets[i], is_facing[i]) for i in (0, 1)]
    return Meeting(numbers, outlooks, roles, facing)


def _windows(slave: SpreadSurface, master: SpreadSurface) -> tuple[Ints, Faces, Faces]:
    """The ids of the slave faces to integrate over, and the faces of each side that a rank needs.

    A row takes in two rings of faces, and the outermost needs neighbours to be smoothed.
    """
    if slave.comm.size == 1:
        return slave.own.ids, slave.own, master.own
    first = slave.with_rings(slave.own, 1)
    second = slave.with_rings(first, 1)
    slaves = slave.with_rings(slave.faces(np.union1d(first.ids, slave.opposite(master.own))), 2)
    masters = master.with_rings(
        master.faces(np.union1d(master.own.ids, master.opposite(second))), 2
    )
    return second.ids, slaves, masters


def _role(rank: int, faces: Faces, facets: Surface, is_facing: Mask) -> Role:
    """Of the ranks that own a face at a node, the first keeps it."""
    keepers = np.full(len(facets.points), np.iinfo(np.int64).max)
    np.minimum.at(keepers, facets.nodes, faces.ranks[:, None])
    return Role(is_facing, faces.ranks == rank, keepers == rank)


@dataclass(frozen=True)
class _AllRanks:
    """The Surroundings of a rank's slave faces."""

    outer: SpreadFaces
    slaves: Faces
    is_own: Mask

    def crossings(self, rays: Rays) -> Floats:
        comm = self.outer.comm
        sent, ranks = self.outer.ranks_met(rays.middles, rays.frames, rays.reaches)
        askers = np.full(len(sent), comm.rank)
        askers, numbers, *asked = comm.send(ranks, askers, sent, *(part[sent] for part in rays))
        answers = Rays(*asked).crossings(self.outer.facets)
        told = answers.any(1)
        numbers, answers = comm.send(askers[told], numbers[told], answers[told])
        return sum_by(numbers, answers, len(rays.middles))

    def patch_extents(self, faces: Ints, links: Ints, extents: Floats) -> Floats:
        comm, ids, is_own = self.outer.comm, self.slaves.ids[faces], self.is_own[faces]
        if not comm.any(len(faces) > 0):
            return extents
        # Each rank labels the pieces that it sees by their least id. They meet in shared faces.
        pieces = linked_sets(len(faces), *links.T)
        least = np.full(len(faces), np.iinfo(np.int64).max)
        np.minimum.at(least, pieces, ids)
        labels = least[pieces]
        patches = joined_labels(comm, ids, labels, owners_of, labels)
        names, totals = comm.fold(_by_patch((patches[is_own], extents[is_own])), _by_patch)
        return totals[np.searchsorted(names, patches)]


def _by_patch(*parts: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
    patches, extents = map(np.concatenate, zip(*parts, strict=True))
    names, groups = np.unique(patches, return_inverse=True)
    return names, combined_extents(groups, extents)
