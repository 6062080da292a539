"""Equations that no displacement meets together, found before the solve."""

import numpy as np

from ddmprgp.constraints.given import Loading
from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.errors import InputError
from ddmprgp.parallel.comm import Comm, Vector, agreed, closing
from ddmprgp.parallel.matrix import Matrix

_MOST_STEPS = 300  # rows that are still undecided then are left to the solver
_MET = 1e-7  # of the right-hand side
_NO_FORCE = 1e-9  # what a residual does to the unknowns, where it is all contradiction
_INVOLVED = 1e-2  # of the largest residual
_NAMED = 4


def refuse_contradictions(comm: Comm, B: ConstraintMatrix, loading: Loading) -> None:
    """Collective. Raises InputError, which names the entries."""
    rows = B.equality_rows
    if rows is None:
        return
    exact = np.flatnonzero(rows.compliances == 0)
    values = rows.right_hand_side(loading)[exact]
    if not comm.any(values.any()):
        return
    with closing(comm.matrix(rows.rows[exact], B.own_columns)) as matrix:
        misfits = _least_misfits(comm, matrix, values)
    if misfits is None:
        return
    given, sizes = rows.given, np.zeros(len(rows.given.places))
    np.maximum.at(sizes, given.names[rows.origins[exact]] // given.stride, np.abs(misfits))
    sizes = comm.max(sizes)
    involved = np.flatnonzero(sizes > _INVOLVED * sizes.max())
    first, *others = dict.fromkeys(given.places[index] for index in involved)
    more = f" and {len(others) - _NAMED} more" * (len(others) > _NAMED)
    rivals = f"{' and '.join(others[:_NAMED])}{more}" if others else "the supports on its nodes"
    cause = f"it contradicts {rivals}: no displacement meets them all"
    raise agreed(InputError(f"{given.source}: {first}: {cause}. Change or remove one."))


def _least_misfits(comm: Comm, matrix: Matrix, values: Vector) -> Vector | None:
    """By CG on the normal equations. None unless they prove to stay."""
    residual, size = values.copy(), comm.norm(values)
    way = slope = matrix.apply_transpose(residual)
    gain = comm.dot(slope, slope)
    for _ in range(_MOST_STEPS):
        left = comm.norm(residual)
        if left <= _MET * size:
            return None
        if gain <= (_NO_FORCE * left) ** 2:
            return residual
        image = matrix.apply(way)
        residual -= gain / comm.dot(image, image) * image
        slope = matrix.apply_transpose(residual)
        before, gain = gain, comm.dot(slope, slope)
        way = slope + gain / before * way
    return None
