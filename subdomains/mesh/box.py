"""A box from the origin, cut into smaller boxes of which any few can be built alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, offsets_of, ranges
from subdomains.fem.elements import ELEMENTS, Element
from subdomains.mesh.built_in import BOUNDARY
from subdomains.mesh.mesh import Block, Group, Mesh
from subdomains.mesh.torn import TornMesh


@dataclass(frozen=True)
class Box:
    """size is its length along each axis, and cells the number of cells along it."""

    size: tuple[float, ...]
    cells: tuple[int, ...]
    element: str  # "quad4" or "tri3" in 2D; "hex8" in 3D, or "tri3" for the bricks' surfaces alone

    @property
    def is_hollow(self) -> bool:
        return ELEMENTS[self.element].dimension < len(self.cells)

    @property
    def spacing(self) -> Floats:
        return np.divide(self.size, self.cells)

    @property
    def node_count(self) -> int:
        return prod(count + 1 for count in self.cells)


@dataclass(frozen=True)
class Bricks:
    """Some subdomains of a box, as ranges of cells along each axis."""

    starts: Ints  # (subdomain, axis)
    counts: Ints  # (subdomain, axis)
    numbers: Ints  # ascending

    def centres(self, box: Box) -> Floats:
        return (self.starts + self.counts / 2) * box.size / box.cells

    def only(self, chosen: Mask) -> "Bricks":
        return Bricks(self.starts[chosen], self.counts[chosen], self.numbers[chosen])


def torn_box(box: Box, bricks: Bricks) -> TornMesh:
    patterns = [_pattern(ELEMENTS[box.element], tuple(counts)) for counts in bricks.counts]
    return side_by_side(box, bricks, patterns, Mesh, _face_group)


def side_by_side(
    box: Box,
    bricks: Bricks,
    patterns: list[tuple[Ints, Ints]],
    kind: type[Mesh],
    face_group: Callable[[Block, Mask], Group],
) -> TornMesh:
    """The bricks in their places. A pattern is the lattice points and the cells of one."""
    element, axes = ELEMENTS[box.element], len(box.cells)
    node_offsets = offsets_of([len(lattice) for lattice, _ in patterns])
    cell_offsets = offsets_of([len(cells) for _, cells in patterns])
    points, numbers = np.empty((node_offsets[-1], axes)), np.empty(node_offsets[-1], np.int64)
    cells = np.empty((cell_offsets[-1], element.corners), np.int64)
    strides = np.cumprod([1, *(count + 1 for count in box.cells[:-1])])
    for index, ((arms, own), start) in enumerate(zip(patterns, bricks.starts, strict=True)):
        lattice, nodes = arms + start, slice(*node_offsets[index : index + 2])
        points[nodes], numbers[nodes] = lattice / box.cells * box.size, lattice @ strides
        np.add(own, nodes.start, out=cells[cell_offsets[index] : cell_offsets[index + 1]])

    def side(axis: int, end: int) -> Group:
        outermost = (bricks.starts + end * bricks.counts)[:, axis] == end * box.cells[axis]
        near = ranges(cell_offsets[:-1][outermost], np.diff(cell_offsets)[outermost])
        group = face_group(Block(element, cells[near]), points[:, axis] == end * box.size[axis])
        group.faces[:, 0] = near[group.faces[:, 0]]
        return group

    groups = {
        f"{'xyz'[axis]}{name}": side(axis, end)
        for axis in range(axes)
        for end, name in enumerate(("min", "max"))
    }
    sides = groups.values()
    groups[BOUNDARY] = Group(
        np.unique(np.concatenate([side.nodes for side in sides])),
        faces=np.concatenate([side.faces for side in sides]),
    )
    mesh = kind(points, (Block(element, cells),), groups)
    return TornMesh(mesh, numbers, bricks.numbers, node_offsets, cell_offsets[None])


def _numbering(shape: tuple[int, ...]) -> Ints:
    slowest_first = np.argsort(np.negative(shape), kind="stable")
    numbers = np.arange(prod(shape)).reshape(np.array(shape)[slowest_first])
    return numbers.transpose(np.argsort(slowest_first))


@cache
def _pattern(element: Element, counts: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The lattice coordinates of a brick's nodes, and its cells."""
    numbers = _numbering(tuple(count + 1 for count in counts))
    lattice = np.stack(np.unravel_index(np.argsort(numbers, axis=None), numbers.shape), 1)
    corners = ELEMENTS["hex8" if len(counts) == 3 else "quad4"].cell.corners
    spans = ([slice(o, o + n) for o, n in zip(corner, counts, strict=True)] for corner in corners)
    cells = np.stack([numbers[tuple(span)].ravel() for span in spans], 1)
    if element.is_simplex:  # two triangles to a square
        cells = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return lattice, cells


def _face_group(block: Block, on_face: Mask) -> Group:
    flags = on_face[block.nodes]
    near = np.flatnonzero(flags.any(1))
    sides = np.array(block.element.cell.sides)
    found, side = np.nonzero(flags[near][:, sides].all(2))
    return Group(np.flatnonzero(on_face), faces=np.stack([near[found], side], 1))
