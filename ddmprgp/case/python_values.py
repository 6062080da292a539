"""What only a case from Python can hold: functions and arrays. Neither is sent between ranks."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ddmprgp.case.wording import Keys, place_of, refusal
from ddmprgp.errors import InputError
from subdomains.arrays import Floats


class OnFirstRank:
    """Data that is as large as the mesh, and that only the rank that reads the case needs."""

    def __init__(self, data: Any = None) -> None:
        self.data = data

    def __reduce__(self) -> tuple[type["OnFirstRank"], tuple[()]]:
        return OnFirstRank, ()

    def __repr__(self) -> str:
        return "OnFirstRank()"  # with no address, since a study names its runs by a case's text


class PositionFunction:
    """A user's function of points, (point, axis), whose values are checked."""

    def __init__(self, function: Callable[..., Any], source: str, keys: Keys, columns: int) -> None:
        self._function: Callable[..., Any] | bytes | None = function
        self._source, self._keys, self._columns = source, keys, columns

    def __call__(self, points: Floats) -> Floats:
        """(point, column)."""
        shape = len(points), self._columns
        if len(points) == 0:
            return np.empty(shape)
        assert callable(self._function)
        try:
            values = np.asarray(self._function(points.copy()))
        except Exception as error:
            raise self._error(f"the function raised {type(error).__name__}: {error}") from error
        expected = shape[: 1 if self._columns == 1 else 2]
        if values.dtype.kind not in "fiub" or values.shape not in (expected, shape, expected[1:]):
            wanted = "(n,)" if self._columns == 1 else f"(n, {self._columns})"
            raise self._error(
                f"the function gets points as an array of shape (n, {points.shape[1]}), and must"
                f" return real numbers of shape {wanted}."
            )
        values = np.broadcast_to(values.reshape(-1, self._columns), shape).astype(float)
        for point in points[~np.isfinite(values).all(1)][:1]:
            where = ", ".join(f"{coordinate:.6g}" for coordinate in point)
            raise self._error(f"the function is not finite at ({where}).")
        return values

    def __getstate__(self) -> dict[str, Any]:
        pickled = None
        with suppress(Exception):  # as of a lambda, which the other ranks then must have too
            pickled = pickle.dumps(self._function)
        return vars(self) | {"_function": pickled}

    def bind(self, case: object) -> None:
        """After it has come from the first rank: take this rank's own, from its case."""
        for key in self._keys:
            if isinstance(case, Mapping) and isinstance(key, str):
                case = case.get(key)
            elif isinstance(case, list | tuple) and isinstance(key, int):
                case = case[key] if key < len(case) else None
        if not callable(case) and isinstance(self._function, bytes):
            with suppress(Exception):
                case = pickle.loads(self._function)
        if not callable(case):
            raise self._error("this function cannot be sent to other ranks. Give each the case.")
        self._function = case

    def _error(self, cause: str) -> InputError:
        return refusal(self._source, f"{place_of(self._keys)}: {cause}")
