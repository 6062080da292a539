"""Solving with GGᵀ, which is that of the equality rows plus what a face adds. All is collective."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ddmprgp.errors import InputError
from ddmprgp.feti.factors.cholesky import Factor
from ddmprgp.feti.factors.refactoriser import Changing, Refactoriser
from ddmprgp.feti.factors.subtrees import TOP, SharedRefactoriser, owners_of
from ddmprgp.feti.options import Coarse
from ddmprgp.parallel.comm import Comm, Vector, agreed
from ddmprgp.parallel.factor import ParallelFactor, parallel_package
from ddmprgp.parallel.machine import memory_per_rank
from ddmprgp.parallel.sparse import unsummed
from subdomains.arrays import Ints

CoarseSolver = Callable[[Vector], Vector]  # on each rank's part

_MEMORY_SHARE = 0.1  # of a rank's, that its copy of the factor may take
_FEWEST_SHARING = 4  # ranks; on two, sharing saves no memory
# Ranks, and unknowns from which the top of the factor takes each of them longer than its own work.
_CROWD, _CROWDED_UNKNOWNS = 128, 3000
_KEPT_FACTORS = 2  # that of all rows, and that of the present face


def coarse_matrix(
    comm: Comm, rows: sp.csr_array, subdomains: Ints, changes: sp.coo_array, choice: Coarse
) -> "Replicated | Distributed":
    """rows are this rank's, and subdomains says whose each is. Faces add at most the changes."""
    has_package = parallel_package(comm) is not None
    if choice is Coarse.PARALLEL and not has_package:
        cause = "this needs mpirun, and a PETSc with MUMPS, SuperLU_DIST or MKL CPardiso"
        raise agreed(InputError(f'solver.coarse = "parallel": {cause}. Use "auto".'))
    may_share = choice is Coarse.AUTO and has_package and comm.size >= _FEWEST_SHARING
    is_crowded = comm.size >= _CROWD and rows.shape[1] >= _CROWDED_UNKNOWNS
    is_large = may_share and replicated_bytes(rows.shape[1]) > _MEMORY_SHARE * memory_per_rank(comm)
    if choice is Coarse.PARALLEL or is_large or (may_share and is_crowded):
        return Distributed(comm, rows)
    return Replicated(comm, rows, subdomains, changes)


def replicated_bytes(unknowns: int) -> float:
    """Of one copy of the factor for a cube. Any other shape has a narrower band."""
    return float(16 * unknowns ** (5 / 3))


def summed_rows(comm: Comm, term: sp.coo_array, offsets: Ints) -> sp.csr_array:
    """This rank's rows of the sum of every rank's term."""
    first, size = offsets[comm.rank], offsets[comm.rank + 1] - offsets[comm.rank]
    owners = np.searchsorted(offsets, term.row, "right") - 1
    rows, columns, values = comm.send(owners, term.row, term.col, term.data)
    return sp.csr_array((values, (rows - first, columns)), (size, term.shape[1]))


class Replicated:
    """Every rank knows the whole matrix. Where it pays, they share the lower part of its factor."""

    def __init__(
        self, comm: Comm, rows: sp.csr_array, subdomains: Ints, changes: sp.coo_array
    ) -> None:
        self._comm, self._offsets = comm, comm.offsets(rows.shape[0])
        whole, nodes = sp.vstack(comm.allgather(rows)), np.concatenate(comm.allgather(subdomains))
        changing = Changing(whole, sp.csr_array(self._summed(changes)), nodes)
        owners = owners_of(changing, comm.size)
        self._matrix: Refactoriser | SharedRefactoriser = (
            Refactoriser(changing)
            if (owners == TOP).all()
            else SharedRefactoriser(comm, changing, owners)
        )

    def plus(self, term: sp.coo_array) -> CoarseSolver:
        """For the matrix plus every rank's term. Raises LinAlgError on all ranks if singular."""
        return partial(self._solve, self._matrix.factor(self._summed(term)))

    def _summed(self, term: sp.coo_array) -> sp.coo_array:
        gathered = self._comm.allgather((term.data, term.row, term.col))
        values, *places = map(np.concatenate, zip(*gathered, strict=True))
        return sp.coo_array((values, places), term.shape)

    def close(self) -> None:
        pass

    def _solve(self, factor: Factor, right: Vector) -> Vector:
        comm, offsets = self._comm, self._offsets
        with comm.event("FETICoarseSolve"):
            whole = factor.solve(comm.concatenate(right, offsets))
        return whole[offsets[comm.rank] : offsets[comm.rank + 1]]


class Distributed:
    """The ranks share one factor.

    Freeing it is collective, so a solver cannot own it. Only the factors last used are kept, and
    a solver whose factor has gone makes it again.
    """

    def __init__(self, comm: Comm, rows: sp.csr_array) -> None:
        self._comm, self._rows, self._offsets = comm, rows, comm.offsets(rows.shape[0])
        self._factors: dict[object, ParallelFactor] = {}

    def plus(self, term: sp.coo_array) -> CoarseSolver:
        token = object()
        change = summed_rows(self._comm, term, self._offsets)
        self._factor(token, change)
        return partial(self._solve, token, change)

    def close(self) -> None:
        while self._factors:
            self._factors.popitem()[1].close()

    def _factor(self, token: object, change: sp.csr_array) -> ParallelFactor:
        if token not in self._factors and len(self._factors) == _KEPT_FACTORS:
            self._factors.pop(next(iter(self._factors))).close()
        factor = self._factors.pop(token, None) or ParallelFactor(self._comm, self._sum(change))
        self._factors[token] = factor
        return factor

    def _sum(self, change: sp.csr_array) -> sp.csr_array:
        return sp.csr_array(unsummed(sp.coo_array(self._rows), sp.coo_array(change)))

    def _solve(self, token: object, change: sp.csr_array, right: Vector) -> Vector:
        factor = self._factor(token, change)
        with self._comm.event("FETICoarseSolve"):
            return factor.solve(right)
