"""The symbolic part of a sparse Cholesky factorisation: its order, and its dense fronts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.factors.dissection import dissect
from subdomains.arrays import Floats, Ints, Mask, offsets_of, ranges

_LEAF = 72  # unknowns that are eliminated as one dense block; fewer cost more calls than they save
_ENTRIES_A_SLICE = 400  # that indexing by arrays adds in the time that a slice takes to start


class Places:
    """Ascending indices, which mostly come in runs."""

    def __init__(self, indices: Ints) -> None:
        self.indices = indices
        edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
        # Where each run stands among the indices, and the indices themselves.
        self.runs = [
            (slice(start, stop), slice(indices[start], indices[start] + stop - start))
            for start, stop in pairwise(edges if len(indices) else ())
        ]


def extend_add(target: Floats, rows: Places, columns: Places, block: Floats) -> None:
    """target[rows, columns] += block. Where they are one, only the lower triangle is sure to be.

    The target is in Fortran order.
    """
    if len(rows.runs) * len(columns.runs) * _ENTRIES_A_SLICE > block.size:
        places = (columns.indices * len(target))[:, None] + rows.indices
        target.reshape(-1, order="F")[places] += block.T
        return
    for first, (own_columns, to_columns) in enumerate(columns.runs):
        strip, source = target[:, to_columns], block[:, own_columns]
        for own_rows, to_rows in rows.runs[first if rows is columns else 0 :]:
            strip[to_rows] += source[own_rows]


class Child(NamedTuple):
    """A front that passes its update on to another."""

    number: int
    on_own: Places  # where the first of its later rows stand among the parent's columns
    on_below: Places  # and the others among the parent's later rows


@dataclass(frozen=True)
class Front:
    """A block of columns of L."""

    own: slice
    below: Ints  # the later rows that it has entries in
    children: Sequence[Child]

    @property
    def width(self) -> int:
        return self.own.stop - self.own.start

    @property
    def entries(self) -> int:
        return self.width * (self.width + len(self.below))

    @property
    def flops(self) -> float:
        width, height = self.width, len(self.below)
        return width**3 / 3 + width * height * (width + height)


class Analysis:
    """The order and the fronts, for all matrices within one pattern."""

    def __init__(self, pattern: sp.sparray, nodes: Ints, last: Mask | None = None) -> None:
        """nodes says which node each unknown belongs to. Those of `last` form the final front.

        The pattern has a row for each unknown, or for each node.
        """
        node_of = np.unique(nodes, return_inverse=True)[1]
        is_by_node = pattern.shape[0] < len(nodes)
        graph = _node_graph(sp.csr_array(pattern), np.unique(node_of) if is_by_node else node_of)
        is_last = np.zeros(graph.shape[0], bool)
        if last is not None:
            is_last[node_of[last]] = True
        leaf = max(_LEAF * graph.shape[0] // max(len(nodes), 1), 1)
        order, ends = _blocks(graph, is_last, leaf)
        rank = np.argsort(order)[node_of]
        self.order = np.argsort(rank, kind="stable")  # the unknown at each position
        self.position = np.argsort(self.order)
        self.fronts = _fronts(graph[order][:, order], ends, np.bincount(rank))
        self.flops = sum(front.flops for front in self.fronts)
        self.entries = sum(front.entries for front in self.fronts)

    def ancestry(self, unknowns: Ints) -> Mask:
        """The fronts that a change in these rows and columns reaches."""
        is_changed = np.zeros(len(self.order), bool)
        is_changed[self.position[unknowns]] = True
        reached = np.zeros(len(self.fronts), bool)
        for number, front in enumerate(self.fronts):
            from_below = any(reached[child.number] for child in front.children)
            reached[number] = from_below or is_changed[front.own].any()
        return reached


def _node_graph(pattern: sp.csr_array, node_of: Ints) -> sp.csr_array:
    """Stored zeros count as entries."""
    count = node_of.max(initial=-1) + 1
    ones = sp.csr_array(
        (np.ones(pattern.nnz, bool), pattern.indices, pattern.indptr), pattern.shape
    )
    sums = sp.csr_array(
        (np.ones(len(node_of), bool), (node_of, np.arange(len(node_of)))), (count, len(node_of))
    )
    upper = sp.triu(sums @ ones @ sums.T, 1)
    return sp.csr_array(upper + upper.T, dtype=float)


def _blocks(graph: sp.csr_array, is_last: Mask, leaf: int) -> tuple[Ints, Ints]:
    others = np.flatnonzero(~is_last)
    order, ends = dissect(graph[others][:, others] if is_last.any() else graph, leaf)
    order = np.append(others[order], np.flatnonzero(is_last))
    if is_last.any():
        ends = np.append(ends, len(order))
    # Within a block by the earliest neighbour, so that what each child adds lies together.
    position, earliest = np.argsort(order), np.zeros(len(order), np.intp)
    linked = np.flatnonzero(np.diff(graph.indptr))
    if len(linked):
        earliest[linked] = np.minimum.reduceat(position[graph.indices], graph.indptr[linked])
    block = np.searchsorted(ends, np.arange(len(order)), "right")
    return order[np.lexsort((earliest[order], block))], ends


def _fronts(graph: sp.csr_array, ends: Ints, sizes: Ints) -> list[Front]:
    """The graph is in its final order, and sizes are the unknowns of each node."""
    firsts = offsets_of(sizes)
    fronts: list[Front] = []
    waiting: list[list[tuple[int, Ints]]] = [[] for _ in ends]
    for number, (start, stop) in enumerate(pairwise([0, *ends])):
        reached = [graph.indices[graph.indptr[start] : graph.indptr[stop]]]
        later = np.unique(np.concatenate(reached + [rows for _, rows in waiting[number]]))
        later = later[later >= stop]
        if len(later):
            waiting[np.searchsorted(ends, later[0], "right")].append((number, later))
        own, below = (
            slice(int(firsts[start]), int(firsts[stop])),
            ranges(firsts[later], sizes[later]),
        )
        children = []
        for child, _ in waiting[number]:
            on_own, on_below = np.split(
                fronts[child].below, [np.searchsorted(fronts[child].below, own.stop)]
            )
            children.append(
                Child(child, Places(on_own - own.start), Places(np.searchsorted(below, on_below)))
            )
        fronts.append(Front(own, below, children))
    return fronts
