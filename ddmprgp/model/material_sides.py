"""The sides of the nodes: a copy has one for each material around it. Stress jumps between them."""

from dataclasses import replace

import numpy as np

from ddmprgp.model.domain import Domain
from ddmprgp.parallel.copies import Copies
from subdomains.arrays import Ints, joined
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.torn import Family


class Sides:
    """Where no two materials meet, they are the copies themselves."""

    def __init__(self, domain: Domain) -> None:
        """Collective."""
        mesh, self._kinds = domain.mesh, len(domain.materials)
        self.families, self.blocks, self.count = domain.families, mesh.blocks, domain.real.stop
        self._copies: Ints | None = None
        # Those of all ranks that have the same node and material are copies of each other.
        self.merged = domain.copies
        counts = domain.comm.max(np.bincount(domain.material_of, minlength=self._kinds))
        self.materials: Ints = np.flatnonzero(counts)  # of each of merged.nodes, or one for all
        if len(self.materials) > 1:
            self._divide(domain)

    def copies_of(self, sides: Ints) -> Ints:
        return sides if self._copies is None else self._copies[sides]

    @property
    def nodes(self) -> Ints:
        """The global number of the node of each of merged.nodes."""
        return self.merged.nodes if self._copies is None else self.merged.nodes // self._kinds

    def _divide(self, domain: Domain) -> None:
        mesh, kinds = domain.mesh, self._kinds
        keys = [
            block.nodes.astype(np.int64) * kinds + domain.material_of[cells, None]
            for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True)
        ]
        distinct = np.unique(joined(own.ravel() for own in keys))
        copies, materials = np.divmod(distinct, kinds)
        self._copies, self.count = copies, len(distinct)
        self.blocks = tuple(
            Block(block.element, np.searchsorted(distinct, own))
            for block, own in zip(mesh.blocks, keys, strict=True)
        )
        self.merged = Copies(
            domain.comm, domain.copies.numbers[copies].astype(np.int64) * kinds + materials
        )
        self.materials = self.merged.nodes % kinds
        offsets = np.searchsorted(copies, domain.torn.node_offsets)
        torn = replace(
            domain.torn, mesh=Mesh(mesh.points[copies], self.blocks), node_offsets=offsets
        )
        self.families = []
        for family in domain.families:
            piece = torn.piece(int(family.members[0]))[0]
            sides = offsets[family.members, None] + np.arange(len(piece.points))
            self.families.append(Family(piece, family.members, sides, family.cells))
