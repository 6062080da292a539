"""Ranks and their collectives. This class is the one-process twin; petsc.py overrides it for MPI.

Every method is collective.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NoReturn, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ddmprgp.parallel.matrix import Matrix, ScipyMatrix
from ddmprgp.parallel.star import Array, LocalStar, Star
from subdomains.arrays import Ints

T = TypeVar("T")
Vector = NDArray[np.float64]

_AGREED = "_raised_on_every_rank"


def agreed(error: BaseException) -> BaseException:
    """Mark an error that every rank raises alike, so that no entry point aborts for it."""
    setattr(error, _AGREED, True)
    return error


def is_agreed(error: BaseException) -> bool:
    return hasattr(error, _AGREED)


class _Closable(Protocol):
    def close(self) -> None: ...


C = TypeVar("C", bound=_Closable)


@contextmanager
def closing(resource: C) -> Iterator[C]:
    """Like contextlib's, but a rank that fails alone must not enter a collective close."""
    try:
        yield resource
    except BaseException as error:
        if is_agreed(error):
            resource.close()
        raise
    resource.close()


class Comm:
    backend = "scipy"
    rank = 0
    size = 1

    def __init__(self) -> None:
        self.reductions = 0
        self._votes: Callable[[], Sequence[bool]] | None = None
        self.tally: Vector = np.zeros(0)

    def sum(self, values: Any) -> Vector:
        self.reductions += 1
        values = np.array(values, dtype=float)
        if self._votes is None:
            return self._reduce(values, "sum")
        totals = self._reduce(np.append(values, self._votes()), "sum")
        self.tally = totals[values.size :]
        return totals[: values.size].reshape(values.shape)

    @contextmanager
    def voting(self, votes: Callable[[], Sequence[bool]]) -> Iterator[None]:
        """Every sum also counts the ranks' votes into `tally`, so agreeing takes no extra round."""
        self._votes, self.tally = votes, np.zeros(len(votes()))
        try:
            yield
        finally:
            self._votes = None

    def max(self, values: Any) -> Vector:
        self.reductions += 1
        return self._reduce(np.array(values, dtype=float), "max")

    def min(self, values: Any) -> Vector:
        return -self.max(np.negative(values))

    def sum_and_min(self, values: Sequence[Any]) -> Vector:
        """One round that sums all entries but the last, and takes the minimum of the last."""
        self.reductions += 1
        return self._reduce(np.array(values, dtype=float), "sum_and_min")

    def dot(self, left: Vector, right: Vector) -> float:
        return float(self.sum(left @ right))

    def norm(self, vector: Vector) -> float:
        return float(np.sqrt(self.dot(vector, vector)))

    def count(self, local: int | np.integer[Any]) -> int:
        return int(self.sum(local))

    def any(self, local: bool | np.bool_) -> bool:
        return bool(self.max(local))

    def offsets(self, local: int) -> NDArray[np.int64]:
        """Where each rank's share starts in a global numbering, and then the total."""
        return np.cumsum(np.append(0, self.stack(np.array(local, np.int64))))

    def stack(self, values: Array) -> Array:
        """Every rank's, along a new first axis. They have one shape and type."""
        return values[None]

    def allgather(self, value: T) -> list[T]:
        return [value]

    def fold(self, value: T, combine: Callable[[T, T], T]) -> T:
        """All ranks' values, combined in pairs up a tree. Every rank gets the very same result."""
        return value

    def alltoall(self, values: list[T]) -> list[T]:
        return values

    def send(self, ranks: Ints, *arrays: Array) -> list[Array]:
        """Each line of these arrays to its rank. They arrive in the order of their sources."""
        return list(arrays)

    def star(self, ranks: Ints, slots: Ints, roots: int) -> Star:
        """This rank's leaves stand for these entries of these ranks. It has so many roots."""
        return LocalStar(slots, roots)

    def hand_out(self, share_of: Callable[[int], T] | None) -> T:
        """Rank 0 makes each rank's share and sends it, one at a time. They may have any size."""
        assert share_of
        return share_of(0)

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and an empty list on the others."""
        return [value]

    def scatter(self, values: list[T]) -> T:
        """This rank's entry of rank 0's list."""
        return values[0]

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def concatenate(self, local: Vector, offsets: NDArray[np.int64]) -> Vector:
        """The whole of a distributed vector, on every rank."""
        return local

    def barrier(self) -> None:
        pass

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all. It must hold no collective itself."""
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            failure = error
        if self.any(failure is not None):
            first = next(e for e in self.allgather(self._portable(failure)) if e is not None)
            raise agreed(failure if failure and str(failure) == str(first) else first)

    def matrix(self, rows: sp.csr_array, own_columns: int) -> Matrix:
        """A distributed matrix from this rank's rows, whose columns are numbered globally."""
        return ScipyMatrix(rows)

    def shell(self, apply: Callable[[Vector], Vector], own_rows: int) -> Any:
        """A symmetric operator on local arrays as the backend's own kind of matrix."""
        from scipy.sparse.linalg import LinearOperator

        return LinearOperator((own_rows, own_rows), apply, apply, dtype=float)

    def in_use(self) -> AbstractContextManager[object]:
        """A stretch of many exchanges."""
        return nullcontext()

    def event(self, name: str) -> AbstractContextManager[object]:
        """A stretch of work that shows under this name in PETSc's -log_view."""
        return nullcontext()

    def versions(self) -> dict[str, str]:
        """Of the parallel libraries. Not collective."""
        return {}

    def abort(self, status: int) -> NoReturn:
        """End every rank. Not collective, and for entry points only."""
        raise SystemExit(status)

    def _reduce(self, values: Vector, operation: str) -> Vector:
        return values

    def _portable(self, error: Exception | None) -> Exception | None:
        return error
