"""Which bodies of a mesh face each other closely, in about the time of sorting its faces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, sum_by
from subdomains.contact import polygons
from subdomains.contact.outlook import PairOutlook
from subdomains.contact.overlap import (
    FACING,
    Facing,
    WholeMesh,
    facet_sags,
    facing_faces,
    lines_of_sight,
)
from subdomains.contact.smooth import SmoothSurface
from subdomains.contact.surface import Surface
from subdomains.contact.tree import BoxTree
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.topology import Topology

_INWARDS = 0.01  # from an overlap's corner towards its middle, which keeps a point on both faces
_TOUCHED = 1e-6  # of a face's area: an overlap that is only an edge, with rounded coordinates


class Neighbours(NamedTuple):
    """The faces of two bodies that face each other, in pairs."""

    bodies: tuple[int, int]
    faces: Ints  # (pair, 2, 2): of each body, a cell and its side
    areas: Floats  # that the two have in common
    gaps: Floats  # the least, between the smooth surfaces; negative is an overlap
    errors: Floats  # of those

    def only(self, chosen: Mask) -> "Neighbours":
        return Neighbours(
            self.bodies,
            self.faces[chosen],
            self.areas[chosen],
            self.gaps[chosen],
            self.errors[chosen],
        )

    def are_within(self, distance: float) -> Mask:
        return self.gaps <= distance + self.errors


@dataclass(frozen=True)
class Assembly:
    """The surfaces of a mesh's bodies."""

    body_of: Ints  # of each cell
    faces: Ints  # (cell, side), in the surface's order
    surface: Surface
    diameters: Floats  # of the box around each body
    centres: Floats
    rounding: float  # of the coordinates

    @classmethod
    def of(cls, mesh: Mesh, topology: Topology, rounding: float) -> "Assembly":
        located, body_of = mesh.located_face_blocks(topology.outer), topology.connected_parts()
        faces = topology.outer[np.concatenate([positions for _, positions in located])]
        surface = Surface(mesh.points, [block for block, _ in located])
        extents = np.full((body_of.max() + 1, 2, surface.axes), -np.inf)
        bounds = np.stack([surface.corners.max(1), -surface.corners.min(1)], 1)
        np.maximum.at(extents, body_of[faces[:, 0]], bounds)
        high, low = extents[:, 0], -extents[:, 1]
        diameters = np.linalg.norm(high - low, axis=1)
        return cls(body_of, faces, surface, diameters, (high + low) / 2, rounding)

    def neighbours(self, reaches: Floats) -> Iterator[Neighbours]:
        """Of every two bodies, what lies within the reach of the smaller one, which is first."""
        outer, bodies = self.surface, self.body_of[self.faces[:, 0]]
        centres, frames, boxes = lines_of_sight(outer, np.arange(len(outer)))
        sags = facet_sags(outer)
        # A box of the tree holds a face's corners, from which a curved face bulges by its sag.
        boxes[:, -1] = reaches[bodies] + 2 * sags + _TOUCHED * outer.sizes
        ranks = np.argsort(np.argsort(self.diameters.astype(np.float32), kind="stable"))[bodies]
        padded = (
            outer.corners[:, None]
            + (np.outer(sags, [-1, 1])[..., None] * outer.normals[:, None])[:, :, None]
        )
        tree = BoxTree(padded.reshape(len(outer), -1, outer.axes))
        ones, others = tree.meeting(centres, frames, boxes, ranks=ranks, item_ranks=ranks)
        is_opposed = np.einsum("ij,ij->i", outer.normals[ones], outer.normals[others]) < FACING
        ones, others = ones[is_opposed], others[is_opposed]
        keys = bodies[ones].astype(np.int64) * len(self.diameters) + bodies[others]
        order = np.argsort(keys, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            found = self._between(np.unique(ones[own]), np.unique(others[own]))
            if found:
                yield found.only(found.are_within(reaches[found.bodies[0]]))

    def _between(self, ones: Ints, others: Ints) -> Neighbours | None:
        outer = self.surface
        numbers = np.unique(outer.nodes[np.append(ones, others)])
        first, second = (self._part(faces, numbers) for faces in (ones, others))
        facing = facing_faces(first, second, WholeMesh(outer))
        smaller = np.minimum(first.areas[facing.slaves], second.areas[facing.masters])
        facing = facing.only(facing.areas > _TOUCHED * smaller)
        if len(facing.areas) == 0:
            return None
        smooth = [SmoothSurface.whole(part, self.rounding) for part in (first, second)]
        faces = self.faces[np.column_stack([ones[facing.slaves], others[facing.masters]])]
        one, other = self.body_of[faces[0, :, 0]].tolist()
        return Neighbours((one, other), faces, facing.areas, *_gaps(smooth[0], smooth[1], facing))

    def _part(self, faces: Ints, numbers: Ints) -> Surface:
        """These faces, which ascend, on those nodes."""
        outer = self.surface
        blocks = [
            Block(element, np.searchsorted(numbers, outer.nodes[faces[own], : len(element.nodes)]))
            for element, own in outer.by_kind(faces)
        ]
        return Surface(outer.points[numbers], blocks)


def _gaps(one: SmoothSurface, other: SmoothSurface, facing: Facing) -> tuple[Floats, Floats]:
    """Of each pair of faces: the least at their overlap's corners and middle, and its error."""
    facets, faces, partners = one.facets, facing.slaves, facing.masters
    outlines = facets.seen_from(faces, facets.corners[faces])[..., :-1]
    shadows = facets.seen_from(faces, other.facets.corners[partners])[..., :-1]
    corners = polygons.intersect(shadows, outlines)
    pair, points, weights = polygons.gauss_points(corners, order=1)
    middles = sum_by(pair, points * weights[:, None], len(faces)) / facing.areas[:, None]
    points = np.concatenate(
        [corners + _INWARDS * (middles[:, None] - corners), middles[:, None]], 1
    )
    xi = polygons.reference_coordinates(outlines, facets.is_quad[faces], points)[0]
    leads = np.ones((len(one.regions), len(other.regions)), bool)
    outlook, width = PairOutlook(one, other, leads, np.ones(len(other.facets), bool)), xi.shape[1]
    sight = outlook.at(faces.repeat(width), xi.reshape(-1, xi.shape[2]), partners.repeat(width))
    gaps = np.where(sight.overshoots < np.inf, sight.gaps, np.nan).reshape(-1, width)
    least, most = np.fmin.reduce(gaps, 1, initial=np.inf), np.fmax.reduce(gaps, 1, initial=-np.inf)
    # Where a side is curved, the gap may dip between those points.
    dips = (
        np.where(least < most, most - least, 0)
        / 4
        * ~(one.is_planar[faces] & other.is_planar[partners])
    )
    return least, dips + 2 * (one.errors[faces] + other.errors[partners])
