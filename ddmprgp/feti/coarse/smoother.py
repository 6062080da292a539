"""Chebyshev's iteration of the fourth kind (Lottes 2023), scaled by each subdomain's own block."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ddmprgp.parallel.comm import Comm, Vector
from ddmprgp.qp.quadratic import Operator, add_multiple
from ddmprgp.qp.spectrum import lanczos, random_vector
from subdomains.arrays import Ints, offsets_of, ranges

Term = tuple[sp.csr_array, int]  # rows, and the column of the first one's diagonal

_NORM_STEPS, _NORM_MARGIN = 12, 1.1
_UNRESISTED = 1e-10  # of a block's norm: a motion that no row acts on is left alone


class Smoother:
    """For any matrix that is at most the given one. All is collective."""

    def __init__(self, comm: Comm, terms: Sequence[Term], modes: Ints, A: Operator) -> None:
        """This rank's rows of A are the sum of the terms.

        modes says how many amplitudes each of its subdomains has.
        """
        root = _inverse_root(terms, modes)
        start = random_vector(comm, int(modes.sum()))
        ritz = lanczos(comm, lambda x: root @ A(root @ x), start, _NORM_STEPS)
        self._scaling = sp.csr_array(root @ root) / (_NORM_MARGIN * ritz.largest or 1)

    def apply(self, A: Operator, right: Vector, degree: int) -> Vector:
        """A symmetric approximation of A⁺ · right, with degree − 1 products."""
        x, change, residual = np.zeros(len(right)), np.zeros(len(right)), right
        for step in range(1, degree + 1):
            if step > 1:
                residual = residual - A(change)
            change *= (2 * step - 3) / (2 * step + 1)
            add_multiple(change, (8 * step - 4) / (2 * step + 1), self._scaling @ residual)
            x += change
        return x


def _inverse_root(terms: Sequence[Term], modes: Ints) -> sp.csr_array:
    starts = offsets_of(modes)
    member, mode, width = (
        np.arange(len(modes)).repeat(modes),
        ranges(0 * modes, modes),
        modes.max(initial=1),
    )
    blocks = np.zeros((len(modes), width, width))
    for rows, first in terms:
        for across in range(width):
            own = np.flatnonzero(across < modes[member])
            if len(own):
                blocks[member[own], mode[own], across] += rows[
                    own, first + starts[member[own]] + across
                ]
    values, vectors = np.linalg.eigh(blocks)
    is_resisted = values > _UNRESISTED * values[:, -1:]
    scales = np.where(is_resisted, values, np.inf) ** -0.5
    roots = vectors * scales[:, None] @ vectors.swapaxes(1, 2)
    places = member * width + mode
    whole = sp.bsr_array(
        (roots, np.arange(len(modes)), np.arange(len(modes) + 1)), (len(modes) * width,) * 2
    )
    return sp.csr_array(whole)[places][:, places]
