"""Some subdomains of a mesh, each with its own copy of its nodes."""

from dataclasses import dataclass

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, ranges
from subdomains.mesh.mesh import Block, Group, Mesh


@dataclass(frozen=True)
class TornMesh:
    """The nodes, and the cells of each block, are sorted by subdomain."""

    mesh: Mesh
    numbers: Ints  # of each node in the whole mesh
    subdomains: Ints  # their numbers in the whole mesh
    node_offsets: Ints  # (subdomain + 1)
    cell_offsets: Ints  # (block, subdomain + 1), within each block

    def cell_subdomains(self) -> Ints:
        parts = [np.repeat(self.subdomains, np.diff(offsets)) for offsets in self.cell_offsets]
        return np.concatenate(parts)

    def piece(self, index: int) -> tuple[Mesh, Ints]:
        """One subdomain as a mesh with no groups, and its cells in the torn mesh."""
        first, last = self.node_offsets[index : index + 2]
        blocks, cells, before = [], [], 0
        for block, offsets in zip(self.mesh.blocks, self.cell_offsets, strict=True):
            start, stop = offsets[index : index + 2]
            if stop > start:
                blocks.append(Block(block.element, block.nodes[start:stop] - first))
                cells.append(np.arange(start, stop) + before)
            before += len(block.nodes)
        return Mesh(self.mesh.points[first:last], tuple(blocks)), np.concatenate(cells)


def tear(mesh: Mesh, labels: Ints, chosen: Ints, by_use: bool = False) -> TornMesh:
    """The chosen subdomains, given the subdomain of each cell.

    Each one's nodes are in the order of their numbers, or by_use in that in which its cells name
    them. The latter makes the descendants of congruent cells congruent.
    """
    index = np.full(labels.max(initial=-1) + 1, -1)
    index[chosen] = np.arange(len(chosen))
    node_count, kept, keys, cell_offsets = len(mesh.points) or 1, [], [], []
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        local = index[labels[cells]]
        own = np.flatnonzero(local >= 0)
        own = own[np.argsort(local[own], kind="stable")]
        kept.append(own + cells.start)
        keys.append(local[own, None] * node_count + block.nodes[own])
        cell_offsets.append(np.searchsorted(local[own], np.arange(len(chosen) + 1)))
    used = np.concatenate([k.ravel() for k in keys])
    copies, first, renumbered = np.unique(used, return_index=True, return_inverse=True)
    node_offsets = np.searchsorted(copies, np.arange(len(chosen) + 1) * node_count)
    if by_use:
        order = np.lexsort((first, copies // node_count))
        copies, renumbered = copies[order], np.argsort(order)[renumbered]
    parts = np.split(renumbered, np.cumsum([k.size for k in keys]))
    blocks = tuple(
        Block(block.element, part.reshape(-1, block.nodes.shape[1]))
        for block, part in zip(mesh.blocks, parts, strict=False)
    )
    numbers, new_cell = copies % node_count, np.full(mesh.cell_count, -1)
    new_cell[np.concatenate(kept)] = np.arange(sum(map(len, kept)))

    def torn_group(group: Group) -> Group:
        if len(group.nodes) == 0:
            return group
        cells = new_cell[group.cells]
        faces = np.column_stack([new_cell[group.faces[:, 0]], group.faces[:, 1]])
        nodes = np.flatnonzero(np.isin(numbers, group.nodes, kind="table"))
        return Group(nodes, cells[cells >= 0], faces[faces[:, 0] >= 0])

    groups = {name: torn_group(group) for name, group in mesh.groups.items()}
    torn = Mesh(mesh.points[numbers], blocks, groups, mesh.fields_at(numbers))
    return TornMesh(torn, numbers, chosen, node_offsets, np.array(cell_offsets))


@dataclass(frozen=True)
class Family:
    """Subdomains that are equal up to translation, and in material."""

    mesh: Mesh  # of the first member
    members: Ints  # their indices among the torn mesh's subdomains
    nodes: Ints  # (member, node) in the torn mesh
    cells: Ints  # (member, cell) in the torn mesh


def families(torn: TornMesh, materials: Ints, anchored: Mask | None = None) -> list[Family]:
    """materials has a number for each cell, which is equal only where the materials are.

    anchored is (material, axis): a shift along that axis changes its stiffness.
    """
    found: dict[tuple[object, ...], tuple[Mesh, list[int], list[Ints]]] = {}
    for index in range(len(torn.subdomains)):
        if not np.any(torn.cell_offsets[:, index + 1] - torn.cell_offsets[:, index]):
            continue  # it has a reference node, and no cells
        mesh, cells = torn.piece(index)
        arms = mesh.points - mesh.points[0]
        layout = ((block.element, block.nodes.tobytes()) for block in mesh.blocks)
        key: tuple[object, ...] = (*layout, materials[cells].tobytes(), *_rough_shape(arms))
        if anchored is not None:
            key += tuple(mesh.points[0, anchored[materials[cells]].any(0)])
        if key in found and not _is_translate(found[key][0].points, arms):
            key = (index,)
        _, members, members_cells = found.setdefault(key, (mesh, [], []))
        members.append(index)
        members_cells.append(cells)
    return [
        Family(mesh, np.array(members), _nodes(torn, members, len(mesh.points)), np.array(cells))
        for mesh, members, cells in found.values()
    ]


def _rough_shape(arms: Floats) -> tuple[str, bytes]:
    # An odd unit keeps the round coordinates of regular meshes away from the rounding edges.
    size = np.abs(arms).max()
    return f"{size * np.pi:.5e}", np.rint(arms * (np.pi * 1e4 / size)).astype(np.int32).tobytes()


def _is_translate(points: Floats, arms: Floats) -> bool:
    # Room for the rounding of coordinates far from the origin, yet far below a solve's tolerance.
    return bool(np.abs(points - points[0] - arms).max() <= 1e-11 * np.abs(arms).max())


def _nodes(torn: TornMesh, members: list[int], count: int) -> Ints:
    return ranges(torn.node_offsets[members], np.full(len(members), count)).reshape(-1, count)
