"""Whole bodies, each assembled and factorised on one rank, with their supports taken out."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.feti.factors.multifrontal import SparseCholesky, factorise_sum
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.parallel.copies import Copies
from subdomains.arrays import Floats, Ints, Mask, joined, offsets_of, unknowns_of


class _Share(NamedTuple):
    """What one rank sends another of that one's bodies."""

    stiffness: list[sp.sparray | Floats]
    unknowns: Ints  # of the subdomains' copies in turn; −1 where a support holds one


class WholeBodies:
    """K⁺ of the undecomposed model. All is collective."""

    def __init__(
        self,
        copies: Copies,
        subdomains: Sequence[Subdomain],
        is_fixed: Mask,
        holding: Ints,
        equations: sp.csr_array | None,
    ) -> None:
        """is_fixed is (copy, component). Springs at the unknowns `holding` stop floating bodies.

        The equations E act as springs too, which adds EᵀE to K. Both are this rank's shares.
        """
        comm = self._comm = copies.comm
        self._shape, components = is_fixed.shape, is_fixed.shape[1]
        sizes = [len(subdomain.nodes) for subdomain in subdomains]
        homes = _homes(copies, subdomains) * (equations is None)  # those may join any bodies
        self._sent = [np.flatnonzero(homes.repeat(sizes) == rank) for rank in range(comm.size)]
        unknowns = np.where(is_fixed, -1, unknowns_of(copies.numbers.astype(np.int64), components))
        shares = comm.alltoall(
            [
                _Share(
                    [subdomains[index].stiffness for index in np.flatnonzero(homes == rank)],
                    unknowns[sent].ravel(),
                )
                for rank, sent in enumerate(self._sent)
            ]
        )
        self._ends = np.cumsum([len(share.unknowns) for share in shares])[:-1]
        received = joined((share.unknowns for share in shares), np.int64)
        self._unknowns = np.unique(received[received >= 0])
        self._picking = self._own_columns(_picking(received))  # (received, own unknown)
        blocks = [block for share in shares for block in share.stiffness]
        own = np.where(received >= 0, np.searchsorted(self._unknowns, received), -1)
        ends = np.cumsum([block.shape[0] for block in blocks], dtype=np.intp)
        self._terms = list(zip(blocks, np.split(own, ends)[:-1], strict=True))
        nodes = np.unique(self._unknowns // components, return_inverse=True)[1]
        graph = _node_graph(self._terms, nodes, components)

        diagonal = joined((block.diagonal() for block in blocks), float) @ self._picking
        springs = self._own_columns(_picking(np.concatenate(comm.allgather(holding))))
        self._terms.append((sp.diags_array(diagonal * springs.sum(0)), np.arange(len(nodes))))
        if equations is not None:
            E = self._own_columns(sp.vstack(comm.allgather(equations), "csr"))
            self._terms.append((E.T @ E, np.arange(len(nodes))))
            by_node = abs(E) @ _picking(nodes)
            by_node.resize(E.shape[0], graph.shape[0])
            graph = graph + by_node.T @ by_node
        self._analysis = Analysis(graph, nodes)
        # Of the busiest rank.
        self.size, self.flops, self.entries = comm.max(
            [len(self._unknowns), self._analysis.flops, self._analysis.entries]
        )

    def solve(self, forces: Floats) -> Floats:
        """Both are (copy, component), and the forces on a node's copies add up."""
        received = self._comm.alltoall([forces[sent].ravel() for sent in self._sent])
        solved = self._picking @ self._factor.solve(np.concatenate(received) @ self._picking)
        displacement = np.empty(self._shape)
        answers = self._comm.alltoall(np.split(solved, self._ends))
        for sent, answer in zip(self._sent, answers, strict=True):
            displacement[sent] = answer.reshape(-1, self._shape[1])
        return displacement

    def flexibility(self, rows: sp.csr_array) -> Floats | None:
        """rows · K⁺ · rowsᵀ, on rank 0. Every rank gives the same rows, on the global unknowns."""
        own = self._own_columns(rows)
        acting = np.flatnonzero(np.diff(own.indptr))
        parts = self._comm.gather((acting, self._factor.inverse_between(own[acting])))
        if not parts:
            return None
        total = np.zeros((rows.shape[0],) * 2)
        for acting, part in parts:
            total[np.ix_(acting, acting)] += part
        return total

    @cached_property
    def _factor(self) -> SparseCholesky:
        """Raises LinAlgError on all ranks if rounding error leaves it indefinite."""
        with self._comm.together():
            factor = factorise_sum(self._analysis, self._terms)
        self._terms = []
        return factor

    def _own_columns(self, rows: sp.csr_array) -> sp.csr_array:
        """From the global unknowns to the free ones of this rank's bodies."""
        entries, known = sp.coo_array(rows), self._unknowns
        places = np.searchsorted(known, entries.col)
        kept = np.append(known, -1)[places] == entries.col
        places = entries.row[kept].astype(np.int32), places[kept].astype(np.int32)
        return sp.csr_array((entries.data[kept], places), (rows.shape[0], len(known)))


def _homes(copies: Copies, subdomains: Sequence[Subdomain]) -> Ints:
    """The rank of each subdomain's body. The largest goes first, to the rank that has least."""
    comm, sizes = copies.comm, [len(subdomain.nodes) for subdomain in subdomains]
    numbers = np.array([subdomain.number for subdomain in subdomains], np.int64)
    count, of_copies = copies.connected(numbers.repeat(sizes))
    bodies = of_copies[offsets_of(sizes)[:-1]]
    nodes = comm.sum(np.bincount(bodies, sizes, count))
    homes, loads = np.zeros(count, np.intp), np.zeros(comm.size)
    for body in np.argsort(-nodes, kind="stable"):
        homes[body] = np.argmin(loads)
        loads[homes[body]] += nodes[body]
    return homes[bodies]


def _picking(unknowns: Ints) -> sp.csr_array:
    """A row for each, which is empty for −1."""
    is_free = unknowns >= 0
    entries = np.ones(is_free.sum()), unknowns[is_free], offsets_of(is_free)
    return sp.csr_array(entries, (len(unknowns), unknowns.max(initial=0) + 1))


def _node_graph(
    terms: Sequence[tuple[sp.sparray | Floats, Ints]], nodes: Ints, components: int
) -> sp.csr_array:
    """Which nodes the terms join. nodes are those of the unknowns."""
    pairs, count = [np.empty((2, 0), np.int32)], nodes.max(initial=-1) + 1
    node_or_none = np.append(nodes, -1).astype(np.int32)
    for matrix, unknowns in terms:
        blocks = sp.bsr_array(matrix, blocksize=(components, components))
        own = node_or_none[unknowns].reshape(-1, components).max(1)
        both = np.stack([own.repeat(np.diff(blocks.indptr)), own[blocks.indices]])
        pairs.append(both[:, (both >= 0).all(0)])
    rows, columns = np.hstack(pairs)
    return sp.csr_array((np.ones(len(rows), bool), (rows, columns)), (count, count))
