"""Cutting a mesh into the ranks' shares, each in a time that follows its own size."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from subdomains.arrays import Floats, Ints, joined, offsets_of
from subdomains.mesh.mesh import Block, Group, Mesh
from subdomains.mesh.torn import TornMesh, tear


class Marked(NamedTuple):
    """Faces of a surface, with what is known of its true shape."""

    faces: Ints  # (cell, side)
    regions: Ints
    lattices: Floats | None = None  # (face, point, axis): the nodes of a quadratic face on it

    def only(self, chosen: Ints) -> "Marked":
        lattices = None if self.lattices is None else self.lattices[chosen]
        return Marked(self.faces[chosen], self.regions[chosen], lattices)


@dataclass(frozen=True)
class Share:
    """Some subdomains of a mesh, not yet torn apart. It has all the mesh's blocks and groups."""

    mesh: Mesh
    numbers: Ints  # of its nodes in the whole mesh, ascending
    labels: Ints  # each cell's subdomain in the whole mesh
    surfaces: dict[Any, Marked]

    def torn(self, by_use: bool) -> TornMesh:
        subdomains, labels = np.unique(self.labels, return_inverse=True)
        torn = tear(self.mesh, labels, np.arange(len(subdomains)), by_use)
        return replace(torn, numbers=self.numbers[torn.numbers], subdomains=subdomains)


class Dealer:
    def __init__(
        self, mesh: Mesh, surfaces: Mapping[Any, Marked], labels: Ints, owners: Ints, ranks: int
    ) -> None:
        """labels are the cells' subdomains, and owners their ranks."""
        self._mesh, self._surfaces, self._labels = mesh, surfaces, labels

        def by_rank(cells: Ints | slice) -> list[Ints]:
            ends = offsets_of(np.bincount(owners[cells], minlength=ranks))
            return np.split(np.argsort(owners[cells], kind="stable"), ends[1:-1])

        self._cells = by_rank(slice(None))
        self._marked = {key: by_rank(marked.faces[:, 0]) for key, marked in surfaces.items()}
        self._groups = {
            name: (
                _mask(group.nodes, len(mesh.points)),
                by_rank(group.cells),
                by_rank(group.faces[:, 0]),
            )
            for name, group in mesh.groups.items()
            if len(group.nodes)
        }

    def share(self, rank: int) -> Share:
        mesh, cells = self._mesh, self._cells[rank]
        parts = [
            block.nodes[cells[(span.start <= cells) & (cells < span.stop)] - span.start]
            for block, span in zip(mesh.blocks, mesh.block_cells(), strict=True)
        ]
        numbers, nodes = np.unique(joined(part.ravel() for part in parts), return_inverse=True)
        nodes_by_block = np.split(nodes, np.cumsum([part.size for part in parts]))
        blocks = tuple(
            Block(block.element, used.reshape(-1, block.nodes.shape[1]))
            for block, used in zip(mesh.blocks, nodes_by_block, strict=False)
        )

        def renumbered(faces: Ints) -> Ints:
            return np.column_stack([np.searchsorted(cells, faces[:, 0]), faces[:, 1]])

        groups = dict(mesh.groups)
        for name, (has_node, own_cells, own_faces) in self._groups.items():
            groups[name] = Group(
                np.flatnonzero(has_node[numbers]),
                np.searchsorted(cells, groups[name].cells[own_cells[rank]]),
                renumbered(groups[name].faces[own_faces[rank]]),
            )
        surfaces = {key: self._surfaces[key].only(on[rank]) for key, on in self._marked.items()}
        surfaces = {key: on._replace(faces=renumbered(on.faces)) for key, on in surfaces.items()}
        own = Mesh(mesh.points[numbers], blocks, groups, mesh.fields_at(numbers))
        return Share(own, numbers, self._labels[cells], surfaces)


def _mask(chosen: Ints, length: int) -> Any:
    mask = np.zeros(length, bool)
    mask[chosen] = True
    return mask
