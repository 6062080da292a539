"""The communicator and the distributed matrix on MPI and PETSc."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ddmprgp.errors import InputError
from ddmprgp.parallel.comm import Comm, Vector, agreed, closing
from ddmprgp.parallel.launch import mpi_name, start_petsc
from ddmprgp.parallel.petsc_star import PetscStar, sent
from ddmprgp.parallel.star import Array, Star
from subdomains.arrays import Ints

T = TypeVar("T")

_LONGEST_MESSAGE = 2**30  # bytes; MPI counts them in 32 bits


class PetscComm(Comm):
    backend = "petsc"

    def __init__(self, comm: Any = None) -> None:
        """comm is an mpi4py or a petsc4py communicator; by default, all ranks."""
        super().__init__()
        self.MPI, self.PETSc = start_petsc()
        comm = self.MPI.COMM_WORLD if comm is None else comm
        self.mpi = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        self.rank, self.size = self.mpi.rank, self.mpi.size

    def allgather(self, value: T) -> list[T]:
        return self.mpi.allgather(value)

    def fold(self, value: T, combine: Callable[[T, T], T]) -> T:
        return self.mpi.allreduce(value, combine)  # which mpi4py does as a reduce and a broadcast

    def alltoall(self, values: list[T]) -> list[T]:
        # What stays on this rank need not be pickled.
        received = self.mpi.alltoall([None if r == self.rank else v for r, v in enumerate(values)])
        received[self.rank] = values[self.rank]
        return received

    def stack(self, values: Array) -> Array:
        result = np.empty((self.size, *values.shape), values.dtype)
        self.mpi.Allgather(np.ascontiguousarray(values), result)
        return result

    def send(self, ranks: Ints, *arrays: Array) -> list[Array]:
        if self.size == 1:
            return list(arrays)
        # A rank that has nothing to send may have empty arrays of any type.
        kinds = [_TYPES.index(_common_type(values)) for values in arrays]
        leaves, *kinds = self._reduce(np.array([(ranks != self.rank).any(), *kinds], float), "max")
        alike = [
            values.astype(_TYPES[int(kind)], copy=False)
            for values, kind in zip(arrays, kinds, strict=True)
        ]
        return sent(self.mpi, ranks, alike) if leaves else alike

    def star(self, ranks: Ints, slots: Ints, roots: int) -> Star:
        if self.size == 1:
            return super().star(ranks, slots, roots)
        return PetscStar(self.mpi, ranks, slots, roots)

    def hand_out(self, share_of: Callable[[int], T] | None) -> T:
        private = self.mpi.Dup()  # the caller may have messages of its own under way
        if self.rank:
            message = memoryview(bytearray(private.recv(source=0)))
            for start in range(0, len(message), _LONGEST_MESSAGE):
                private.Recv(message[start : start + _LONGEST_MESSAGE], source=0)
            private.Free()
            return pickle.loads(message)
        assert share_of
        for rank in range(1, self.size):
            message = memoryview(pickle.dumps(share_of(rank), pickle.HIGHEST_PROTOCOL))
            private.send(len(message), rank)
            for start in range(0, len(message), _LONGEST_MESSAGE):
                private.Send(message[start : start + _LONGEST_MESSAGE], rank)
        private.Free()
        return share_of(0)

    def gather(self, value: T) -> list[T]:
        return self.mpi.gather(value) or []

    def scatter(self, values: list[T]) -> T:
        return self.mpi.scatter(values if self.rank == 0 else None)

    def broadcast(self, value: T) -> T:
        return self.mpi.bcast(value)

    def concatenate(self, local: Vector, offsets: NDArray[np.int64]) -> Vector:
        whole = np.empty(offsets[-1])
        self.mpi.Allgatherv(np.ascontiguousarray(local), (whole, np.diff(offsets)))
        return whole

    def barrier(self) -> None:
        self.mpi.Barrier()

    def matrix(self, rows: sp.csr_array, own_columns: int) -> "PetscMatrix":
        rows.sum_duplicates()
        mat = self.PETSc.Mat().createAIJ(
            size=((rows.shape[0], None), (own_columns, rows.shape[1])),
            csr=(*self._indices(rows), rows.data),
            comm=self.mpi,
        )
        return PetscMatrix(self, mat)

    def shell(self, apply: Callable[[Vector], Vector], own_rows: int) -> Any:
        size = (own_rows, None)
        mat = self.PETSc.Mat().createPython((size, size), _Shell(apply), comm=self.mpi)
        mat.setUp()
        mat.setOption(self.PETSc.Mat.Option.SYMMETRIC, True)
        return mat

    def in_use(self) -> AbstractContextManager[object]:
        """PETSc duplicates the communicator anew whenever no object of it is left."""
        return closing(self.star(np.empty(0, int), np.empty(0, int), 0))

    @contextmanager
    def event(self, name: str) -> Iterator[None]:
        event = _event(name)
        event.begin()
        try:
            yield
        finally:
            event.end()

    def versions(self) -> dict[str, str]:
        return {"petsc": ".".join(map(str, self.PETSc.Sys.getVersion())), "mpi": mpi_name(self.MPI)}

    def abort(self, status: int) -> NoReturn:
        sys.stderr.flush()
        self.MPI.COMM_WORLD.Abort(status)
        raise SystemExit(status)

    def _indices(self, rows: sp.csr_array) -> tuple[NDArray[Any], NDArray[Any]]:
        """The one place where indices become PETSc's integers."""
        integer = self.PETSc.IntType
        if self.max(max(rows.shape[1], rows.nnz)) > np.iinfo(integer).max:
            mend = "Use a PETSc configured --with-64-bit-indices."
            raise agreed(InputError(f"The model is too large for this PETSc's indices. {mend}"))
        return rows.indptr.astype(integer, copy=False), rows.indices.astype(integer, copy=False)

    def _reduce(self, values: Vector, operation: str) -> Vector:
        if operation == "sum_and_min":
            record, op = _sum_and_min(len(values))
            self.mpi.Allreduce(self.MPI.IN_PLACE, [values, 1, record], op)
        else:
            op = self.MPI.SUM if operation == "sum" else self.MPI.MAX
            self.mpi.Allreduce(self.MPI.IN_PLACE, values, op)
        return values

    def _portable(self, error: Exception | None) -> Exception | None:
        try:
            return pickle.loads(pickle.dumps(error))
        except Exception:
            return RuntimeError(str(error))


_TYPES = [np.bool_, np.int32, np.int64, np.float64]  # each holds the ones before it


def _common_type(values: Array) -> Any:
    return next(kind for kind in _TYPES if np.can_cast(values.dtype, kind))


@cache
def _event(name: str) -> Any:
    return start_petsc()[1].Log.Event(name)


@cache
def _sum_and_min(length: int) -> tuple[Any, Any]:
    """The operation, and a type that keeps MPI from cutting its operand into segments."""

    def combine(incoming: Any, accumulated: Any, _: Any) -> None:
        new, total = np.frombuffer(incoming), np.frombuffer(accumulated)
        total[:-1] += new[:-1]
        total[-1] = np.minimum(total[-1], new[-1])

    mpi = start_petsc()[0]
    return mpi.DOUBLE.Create_contiguous(length).Commit(), mpi.Op.Create(combine, commute=True)


class _Shell:
    def __init__(self, apply: Callable[[Vector], Vector]) -> None:
        self._apply = apply

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r)

    multTranspose = mult


class PetscMatrix:
    def __init__(self, comm: PetscComm, mat: Any, *, owned: bool = True) -> None:
        self.comm = comm
        self.mat = mat
        self._owned = owned
        self._right, self._left = mat.createVecs()

    def apply(self, x: Vector) -> Vector:
        return self._multiply(self.mat.mult, self._right, x, self._left)

    def apply_transpose(self, y: Vector) -> Vector:
        return self._multiply(self.mat.multTranspose, self._left, y, self._right)

    def through(self, operation: Callable[[Any, Any], None], x: Vector) -> Vector:
        """Like apply, for another operation on two such Vecs."""
        return self._multiply(operation, self._right, x, self._left)

    def times(self, other: Self) -> Self:
        return type(self)(self.comm, self.mat.matMult(other.mat))

    def transposed(self) -> Self:
        return type(self)(self.comm, self.mat.transpose(self.comm.PETSc.Mat()))

    def rows(self) -> sp.csr_array:
        starts, columns, values = self.mat.getValuesCSR()
        return sp.csr_array((values, columns, starts), (len(starts) - 1, self.mat.getSize()[1]))

    def close(self) -> None:
        self._right.destroy()
        self._left.destroy()
        if self._owned:
            self.mat.destroy()

    @staticmethod
    def _multiply(multiply: Any, source: Any, values: Vector, target: Any) -> Vector:
        result = np.empty(target.getLocalSize())
        source.placeArray(np.require(values, float, ["C", "W"]))
        target.placeArray(result)
        try:
            multiply(source, target)
        finally:
            source.resetArray()
            target.resetArray()
        return result
