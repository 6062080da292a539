"""The copies of globally numbered nodes, and sums over them."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.parallel.addresses import Addresses
from ddmprgp.parallel.comm import Comm, closing
from ddmprgp.parallel.directory import Directory, Homes
from ddmprgp.parallel.labels import joined_labels
from ddmprgp.parallel.sparse import narrowed
from ddmprgp.parallel.star import Array, as_table
from subdomains.arrays import Floats, Ints, linked_sets, sum_by


class Copies:
    """This rank's. Every method is collective."""

    def __init__(self, comm: Comm, numbers: Ints) -> None:
        self.comm, self.numbers = comm, numbers
        self.nodes, first, node_of = np.unique(numbers, return_index=True, return_inverse=True)
        self.first, self.node_of = first.astype(np.int32), node_of.astype(np.int32)
        known = self.addresses = Addresses(comm, self.nodes)
        self.owned = np.zeros(len(numbers), bool)  # true for one copy of each node, over all ranks
        self.owned[first[known.owners == comm.rank]] = True

        # Most nodes have one copy, and sums pass them by.
        is_shared = (np.bincount(node_of, minlength=len(first)) > 1) | known.on_border
        self._shared_nodes = np.flatnonzero(is_shared)
        self._shared = np.flatnonzero(is_shared[node_of])  # their copies
        self._shared_node_of = (np.cumsum(is_shared) - 1)[node_of[self._shared]]
        entries = np.ones(len(self._shared)), (self._shared_node_of, np.arange(len(self._shared)))
        self._adding = narrowed(sp.csr_array(entries, (len(self._shared_nodes), len(self._shared))))

        # The star forest that joins the nodes on borders to their owners' ones.
        border = np.flatnonzero(known.on_border)
        self._border, owners = np.searchsorted(self._shared_nodes, border), known.owners[border]
        places = self._at_owners(owners, known.slots[border], np.cumsum(known.on_border) - 1)
        self._border_roots = owners, places, len(border)
        self.multiplicity = self.sum(np.ones(len(numbers))).astype(np.int32)

    def sum(self, values: Floats) -> Floats:
        """For each copy, the sum over all copies of its node."""
        result, totals = values.astype(float, order="C"), self._shared_sums(as_table(values))
        as_table(result)[self._shared] = totals.take(self._shared_node_of, axis=0)
        return result

    def node_sums(self, values: Floats) -> Floats:
        """The same as (node, column), for each of `nodes`."""
        result = as_table(values).take(self.first, axis=0).astype(float, copy=False)
        result[self._shared_nodes] = self._shared_sums(as_table(values))
        return result

    def collect(self, numbers: Ints, values: Floats) -> Floats:
        """For each copy, the sum of the values that any rank gives for its node."""
        owners, slots = self.addresses.of(numbers)
        exists, result = slots >= 0, np.zeros((len(self.numbers), *values.shape[1:]))
        slots, values = self.comm.send(owners[exists], slots[exists], values[exists])
        nodes, places = np.unique(slots, return_inverse=True)
        table = as_table(result)
        table[self.first[nodes]] = sum_by(places, as_table(values), len(nodes))
        table[self._shared] = self._shared_sums(table).take(self._shared_node_of, axis=0)
        return result

    def at(self, numbers: Ints, values: Floats) -> Floats:
        """The values at these nodes, whichever ranks hold them. Copies must agree."""
        result = np.zeros((len(numbers), *values.shape[1:]))
        owners, slots = self.addresses.of(numbers)
        exists = slots >= 0
        copies = owners[exists], self._at_owners(owners[exists], slots[exists], self.first)
        with closing(self.comm.star(*copies, len(values))) as star:
            result[exists] = star.fetch(values)
        return result

    def owners(self, numbers: Ints) -> Ints:
        """The rank of each of these nodes, which makes it a Directory's homes."""
        return self.addresses.of(numbers)[0]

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
        on_border = self.addresses.on_border
        border, labels = self.nodes[on_border], of_nodes[on_border]
        roots = joined_labels(self.comm, border, labels, self.owners, firsts)
        bodies = self.comm.fold(np.unique(roots), np.union1d)
        return len(bodies), np.searchsorted(bodies, roots)[pieces[own]]

    def _shared_sums(self, table: Floats) -> Floats:
        """For each node that has several copies, the sum of their lines on all ranks."""
        totals: Floats = self._adding @ table.take(self._shared, axis=0)
        if self.comm.size > 1:
            with closing(self.comm.star(*self._border_roots)) as star:
                totals[self._border] = star.fetch(star.sum(totals[self._border]))
        return totals

    def _at_owners(self, owners: Ints, slots: Ints, of_nodes: Ints) -> Ints:
        with closing(self.comm.star(owners, slots, len(self.nodes))) as star:
            return star.fetch(of_nodes).astype(np.int32)
