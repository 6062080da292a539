"""The constraints as a model gives them: on the global unknowns, with no thought of subdomains.

The unknown of a node's component has the number node · components + component. Each row is given
by exactly one rank, which need not hold its nodes. An optional part is None on all ranks or none.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Equalities:
    """rows · u = the loading's `values`. The rows may share nodes, and depend on each other.

    A row with a compliance is a spring: it misses its value by that times its force.
    """

    rows: sp.csr_array  # (row, unknown)
    names: Ints  # (row): entry · stride + a number that is the same on any rank count
    stride: int
    source: str  # of the case
    places: list[str]  # (entry), for messages
    compliances: Floats  # (row)


@dataclass(frozen=True)
class Friction:
    """The contact rows that resist sliding, by a force of up to coulomb · normal force + tresca.

    All but `rows` have an entry for each such contact row.
    """

    of: Ints  # which contact row it is
    rows: sp.csr_array  # (contact row · tangent, unknown): the relative displacements
    coulomb: Floats
    tresca: Floats  # a force
    across_gaps: Mask  # whether the Tresca force acts where the contact is open, too
    compliances: Floats | None = None  # how far a unit of force shifts it while it sticks


@dataclass(frozen=True)
class Constraints:
    """The left-hand sides, which all load steps share."""

    fixed: Ints  # unknowns with a prescribed value
    contact: sp.csr_array  # (row, unknown): contact · u ≤ the loading's `gaps`
    names: Ints  # (contact row): numbers that tell them apart, the same on any rank count
    friction: Friction | None = None
    equalities: Equalities | None = None
    compliances: Floats | None = None  # (contact row): how far a unit of force presses it in
    rows_share_nodes: bool = False  # as mortar rows do; the same on all ranks
    # Nodes that no constraint acts on yet, but later ones may.
    reserved: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def nodes(self, components: int) -> Ints:
        """All that this rank's rows act on, or may come to."""
        unknowns = [self.fixed, self.contact.indices]
        unknowns += [part.rows.indices for part in (self.friction, self.equalities) if part]
        return np.union1d(np.concatenate(unknowns) // components, self.reserved)


@dataclass(frozen=True)
class Loading:
    """The right-hand sides of one load step."""

    forces: Floats  # (copy, component), on this rank's subdomains in turn
    prescribed: Floats  # of the fixed unknowns
    gaps: Floats  # of the contact rows
    anchors: Floats | None = None  # the values of the friction rows at which nothing has slipped
    values: Floats | None = None  # of the equalities; None is zero
