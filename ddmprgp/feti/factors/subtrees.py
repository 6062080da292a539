"""A factor whose subtrees are dealt out to the ranks. Every rank repeats the fronts above them."""

import heapq
from contextlib import suppress

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from ddmprgp.feti.factors.multifrontal import Sweeps
from ddmprgp.feti.factors.refactoriser import TYPICAL_CHANGES, Branches, Changing
from ddmprgp.parallel.comm import Comm, Vector, agreed
from subdomains.arrays import Floats, Ints, joined

TOP = -1  # as the owner of a front
# What takes as long as so many operations of dense algebra: the calls for one front, all solves on
# one entry of L, sending one entry of an update, and the further collectives of a run.
_A_FRONT, _AN_ENTRY, _AN_UPDATE, _COLLECTIVES = 5e6, 2000, 200, 5e8
_MOST_SUBTREES = 8  # a rank; more balance no better, and only add to the top


def owners_of(changing: Changing, ranks: int) -> Ints:
    """The rank of each front, by splitting the heaviest subtree again and again.

    All are TOP where sharing would not pay.
    """
    fronts = changing.analysis.fronts
    times = np.where(changing.is_reached, TYPICAL_CHANGES, 1)
    flops = np.array([front.flops + _A_FRONT for front in fronts])
    solves = _AN_ENTRY * np.array([front.entries for front in fronts])
    sending = TYPICAL_CHANGES * _AN_UPDATE * np.array([len(front.below) for front in fronts]) ** 2
    below = times * flops + solves  # the work of each front's subtree
    for number, front in enumerate(fronts):
        below[number] += sum(below[child.number] for child in front.children)
    roots = [number for number, front in enumerate(fronts) if len(front.below) == 0]
    least, best, top = float(below[roots].sum()), dict[int, int](), _COLLECTIVES
    while ranks > 1 and 0 < len(roots) <= _MOST_SUBTREES * ranks and top < least:
        roots.sort(key=lambda number: -below[number])
        busiest, dealt = _dealt(below[roots], ranks)
        if top + busiest + sending[roots].sum() < least:
            least, best = top + busiest + sending[roots].sum(), dict(zip(roots, dealt, strict=True))
        heaviest = roots.pop(0)
        top += TYPICAL_CHANGES * flops[heaviest] + solves[heaviest]
        roots += [child.number for child in fronts[heaviest].children]

    owners = np.full(len(fronts), TOP)
    for number in reversed(range(len(fronts))):
        owners[number] = best.get(number, owners[number])
        owners[[child.number for child in fronts[number].children]] = owners[number]
    return owners


class SharedRefactoriser:
    """All is collective, and every rank gives the same matrices."""

    def __init__(self, comm: Comm, changing: Changing, owners: Ints) -> None:
        self.comm, self.analysis, is_top = comm, changing.analysis, owners == TOP
        self._own = Branches(changing, owners == comm.rank, changing.is_reached)
        self._top = Branches(changing, is_top, is_top)
        of_positions = owners.repeat([front.width for front in self.analysis.fronts])
        self.top_positions = np.flatnonzero(of_positions == TOP)
        self.positions = [np.flatnonzero(of_positions == rank) for rank in range(comm.size)]

    def factor(self, change: sp.sparray) -> "SharedCholesky":
        """Raises LinAlgError on all ranks unless the sum is definite."""
        change, own = sp.coo_array(change), None
        updates: dict[int, Floats] = {}
        with suppress(LinAlgError):
            own = self._own.eliminate(change, updates)
        shares = self.comm.allgather(None if own is None else updates)
        if own is None or None in shares:
            raise agreed(LinAlgError("not positive definite"))
        updates = {number: update for share in shares if share for number, update in share.items()}
        top = self._top.eliminate(change, updates)
        return SharedCholesky(self, Sweeps(self.analysis, own), Sweeps(self.analysis, top))


class SharedCholesky:
    def __init__(self, shared: SharedRefactoriser, own: Sweeps, top: Sweeps) -> None:
        self._shared, self._own, self._top = shared, own, top
        self._offsets = np.cumsum([0, *map(len, shared.positions)], dtype=np.int64)
        self._gathered = joined(shared.positions, np.intp)

    def solve(self, right: Vector) -> Vector:
        """Collective. Every rank gives the whole vector, and gets the whole solution."""
        shared = self._shared
        comm, top = shared.comm, shared.top_positions
        x = right[shared.analysis.order]
        x[top] *= comm.rank == 0
        self._own.forward(x)
        x[top] = comm.sum(x[top])
        self._top.forward(x)
        self._top.backward(x)
        self._own.backward(x)
        x[self._gathered] = comm.concatenate(x[shared.positions[comm.rank]], self._offsets)
        return x[shared.analysis.position]


def _dealt(descending: Floats, ranks: int) -> tuple[float, list[int]]:
    """Each goes to the rank that has least. Returns the busiest rank's work, and their ranks."""
    loads, dealt = [(0.0, rank) for rank in range(min(ranks, len(descending)))], []
    for work in descending.tolist():
        load, rank = loads[0]
        heapq.heapreplace(loads, (load + work, rank))
        dealt.append(rank)
    return max(loads)[0], dealt
