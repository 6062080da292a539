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


class Sweeps:
    """The triangular solves with some fronts, in place, on a vector in the order of elimination."""

    def __init__(self, analysis: Analysis, panels: dict[int, Panel]) -> None:
        fronts = [(analysis.fronts[number], panels[number]) for number in sorted(panels)]
        self._steps = [
            (front.own, front.below if len(front.below) else None, *panel)
            for front, panel in fronts
        ]

    def forward(self, x: Floats) -> None:
        for own, rows, triangle, below in self._steps:
            solved = blas.dtrsv(triangle, x[own], 1, 0, 1, 0, 0, 1)  # lower, in place
            if rows is not None:
                x[rows] -= below @ solved

    def backward(self, x: Floats) -> None:
        for own, rows, triangle, below in reversed(self._steps):
            if rows is not None:
                x[own] -= x[rows] @ below
            blas.dtrsv(triangle, x[own], 1, 0, 1, 1, 0, 1)  # the same, transposed


class SparseCholesky:
    def __init__(self, analysis: Analysis, panels: dict[int, Panel]) -> None:
        self._analysis, self._panels, self._sweeps = analysis, panels, Sweeps(analysis, panels)

    def solve(self, right: Floats) -> Floats:
        """For a vector, or for the columns of a matrix."""
        if right.ndim == 2:
            columns = [self.solve(column) for column in right.T]
            return np.array(columns).reshape(right.shape[::-1]).T
        x = right[self._analysis.order].astype(float, copy=False)
        self._sweeps.forward(x)
        self._sweeps.backward(x)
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
        for number, front in enumerate(analysis.fronts):
            panel = self._panels[number]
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
    return SparseCholesky(analysis, eliminate(storage, buffer, {}))


def eliminate(storage: Storage, buffer: Floats, updates: dict[int, Floats]) -> dict[int, Panel]:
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
