"""Sparse Cholesky by the multifrontal method (Duff and Reid 1983; Liu 1992), on dense LAPACK.

SciPy has only SuperLU, which takes five to ten times as long on solid meshes, and no wheel under a
permissive licence brings a supernodal Cholesky. Nor can PETSc's refactorise a part of a matrix.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import blas, lapack

from ddmprgp.feti.factors.fronts import Analysis, Places, extend_add
from ddmprgp.feti.factors.storage import Panel, Storage
from subdomains.arrays import Floats, Ints

_SMALL_SHARE = 0.25  # of the unknowns: variable ones beyond it are never cheaper as one dense front


class SparseCholesky:
    def __init__(self, analysis: Analysis, panels: list[Panel]) -> None:
        self._analysis, self._panels = analysis, panels
        self._steps = [
            (front.own, front.below if len(front.below) else None, *panel)
            for front, panel in zip(analysis.fronts, panels, strict=True)
        ]

    def solve(self, right: Floats) -> Floats:
        """For a vector, or for the columns of a matrix."""
        if right.ndim == 2:
            columns = [self.solve(column) for column in right.T]
            return np.array(columns).reshape(right.shape[::-1]).T
        x, trsv = right[self._analysis.order].astype(float, copy=False), blas.dtrsv
        for own, rows, triangle, below in self._steps:
            solved = trsv(triangle, x[own], 1, 0, 1, 0, 0, 1)  # lower, in place
            if rows is not None:
                x[rows] -= below @ solved
        for own, rows, triangle, below in reversed(self._steps):
            if rows is not None:
                x[own] -= x[rows] @ below
            trsv(triangle, x[own], 1, 0, 1, 1, 0, 1)  # the same, transposed
        return x[self._analysis.position]

    def inverse_between(self, rows: sp.csr_array) -> Floats:
        """rows · A⁻¹ · rowsᵀ, as YᵀY for Y = L⁻¹rowsᵀ. A front sees only those that reach it."""
        analysis, count = self._analysis, rows.shape[0]
        firsts = np.zeros(count, np.intp)
        filled = np.flatnonzero(np.diff(rows.indptr))
        if len(filled):
            firsts[filled] = np.minimum.reduceat(
                analysis.position[rows.indices], rows.indptr[filled]
            )
        order = np.argsort(firsts, kind="stable")
        sides = sp.csr_array(rows[order].T)[analysis.order]
        form = np.zeros((count, count), order="F")
        passed: dict[int, tuple[Ints, Floats]] = {}
        for number, (front, panel) in enumerate(zip(analysis.fronts, self._panels, strict=True)):
            children = [(c, *passed.pop(c.number)) for c in front.children if c.number in passed]
            starts = sides.indptr[front.own.start : front.own.stop + 1]
            own = slice(starts[0], starts[-1])
            columns = np.unique(np.concatenate([sides.indices[own], *(c[1] for c in children)]))
            if len(columns) == 0:
                continue
            top = np.zeros((front.width, len(columns)), order="F")
            rest = np.zeros((len(front.below), len(columns)), order="F")
            where = np.searchsorted(columns, sides.indices[own])
            top[np.arange(front.width).repeat(np.diff(starts)), where] = sides.data[own]
            for child, its_columns, block in children:
                places, split = (
                    Places(np.searchsorted(columns, its_columns)),
                    len(child.on_own.indices),
                )
                extend_add(top, child.on_own, places, block[:split])
                extend_add(rest, child.on_below, places, block[split:])
            Y = blas.dtrsm(1, panel.triangle, top, lower=1, overwrite_b=True)
            places = Places(columns)
            extend_add(form, places, places, blas.dsyrk(1, Y, trans=1, lower=1))
            if len(rest):
                passed[number] = columns, blas.dgemm(-1, panel.below, Y, 1, rest, overwrite_c=True)
        for column in range(count):  # in place, since it may fill much of the memory
            form[column, column:] = form[column:, column]
        back = np.argsort(order)
        return form.T[np.ix_(back, back)]


def factorise(matrix: sp.sparray, nodes: Ints, analysis: Analysis | None = None) -> SparseCholesky:
    """nodes says which node each unknown belongs to. Raises LinAlgError unless it is definite."""
    return factorise_sum(analysis or Analysis(matrix, nodes), [(matrix, np.arange(len(nodes)))])


def factorise_sum(
    analysis: Analysis, terms: Iterable[tuple[sp.sparray | Floats, Ints]]
) -> SparseCholesky:
    """Of matrices with the unknown of each row, or −1 for none. Their sum is never formed."""
    storage = Storage(analysis, np.arange(len(analysis.fronts)))
    buffer = np.zeros(storage.size)
    for matrix, unknowns in terms:
        if (unknowns >= 0).any():
            storage.entries(matrix, unknowns).add_to(buffer)
    return SparseCholesky(analysis, list(_eliminate(storage, buffer, {}).values()))


class Refactoriser:
    """Factorises a matrix plus changes. What those cannot reach is eliminated only once."""

    def __init__(self, matrix: sp.sparray, changes: sp.csr_array, nodes: Ints) -> None:
        """changes has an entry wherever a change may have one, save on the diagonal."""
        pattern, variable = abs(matrix) + abs(changes), np.diff(changes.indptr) > 0
        candidates = [Analysis(pattern, nodes)]
        if 0 < variable.mean() < _SMALL_SHARE if len(nodes) else False:
            candidates.append(Analysis(pattern, nodes, variable))
        self._matrix, self._variable = matrix, variable
        self._analysis = min(candidates, key=self._flops_of_a_solve)
        is_reached = self._analysis.ancestry(np.flatnonzero(variable))
        self._head = Storage(self._analysis, np.flatnonzero(~is_reached))
        self._tail = Storage(self._analysis, np.flatnonzero(is_reached))
        self._tail_entries = self._tail.entries(matrix)
        self._eliminated: tuple[dict[int, Panel], dict[int, Floats]] | None = None

    def factor(self, change: sp.sparray) -> SparseCholesky:
        """Raises LinAlgError unless the sum is definite."""
        change = sp.coo_array(change)
        if not self._variable[change.row[change.data != 0]].all():
            every = np.arange(len(self._variable))
            return factorise_sum(self._analysis, [(self._matrix, every), (change, every)])
        panels, updates = self._eliminated_head()
        buffer = np.zeros(self._tail.size)
        self._tail_entries.add_to(buffer)
        self._tail.entries(change).add_to(buffer)
        panels = panels | _eliminate(self._tail, buffer, dict(updates))
        return SparseCholesky(self._analysis, [panels[number] for number in range(len(panels))])

    def _eliminated_head(self) -> tuple[dict[int, Panel], dict[int, Floats]]:
        if self._eliminated is None:
            buffer = np.zeros(self._head.size)
            self._head.entries(self._matrix).add_to(buffer)
            updates: dict[int, Floats] = {}
            self._eliminated = _eliminate(self._head, buffer, updates), updates
        return self._eliminated

    def _flops_of_a_solve(self, analysis: Analysis) -> float:
        """With the ten changes that are typical."""
        reached = analysis.ancestry(np.flatnonzero(self._variable))
        return analysis.flops + 10 * sum(analysis.fronts[n].flops for n in np.flatnonzero(reached))


def _eliminate(storage: Storage, buffer: Floats, updates: dict[int, Floats]) -> dict[int, Panel]:
    """These fronts' columns of L, by number. Their updates replace those of their children."""
    panels = {}
    for number in storage.numbers.tolist():
        front = storage.analysis.fronts[number]
        triangle, below = panels[number] = storage.panel(buffer, number)
        height = len(below)
        for child, on_own, on_below in front.children:
            split = len(on_own.indices)
            extend_add(triangle, on_own, on_own, updates[child][:split, :split])
            extend_add(below, on_below, on_own, updates[child][split:, :split])
        if lapack.dpotrf(triangle, lower=True, clean=False, overwrite_a=True)[1]:
            raise LinAlgError("not positive definite")
        if height:
            blas.dtrsm(1, triangle, below, side=1, lower=1, trans_a=1, overwrite_b=True)
            updates[number] = blas.dsyrk(-1, below, lower=True)
        for child, on_own, on_below in front.children:
            update, split = updates.pop(child), len(on_own.indices)
            if height:
                extend_add(updates[number], on_below, on_below, update[split:, split:])
    return panels
