"""QR of a tall matrix whose rows are spread over the ranks (Demmel et al. 2012)."""

import numpy as np
from scipy.linalg import solve_triangular

from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Floats

_WEAK = 1e-6  # of the largest square of a singular value, or of 1


def triangle(comm: Comm, rows: Floats) -> Floats:
    """Collective. R: a few rows with the singular values and vectors of all ranks' together."""
    if rows.shape[1] == 0:
        return rows[:0]
    return comm.fold(_r_of(rows), _r_of)


def weakest_directions(comm: Comm, rows: Floats) -> Floats:
    """Collective. An orthonormal basis that holds all the singular vectors of tiny values.

    The Gram matrix is far cheaper than R, and has half its digits, which suffice for this.
    """
    squares, vectors = np.linalg.eigh(comm.sum(rows.T @ rows))
    return comm.broadcast(vectors[:, squares <= _WEAK * squares.max(initial=1)])


def orthonormalised(comm: Comm, rows: Floats) -> Floats:
    """Collective. This rank's rows of Q. The columns may be dependent to within rounding error."""
    if comm.size == 1 or rows.shape[1] == 0:
        return np.linalg.qr(rows)[0]
    for _ in range(2):  # the second mends what rounding leaves of the first
        r = triangle(comm, rows)
        np.fill_diagonal(
            r, np.where(r.diagonal() == 0, np.finfo(float).eps * np.abs(r).max(), r.diagonal())
        )
        rows = solve_triangular(r, rows.T, trans="T").T if rows.size else rows
    return rows


def _r_of(*parts: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack(parts), "r"))
