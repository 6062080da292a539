"""Small dense algebra on a basis of rigid motions."""

import numpy as np
from scipy.linalg import lapack

from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Floats, Ints


def fixing_unknowns(modes: Floats) -> Ints:
    """As many rows as there are modes, so spread that holding them holds every mode firmly."""
    if modes.size == 0:
        return np.empty(0, np.intp)
    return lapack.dgeqp3(modes.T)[1][: modes.shape[1]] - 1


def fixing_rows(comm: Comm, modes: Floats) -> Ints:
    """Collective. This rank's share of the same, for the rows of all ranks."""

    def firmest(*offers: Floats) -> Floats:
        stacked = np.vstack(offers)
        return stacked[fixing_unknowns(stacked[:, 2:])]

    own = fixing_unknowns(modes)
    chosen = comm.fold(np.column_stack([np.full(len(own), comm.rank), own, modes[own]]), firmest)
    return chosen[chosen[:, 0] == comm.rank, 1].astype(np.intp)


def orthonormal(columns: Floats) -> Floats:
    """numpy.linalg.qr's Q, in a third of its time on small matrices."""
    return lapack.dorgqr(*lapack.dgeqrf(columns)[:2])[0] if columns.size else columns
