"""Total FETI (Dostál, Horák and Kučera 2006) from end to end: set up, solve, recover."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddmprgp.constraints.given import Constraints, Loading
from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.choice import coarse_space
from ddmprgp.feti.coarse.rigid_motions import can_be_held
from ddmprgp.feti.dual.operator import DualOperator
from ddmprgp.feti.dual.problem import ProjectedDual
from ddmprgp.feti.local.block_schur import BlockSchur
from ddmprgp.feti.methods.choice import Experience, Methods
from ddmprgp.feti.methods.friction import SlipBounds
from ddmprgp.feti.methods.log import Log, Report, Solution
from ddmprgp.feti.methods.undecomposed import Undecomposed
from ddmprgp.feti.options import FetiOptions, Rows
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.parallel.comm import Comm, Vector
from ddmprgp.parallel.copies import Copies
from ddmprgp.qp.results import Reason

__all__ = ["Solution", "TotalFeti"]


class TotalFeti:
    """All is collective. The subdomains are factorised once, for any constraints and loads."""

    def __init__(
        self,
        comm: Comm,
        subdomains: Sequence[Subdomain],
        components: int,
        constraints: Constraints,
        options: FetiOptions,
        is_regular: bool = False,
        copies: Copies | None = None,
    ) -> None:
        """is_regular says that the subdomains are bricks, on which the paper's steps do well.

        copies are those of the subdomains' nodes in turn, if they are at hand.
        """
        self.comm, self._options = comm, options
        self._subdomains, self._is_regular = subdomains, is_regular
        self._experience, self._peak = Experience(), 0.0
        self._has_new_rows = False
        with comm.event("FETISetUp"):
            self.schur = BlockSchur(
                comm,
                subdomains,
                components,
                constrained=constraints.nodes(components),
                nodal_scaling=options.constraints is not Rows.PAPER,
                single=options.allows_single,
                copies=copies,
            )
        self._constrain(constraints, products=0)
        self._undecomposed = Undecomposed(subdomains, self.F, self.coarse)

    def reconstrain(self, constraints: Constraints) -> None:
        """Rebuild the dual problem, for other constraints on the nodes that were named at first."""
        self.close()
        is_held_otherwise = self.comm.any(
            not np.array_equal(constraints.fixed, self.constraints.fixed)
        )
        self._constrain(constraints, self.F.products)
        if is_held_otherwise or constraints.equalities:
            self._undecomposed = Undecomposed(self._subdomains, self.F, self.coarse)
        else:
            self._undecomposed = self._undecomposed.with_other_contact(self.F, self.coarse)
        self._has_new_rows = True

    def settled(self, options: FetiOptions | None = None) -> FetiOptions:
        """The options, with MPRGP's kind of steps decided for this model."""
        has_floating_bodies = self.coarse.equality_kernel.shape[1] > 0
        return (options or self._options).settled(self._is_regular and not has_floating_bodies)

    def solve(
        self,
        loading: Loading,
        report: Report,
        start: Vector | None = None,
        options: FetiOptions | None = None,
    ) -> Solution:
        """start is a guess of the multipliers. options may differ in how to iterate."""
        options = self.settled(options)
        dual = ProjectedDual(
            self.F,
            self.coarse,
            self.coarse.Q if options.takes_long_steps else self.coarse.orthogonal_Q,
            loading.forces,
            c=self.B.right_hand_side(loading),
            peak=0 if start is None else self._peak,
        )
        log = Log(report, self.F.products)
        experience = self._experience if self._has_new_rows else replace(self._experience, steps=0)
        methods = Methods(
            dual, self._undecomposed, self.constraints, loading, options, log, start, experience
        )
        if self.B.friction_rows:
            bounds = SlipBounds(dual, self.B.friction_rows, self.B.contact_rows.scales)
            if not bounds.can_hold():
                return Solution(Reason.NO_SOLUTION)
            solution = bounds.settle(methods, start, options)
        elif can_be_held(self.coarse, dual.e, self.comm.norm(dual.forces)):
            solution = methods.solve(np.empty(0))
        else:
            return Solution(Reason.NO_SOLUTION)
        self._experience, self._peak, self._has_new_rows = methods.experience, dual.peak, False
        return solution

    def close(self) -> None:
        self.F.close()
        self.coarse.close()
        self.B.close()

    def _constrain(self, constraints: Constraints, products: int) -> None:
        comm, options, self.constraints = self.comm, self._options, constraints
        by_paper = options.constraints is Rows.PAPER
        with comm.event("FETISetUp"):
            self.B = ConstraintMatrix(comm, self.schur.interface_copies(), constraints, by_paper)
            self.coarse = coarse_space(comm, self.schur, self.B, options)
        rows_overlap = constraints.rows_share_nodes or constraints.equalities is not None
        self.F = DualOperator(comm, self.schur, self.B, rows_overlap, products)
