"""Bodies that only contact holds: whether it can."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ddmprgp.feti.coarse.space import UNRESISTED, CoarseSpace, null_space
from ddmprgp.parallel.comm import Comm, Vector
from ddmprgp.parallel.tall import triangle
from subdomains.arrays import Floats, Ints, unit

UNBALANCED = 1e-8  # of the loads: a hundred times the rounding error of their resultants
_MOST_ROUNDS = 200  # each adds generators; a few dozen are the rule
_OFFERS_A_MOTION = 2  # in a round


@dataclass(frozen=True)
class Grip:
    """The friction that this rank's nodes can give. Arrays have an entry for each node."""

    count: int  # of tangents
    slip_bounds: Floats  # what it can give with no normal force
    slopes: Floats  # and how much more for a unit of that
    normal_of: Ints  # its contact row


def can_be_held(coarse: CoarseSpace, e: Vector, load_norm: float, grip: Grip | None = None) -> bool:
    """Collective. True if contact forces can balance every motion that is left free otherwise.

    The resultants of all admissible forces form a convex set. Non-negative least squares finds its
    nearest point to the load from a few generators, and the ranks offer those that bring it nearer.
    """
    comm, motions = coarse.comm, coarse.equality_kernel.shape[1]
    if motions == 0 or load_norm == 0:
        return True
    from scipy.optimize import nnls  # slow to import, and supported bodies do without

    basis, closing, sliding = _without_rounding(comm, coarse.closing, coarse.sliding)
    needed = comm.sum(coarse.equality_kernel.T @ e) @ basis / load_norm
    # The last coordinate limits the discs to what they can give once.
    target, generators = np.append(needed, 1), np.eye(motions + 1)[-1:]
    pushes = unit(np.pad(closing, ((0, 0), (0, 1))))
    for _ in range(_MOST_ROUNDS):
        weights = nnls(generators.T, target, maxiter=100 * len(generators))[0]
        shortfall = comm.broadcast(target - weights @ generators)
        if np.linalg.norm(shortfall) <= UNBALANCED:
            return True
        offers, discs = pushes, np.zeros(motions)
        if grip:
            slid = sliding.reshape(-1, grip.count, motions)
            best = np.einsum("nk,nkm->nm", unit(slid @ shortfall[:-1]), slid)
            cones = np.pad(closing[grip.normal_of] + grip.slopes[:, None] * best, ((0, 0), (0, 1)))
            offers, discs = np.vstack([offers, unit(cones)]), grip.slip_bounds @ best / load_norm
        count = _OFFERS_A_MOTION * motions
        best_of = partial(_best, shortfall, count)
        offers = comm.fold(best_of(offers), best_of)
        offers = np.vstack([offers, unit(np.append(comm.sum(discs), 1))])
        if (offers @ unit(shortfall)).max() <= UNBALANCED:
            break
        generators = np.vstack([generators, offers])
    return False


def _best(shortfall: Floats, count: int, *parts: Floats) -> Floats:
    """The offers that point most nearly its way."""
    offers = np.vstack(parts)
    return offers[np.argsort(offers @ shortfall, kind="stable")[-count:]]


def _without_rounding(
    comm: Comm, closing: Floats, sliding: Floats
) -> tuple[Floats, Floats, Floats]:
    """Both in a basis where the error in an unresisted motion cannot pass for resistance."""
    open_ = null_space(triangle(comm, closing))
    free = open_ @ null_space(triangle(comm, sliding @ open_))
    resisted = null_space(open_.T)
    basis = np.hstack([resisted, open_ @ null_space(free.T @ open_), free])
    closing, sliding = closing @ basis, sliding @ basis
    closing[:, resisted.shape[1] :] = 0
    closing[np.linalg.norm(closing, axis=1) <= UNRESISTED] = 0
    sliding[:, len(basis) - free.shape[1] :] = 0
    return basis, closing, sliding
