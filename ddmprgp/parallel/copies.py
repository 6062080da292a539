"""The copies of globally numbered nodes, and sums over them."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.parallel.comm import Comm, closing
from ddmprgp.parallel.directory import Directory, Homes, by_ranges
from ddmprgp.parallel.labels import joined_labels
from ddmprgp.parallel.sparse import narrowed
from ddmprgp.parallel.star import Array, as_table
from subdomains.arrays import Floats, Ints, Mask, linked_sets, offsets_of, positions_in, sum_by

_SPARSEST_TABLE = 8  # entries for each number that is asked for; a table is faster than a search


class Copies:
    """This rank's. Every method is collective.

    One of the ranks that hold a node owns it. Once they know which, only neighbours talk.
    """

    def __init__(self, comm: Comm, numbers: Ints) -> None:
        self.comm, self.numbers = comm, numbers
        self.nodes, first, node_of = np.unique(numbers, return_index=True, return_inverse=True)
        self.first, self.node_of = first.astype(np.int32), node_of.astype(np.int32)
        self._ranges = by_ranges(comm, self.nodes)
        # Each node's owner, and its place among that rank's nodes.
        self._owners, self._slots, self.on_border = self._find_owners()
        self.owns = self._owners == comm.rank  # of each of `nodes`
        self.owned = np.zeros(len(numbers), bool)  # true for one copy of each node, over all ranks
        self.owned[self.first[self.owns]] = True
        # Nodes of other ranks that were asked for, ascending, with their owners and places.
        self._foreign = np.empty((0, 3), np.int64)

        # Most nodes have one copy, and sums pass them by.
        is_shared = (np.bincount(node_of, minlength=len(first)) > 1) | self.on_border
        self._shared_nodes, self._shared = (
            np.flatnonzero(is_shared),
            np.flatnonzero(is_shared[node_of]),
        )
        self._shared_node_of = (np.cumsum(is_shared) - 1)[node_of[self._shared]]
        entries = np.ones(len(self._shared)), (self._shared_node_of, np.arange(len(self._shared)))
        self._adding = narrowed(sp.csr_array(entries, (len(self._shared_nodes), len(self._shared))))
        border = np.flatnonzero(self.on_border)
        self._border, owners = np.searchsorted(self._shared_nodes, border), self._owners[border]
        with closing(comm.star(owners, self._slots[border], len(first))) as star:
            places = star.fetch(np.cumsum(self.on_border) - 1).astype(np.int32)
        self._border_roots = owners, places, len(border)
        self.multiplicity = self.sum(np.ones(len(numbers))).astype(np.int32)

    def sum(self, values: Floats) -> Floats:
        """For each copy, the sum over all copies of its node."""
        result, table = values.astype(float, order="C"), as_table(values)
        totals = self._across_ranks(self._adding @ table.take(self._shared, axis=0))
        as_table(result)[self._shared] = totals.take(self._shared_node_of, axis=0)
        return result

    def node_sums(self, values: Floats) -> Floats:
        """The same as (node, column), for each of `nodes`."""
        table = as_table(values)
        result = table.take(self.first, axis=0).astype(float, copy=False)
        result[self._shared_nodes] = self._across_ranks(
            self._adding @ table.take(self._shared, axis=0)
        )
        return result

    def collect(self, numbers: Ints, values: Floats) -> Floats:
        """For each copy, the sum of the values that any rank gives for its node."""
        owners, slots = self._located(numbers)
        exists, result = slots >= 0, np.zeros((len(self.numbers), *values.shape[1:]))
        slots, values = self.comm.send(owners[exists], slots[exists], values[exists])
        nodes, places = np.unique(slots, return_inverse=True)
        table = as_table(result)
        table[self.first[nodes]] = sum_by(places, as_table(values), len(nodes))
        is_given = np.zeros(len(self.nodes), bool)
        is_given[nodes] = True
        firsts = np.flatnonzero(is_given[self._shared_nodes])
        totals = np.zeros((len(self._shared_nodes), table.shape[1]))
        totals[firsts] = table[self.first[self._shared_nodes[firsts]]]
        totals = self._across_ranks(totals)
        reached = np.flatnonzero(
            (np.abs(totals) @ np.ones(table.shape[1]) != 0)[self._shared_node_of]
        )
        table[self._shared[reached]] = totals[self._shared_node_of[reached]]
        return result

    def at(self, numbers: Ints, values: Floats) -> Floats:
        """The values at these nodes, whichever ranks hold them. Copies must agree."""
        result = np.zeros((len(numbers), *values.shape[1:]))
        owners, slots = self._located(numbers)
        exists = slots >= 0
        copies = owners[exists], self._first_copies(owners[exists], slots[exists])
        with closing(self.comm.star(*copies, len(values))) as star:
            result[exists] = star.fetch(values)
        return result

    def owners(self, numbers: Ints) -> Ints:
        """The rank of each of these nodes, which makes it a Directory's homes."""
        return self._located(numbers)[0]

    def addresses(self, numbers: Ints) -> Ints:
        """(node, 3): what another rank must `learn` to reach these nodes."""
        return np.column_stack([numbers, *self._located(numbers)])

    def learn(self, addresses: Ints) -> None:
        """Not collective."""
        known = np.vstack([self._foreign, addresses[self._positions(addresses[:, 0]) < 0]])
        self._foreign = known[np.unique(known[:, 0], return_index=True)[1]]

    def homes_of(self, parts: int) -> Homes:
        """For keys that are node · parts + a part of it, such as a component."""
        return lambda keys: self.owners(keys // parts)

    def directory(self, numbers: Ints, records: Array) -> Directory:
        """Of records for nodes, kept by their owners."""
        return Directory(self.comm, numbers, records, self.owners)

    def connected(self, subdomains: Ints) -> tuple[int, Ints]:
        """How many bodies there are, and the body of each copy.

        subdomains says whose each copy is. Those that share a node belong to one body, and the
        bodies are in the order of their first subdomains.
        """
        names, own = np.unique(subdomains, return_inverse=True)
        shared = np.flatnonzero(self.multiplicity > 1)
        pieces = linked_sets(len(names), own[shared], own[self.first[self.node_of[shared]]])
        firsts = names[np.unique(pieces, return_index=True)[1]].astype(np.int64)
        of_nodes = firsts[pieces[own[self.first]]]
        border, labels = self.nodes[self.on_border], of_nodes[self.on_border]
        roots = joined_labels(self.comm, border, labels, self.owners, firsts)
        bodies = self.comm.fold(np.unique(roots), np.union1d)
        return len(bodies), np.searchsorted(bodies, roots)[pieces[own]]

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

    def _across_ranks(self, totals: Floats) -> Floats:
        """Each shared node's line, summed over the ranks that hold it. It overwrites them."""
        if self.comm.size > 1:
            with closing(self.comm.star(*self._border_roots)) as star:
                totals[self._border] = star.fetch(star.sum(totals[self._border]))
        return totals

    def _first_copies(self, owners: Ints, slots: Ints) -> Ints:
        with closing(self.comm.star(owners, slots, len(self.nodes))) as star:
            return star.fetch(self.first).astype(np.int32)

    def _positions(self, numbers: Ints) -> Ints:
        """Among `nodes`, or −1."""
        low, high = self.nodes[[0, -1]] if len(self.nodes) else (0, 2**62)
        if high - low > _SPARSEST_TABLE * len(numbers):
            return positions_in(self.nodes, numbers)
        table = np.full(high - low + 3, -1, np.int32)
        table[self.nodes - low + 1] = np.arange(len(self.nodes))
        return table.take(numbers - low + 1, mode="clip")

    def _located(self, numbers: Ints) -> tuple[Ints, Ints]:
        own = self._positions(numbers)
        is_own = own >= 0
        others = numbers[~is_own]
        new = np.setdiff1d(others, self._foreign[:, 0])
        if self.comm.any(len(new) > 0):
            owned = np.flatnonzero(self.owns)
            places = np.column_stack([self._owners[owned], self._slots[owned]])
            directory = Directory(self.comm, self.nodes[owned], places, self._ranges)
            found = directory.total(new, absent=-1)
            found[:, 0] = np.where(found[:, 0] < 0, self._ranges(new), found[:, 0])
            self.learn(np.column_stack([new, found]))
        owners, slots = np.empty((2, len(numbers)), np.int32)
        owners[is_own], slots[is_own] = self._owners[own[is_own]], self._slots[own[is_own]]
        _, owners[~is_own], slots[~is_own] = self._foreign[
            positions_in(self._foreign[:, 0], others)
        ].T
        return owners, slots
