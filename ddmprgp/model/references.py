"""Reference nodes: those with no cells, which carry a coupling's motion, a bolt's shortening
or the freedoms of such a node of a deck.

They follow the mesh's nodes, on the first rank, and each is a subdomain of its own.
"""

from dataclasses import replace

import numpy as np

from ddmprgp.case.schema import Bolt, Case, Coupling, CouplingKind
from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Floats, Ints
from subdomains.mesh.torn import TornMesh


class References:
    """A coupling has two, for its displacement and its rotation. A bolt has one."""

    def __init__(self, comm: Comm, case: Case, torn: TornMesh) -> None:
        """Collective. The mesh has none yet."""
        terms = [term for equation in case.equations for term in equation.terms]
        named = {entry.on for entries in (case.supports, case.springs, terms) for entry in entries}
        couplings = [c for c in case.couplings if c.kind is CouplingKind.RIGID or c.name in named]
        # The entry of each.
        self.places = [c.place for c in couplings for _ in range(2)] + [b.place for b in case.bolts]
        self._of_deck = case.deck.references if case.deck else ()
        self.places += [f"node {reference.label}" for reference in self._of_deck]
        self.first_node = int(comm.max(torn.numbers.max(initial=0))) + 1
        self.first_copy, self._comm = len(torn.numbers), comm
        self.own_count = len(self.places) * (comm.rank == 0)
        self._indices: dict[str, list[int]] = {}
        for index, place in enumerate(self.places):
            self._indices.setdefault(place, []).append(index)

    def added_to(self, torn: TornMesh) -> TornMesh:
        """Collective."""
        if not self.places:
            return torn
        first, new = (
            int(self._comm.max(torn.subdomains.max(initial=0))) + 1,
            np.arange(self.own_count),
        )
        mesh, more = torn.mesh, (0, self.own_count)
        fields = {name: np.pad(values, more) for name, values in mesh.fields.items()}
        points = np.pad(mesh.points, (more, (0, 0)))
        if self.own_count and self._of_deck:
            points[self.deck_copies] = [reference.point for reference in self._of_deck]
        return TornMesh(
            replace(mesh, points=points, fields=fields),
            np.append(torn.numbers, self.first_node + new),
            np.append(torn.subdomains, first + new),
            np.append(torn.node_offsets, self.first_copy + 1 + new),
            np.pad(torn.cell_offsets, ((0, 0), more), "edge"),
        )

    @property
    def deck_copies(self) -> Ints:
        """Those of a deck's own, which come last. Only the first rank has any."""
        first = len(self.places) - len(self._of_deck)
        return self.first_copy + np.arange(first, self.own_count)

    def numbers_of(self, tabled: Ints) -> Ints:
        """Of the nodes in a deck's table."""
        first = self.first_node + len(self.places) - len(self._of_deck)
        return np.where(tabled < 0, first - 1 - tabled, tabled)

    def has(self, entry: Coupling | Bolt) -> bool:
        return entry.place in self._indices

    def nodes_of(self, entry: Coupling | Bolt) -> Ints:
        return self.first_node + np.array(self._indices[entry.place])

    def copies_of(self, entry: Coupling | Bolt) -> Ints:
        """(its node, copy): one copy of each on the first rank, and none on the others."""
        return (self.first_copy + np.array(self._indices[entry.place]))[:, None][
            :, : self.own_count
        ]

    def place(self, points: Floats, entry: Coupling | Bolt, point: Floats) -> None:
        """Give its nodes their point, which only messages use."""
        if self.has(entry):
            points[self.copies_of(entry)] = point
