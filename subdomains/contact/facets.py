"""An obstacle that is given by flat triangles, as in an STL file."""

from functools import cached_property
from typing import Any

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, offsets_of, ranges, sum_by, unit
from subdomains.contact.tree import BoxTree
from subdomains.fem.frames import in_space
from subdomains.mesh.flaws import Flaw

_SAMPLES = 100_000  # about so many points on the triangles serve to find the near ones
_CANDIDATES = 6  # nearest samples
_NEAR = 2  # of their spacing: up to there, every triangle that may be nearer is tried too
_TOUCHING = 1e-6  # of the obstacle's size: the precision of an STL file
_ROUND = np.cos(np.radians(30))  # neighbours that turn by less stand for a curved surface
_BATCH = 20_000  # points


class Facets:
    """The sign of a distance is that of Bærentzen and Aanæs (2005). Beyond a rim it is positive."""

    def __init__(self, corners: Floats) -> None:
        """corners are (triangle, corner, axis), anticlockwise from outside. Raises Flaw."""
        vectors = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        if not vectors.any():
            raise Flaw("it has no triangles with an area.")
        corners, vectors = corners[vectors.any(1)], vectors[vectors.any(1)]
        points, nodes = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
        nodes = nodes.reshape(-1, 3).astype(np.int64)
        ends = nodes, np.roll(nodes, -1, 1)
        _, edges, uses = np.unique(
            np.ravel(np.minimum(*ends) * len(points) + np.maximum(*ends)), False, True, True
        )
        ways = np.bincount(edges, np.sign(ends[1] - ends[0]).ravel())
        for triangle in np.flatnonzero(((uses == 2) & (ways != 0))[edges])[:1] // 3:
            where = ", ".join(f"{x:.6g}" for x in corners[triangle].mean(0))
            raise Flaw(f"neighbouring triangles at ({where}) face opposite ways. Orient them.")
        self.corners, self._size = corners, float(np.linalg.norm(np.ptp(points, axis=0)))
        self._areas, self._normals = np.linalg.norm(vectors, axis=1) / 2, unit(vectors)
        is_inside_out = (uses > 1).all() and np.sum((corners[:, 0] - points[0]) * vectors) < 0
        self._outwards = -1 if is_inside_out else 1
        self._nodes, self._edges = nodes, edges.reshape(-1, 3)
        self._edge_is_rim, self._node_is_rim = uses == 1, np.zeros(len(points), bool)
        for end in ends:
            self._node_is_rim[end[self._edge_is_rim[self._edges]]] = True
        ahead, behind = (unit(np.roll(corners, way, 1) - corners) for way in (-1, 1))
        angles = np.arccos(np.sum(ahead * behind, 2).clip(-1, 1)).reshape(-1, 1)
        normals = self._normals.repeat(3, axis=0)
        self._edge_normals = unit(sum_by(edges, normals, len(uses)))
        self._node_normals = unit(sum_by(nodes.ravel(), angles * normals, len(points)))

    def gap_and_normal(self, points: Floats) -> tuple[Floats, Floats]:
        """A plane model meets it in z = 0."""
        axes, points = points.shape[1], in_space(points)
        triangles = self._nearest(points)
        feet, weights = _feet(points, self.corners[triangles])
        sides, is_rim = self._normals[triangles], np.zeros(len(points), bool)
        corners = (weights > 0).sum(1)
        edges = self._edges[triangles, (weights.argmin(1) + 1) % 3][corners == 2]
        nodes = self._nodes[triangles, weights.argmax(1)][corners == 1]
        sides[corners == 2], is_rim[corners == 2] = (
            self._edge_normals[edges],
            self._edge_is_rim[edges],
        )
        sides[corners == 1], is_rim[corners == 1] = (
            self._node_normals[nodes],
            self._node_is_rim[nodes],
        )
        sides *= self._outwards
        ways = points - feet
        heights, distances = np.sum(ways * sides, 1), np.linalg.norm(ways, axis=1)
        aside = np.linalg.norm(ways - heights[:, None] * sides, axis=1) > _TOUCHING * self._size
        signs = np.where((heights >= 0) | (is_rim & aside), 1, -1)
        normals = np.where(aside[:, None], signs[:, None] * unit(ways), sides)
        return np.where(aside, signs * distances, heights), unit(normals[:, :axes])

    def sags(self, points: Floats) -> Floats:
        """About how far the triangles near these points lie off their curved surface."""
        triangles = self._nearest(in_space(points))
        corners = self.corners[triangles]
        halves = np.einsum(
            "ta,tea->te", self._normals[triangles], self._edge_normals[self._edges[triangles]]
        )
        turns = 2 * np.arccos(halves.clip(max=1))
        widths = (
            2
            * self._areas[triangles, None]
            / np.linalg.norm(corners - np.roll(corners, -1, 1), axis=2)
        )
        return np.max(turns * (np.cos(turns) > _ROUND) * widths / 8, 1, initial=0)

    def _nearest(self, points: Floats) -> Ints:
        batches = np.array_split(points, 1 + len(points) // _BATCH)
        return np.concatenate([self._nearest_in_batch(batch) for batch in batches])

    def _nearest_in_batch(self, points: Floats) -> Ints:
        samples, owners, spacing = self._samples
        found = owners[samples.query(points, range(1, min(_CANDIDATES, len(owners)) + 1))[1]]
        best, distances = self._best(points, np.indices(found.shape)[0].ravel(), found.ravel())
        near = np.flatnonzero(distances < _NEAR * spacing)
        reaches = distances[near, None].repeat(3, 1) + _TOUCHING * self._size
        asked, met = self._boxes.meeting(
            points[near], np.tile(np.eye(3), (len(near), 1, 1)), reaches
        )
        best[near] = self._best(points[near], asked, met)[0]
        return best

    def _best(self, points: Floats, asked: Ints, triangles: Ints) -> tuple[Ints, Floats]:
        """Of pairs of a point and a triangle, each point's nearest, and its distance."""
        ways = points[asked] - _feet(points[asked], self.corners[triangles])[0]
        distances = np.linalg.norm(ways, axis=1)
        order = np.lexsort((triangles, distances, asked))
        firsts = order[np.unique(asked[order], return_index=True)[1]]
        return triangles[firsts], distances[firsts]

    @cached_property
    def _boxes(self) -> BoxTree:
        return BoxTree(self.corners)

    @cached_property
    def _samples(self) -> tuple[Any, Ints, float]:
        """A tree of points, the triangle of each, and their spacing."""
        from scipy.spatial import cKDTree

        lengths = np.linalg.norm(self.corners - np.roll(self.corners, 1, 1), axis=2).max(1)
        spacing = max(np.sqrt(self._areas.sum() / _SAMPLES), lengths.sum() / (8 * _SAMPLES))
        counts = np.ceil(np.maximum(self._areas / spacing**2, lengths / spacing)).astype(np.int64)
        owners = np.arange(len(counts)).repeat(counts)
        # Roberts's sequence spreads any count of points evenly.
        xi = (
            0.4 + ranges(0 * offsets_of(counts)[:-1], counts)[:, None] * [0.7548777, 0.5698403]
        ) % 1
        xi = np.where(xi.sum(1, keepdims=True) > 1, 1 - xi, xi)
        weights = np.column_stack([1 - xi.sum(1), xi])
        return cKDTree(np.einsum("pc,pca->pa", weights, self.corners[owners])), owners, spacing


def _feet(points: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """The nearest point of each one's triangle, and its weights of the corners."""
    edges, arms = np.roll(corners, -1, 1) - corners, points[:, None] - corners
    normals = np.cross(edges[:, 0], edges[:, 1])
    weights = np.roll(np.einsum("pea,pa->pe", np.cross(edges, arms), normals), -1, 1)
    weights /= np.sum(normals**2, 1, keepdims=True)
    outside: Mask = (weights < 0).any(1)
    edges, arms = edges[outside], arms[outside]
    shares = (np.sum(arms * edges, 2) / np.sum(edges**2, 2)).clip(0, 1)
    edge = np.sum((arms - shares[..., None] * edges) ** 2, 2).argmin(1)
    share, picks = shares[np.arange(len(edge)), edge, None], np.eye(3)
    weights[outside] = (1 - share) * picks[edge] + share * picks[(edge + 1) % 3]
    return np.einsum("pc,pca->pa", weights, corners), weights
