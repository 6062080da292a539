"""Faces of any kinds as one table, as the mesh gives them."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, joined, unit
from subdomains.contact.polynomials import monomials, quadratic, shape_coefficients
from subdomains.contact.tree import BoxTree
from subdomains.fem.elements import Element
from subdomains.mesh.mesh import Block


class Surface:
    """Arrays have a line for each face. In a plane model, faces are lines and edges are points.

    A face with fewer nodes than others repeats its first, and a triangle its last corner.
    """

    def __init__(self, points: Floats, blocks: Sequence[Block]) -> None:
        self.points, self.axes = points, points.shape[1]
        self.elements = [block.element for block in blocks]
        self.kinds = np.repeat(np.arange(len(blocks)), [len(block.nodes) for block in blocks])
        self.width = max(len(element.nodes) for element in self.elements)
        self.nodes = np.vstack(
            [b.nodes[:, _padded(b.nodes.shape[1], self.width, 0)] for b in blocks]
        )
        self.corner_nodes = np.vstack(
            [b.nodes[:, _padded(b.element.corners, 2 * self.axes - 2, 2)] for b in blocks]
        )
        self.corners = points[self.corner_nodes]  # (face, corner, axis)
        self.is_quad = self.by_face(lambda element: element.corners == 4)
        self.is_real = self.by_face(lambda element: np.arange(self.width) < len(element.nodes))
        self.centres = self.corners.mean(1)
        vectors = _area_vectors(self.corners)
        self.areas = np.linalg.norm(vectors, axis=1)  # of the flat polygon of the corners
        self.normals = vectors / self.areas[:, None]
        self.sizes = self.areas ** (1 / (self.axes - 1))
        self.spacings = self.sizes / self.by_face(lambda element: 1 + bool(element.between))

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def tree(self) -> BoxTree:
        return BoxTree(self.corners)

    def by_face(self, of_element: Callable[[Element], object]) -> Any:
        return np.array([of_element(element) for element in self.elements])[self.kinds]

    def by_kind(self, faces: Ints | None = None) -> list[tuple[Element, Ints]]:
        """Each element, and where it stands among these faces."""
        kinds = self.kinds if faces is None else self.kinds[faces]
        found = [(e, np.flatnonzero(kinds == kind)) for kind, e in enumerate(self.elements)]
        return [(element, chosen) for element, chosen in found if len(chosen)]

    def shapes(self, faces: Ints, xi: Floats) -> Floats:
        """The shape functions (point, node) at reference coordinates (point, direction)."""
        values = np.zeros((len(faces), self.width))
        powers = monomials(xi)
        for element, chosen in self.by_kind(faces):
            values[chosen, : len(element.nodes)] = powers[chosen] @ shape_coefficients(element)
        return values

    def interpolate(self, field: Floats, faces: Ints, xi: Floats) -> Floats:
        """A nodal field (node, column) at these points of these faces."""
        return np.einsum("pn,pna->pa", self.shapes(faces, xi), field[self.nodes[faces]])

    @cached_property
    def lattice(self) -> Floats:
        """(face, point, direction): the corners, the middles of the edges, and a quad's centre.

        A face's nodes are its first points. A triangle among quads repeats its first corner.
        """
        width = max(len(quadratic(element).nodes) for element in self.elements)

        def xi(element: Element) -> Floats:
            nodes = quadratic(element).nodes
            return nodes[_padded(len(nodes), width, 0)]

        return self.by_face(xi)

    @cached_property
    def edge_ends(self) -> Ints:
        """(face, edge, 2): nodes. A triangle's third edge runs from its last corner to itself."""
        if self.axes == 2:
            return self.corner_nodes[..., None].repeat(2, 2)
        return np.stack([self.corner_nodes, np.roll(self.corner_nodes, -1, 1)], 2)

    def edge_coordinates(self, faces: Ints, edges: Ints) -> Floats:
        """(edge, end, direction): the reference coordinates of the same ends."""
        count = self.corner_nodes.shape[1]
        ring = self.by_face(lambda element: element.nodes[_padded(element.corners, count, 2)])
        following = edges if self.axes == 2 else (edges + 1) % count
        return np.stack([ring[faces, edges], ring[faces, following]], 1)

    @cached_property
    def has_edge(self) -> Mask:
        """(face, edge)."""
        return (self.edge_ends[..., 0] != self.edge_ends[..., 1]) | (self.axes == 2)

    @cached_property
    def neighbours(self) -> Ints:
        """(face, edge): the face across it, or −1."""
        ends = self.edge_ends.astype(np.int64)
        keys = (ends.min(2) * len(self.points) + ends.max(2)).ravel()
        order = np.flatnonzero(self.has_edge.ravel())
        order = order[np.argsort(keys[order], kind="stable")]
        twins = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
        result, edges = np.full(len(keys), -1), ends.shape[1]
        result[order[twins]] = order[twins + 1] // edges
        result[order[twins + 1]] = order[twins] // edges
        return result.reshape(-1, edges)

    def beyond_edges(self, faces: Ints, xi: Floats) -> Floats:
        """(point, edge): how far each lies outside, in reference coordinates; negative inside."""
        x = xi[:, 0]
        if self.axes == 2:
            return np.stack([-x, x - 1], 1)
        y, is_quad = xi[:, 1], self.is_quad[faces]
        second = np.where(is_quad, x - 1, x + y - 1)
        third = np.where(is_quad, y - 1, -np.inf)
        return np.stack([-y, second, third, -x], 1)

    def confined(self, faces: Ints, xi: Floats, margin: float = 0) -> Floats:
        """The places, moved to within that margin of their faces."""
        xi = xi.clip(-margin, 1 + margin)
        if self.axes == 2:
            return xi
        excess = np.maximum(xi.sum(1) - 1 - margin, 0) * ~self.is_quad[faces]
        return xi - excess[:, None] / 2

    def middles(self, faces: Ints) -> Floats:
        """The reference coordinates of their centres."""
        is_triangle = ~self.is_quad[faces] & (self.axes == 3)
        return np.where(is_triangle, 1 / 3, 1 / 2)[:, None].repeat(self.axes - 1, 1)

    @cached_property
    def frames(self) -> Floats:
        """(face, direction, axis): tangents, the first along the longest edge, then the normal."""
        edges = np.roll(self.corners, -1, 1) - self.corners
        if self.axes == 2:
            return np.stack([unit(edges[:, 0]), self.normals], 1)
        longest = edges[np.arange(len(self)), np.linalg.norm(edges, axis=2).argmax(1)]
        second = unit(np.cross(self.normals, longest))
        return np.stack([np.cross(second, self.normals), second, self.normals], 1)

    def seen_from(self, faces: Ints, points: Floats) -> Floats:
        """(face, point, axis) in each face's own frame."""
        return (points - self.centres[faces, None]) @ self.frames[faces].swapaxes(1, 2)

    def nearby(self, values: Floats) -> Floats:
        """For each face, the largest of these values on the faces that share a node with it."""
        at_nodes = np.zeros(len(self.points))
        np.maximum.at(at_nodes, self.corner_nodes, values[:, None])
        return at_nodes[self.corner_nodes].max(1)


def area_vectors_of(tangents: Floats) -> Floats:
    """The outward normal times the area for a unit of reference area, from (point, way, axis)."""
    if tangents.shape[1] == 1:
        return tangents[:, 0, ::-1] * (1, -1)
    return cross(tangents[:, 0], tangents[:, 1])


def cross(a: Floats, b: Floats) -> Floats:
    """numpy.cross on (point, axis), without its overhead, which small batches feel."""
    return a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]]


def _padded(count: int, width: int, filler: int) -> Ints:
    return joined([np.arange(count), np.full(width - count, filler)], np.intp)


def _area_vectors(corners: Floats) -> Floats:
    if corners.shape[2] == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * (1, -1)
    return cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]) / 2
