"""The rows that glue the k copies of a node: k − 1 of them, orthonormal."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import FeasibleSet, Kind, row_name
from ddmprgp.constraints.copies import CopyMap, InterfaceCopies
from ddmprgp.constraints.given import Loading
from ddmprgp.parallel.sparse import narrowed
from subdomains.arrays import Floats, Ints, joined, offsets_of, unknowns_of


def against_the_mean(stiffness: Floats) -> Floats:
    """(node, copy): a row that sets the last copy against the weighted mean of those before it."""
    before, own = stiffness[:, :-1], stiffness[:, -1:]
    total = before.sum(1, keepdims=True)
    return np.hstack([np.sqrt(before / total * own), -np.sqrt(total)]) / np.sqrt(total + own)


class GluingRows:
    """First come the rows for every node's second copy, then those for the third, and so on."""

    kind, feasible_set = Kind.GLUING, FeasibleSet.ORTHONORMAL_EQUALITY

    def __init__(
        self,
        copy_map: CopyMap,
        own: InterfaceCopies,
        coefficients: Callable[[Floats], Floats] = against_the_mean,
    ) -> None:
        """Collective."""
        self._own, components = own, own.components
        copies = copy_map.copies_of(own.shared_nodes)
        firsts = offsets_of(copies.counts)[:-1]
        values, columns, lengths = [], [], []
        for last in range(1, copies.counts.max(initial=0)):
            among = firsts[copies.counts > last, None] + np.arange(last + 1)
            values.append(coefficients(copies.stiffness[among]).repeat(components, 0).ravel())
            columns.append(unknowns_of(copies.columns[among], components).swapaxes(1, 2).ravel())
            lengths.append(np.full(len(among) * components, last + 1))
        starts = offsets_of(joined(lengths, np.int64))
        rows = sp.csr_array(
            (joined(values, float), joined(columns), starts),
            (len(starts) - 1, copy_map.width),
        )
        rows.eliminate_zeros()
        self.rows = narrowed(rows)

    def names(self) -> Ints:
        nodes, counts = self._own.shared_nodes, self._own.multiplicities
        names = [
            row_name(
                self.kind, unknowns_of(nodes[counts > last], self._own.components), last
            ).ravel()
            for last in range(1, counts.max(initial=0))
        ]
        return joined(names, np.int64)

    def right_hand_side(self, loading: Loading) -> Floats:
        return np.zeros(self.rows.shape[0])
