"""The copies of globally numbered nodes, and sums over them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ddmprgp.parallel.comm import Comm, closing
from ddmprgp.parallel.directory import Directory, Homes, by_ranges
from ddmprgp.parallel.labels import joined_labels
from ddmprgp.parallel.star import Array, Star, as_table
from subdomains.arrays import Floats, Ints, Mask, linked_sets, offsets_of, positions_in, sum_by

_SPARSEST_TABLE = 8  # entries for each number that is asked for; a table is faster than a search


class Copies:
    """This rank's. Every method is collective.

    One of the ranks that hold a node owns it. Once they know which, only neighbours talk.
    """

    def __init__(self, comm: Comm, numbers: Ints) -> None:
        self.comm, self.numbers = comm, numbers
        self.nodes, first, node_of = np.unique(numbers, return_index=True, return_inverse=True)
        self.first, self.node_of = first.astype(np.int32), node_of
        self._ranges = by_ranges(comm, self.nodes)
        # Each node's owner, and its place among that rank's nodes.
        self._owners, self._slots, self.on_border = self._find_owners()
        self.owns = self._owners == comm.rank  # of each of `nodes`
        self.owned = np.zeros(len(numbers), bool)  # true for one copy of each node, over all ranks
        self.owned[self.first[self.owns]] = True
        # Nodes of other ranks that were asked for, ascending, with their owners and places.
        self._foreign = np.empty((0, 3), np.int64)
        self.multiplicity = self.sum(np.ones(len(numbers))).astype(np.int32)

    def sum(self, values: Floats) -> Floats:
        """For each copy, the sum over all copies of its node."""
        return self.node_sums(values).take(self.node_of, axis=0).reshape(values.shape)

    def node_sums(self, values: Floats) -> Floats:
        """The same as (node, column), for each of `nodes`."""
        return self._shared(sum_by(self.node_of, as_table(values), len(self.nodes)))

    def collect(self, numbers: Ints, values: Floats) -> Floats:
        """For each copy, the sum of the values that any rank gives for its node."""
        with self._star_of(numbers) as (star, exists):
            totals = star.sum(as_table(values[exists]))
        totals = self._shared(totals).take(self.node_of, axis=0)
        return totals.reshape(len(self.numbers), *values.shape[1:])

    def at(self, numbers: Ints, values: Floats) -> Floats:
        """The values at these nodes, whichever ranks hold them. Copies must agree."""
        result = np.zeros((len(numbers), *values.shape[1:]))
        with self._star_of(numbers) as (star, exists):
            result[exists] = star.fetch(values.take(self.first, axis=0))
        return result

    def owners(self, numbers: Ints) -> Ints:
        """The rank of each of these nodes, which makes it a Directory's homes."""
        return self._located(numbers)[0]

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
        bodies = np.unique(np.concatenate(self.comm.allgather(np.unique(roots))))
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

    def _shared(self, totals: Floats) -> Floats:
        """Each node's line summed over the ranks that hold it. It overwrites its argument."""
        border = np.flatnonzero(self.on_border)
        star = self.comm.star(self._owners[border], self._slots[border], len(self.nodes))
        with closing(star):
            if self.comm.size > 1:
                totals[border] = star.fetch(star.sum(totals[border]))
        return totals

    @contextmanager
    def _star_of(self, numbers: Ints) -> Iterator[tuple[Star, Mask]]:
        """Its leaves are those of the nodes that exist, which the mask marks."""
        owners, slots = self._located(numbers)
        exists = slots >= 0
        with closing(self.comm.star(owners[exists], slots[exists], len(self.nodes))) as star:
            yield star, exists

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
            known = np.vstack([self._foreign, np.column_stack([new, found])])
            self._foreign = known[np.argsort(known[:, 0])]
        owners, slots = np.empty((2, len(numbers)), np.int32)
        owners[is_own], slots[is_own] = self._owners[own[is_own]], self._slots[own[is_own]]
        _, owners[~is_own], slots[~is_own] = self._foreign[
            positions_in(self._foreign[:, 0], others)
        ].T
        return owners, slots
