"""The natural coarse space: G = RᵀBᵀ. Its unknowns are the subdomains' rigid motions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.coarse.face import Face
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.feti.slip_state import SlipState
from ddmprgp.parallel.comm import Comm, Vector, closing
from ddmprgp.parallel.matrix import Matrix
from ddmprgp.parallel.sparse import compacted
from ddmprgp.parallel.tall import triangle
from subdomains.arrays import Floats, Mask

UNRESISTED = 1e-9  # ‖Gᵀz‖ / ‖z‖ below which nothing holds the rigid motion z


@dataclass(frozen=True)
class Layout:
    """Where the bounded rows stand in a dual vector: after the equalities, and friction last."""

    contact: slice
    friction: slice
    tangents: int  # of a node with friction

    def without(self, equalities: int) -> "Layout":
        contact, friction = (
            slice(span.start - equalities, span.stop - equalities)
            for span in (self.contact, self.friction)
        )
        return Layout(contact, friction, self.tangents)

    def all_closed(self) -> tuple[Mask, SlipState]:
        """Every row touching, and every node sticking."""
        nodes = (self.friction.stop - self.friction.start) // self.tangents
        slips = SlipState.sticking(self.friction, np.ones(nodes), np.zeros((nodes, self.tangents)))
        return np.ones(self.contact.stop - self.contact.start, bool), slips


class CoarseSpace(ABC):
    """Coarse vectors hold the rigid amplitudes of this rank's subdomains. All is collective."""

    clusters = 0  # on all ranks, if there is a second level
    Q: Face  # of all rows
    orthogonal_Q: Face  # the same, with the projector Gᵀ(GGᵀ)⁺G at whatever cost
    # The motions that only contact can resist, and how they close gaps and slide.
    equality_kernel: Floats
    closing: Floats
    sliding: Floats

    def __init__(self, comm: Comm, layout: Layout) -> None:
        self.comm, self.contact, self.friction = comm, layout.contact, layout.friction

    @abstractmethod
    def face(self, touching: Mask, slips: SlipState) -> Face:
        """Of the equalities, these contact rows, and what friction leaves free."""

    @abstractmethod
    def rigid_gaps(self, amplitudes: Vector) -> Vector:
        """Gᵀα: what these rigid motions of the subdomains do to the rows."""

    @abstractmethod
    def resultants(self, multipliers: Vector) -> Vector:
        """Gλ: the force and moment that the multipliers put on each subdomain."""

    @abstractmethod
    def close(self) -> None: ...

    def count_unresisted(self) -> int:
        """Of the rigid motions that no row at all acts on."""
        return null_space(triangle(self.comm, np.vstack([self.closing, self.sliding]))).shape[1]


def times_modes(comm: Comm, rows: sp.csr_array, R: RigidModes) -> Matrix:
    """Collective. Rows of B as rows of Gᵀ = BR. Only the rows of R that they use are formed."""
    narrow, columns = compacted(rows)
    firsts = comm.offsets(R.shape[0])
    owners = np.searchsorted(firsts, columns, "right") - 1
    with closing(comm.star(owners, columns - firsts[owners], R.shape[0])) as star:
        is_used = star.sum(np.ones(len(columns))) > 0
        offsets = comm.offsets(int(is_used.sum()))
        columns = star.fetch(offsets[comm.rank] + np.cumsum(is_used) - 1.0).astype(np.int64)
    entries = narrow.data, columns[narrow.indices], narrow.indptr
    with (
        closing(
            comm.matrix(sp.csr_array(entries, (rows.shape[0], offsets[-1])), int(is_used.sum()))
        ) as left,
        closing(block_diagonal_matrix(comm, R.rows(np.flatnonzero(is_used)))) as right,
    ):
        return left.times(right)


def block_diagonal_matrix(comm: Comm, own: sp.csr_array) -> Matrix:
    """Collective. Of each rank's block."""
    offsets = comm.offsets(own.shape[1])
    entries = own.data, own.indices + offsets[comm.rank], own.indptr
    return comm.matrix(sp.csr_array(entries, (own.shape[0], offsets[-1])), own.shape[1])


def null_space(matrix: Floats, faint: float = UNRESISTED) -> Floats:
    columns = matrix.shape[1]
    _, values, vectors = np.linalg.svd(np.vstack([matrix, np.zeros((columns, columns))]), False)
    return vectors[values <= faint].T
