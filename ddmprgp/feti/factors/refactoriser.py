"""Factorising a matrix plus changes, again and again. What those cannot reach is done only once."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.feti.factors.multifrontal import SparseCholesky, eliminate
from ddmprgp.feti.factors.storage import Panel, Storage
from subdomains.arrays import Floats, Ints, Mask

TYPICAL_CHANGES = 10
_SMALL_SHARE = 0.25  # of the unknowns: variable ones beyond it are never cheaper as one dense front


class Changing:
    """A matrix, with the order that suits its changes best."""

    def __init__(self, matrix: sp.sparray, changes: sp.csr_array, nodes: Ints) -> None:
        """changes has an entry wherever a change may have one, save on the diagonal."""
        pattern, variable = abs(matrix) + abs(changes), np.diff(changes.indptr) > 0
        candidates = [Analysis(pattern, nodes)]
        if len(nodes) and 0 < variable.mean() < _SMALL_SHARE:
            candidates.append(Analysis(pattern, nodes, variable))
        self.matrix, self.variable = matrix, variable
        self.analysis = min(candidates, key=self._flops_of_a_solve)
        self.is_reached = self.analysis.ancestry(np.flatnonzero(variable))  # of each front

    def _flops_of_a_solve(self, analysis: Analysis) -> float:
        reached = np.flatnonzero(analysis.ancestry(np.flatnonzero(self.variable)))
        return analysis.flops + TYPICAL_CHANGES * sum(analysis.fronts[n].flops for n in reached)


class Branches:
    """Some fronts of it. A front's children are among them, unless it is to be redone each time."""

    def __init__(self, changing: Changing, fronts: Mask, is_redone: Mask) -> None:
        self._changing, self._numbers = changing, np.flatnonzero(fronts)
        self._head = Storage(changing.analysis, np.flatnonzero(fronts & ~is_redone))
        self._tail = Storage(changing.analysis, np.flatnonzero(fronts & is_redone))
        self._tail_entries = self._tail.entries(changing.matrix)
        self._kept: tuple[dict[int, Panel], dict[int, Floats]] | None = None

    def eliminate(self, change: sp.coo_array, updates: dict[int, Floats]) -> dict[int, Panel]:
        """Their columns of L. Their updates replace those of their children."""
        changing = self._changing
        if changing.variable[change.row[change.data != 0]].all():
            storage, entries = self._tail, self._tail_entries
            panels, of_head = self._eliminated_head()
            updates |= of_head
        else:
            storage, panels = Storage(changing.analysis, self._numbers), {}
            entries = storage.entries(changing.matrix)
        buffer = np.zeros(storage.size)
        entries.add_to(buffer)
        storage.entries(change).add_to(buffer)
        return panels | eliminate(storage, buffer, updates)

    def _eliminated_head(self) -> tuple[dict[int, Panel], dict[int, Floats]]:
        if self._kept is None:
            buffer = np.zeros(self._head.size)
            self._head.entries(self._changing.matrix).add_to(buffer)
            updates: dict[int, Floats] = {}
            self._kept = eliminate(self._head, buffer, updates), updates
        return self._kept


class Refactoriser:
    """On one rank."""

    def __init__(self, changing: Changing) -> None:
        self._analysis, every = changing.analysis, np.ones(len(changing.is_reached), bool)
        self._fronts = Branches(changing, every, changing.is_reached)

    def factor(self, change: sp.sparray) -> SparseCholesky:
        """Raises LinAlgError unless the sum is definite."""
        return SparseCholesky(self._analysis, self._fronts.eliminate(sp.coo_array(change), {}))
