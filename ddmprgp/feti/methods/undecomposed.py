"""What the direct solve keeps from one loading to the next, and what it would cost."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import Kind
from ddmprgp.feti.coarse.space import CoarseSpace
from ddmprgp.feti.direct.bodies import WholeBodies
from ddmprgp.feti.dual.operator import DualOperator
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.parallel.comm import Vector
from ddmprgp.parallel.machine import memory_per_rank

_LARGEST = 600_000  # unknowns; beyond, even finding out what a factor would cost is too dear
# Measured on the assemblies: a step of the iteration takes as long as so many operations of dense
# algebra for each of a rank's unknowns, and as if it had so many more. Assembling and ordering a
# body takes as long as so many steps on its unknowns.
_FLOPS_AN_UNKNOWN, _OVERHEAD, _STEPS_TO_ASSEMBLE = 7000, 10_000, 60
_DENSE_FACTORS = 30  # that a solve takes
_MEMORY_SHARE = 0.5  # of a rank's
_DENSE_COPIES = 4  # of F, while it is formed


class Undecomposed:
    """The whole bodies, made when first needed. They serve while supports and equations stay."""

    def __init__(
        self, subdomains: Sequence[Subdomain], F: DualOperator, coarse: CoarseSpace
    ) -> None:
        self._subdomains, self._F, self._coarse = subdomains, F, coarse
        self._bodies: WholeBodies | None = None

    def with_other_contact(self, F: DualOperator, coarse: CoarseSpace) -> "Undecomposed":
        other = Undecomposed(self._subdomains, F, coarse)
        other._bodies = self._bodies
        return other

    @property
    def bodies(self) -> WholeBodies:
        """Collective."""
        if self._bodies is None:
            schur, B = self._F.schur, self._F.B
            supports = np.zeros(B.size)
            supports[B.span(Kind.SUPPORT)] = 1
            self._bodies = WholeBodies(
                schur.copies,
                self._subdomains,
                is_fixed=schur.spread(B.apply_transpose(supports)) != 0,
                holding=schur.holding_unknowns(self._coarse.equality_kernel),
                equations=self._as_springs(),
            )
        return self._bodies

    def _as_springs(self) -> sp.csr_array | None:
        """The equations, each times the root of the stiffness that it gets."""
        rows = self._F.B.equality_rows
        if rows is None:
            return None
        return sp.csr_array(sp.diags_array(rows.stiffnesses**0.5) @ rows.undecomposed())

    def fits(self, rows: int) -> bool:
        """Collective. Whether the memory holds the factors, and F for so many rows."""
        needed = 8 * (self.bodies.entries + _DENSE_COPIES * rows**2)
        return bool(needed <= _MEMORY_SHARE * memory_per_rank(self._F.comm))

    def cost(self, x: Vector, limit: float) -> float:
        """Collective. In steps of the iteration, if the contact stays like that of x.

        Once it is known to pass the limit, it may be too low.
        """
        schur, comm = self._F.schur, self._F.comm
        unknowns = comm.count(schur.copies.owned.sum()) * schur.components
        rows = comm.count(np.count_nonzero(x[self._F.B.orthonormal.stop :]))
        share = unknowns / comm.size + _OVERHEAD
        dense = _DENSE_FACTORS * rows**3 / 3 / (_FLOPS_AN_UNKNOWN * share)
        if unknowns > _LARGEST or dense > limit:
            return math.inf if unknowns > _LARGEST else dense
        bodies = self.bodies
        if not self.fits(2 * rows):
            return math.inf
        return dense + (_STEPS_TO_ASSEMBLE * bodies.size + bodies.flops / _FLOPS_AN_UNKNOWN) / share
