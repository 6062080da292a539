"""The rows for which the direct solve forms F, and their order on the rank that solves."""

import numpy as np

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.space import Layout
from ddmprgp.parallel.comm import Comm, Vector
from subdomains.arrays import Floats, Ints, Mask, unknowns_of


def springs(B: ConstraintMatrix) -> Ints:
    """The equations that have a compliance, in a dual vector. The whole bodies include them."""
    own = B.equality_rows.compliances if B.equality_rows else ()
    return B.orthonormal.stop + np.flatnonzero(own)


class WorkingSet:
    """All equations but springs, some contact rows, and their friction. All is collective."""

    def __init__(
        self, comm: Comm, B: ConstraintMatrix, needed: Mask, gaps: Vector, spare: int
    ) -> None:
        """The contact rows that are needed, and of those with the least gaps as many again.

        At least `spare` of those join.
        """
        self._comm, friction = comm, B.friction_rows
        gaps, count = np.where(needed, -np.inf, gaps), comm.count(needed.sum())
        least = np.sort(np.concatenate(comm.allgather(gaps)))[: count + max(count, spare)]
        self.contact = gaps <= least.max(initial=-np.inf)
        self.nodes = self.contact[friction.normal_of] if friction else np.zeros(0, bool)
        tangents = friction.count if friction else 1
        kinds = [
            np.setdiff1d(np.arange(B.orthonormal.stop, B.contact.start), springs(B)),
            B.contact.start + np.flatnonzero(self.contact),
            B.friction.start + unknowns_of(np.flatnonzero(self.nodes), tangents).ravel(),
        ]
        self.rows = np.concatenate(kinds)  # this rank's, in a dual vector
        counts = np.array(comm.allgather([len(rows) for rows in kinds]))  # (rank, kind)
        kind_of = np.tile(np.arange(len(kinds)), comm.size).repeat(counts.ravel())
        self.order = np.argsort(kind_of, kind="stable")  # from rank after rank to kind after kind
        self._places = np.split(np.argsort(self.order), np.cumsum(counts.sum(1))[:-1])
        equations, normal, self.size = np.cumsum(counts.sum(0)).tolist()
        self.layout = Layout(slice(equations, normal), slice(normal, self.size), tangents)

    def gather(self, values: Floats) -> Floats | None:
        """On rank 0, from each rank's values of its rows."""
        parts = self._comm.gather(values)
        return np.concatenate(parts)[self.order] if parts else None

    def scatter(self, values: Floats | None) -> Floats:
        """The reverse."""
        return self._comm.scatter([] if values is None else [values[own] for own in self._places])
