"""Two surfaces that may touch, or one and an obstacle, with all that is known of their geometry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.mortar import IMMOBILE, MOBILE, Mortar, Supported, mortar_rows
from subdomains.contact.obstacles import Shape
from subdomains.contact.outlook import ObstacleOutlook, Outlook, Sight, pair_outlooks
from subdomains.contact.overlap import Facing
from subdomains.contact.patches import covered_patches, whole_patches
from subdomains.contact.probes import Probes
from subdomains.contact.rows import Rows, mean_rows
from subdomains.contact.smooth import MOST_FANS, SmoothSurface
from subdomains.contact.surface import Surface
from subdomains.mesh.mesh import Block

_APART = 0.7  # of the node spacing: nearer points would have rows that are nearly the same
_BESIDE = 0.05  # of a face, by which a node may miss the other side and still show its results


@dataclass(frozen=True)
class NodesWithoutRows:
    """Nodes that have no row, and show the results of the rows around them."""

    nodes: Ints
    weights: sp.csr_array  # (node, row): they sum to 1 on the slave, and to −1 on the master


class Meeting:
    """Its nodes are numbered from 0, and `numbers` has their global numbers. The slave is first."""

    def __init__(self, numbers: Ints, outlooks: Sequence[Outlook], facing: Facing | None) -> None:
        self.numbers, self.outlooks, self._facing = numbers, outlooks, facing
        self.points = outlooks[0].own.facets.points
        self.is_facing = [np.full(len(outlook.own.facets), facing is None) for outlook in outlooks]
        if facing is not None:
            self.is_facing[0][facing.slaves] = self.is_facing[1][facing.masters] = True
        self.may_touch = np.zeros(len(numbers), bool)  # the nodes that a point row may use
        for outlook, is_facing in zip(outlooks, self.is_facing, strict=True):
            self.may_touch[outlook.own.facets.nodes[is_facing]] = True

    @classmethod
    def of_pair(
        cls, numbers: Ints, slave: Surface, master: Surface, facing: Facing, rounding: float
    ) -> "Meeting":
        outlooks = pair_outlooks(
            SmoothSurface(slave, rounding), SmoothSurface(master, rounding), facing
        )
        return cls(numbers, outlooks, facing)

    @classmethod
    def of_obstacle(cls, numbers: Ints, faces: Surface, shape: Shape, rounding: float) -> "Meeting":
        return cls(numbers, [ObstacleOutlook(SmoothSurface(faces, rounding), shape)], None)

    @cached_property
    def probes(self) -> list[Probes]:
        """Of each side."""
        sides = zip(self.outlooks, self.is_facing, self.is_facing[::-1], strict=True)
        return [Probes(outlook, own, other) for outlook, own, other in sides]

    def mortar(self, supported: Supported) -> Mortar | None:
        slave, master = self.outlooks[0].own, self.outlooks[0].other
        if master is None or self._facing is None:
            return mortar_rows(self.outlooks[0], whole_patches(slave), supported)
        points = covered_patches(slave, master, self._facing)
        return mortar_rows(self.outlooks[0], points, supported)

    def count_pieces(self) -> int:
        """The faces, or pairs of faces, that `mortar` integrates over."""
        return len(self.is_facing[0] if self._facing is None else self._facing.slaves)

    def least_gap(self) -> float:
        """Before any displacement, allowing for what lies between the probes."""
        at_rest = np.zeros(self.points.shape)
        return min(float(np.subtract(*side.lowest(at_rest)).min()) for side in self.probes)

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

    def point_rows(
        self, sights: Sequence[Sight | None], displacement: Floats, held: Mask, hosts: Ints
    ) -> Rows | None:
        """Rows at points of each side. Of points that are close, only the deepest gets one.

        hosts are the nodes that have rows. Each point shows its results at the nearest.
        """
        from scipy.spatial import cKDTree

        found = [
            (self._rows_at(side, sight), sight.points, self._spacings(side, sight))
            for side, sight in enumerate(sights)
            if sight is not None and len(sight.faces)
        ]
        if not found or len(hosts) == 0:
            return None
        rows = found[0][0].then(found[1][0]) if len(found) == 2 else found[0][0]
        points, spacings = (np.concatenate([part[i] for part in found]) for i in (1, 2))
        uses_others = abs(rows.coupling) @ (1.0 - self.may_touch) > 0
        is_open = (rows.mobility(held) > MOBILE) & ~uses_others
        neighbours, chosen = cKDTree(points).query_ball_point(points, _APART * spacings), []
        gaps = rows.gaps - np.sum(rows.normals * (rows.coupling @ displacement), 1)
        # Equal depths differ by the solver's error, which depends on the rank count.
        depths = np.round(1e5 * gaps / (np.abs(gaps).max() or 1))
        for index in np.argsort(depths, kind="stable"):
            if is_open[index]:
                chosen.append(index)
                is_open[neighbours[index]] = False
        if not chosen:
            return None
        nodes = hosts[cKDTree(self.points[hosts]).query(points[chosen])[1]]
        rows = rows.only(np.array(chosen))
        return replace(rows, names=nodes * MOST_FANS, nodes=nodes, points=self.points[nodes])

    def held_overlaps(self, supported: Supported) -> tuple[Floats, Ints]:
        """The points where supports keep the two sides in each other, and a held node of each."""
        points, nodes = [], []
        for side in self.probes:
            sight, errors = side.sight, side.outlook.own.errors[side.sight.faces]
            if side.outlook.other is not None:
                errors = errors + side.outlook.other.errors[sight.other_faces]
            free = ~supported.held[sight.nodes] * sight.normals[:, None] * sight.weights[..., None]
            is_held = side.is_inside & (np.linalg.norm(free, axis=(1, 2)) < IMMOBILE)
            sight, errors = sight.only(is_held), errors[is_held]
            gaps = [sight.gaps_after(path) for path in supported.paths.transpose(2, 0, 1)]
            sight = sight.only(np.min(gaps, 0) < -2 * errors)
            points.append(sight.points)
            nodes.append(sight.nodes[np.arange(len(sight.nodes)), sight.weights.argmax(1)])
        return np.concatenate(points), np.concatenate(nodes)

    def nodes_without_rows(self, rows: Rows) -> NodesWithoutRows:
        slave, found = self.outlooks[0].own, []
        for index, side in enumerate(self.probes):
            probes = side.of_face[:, : side.facets.width]
            is_beside = side.is_near[probes] & (side.sight.overshoots[probes] < _BESIDE)
            is_beside &= side.facets.is_real & side.is_facing[:, None]
            faces, local = np.nonzero(is_beside & ~np.isin(side.facets.nodes, rows.nodes))
            sight = side.sight.only(probes[faces, local])
            on_slave, shapes = sight.other_faces, -sight.weights[:, side.facets.width :]
            if index == 0:
                on_slave, shapes = faces, np.zeros((len(faces), slave.facets.width))
            fans = slave.fans[on_slave]
            row = np.searchsorted(rows.names, fans).clip(max=len(rows) - 1)
            has_row = (rows.names[row] == fans) & slave.facets.is_real[on_slave]
            # Weights that are not negative show no pressure beyond those of the rows.
            weights = (np.maximum(shapes, 0) + 1e-9) * has_row
            weights *= (1 - 2 * index) / weights.sum(1, keepdims=True).clip(1e-300)
            shows = has_row.any(1)
            found.append((side.facets.nodes[faces, local][shows], row[shows], weights[shows]))
        nodes, row, weights = map(np.concatenate, zip(*found, strict=True))
        nodes, once = np.unique(nodes, return_index=True)
        lines = np.arange(len(nodes)).repeat(row.shape[1])
        entries = weights[once].ravel(), (lines, row[once].ravel())
        return NodesWithoutRows(nodes, sp.csr_array(entries, (len(nodes), len(rows))))

    def _rows_at(self, side: int, sight: Sight) -> Rows:
        outlook, count = self.outlooks[side], len(sight.faces)
        areas = sp.csr_array(sp.diags_array(self._spacings(side, sight) ** (sight.xi.shape[1])))
        rows = mean_rows(outlook, sight, areas, np.zeros(count, np.int64))
        return replace(rows, coupling=-rows.coupling, normals=-rows.normals) if side else rows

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
