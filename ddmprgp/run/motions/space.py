"""The rigid motions that supports leave free, and linear algebra on them.

A motion is a vector of amplitudes of the kernel of Gᵀ for the equalities. Several stand in columns.
"""

import numpy as np
from scipy.linalg import solve_triangular

from ddmprgp.feti.solver import TotalFeti
from ddmprgp.model.bodies import Bodies
from ddmprgp.parallel.tall import triangle
from subdomains.arrays import Floats, Ints

DISTINCT = 0.1  # the angle from which a motion is not one that is known already
_MOVES = 1e-3  # of the largest mean square: a body that moves by 3% of that is worth naming


class MotionSpace:
    """Of at least one motion. All is collective."""

    def __init__(self, feti: TotalFeti, bodies: Bodies) -> None:
        self.comm, self.bodies = feti.comm, bodies
        self._schur, self._kernel = feti.schur, feti.coarse.equality_kernel
        self.count, self._owned = self._kernel.shape[1], feti.schur.copies.owned
        # One copy of each node on the subdomains' interfaces, which is where constraints act.
        self.copies = self._schur.kept[self._owned[self._schur.kept]]
        modes = [self._schur.rigid(amplitudes)[self.copies] for amplitudes in self._kernel.T]
        self.modes = np.stack(modes, 2)  # (node, axis, motion)
        self.at_nodes = self._schur.copies.directory(
            self._schur.copies.numbers[self.copies], self.modes
        )
        nodes = bodies.sums(np.ones((len(self.copies), 1)), self.copies)[:, 0]
        weights = nodes[bodies.of_copy[self.copies]] ** -0.5
        # ‖size · z‖² is the sum of the bodies' mean squares.
        self.size = self.factor([self.modes * weights[:, None, None]])

    def field(self, motion: Floats) -> Floats:
        """(copy, axis)."""
        return self._schur.rigid(self._kernel @ motion)

    def holding_unknowns(self, motions: Floats) -> Ints:
        return self._schur.holding_unknowns(self._kernel @ motions)

    def least(self, motions: Floats, displacement: Floats) -> Floats:
        """The combination of these motions that leaves the least displacement when it is added."""
        if motions.shape[1] == 0:
            return np.zeros(self.count)
        owned = self._owned
        modes = np.array([field[owned].ravel() for field in self.fields(motions)])
        gram = self.comm.sum(modes @ modes.T)
        return -motions @ np.linalg.solve(gram, self.comm.sum(modes @ displacement[owned].ravel()))

    def movers(self, motions: Floats) -> str:
        squares = np.sum((self.modes @ motions) ** 2, (1, 2))
        totals = self.bodies.sums(np.column_stack([squares, 0 * squares + 1]), self.copies)
        means = totals[:, 0] / totals[:, 1]
        names = [self.bodies.names[b] for b in np.flatnonzero(means > _MOVES * means.max())]
        if len(names) > 4:
            return f"{', '.join(names[:3])} and {len(names) - 3} more bodies"
        return " and ".join(names)

    def fields(self, motions: Floats) -> list[Floats]:
        return [self.field(motion) for motion in motions.T]

    def factor(self, parts: list[Floats], *common: Floats) -> Floats:
        """A square R with ‖R z‖ = ‖all ranks' parts · z‖. All ranks have the common parts."""
        count = self.count
        own = np.vstack([np.zeros((count, count)), *(part.reshape(-1, count) for part in parts)])
        return np.asarray(np.linalg.qr(np.vstack([triangle(self.comm, own), *common]), "r"))

    def strengths(
        self, among: Floats, parts: list[Floats], metric: Floats
    ) -> tuple[Floats, Floats]:
        """The stationary values of ‖parts · z‖ / ‖metric · z‖ among these motions, and their z."""
        unit = solve_triangular(np.linalg.qr(metric @ among, "r"), among.T, trans="T").T
        _, strengths, ways = np.linalg.svd(self.factor(parts) @ unit, full_matrices=False)
        return strengths, unit @ ways.T

    def under(self, among: Floats, parts: list[Floats], metric: Floats) -> Floats:
        """Those of these motions on which the parts are no larger than the motion itself."""
        if among.shape[1] == 0:
            return among
        strengths, motions = self.strengths(among, parts, metric)
        return self.extended(motions[:, :0], motions[:, strengths <= 1])

    def extended(self, known: Floats, more: Floats) -> Floats:
        """The known motions, which are orthonormal, and then what is really new in the others."""
        if more.shape[1] == 0:
            return known
        basis, others = self.size @ known, np.linalg.qr(self.size @ more)[0]
        ways, angles, _ = np.linalg.svd(others - basis @ (basis.T @ others), full_matrices=False)
        return np.hstack([known, solve_triangular(self.size, ways[:, angles > DISTINCT])])
