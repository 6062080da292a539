"""From the global unknowns to the columns of B, which are those of the nodes' copies.

Each copy is scaled by the root of its stiffness. A constraint on a node acts on the mean of its
copies, weighted by stiffness, which is orthogonal to the rows that glue them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import row_norms
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.directory import Directory, Homes
from ddmprgp.parallel.sparse import product
from subdomains.arrays import Floats, Ints, Mask, offsets_of, row_sums

_VANISHED = 1e-8  # of a row: what rounding leaves once its supported unknowns are taken out


@dataclass(frozen=True)
class InterfaceCopies:
    """The copies on the interfaces of this rank's subdomains, in the order of B's columns."""

    components: int
    numbers: Ints  # (copy): of its node
    subdomains: Ints  # (copy)
    stiffness: Floats  # (copy): the mean of K's diagonal there
    shared_nodes: Ints  # those with several copies that this rank glues
    multiplicities: Ints  # (shared node): its copies on all ranks
    owners: Homes  # of any nodes
    references: Ints  # the copies that are reference nodes, which nothing elastic resists


@dataclass(frozen=True)
class CopiesOfNodes:
    """Those of each node in turn, in order of subdomain."""

    counts: Ints  # (node)
    columns: Ints  # (copy): its place among all ranks' interface copies
    stiffness: Floats  # (copy)


class CopyMap:
    """Every method is collective."""

    def __init__(self, comm: Comm, own: InterfaceCopies, fixed: Ints) -> None:
        """fixed are the prescribed unknowns that this rank gives."""
        self._comm, self._fixed, self.components = comm, fixed, own.components
        offsets = comm.offsets(len(own.numbers))
        self.width = int(offsets[-1]) * own.components  # of B
        columns = offsets[comm.rank] + np.arange(len(own.numbers))
        records = np.stack([own.subdomains, columns, own.stiffness], 1)
        self._directory = Directory(comm, own.numbers, records, own.owners)
        self._owners = own.owners

    def copies_of(self, nodes: Ints) -> CopiesOfNodes:
        positions, records = self._directory.lookup(nodes)
        _, columns, stiffness = records[np.lexsort((records[:, 0], positions))].T
        counts = np.bincount(positions, minlength=len(nodes))
        return CopiesOfNodes(counts, columns.astype(np.int64), stiffness)

    def means(self, unknowns: Ints) -> sp.csr_array:
        """The rows that give these global unknowns from the scaled copies."""
        nodes, component = np.divmod(unknowns, self.components)
        copies = self.copies_of(nodes)
        row = np.repeat(np.arange(len(nodes)), copies.counts)
        values = np.sqrt(copies.stiffness) / np.bincount(row, copies.stiffness, len(nodes))[row]
        columns = copies.columns * self.components + component[row]
        return sp.csr_array((values, columns, offsets_of(copies.counts)), (len(nodes), self.width))

    def on_copies(self, rows: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array]:
        """Rows on the global unknowns as rows of B: whole, and without the supported unknowns."""
        whole, free, means = self._compacted(rows)
        return product(whole, means), product(free, means)

    def movable_rows(
        self, rows: sp.csr_array, compliances: Floats | None
    ) -> tuple[sp.csr_array, Mask]:
        """The same without the supported unknowns, for those rows of which anything is left.

        That makes them orthogonal to the supports' own rows.
        """
        whole, free, means = self._compacted(rows)
        is_movable = row_norms(free) > _VANISHED * row_norms(whole)
        if compliances is not None:  # such a row yields by itself
            is_movable |= compliances > 0
        return product(free[is_movable], means), is_movable

    def moved_by_supports(self, rows: sp.csr_array, prescribed: Floats) -> Floats:
        """rows · u, where u is the prescribed displacement and zero elsewhere."""
        unknowns, compact = np.unique(rows.indices, return_inverse=True)
        return row_sums(rows, rows.data * self._of_supports(prescribed, unknowns)[compact])

    def _of_supports(self, values: Floats, unknowns: Ints) -> Floats:
        def homes(keys: Ints) -> Ints:
            return self._owners(keys // self.components)

        return Directory(self._comm, self._fixed, values, homes).total(unknowns)

    def _compacted(self, rows: sp.csr_array) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
        """The rows on the unknowns that they use, whole and free, and those unknowns' means."""
        unknowns, compact = np.unique(rows.indices, return_inverse=True)
        supported = self._of_supports(np.ones(len(self._fixed)), unknowns) > 0
        shape = rows.shape[0], len(unknowns)
        whole = sp.csr_array((rows.data, compact, rows.indptr), shape, copy=True)
        free_values = rows.data * ~supported[compact]
        free = sp.csr_array((free_values, compact, rows.indptr), shape, copy=True)
        return whole, free, self.means(unknowns)
