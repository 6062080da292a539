"""Faces that carry their nodes with them, so that they can go from rank to rank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddmprgp.parallel.comm import Comm, closing
from subdomains.arrays import Floats, Ints, joined
from subdomains.contact.smooth import Fit
from subdomains.contact.surface import Surface
from subdomains.contact.tree import BoxTree
from subdomains.fem.elements import Element
from subdomains.mesh.mesh import Block, Mesh

_RANK_SHIFT = 32  # a face's id is the rank that owns it, and then its place there


@dataclass(frozen=True)
class Faces:
    """In order of kind and nodes, which is the same on any rank count."""

    elements: tuple[Element, ...]  # the same on all ranks
    kinds: Ints
    nodes: Ints  # (face, node), global numbers; a face with fewer repeats its first
    points: Floats  # (face, node, axis)
    regions: Ints  # of the surface's Fit
    ids: Ints

    @classmethod
    def own(
        cls,
        rank: int,
        elements: Sequence[Element],
        mesh: Mesh,
        numbers: Ints,
        faces: Ints,
        regions: Ints,
    ) -> "Faces":
        """faces are (cell, side) in a mesh whose nodes have these global numbers."""
        width = max(len(element.nodes) for element in elements)
        kinds, nodes = np.zeros(len(faces), np.intp), np.zeros((len(faces), width), np.intp)
        for block, positions in mesh.located_face_blocks(faces):
            kinds[positions], nodes[positions] = elements.index(block.element), block.nodes[:, :1]
            nodes[positions, : block.nodes.shape[1]] = block.nodes
        unordered = cls(tuple(elements), kinds, numbers[nodes], mesh.points[nodes], regions, kinds)
        return replace(
            unordered.ordered(), ids=rank << _RANK_SHIFT | np.arange(len(faces), dtype=np.int64)
        )

    def ordered(self) -> "Faces":
        order = np.lexsort((*self.nodes.T[2::-1], self.kinds))  # three corners tell them apart
        parts = self.kinds, self.nodes, self.points, self.regions, self.ids
        return Faces(self.elements, *(part[order] for part in parts))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def ranks(self) -> Ints:
        return owners_of(self.ids)

    def surface(self, numbers: Ints, points: Floats) -> Surface:
        """On these nodes, whose numbers ascend."""
        nodes = np.searchsorted(numbers, self.nodes)
        blocks = [
            Block(element, nodes[self.kinds == kind, : len(element.nodes)])
            for kind, element in enumerate(self.elements)
        ]
        return Surface(points, blocks)


class FittedFaces(NamedTuple):
    """This rank's faces of a surface, and the shape of the whole."""

    faces: Faces
    fit: Fit


def nodes_of(*parts: Faces) -> tuple[Ints, Floats]:
    """Their global numbers, ascending, and their points."""
    numbers, once = np.unique(joined(part.nodes.ravel() for part in parts), return_index=True)
    return numbers, np.vstack([p.points.reshape(-1, p.points.shape[2]) for p in parts])[once]


class SpreadFaces:
    """A surface of which each rank owns some faces. Every method is collective."""

    def __init__(self, comm: Comm, own: Faces) -> None:
        self.comm, self.own = comm, own

    @cached_property
    def facets(self) -> Surface:
        """This rank's. Not collective."""
        return self.own.surface(*nodes_of(self.own))

    def fetch(self, ids: Ints, values: Floats) -> Floats:
        """Of these faces, from the values that each rank has for its own."""
        with closing(self.comm.star(*_places(ids), len(self.own))) as star:
            return star.fetch(values)

    def count(self, ids: Ints) -> Floats:
        """How often each of this rank's faces is among those that all ranks give."""
        with closing(self.comm.star(*_places(ids), len(self.own))) as star:
            return star.sum(np.ones(len(ids)))

    def ranks_met(self, centres: Floats, frames: Floats, reaches: Floats) -> tuple[Ints, Ints]:
        """Pairs of a slanted box, as BoxTree takes it, and a rank whose faces it may meet."""
        ranks, tree = self._holders
        boxes, found = tree.meeting(centres, frames, reaches)
        return boxes, ranks[found]

    @cached_property
    def _holders(self) -> tuple[Ints, BoxTree]:
        return rank_tree(self.comm, self.own.points.reshape(-1, self.own.points.shape[2]))


def rank_tree(comm: Comm, points: Floats) -> tuple[Ints, BoxTree]:
    """Collective. The ranks that have points, and a tree of the box around each one's."""
    boxes = comm.stack(np.array([points.min(0, initial=np.inf), points.max(0, initial=-np.inf)]))
    ranks = np.flatnonzero(np.isfinite(boxes[:, 0, 0]))
    return ranks, BoxTree(boxes[ranks])


def owners_of(ids: Ints) -> Ints:
    return ids >> _RANK_SHIFT


def _places(ids: Ints) -> tuple[Ints, Ints]:
    return owners_of(ids), ids & (1 << _RANK_SHIFT) - 1
