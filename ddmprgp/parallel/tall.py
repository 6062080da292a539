"""QR of a tall matrix whose rows are spread over the ranks (Demmel et al. 2012)."""

import numpy as np

from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Floats


def triangle(comm: Comm, rows: Floats) -> Floats:
    """Collective. R: a few rows with the same singular values and vectors as all ranks' together."""
    if rows.shape[1] == 0:
        return rows[:0]
    return comm.fold(_r_of(rows), _r_of)


def orthonormalised(comm: Comm, rows: Floats) -> Floats:
    """Collective. This rank's rows of Q. The columns may be dependent to within rounding error."""
    if comm.size == 1:
        return np.linalg.qr(rows)[0]
    own, r = np.linalg.qr(rows)
    parts = comm.gather(r)
    if parts:
        ends = np.cumsum([len(part) for part in parts])[:-1]
        parts = np.split(np.linalg.qr(np.vstack(parts))[0], ends)
    return own @ comm.scatter(parts)


def _r_of(*parts: Floats) -> Floats:
    return np.asarray(np.linalg.qr(np.vstack(parts), "r"))
