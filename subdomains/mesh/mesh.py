"""The mesh type."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from subdomains.arrays import Floats, Ints, offsets_of
from subdomains.fem.elements import Element


@dataclass(frozen=True)
class Block:
    """Cells of one kind."""

    element: Element
    nodes: Ints  # (cell, node of the element)


@dataclass(frozen=True)
class Group:
    """What a name refers to. Cells are counted through the blocks in turn."""

    nodes: Ints  # all of them, those of the cells and faces included
    cells: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    faces: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))  # (cell, its side)


@dataclass(frozen=True)
class Mesh:
    points: Floats  # (node, axis), with two axes for a plane mesh
    blocks: tuple[Block, ...]  # cells are numbered through them in turn
    groups: dict[str, Group] = field(default_factory=dict)
    fields: dict[str, Floats] = field(default_factory=dict)  # a number at each node

    def fields_at(self, nodes: Ints) -> dict[str, Floats]:
        return {name: values[nodes] for name, values in self.fields.items()}

    @property
    def cell_count(self) -> int:
        return sum(len(block.nodes) for block in self.blocks)

    def centres(self) -> Floats:
        """The mean of each cell's corners, (cell, axis)."""
        corners = (block.nodes[:, : block.element.corners].T for block in self.blocks)
        return np.concatenate([self.points.take(nodes, axis=0).mean(0) for nodes in corners])

    def block_cells(self) -> list[slice]:
        """The cells of each block."""
        offsets = offsets_of([len(block.nodes) for block in self.blocks])
        return [slice(start, stop) for start, stop in pairwise(offsets)]

    def face_blocks(self, faces: Ints) -> list[Block]:
        """These faces as elements of their own, with normals that point out of their cells."""
        return [block for block, _ in self.located_face_blocks(faces)]

    def located_face_blocks(self, faces: Ints) -> list[tuple[Block, Ints]]:
        """The same, each with where its faces stand among those given."""
        found: dict[Element, list[tuple[Ints, Ints]]] = {}
        for block, cells in zip(self.blocks, self.block_cells(), strict=True):
            inside = np.flatnonzero((cells.start <= faces[:, 0]) & (faces[:, 0] < cells.stop))
            for side, (element, nodes) in enumerate(block.element.sides):
                chosen = inside[faces[inside, 1] == side]
                if len(chosen):
                    own = block.nodes[faces[chosen, :1] - cells.start, nodes]
                    found.setdefault(element, []).append((own, chosen))
        return [
            (
                Block(element, np.concatenate([own for own, _ in parts])),
                np.concatenate([at for _, at in parts]),
            )
            for element, parts in found.items()
        ]
