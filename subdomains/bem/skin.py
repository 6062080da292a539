"""The surfaces of a box's bricks, as right triangles on the box's grid."""

from functools import cache
from itertools import pairwise

import numpy as np

from subdomains.arrays import Floats, Ints, Mask
from subdomains.mesh.box import Box, Bricks, side_by_side
from subdomains.mesh.mesh import Block, Group, Mesh
from subdomains.mesh.tiling import Tiling
from subdomains.mesh.torn import TornMesh

Slants = tuple[tuple[bool, ...], ...]  # for each axis, a flag for each layer of cells

# The two ways to cut a square. A triangle starts at its right angle and runs anticlockwise.
_RISING = np.array([[[1, 0], [1, 1], [0, 0]], [[0, 1], [0, 0], [1, 1]]])
_FALLING = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])


class Skin(Mesh):
    """A mesh of closed surfaces. Each cell is its own one face."""

    def located_face_blocks(self, faces: Ints) -> list[tuple[Block, Ints]]:
        (block,) = self.blocks
        own = Block(block.element, block.nodes[faces[:, 0]])
        return [(own, np.arange(len(faces)))] if len(faces) else []


def torn_skins(box: Box, tiling: Tiling, bricks: Bricks) -> TornMesh:
    """The surfaces of some of its bricks. Where two touch, they match triangle for triangle."""
    slants = [_slants(tiling.cuts(axis), cells) for axis, cells in enumerate(box.cells)]
    patterns = [
        _pattern(tuple(tuple(s[a:b]) for s, a, b in zip(slants, start, start + count, strict=True)))
        for start, count in zip(bricks.starts, bricks.counts, strict=True)
    ]
    return side_by_side(box, bricks, patterns, Skin, _face_group)


def triangle_count(counts: Floats) -> Floats:
    """Of bricks with these numbers of cells along the last axis."""
    return 4 * (counts * np.roll(counts, 1, -1)).sum(-1)


def _slants(cuts: list[int] | None, cells: int) -> list[bool]:
    """Flags that change in the middle of each brick, so that its halves are mirror images.

    Bricks that are staggered along the axis have no common middle, and all get the same flag.
    """
    if cuts is None:
        return [False] * cells
    return [
        2 * layer < stop - start for start, stop in pairwise(cuts) for layer in range(stop - start)
    ]


@cache
def _pattern(slants: Slants) -> tuple[Ints, Ints]:
    """The lattice coordinates of a brick's surface nodes, and its triangles, facing outwards."""
    faces = []
    for normal in range(3):
        across = [(normal + 1) % 3, (normal + 2) % 3]
        rising = np.equal.outer(*(slants[axis] for axis in across))
        squares = np.argwhere(np.ones_like(rising))[:, None, None]
        flat = squares + np.where(rising.reshape(-1, 1, 1, 1), _RISING, _FALLING)
        for level, order in ((0, [0, 2, 1]), (len(slants[normal]), [0, 1, 2])):
            corners = np.full((2 * rising.size, 3, 3), level)
            corners[:, :, across] = flat.reshape(-1, 3, 2)[:, order]
            faces.append(corners.reshape(-1, 3))
    lattice, nodes = np.unique(np.concatenate(faces), axis=0, return_inverse=True)
    return lattice, nodes.reshape(-1, 3)


def _face_group(block: Block, on_face: Mask) -> Group:
    cells = np.flatnonzero(on_face[block.nodes].all(1))
    return Group(np.flatnonzero(on_face), faces=np.stack([cells, np.zeros_like(cells)], 1))
