"""What makes a mesh unusable. Each message names the file's own numbers."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from subdomains.arrays import Floats, Ints, Mask
from subdomains.fem.elements import Element
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.mesh.flaws import Flaw, counted, listed
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.topology import Topology, face_keys

MAX_SIDES = 6  # a hexahedron's
_CHUNK_NODES = 8192  # a chunk's Jacobians stay in the cache
_COLLAPSED = 1e-12  # a Jacobian this small, in units of the cell's own size, is zero
_FARTHEST = 1e100  # volumes must not overflow


def check_coordinates(points: Floats, labels: Ints, dimension: int) -> None:
    if points.shape[1] < dimension:
        raise Flaw("it has 3D cells, but two coordinates a node. Export it with three.")
    sound = np.abs(points) < _FARTHEST
    if not sound.all():
        node, axis = np.argwhere(~sound)[0]
        cause = f"node {labels[node]} has the coordinate {'xyz'[axis]} = {points[node, axis]}"
        raise Flaw(f"{cause}. Give it a finite one, below {_FARTHEST:g}.")


def inverted_cells(points: Floats, block: Block, labels: Ints, node_labels: Ints) -> Mask:
    """The cells whose Jacobian is negative throughout. Refuses those where it has no one sign."""
    element, step = block.element, _CHUNK_NODES // block.nodes.shape[1]
    inverted = np.empty(len(labels), bool)
    for start in range(0, len(labels), step):
        nodes, names = block.nodes[start : start + step], labels[start : start + step]
        ordered = np.sort(nodes, axis=1)
        repeated = ordered[:, 1:] == ordered[:, :-1]
        if repeated.any():
            cell, place = np.argwhere(repeated)[0]
            raise Flaw(
                f"element {names[cell]} ({element.name}) is degenerate: it lists node"
                f" {node_labels[ordered[cell, place]]} twice, and is no collapsed wedge, pyramid,"
                " tetrahedron or triangle. Remesh around it."
            )
        # With the cells along the last axis in memory, every reduction runs over long rows.
        coordinates = points.take(nodes.T, axis=0).transpose(2, 0, 1).copy()
        sizes = np.ptp(coordinates, axis=1).max(0)
        jacobians = determinants(element.rule, coordinates.T).T.copy()
        low, high = jacobians.min(0), jacobians.max(0)
        zero = _COLLAPSED * sizes**element.dimension
        inverted[start : start + step] = negative = high < -zero
        bad = np.flatnonzero(~negative & ~(low > zero))
        if len(bad):
            cell = bad[0]
            cause = "degenerate: its Jacobian vanishes"
            if low[cell] < -zero[cell] and high[cell] > zero[cell]:
                cause = "tangled: its Jacobian changes sign"
            raise Flaw(
                f"element {names[cell]} ({element.name}) is {cause}. Check the order and places of"
                f" its nodes ({listed(node_labels[nodes[cell]])}), or remesh around it."
            )
    return inverted


def check_neighbours(mesh: Mesh, topology: Topology, labels: Ints, mirrored: Mask) -> None:
    _check_distinct(mesh, labels)
    _check_two_cells_a_face(topology, labels)
    if any(block.element.is_quadratic for block in mesh.blocks):
        _check_conforming(mesh, topology, labels)
    if mirrored.any():
        _check_unfolded(mesh, topology, labels, mirrored)


def split_face_notes(mesh: Mesh, topology: Topology, labels: Ints) -> list[str]:
    """Triangles that lie against a quadrilateral share its nodes, but not its displacement."""
    if mesh.points.shape[1] == 2 or len(mesh.blocks) == 1:
        return []
    corners = face_corners(mesh, topology.outer)
    triangular = corners[:, 3] == corners[:, 0]
    halves = corners[~triangular][:, [[0, 1, 2], [1, 2, 3], [2, 3, 0], [3, 0, 1]]]
    count = len(mesh.points)
    split = np.isin(face_keys(corners[triangular, :3], count), face_keys(halves, count))
    cells = labels[np.unique(topology.outer[triangular][split, 0])]
    if not len(cells):
        return []
    return [
        f"triangular faces of {counted(len(cells), 'element')} ({listed(cells)}) lie against"
        " quadrilateral ones: the mesh does not conform there, and stresses will be inexact"
    ]


def sides_of(mesh: Mesh, faces: Ints) -> Iterator[tuple[Ints, Element, Ints]]:
    """For one kind of side after another: its rows among the faces, its element and its nodes."""
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        inside = (cells.start <= faces[:, 0]) & (faces[:, 0] < cells.stop)
        for side, (element, nodes) in enumerate(block.element.sides):
            rows = np.flatnonzero(inside & (faces[:, 1] == side))
            if len(rows):
                yield rows, element, block.nodes[faces[rows, :1] - cells.start, nodes]


def face_corners(mesh: Mesh, faces: Ints) -> Ints:
    """(face, 4), where a face with fewer corners starts over."""
    corners = np.empty((len(faces), 4), np.int64)
    for rows, element, nodes in sides_of(mesh, faces):
        corners[rows] = nodes[:, np.arange(4) % element.corners]
    return corners


def _check_distinct(mesh: Mesh, labels: Ints) -> None:
    corners = [block.nodes[:, : block.element.corners] for block in mesh.blocks]
    keys = np.concatenate([face_keys(nodes, len(mesh.points)) for nodes in corners])
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if len(repeated):
        first, second = labels[keys == repeated[0]][:2]
        raise Flaw(f"elements {first} and {second} are duplicates, on the same nodes. Delete one.")


def _check_two_cells_a_face(topology: Topology, labels: Ints) -> None:
    slots = topology.inner[..., 0].astype(np.int64) * MAX_SIDES + topology.inner[..., 1]
    uses = np.bincount(slots.ravel(), minlength=1)
    if uses.max() > 1:
        cells = np.unique(topology.neighbours[(slots == uses.argmax()).any(1)])
        raise Flaw(
            f"elements {listed(labels[cells])} share one face, so they overlap or branch."
            " Delete the extra ones, or remesh there. If they are the skin of a solid, save its"
            " 3D cells too."
        )


def _check_conforming(mesh: Mesh, topology: Topology, labels: Ints) -> None:
    keys: NDArray[np.uint64] = np.zeros((MAX_SIDES, mesh.cell_count), np.uint64)
    salts = face_keys(np.arange(len(mesh.points))[:, None], len(mesh.points))
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        salted = salts[block.nodes.T]
        for side, (_, nodes) in enumerate(block.element.sides):
            keys[side, cells] = salted[nodes].sum(0, dtype=np.uint64)
    seen = keys[topology.inner[..., 1], topology.inner[..., 0]]
    bad = topology.neighbours[seen[:, 0] != seen[:, 1]]
    if len(bad):
        kinds = np.repeat(
            [b.element.name for b in mesh.blocks], [len(b.nodes) for b in mesh.blocks]
        )
        first, second = (f"{labels[cell]} ({kinds[cell]})" for cell in sorted(bad[0]))
        raise Flaw(
            f"elements {first} and {second} do not conform: they share the corners of a face but"
            " not its other nodes. Give neighbours the same order, and merge their mid-side nodes."
        )


def _check_unfolded(mesh: Mesh, topology: Topology, labels: Ints, mirrored: Mask) -> None:
    """Mirroring mends a node order. A node pushed through a face leaves cells that overlap."""
    first, second = mirrored[topology.neighbours].T
    pairs = topology.inner[first != second]
    normals = np.empty((2 * len(pairs), mesh.points.shape[1]))
    for rows, element, nodes in sides_of(mesh, pairs.reshape(-1, 2)):
        normals[rows] = area_vectors(element.rule, mesh.points[nodes]).sum(1)
    bad = pairs[(normals[::2] * normals[1::2]).sum(1) > 0]
    if len(bad):
        other, cell = sorted(bad[0, :, 0], key=lambda cell: bool(mirrored[cell]))
        raise Flaw(
            f"element {labels[cell]} is tangled: it is folded over its neighbour {labels[other]}."
            " Move its nodes back, or remesh around it."
        )
