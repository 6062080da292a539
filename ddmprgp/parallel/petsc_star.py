"""Exchanges between a few ranks each, on PetscSF."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ddmprgp.parallel.launch import start_petsc
from ddmprgp.parallel.star import Array, as_table
from subdomains.arrays import Floats, Ints, offsets_of, ranges


class PetscStar:
    """A Star. It sends any numbers of 8 bytes, but sums only floats."""

    def __init__(self, mpi: Any, ranks: Ints, slots: Ints, roots: int) -> None:
        self._MPI, PETSc = start_petsc()
        self._leaves, self._roots = len(ranks), roots
        places = np.empty((len(ranks), 2), PETSc.IntType)
        places[:, 0], places[:, 1] = ranks, slots
        self._sf = PETSc.SF().create(mpi)
        self._sf.setGraph(roots, None, places.ravel())
        self._sf.setFromOptions()

    def fetch(self, roots: Array) -> Floats:
        return self.copy_to_leaves(roots.astype(float, copy=False))

    def sum(self, leaves: Floats) -> Floats:
        return self.combine_at_roots(leaves.astype(float, copy=False), self._MPI.SUM)

    def copy_to_leaves(self, roots: Array) -> Array:
        leaves = np.empty((self._leaves, *roots.shape[1:]), roots.dtype)
        arguments = _unit(roots), np.ascontiguousarray(roots), leaves, self._MPI.REPLACE
        self._sf.bcastBegin(*arguments)
        self._sf.bcastEnd(*arguments)
        return leaves

    def combine_at_roots(self, leaves: Array, operation: Any) -> Array:
        roots = np.zeros((self._roots, *leaves.shape[1:]), leaves.dtype)
        arguments = _unit(leaves), np.ascontiguousarray(leaves), roots, operation
        self._sf.reduceBegin(*arguments)
        self._sf.reduceEnd(*arguments)
        return roots

    def close(self) -> None:
        self._sf.destroy()


def sent(mpi: Any, ranks: Ints, arrays: Sequence[Array]) -> list[Array]:
    """As Comm.send, for arrays whose types all ranks agree on."""
    stays = ranks == mpi.rank
    leaving = np.flatnonzero(~stays)
    leaving = leaving[np.argsort(ranks[leaving], kind="stable")]
    # First each target learns where its lines stand at each source. Then it fetches them.
    targets, firsts, counts = np.unique(ranks[leaving], return_index=True, return_counts=True)
    notice = PetscStar(mpi, targets, np.full(len(targets), mpi.rank), mpi.size)
    firsts, counts = notice.sum(np.column_stack([firsts, counts])).astype(np.int64).T
    notice.close()
    tables = [as_table(values[leaving]) for values in arrays]
    packed = np.hstack([table.astype(_wide(table)).view(np.float64) for table in tables])
    star = PetscStar(mpi, np.arange(mpi.size).repeat(counts), ranges(firsts, counts), len(packed))
    packed = star.copy_to_leaves(packed)
    star.close()

    before, ends = counts[: mpi.rank].sum(), offsets_of([table.shape[1] for table in tables])
    received = []
    for values, start, stop in zip(arrays, ends, ends[1:], strict=False):
        foreign: Array = packed.view(_wide(values))[:, start:stop].astype(values.dtype, copy=False)
        foreign = foreign.reshape(len(packed), *values.shape[1:])
        received.append(np.concatenate([foreign[:before], values[stays], foreign[before:]]))
    return received


def _wide(values: Array) -> type:
    return np.float64 if values.dtype.kind == "f" else np.int64


def _unit(values: Array) -> Any:
    return _doubles(int(np.prod(values.shape[1:])))


@cache
def _doubles(count: int) -> Any:
    double = start_petsc()[0].DOUBLE
    # PetscSF cannot sum a contiguous type of length 1.
    return double if count == 1 else double.Create_contiguous(count).Commit()
