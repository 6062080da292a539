"""Two surfaces that may touch, or one and an obstacle, with all that is known of their geometry."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask, positions_in
from subdomains.contact.mortar import IMMOBILE, MOBILE, Mortar, Supported, mortar_rows
from subdomains.contact.outlook import Outlook, Sight
from subdomains.contact.overlap import Facing
from subdomains.contact.patches import PatchPoints, covered_patches, whole_patches
from subdomains.contact.probes import Probes
from subdomains.contact.rows import Rows, mean_rows
from subdomains.contact.smooth import MOST_FANS
from subdomains.mesh.mesh import Block

_APART = 0.7  # of the node spacing: nearer points would have rows that are nearly the same
_BESIDE = 0.05  # of a face, by which a node may miss the other side and still show its results


@dataclass(frozen=True)
class NodesWithoutRows:
    """Nodes that have no row, and show the results of the rows around them."""

    nodes: Ints
    names: Ints  # of those rows
    weights: sp.csr_array  # (node, name): they sum to 1 on the slave, and to −1 on the master


class Role(NamedTuple):
    """Of each face of one side."""

    is_facing: Mask  # the search found the other side opposite
    # The Meeting answers for it. The others are there so that it has neighbours and partners.
    is_own: Mask
    is_kept: Mask  # of each node: the Meeting answers for it


class Candidates(NamedTuple):
    """Points that may get a row."""

    rows: Rows
    points: Floats
    reaches: Floats  # within which no other point should get one
    gaps: Floats  # under the displacement
    places: Ints  # (point, 4): its side and its face's corners, which order equal gaps


class Meeting:
    """Its nodes are numbered from 0, and `numbers` has their global numbers. The slave is first.

    It may be a part of the contact, as each rank has.
    """

    def __init__(
        self,
        numbers: Ints,
        outlooks: Sequence[Outlook],
        roles: Sequence[Role],
        facing: Facing | None,
    ) -> None:
        self.numbers, self.outlooks, self.roles, self._facing = numbers, outlooks, roles, facing
        self.points = outlooks[0].own.facets.points
        self.may_touch = np.zeros(len(numbers), bool)  # the nodes that a point row may use
        for outlook, role in zip(outlooks, roles, strict=True):
            self.may_touch[outlook.own.facets.nodes[role.is_facing]] = True

    @cached_property
    def probes(self) -> list[Probes]:
        """Of each side."""
        sides = zip(self.outlooks, self.roles, self.roles[::-1], strict=True)
        return [
            Probes(view, own.is_own, own.is_facing, other.is_facing) for view, own, other in sides
        ]

    @property
    def has_patches(self) -> bool:
        """Whether it keeps nodes of the slave, and has anything opposite that."""
        is_opposed = self._facing is None or len(self._facing.slaves) > 0
        return is_opposed and bool(self.roles[0].is_kept.any())

    def patch_points(self) -> PatchPoints:
        """If it has patches."""
        outlook = self.outlooks[0]
        if outlook.other is None or self._facing is None:
            return whole_patches(outlook.own)
        return covered_patches(outlook.own, outlook.other, self._facing)

    def mortar(
        self,
        supported: Supported,
        spares_clamps: bool = True,
        girth: Callable[[Floats], Floats] | None = None,
    ) -> Mortar | None:
        """Of the slave's nodes that it keeps."""
        if not self.has_patches:
            return None
        outlook, is_kept = self.outlooks[0], self.roles[0].is_kept
        return mortar_rows(outlook, self.patch_points(), supported, is_kept, spares_clamps, girth)

    def least_gap(self) -> float:
        """Before any displacement, allowing for what lies between the probes."""
        at_rest = np.zeros(self.points.shape)
        gaps = (np.subtract(*side.lowest(at_rest))[side.is_own] for side in self.probes)
        return min(float(own.min(initial=np.inf)) for own in gaps)

    def around(self, values: Sequence[Floats]) -> list[Floats]:
        """For the faces of each side, the largest value beside them or opposite them."""
        near = [side.facets.nearby(own) for side, own in zip(self.probes, values, strict=True)]
        result = [own.copy() for own in near]
        for index, side in enumerate(self.probes if len(near) == 2 else ()):
            faces, points = np.nonzero(side.is_near[side.of_face])
            partners = side.sight.other_faces[side.of_face[faces, points]]
            np.maximum.at(result[index], faces, near[1 - index][partners])
            np.maximum.at(result[1 - index], partners, near[index][faces])
        return result

    def candidates(
        self, sights: Sequence[Sight | None], displacement: Floats, held: Mask
    ) -> Candidates | None:
        """Those of these points of each side that are free to move."""
        found = [
            (
                self._rows_at(side, sight),
                sight.points,
                self._spacings(side, sight),
                self._places(side, sight),
            )
            for side, sight in enumerate(sights)
            if sight is not None and len(sight.faces)
        ]
        if not found:
            return None
        rows = found[0][0].then(found[1][0]) if len(found) == 2 else found[0][0]
        points, spacings, places = (np.concatenate([part[i] for part in found]) for i in (1, 2, 3))
        uses_others = abs(rows.coupling) @ (1.0 - self.may_touch) > 0
        free = (rows.mobility(held) > MOBILE) & ~uses_others
        gaps = rows.gaps - np.sum(rows.normals * (rows.coupling @ displacement), 1)
        reaches = _APART * spacings
        return Candidates(rows.only(free), points[free], reaches[free], gaps[free], places[free])

    def held_overlaps(self, supported: Supported) -> tuple[Floats, Ints]:
        """The points where supports keep the two sides in each other, and a held node of each."""
        points, nodes = [], []
        for side in self.probes:
            sight, errors = side.sight, side.outlook.own.errors[side.sight.faces]
            if side.outlook.other is not None:
                errors = errors + side.outlook.other.errors[sight.other_faces]
            free = ~supported.held[sight.nodes] * sight.normals[:, None] * sight.weights[..., None]
            is_held = side.is_inside & side.is_own[sight.faces]
            is_held &= np.linalg.norm(free, axis=(1, 2)) < IMMOBILE
            sight, errors = sight.only(is_held), errors[is_held]
            gaps = [sight.gaps_after(path) for path in supported.paths.transpose(2, 0, 1)]
            sight = sight.only(np.min(gaps, 0) < -2 * errors)
            points.append(sight.points)
            nodes.append(sight.nodes[np.arange(len(sight.nodes)), sight.weights.argmax(1)])
        return np.concatenate(points), np.concatenate(nodes)

    def nodes_without_rows(self, names: Ints) -> NodesWithoutRows:
        """Of those that it keeps. names ascend, and are those of all rows on its slave."""
        slave, found = self.outlooks[0].own, []
        for index, side in enumerate(self.probes):
            probes = side.of_face[:, : side.facets.width]
            is_beside = side.is_near[probes] & (side.sight.overshoots[probes] < _BESIDE)
            is_beside &= side.facets.is_real & side.is_facing[:, None]
            is_beside &= self.roles[index].is_kept[side.facets.nodes]
            faces, local = np.nonzero(is_beside & ~np.isin(side.facets.nodes, names // MOST_FANS))
            sight = side.sight.only(probes[faces, local])
            on_slave, shapes = sight.other_faces, -sight.weights[:, side.facets.width :]
            if index == 0:
                on_slave, shapes = faces, np.zeros((len(faces), slave.facets.width))
            fans = slave.fans[on_slave]
            row = positions_in(names, fans)
            has_row = (row >= 0) & slave.facets.is_real[on_slave]
            # Weights that are not negative show no pressure beyond those of the rows.
            weights = (np.maximum(shapes, 0) + 1e-9) * has_row
            weights *= (1 - 2 * index) / weights.sum(1, keepdims=True).clip(1e-300)
            shows = has_row.any(1)
            found.append((side.facets.nodes[faces, local][shows], row[shows], weights[shows]))
        nodes, row, weights = map(np.concatenate, zip(*found, strict=True))
        nodes, once = np.unique(nodes, return_index=True)
        lines = np.arange(len(nodes)).repeat(row.shape[1])
        entries = weights[once].ravel(), (lines, row[once].ravel().clip(0))
        return NodesWithoutRows(nodes, names, sp.csr_array(entries, (len(nodes), len(names))))

    def _rows_at(self, side: int, sight: Sight) -> Rows:
        outlook, count = self.outlooks[side], len(sight.faces)
        areas = sp.csr_array(sp.diags_array(self._spacings(side, sight) ** (sight.xi.shape[1])))
        rows = mean_rows(outlook, sight, areas, np.zeros(count, np.int64))
        return replace(rows, coupling=-rows.coupling, normals=-rows.normals) if side else rows

    def _places(self, side: int, sight: Sight) -> Ints:
        corners = self.outlooks[side].own.facets.corner_nodes[sight.faces]
        three = self.numbers[corners[:, [0, 1, -1]]]
        return np.column_stack([np.full(len(corners), side), three])

    def _spacings(self, side: int, sight: Sight) -> Floats:
        outlook = self.outlooks[side]
        own = outlook.own.facets.spacings[sight.faces]
        if outlook.other is None:
            return own
        return np.minimum(own, outlook.other.facets.spacings[sight.other_faces])


def compacted(sides: Sequence[Sequence[Block]]) -> tuple[Ints, list[list[Block]]]:
    """The nodes that these faces use, and the faces with their nodes numbered among those."""
    numbers = np.unique(np.concatenate([b.nodes.ravel() for blocks in sides for b in blocks]))
    return numbers.astype(np.int64), [
        [Block(block.element, np.searchsorted(numbers, block.nodes)) for block in blocks]
        for blocks in sides
    ]
