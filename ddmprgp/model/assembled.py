"""Checking a user's own subdomain matrices and constraints, and putting them in FETI's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.given import Constraints, Loading
from ddmprgp.errors import InputError
from ddmprgp.feti import subdomain as internal
from ddmprgp.parallel.comm import Comm, agreed
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.directory import Directory
from ddmprgp.parallel.operands import real_array
from subdomains.arrays import Floats, Ints

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Subdomain:
    """One subdomain with no supports applied. Equal global numbers are glued.

    Subdomains that hold the very same stiffness object share one factorisation.
    """

    stiffness: Any  # symmetric and positive semidefinite; SciPy sparse, or a NumPy array
    load: Any
    kernel: Any  # a basis of the null space of the stiffness, as columns; None if it has none
    numbers: Any  # the global number of each unknown


def assembled_problem(
    comm: Comm, subdomains: Sequence[Subdomain], fixed: Any, prescribed: Any, rows: Any, gaps: Any
) -> tuple[list[internal.Subdomain], Constraints, Loading]:
    """Collective."""
    offsets, here = comm.offsets(len(subdomains)), f" on rank {comm.rank}" * (comm.size > 1)
    if offsets[-1] == 0:
        raise agreed(InputError("subdomains: there are none on any rank."))
    with comm.together():
        matrices: dict[int, Any] = {}
        checked = [
            _subdomain(f"subdomains[{i}]{here}", given, offsets[comm.rank] + i, matrices)
            for i, given in enumerate(subdomains)
        ]
        fixed = _numbers(f"fixed{here}", fixed)
        prescribed = _values(f"prescribed{here}", prescribed, len(fixed))
        rows = sp.csr_array((0, 1) if rows is None else _matrix(f"inequalities{here}", rows))
        gaps = _values(f"gaps{here}", gaps, rows.shape[0])
    pieces = [piece for piece, _ in checked]
    copies = Copies(comm, np.concatenate([np.empty(0, np.int64), *(p.nodes for p in pieces)]))
    for name, numbers in (("fixed", fixed), ("inequalities", rows.indices)):
        unknown = numbers[copies.at(numbers, np.ones(len(copies.numbers))) == 0]
        with comm.together():
            if len(unknown):
                raise InputError(f"{name}{here}: no subdomain has the number {unknown[0]}.")
    fixed, prescribed = _each_once(comm, copies.numbers[copies.owned], fixed, prescribed)
    forces = np.concatenate([[], *(load for _, load in checked)])[:, None]
    return (
        pieces,
        Constraints(fixed, rows, comm.offsets(len(gaps))[comm.rank] + np.arange(len(gaps))),
        Loading(forces, prescribed, gaps),
    )


def _each_once(comm: Comm, owned: Ints, fixed: Ints, values: Floats) -> tuple[Ints, Floats]:
    directory = Directory(comm, fixed, values)
    low, high = (directory.total(owned, pick, np.nan) for pick in (np.minimum, np.maximum))
    with comm.together():
        for i in np.flatnonzero(low < high)[:1]:
            raise InputError(f"prescribed: number {owned[i]} is set to {low[i]:g} and {high[i]:g}.")
    return owned[low == high], low[low == high]


def _subdomain(
    name: str, given: Subdomain, number: int, matrices: dict[int, Any]
) -> tuple[internal.Subdomain, Floats]:
    if not isinstance(given, Subdomain):
        raise InputError(f"{name}: expected a ddmprgp.Subdomain, not {type(given).__name__}.")
    numbers = _numbers(f"{name}: numbers", given.numbers)
    size = len(numbers)
    if size == 0 or len(np.unique(numbers)) < size:
        raise InputError(f"{name}: numbers: expected one or more, each only once.")
    if id(given.stiffness) not in matrices:
        matrices[id(given.stiffness)] = _matrix(f"{name}: stiffness", given.stiffness)
    K = matrices[id(given.stiffness)]
    if K.shape != (size, size):
        raise InputError(
            f"{name}: stiffness has the shape {K.shape}, but there are {size} numbers."
        )
    if abs(K - K.T).max() > _ROUNDING * abs(K).max():
        raise InputError(f"{name}: stiffness is not symmetric.")
    kernel = _kernel(f"{name}: kernel", given.kernel, K)
    return internal.Subdomain(number, K, kernel, numbers), _values(
        f"{name}: load", given.load, size
    )


def _kernel(name: str, given: Any, K: Any) -> Floats:
    size = K.shape[0]
    kernel = np.empty((size, 0)) if given is None else real_array(name, given)
    kernel = kernel[:, None] if kernel.ndim == 1 else kernel
    if kernel.ndim != 2 or len(kernel) != size or not np.isfinite(kernel).all():
        raise InputError(f"{name}: expected finite columns of {size} entries.")
    if kernel.size == 0:
        return kernel
    # Rotations about a far origin are nearly translations, which would spoil the coarse matrix.
    lengths = np.linalg.norm(kernel, axis=0)
    basis, strengths, _ = np.linalg.svd(kernel / np.where(lengths > 0, lengths, 1), False)
    if len(strengths) < kernel.shape[1] or strengths[-1] < _ROUNDING:
        raise InputError(f"{name}: its columns are not independent.")
    if np.abs(K @ basis).max() > _ROUNDING * (abs(K) @ np.abs(basis)).max():
        mend = "Give the matrix without supports, and the supports as `fixed`."
        raise InputError(f"{name}: the stiffness does not annihilate it. {mend}")
    return basis


def _matrix(name: str, given: Any) -> Any:
    is_sparse = sp.issparse(given)
    matrix: Any = sp.csr_array(given, copy=True) if is_sparse else real_array(name, given)
    if matrix.ndim != 2 or not np.isfinite(real_array(name, matrix.data)).all():
        raise InputError(f"{name}: expected a matrix of finite numbers.")
    if is_sparse:
        matrix.sum_duplicates()
    return matrix.astype(float, copy=False)


def _numbers(name: str, given: Any) -> Ints:
    numbers = np.asarray(given)
    if numbers.ndim != 1 or (
        numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0)
    ):
        raise InputError(f"{name}: expected a list of whole numbers, 0 or more.")
    return numbers.astype(np.int64)


def _values(name: str, given: Any, length: int) -> Floats:
    values = real_array(name, given)
    if values.shape not in ((), (length,)) or not np.isfinite(values).all():
        raise InputError(f"{name}: expected one finite number, or {length} of them.")
    return np.broadcast_to(values, length).copy()
