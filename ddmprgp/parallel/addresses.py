"""Where globally numbered nodes live."""

import numpy as np

from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.directory import Directory, by_ranges
from subdomains.arrays import Ints, Mask, offsets_of, positions_in

_SPARSEST_TABLE = 8  # entries for each number that is asked for; a table is faster than a search


class Addresses:
    """A node's *owner* is one of the ranks that hold it, and its *slot* its place there.

    Ranks find these through the keeper of each range of numbers, once. Then only neighbours talk.
    """

    def __init__(self, comm: Comm, nodes: Ints) -> None:
        """Collective. nodes are this rank's, ascending."""
        self.comm, self.nodes, self._ranges = comm, nodes, by_ranges(comm, nodes)
        self.owners, self.slots, self.on_border = self._find_owners()
        self._foreign = np.empty((0, 3), np.int64)  # nodes of other ranks that were asked for

    def of(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Collective. Owners and slots of any nodes. One that no rank holds has the slot −1."""
        own = self._positions(numbers)
        is_own = own >= 0
        others = numbers[~is_own]
        new = np.setdiff1d(others, self._foreign[:, 0])
        if self.comm.any(len(new) > 0):
            owned = np.flatnonzero(self.owners == self.comm.rank)
            places = np.column_stack([self.owners[owned], self.slots[owned]])
            directory = Directory(self.comm, self.nodes[owned], places, self._ranges)
            found = directory.total(new, absent=-1)
            found[:, 0] = np.where(found[:, 0] < 0, self._ranges(new), found[:, 0])
            self.learn(np.column_stack([new, found]))
        owners, slots = np.empty((2, len(numbers)), np.int32)
        owners[is_own], slots[is_own] = self.owners[own[is_own]], self.slots[own[is_own]]
        _, owners[~is_own], slots[~is_own] = self._foreign[
            positions_in(self._foreign[:, 0], others)
        ].T
        return owners, slots

    def learn(self, addresses: Ints) -> None:
        """Lines of a node, its owner and its slot, which another rank has sent."""
        known = np.vstack([self._foreign, addresses[self._positions(addresses[:, 0]) < 0]])
        self._foreign = known[np.unique(known[:, 0], return_index=True)[1]]

    def _find_owners(self) -> tuple[Ints, Ints, Mask]:
        comm, count = self.comm, len(self.nodes)
        owners, slots = np.full(count, comm.rank, np.int32), np.arange(count, dtype=np.int32)
        on_border = np.zeros(count, bool)
        if comm.size == 1:
            return owners, slots, on_border
        nodes, ranks, places = comm.send(self._ranges(self.nodes), self.nodes, owners, slots)
        order = np.argsort(nodes, kind="stable")
        is_twin = np.diff(nodes[order]) == 0
        order = order[np.append(is_twin, False)[: len(order)] | np.append(False, is_twin)]
        shared, holders = np.unique(nodes[order], return_counts=True)
        # Taking turns by node number shares a border's nodes evenly among its ranks.
        chosen = order[offsets_of(holders)[:-1] + shared % holders].repeat(holders)
        border, *found = comm.send(ranks[order], places[order], ranks[chosen], places[chosen])
        owners[border], slots[border] = found
        on_border[border] = True
        return owners, slots, on_border

    def _positions(self, numbers: Ints) -> Ints:
        """Among `nodes`, or −1."""
        low, high = self.nodes[[0, -1]] if len(self.nodes) else (0, 2**62)
        if high - low > _SPARSEST_TABLE * len(numbers):
            return positions_in(self.nodes, numbers)
        table = np.full(high - low + 3, -1, np.int32)
        table[self.nodes - low + 1] = np.arange(len(self.nodes))
        return table.take(numbers - low + 1, mode="clip")
