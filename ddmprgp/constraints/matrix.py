"""The constraint matrix B: its row blocks, stacked in the order of their feasible sets."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import FeasibleSet, Kind, RowBlock
from ddmprgp.constraints.contact import ContactRows
from ddmprgp.constraints.copies import CopyMap, InterfaceCopies
from ddmprgp.constraints.equalities import EqualityRows
from ddmprgp.constraints.friction import FrictionRows
from ddmprgp.constraints.given import Constraints, Loading
from ddmprgp.constraints.gluing import GluingRows
from ddmprgp.constraints.paper import PaperContactRows, against_the_one_before, paper_support_rows
from ddmprgp.constraints.supports import SupportRows
from ddmprgp.parallel.comm import Comm, Vector
from subdomains.arrays import Floats, Ints, joined, offsets_of, unknowns_of


class ConstraintMatrix:
    """This rank's rows. Slices say where they stand in a dual vector. All is collective."""

    def __init__(
        self, comm: Comm, own: InterfaceCopies, constraints: Constraints, by_paper: bool = False
    ) -> None:
        copy_map, fixed = CopyMap(comm, own, constraints.fixed), constraints.fixed
        if by_paper:
            gluing = GluingRows(copy_map, own, against_the_one_before)
            self.support_rows = paper_support_rows(copy_map, fixed)
            self.contact_rows: ContactRows = PaperContactRows(copy_map, constraints)
        else:
            gluing = GluingRows(copy_map, own)
            self.support_rows = SupportRows(copy_map.means(fixed), np.arange(len(fixed)), fixed)
            self.contact_rows = ContactRows(copy_map, constraints)
        self.gluing_rows = gluing
        blocks: list[RowBlock] = [gluing, self.support_rows, self.contact_rows]
        self.equality_rows: EqualityRows | None = None
        self.friction_rows: FrictionRows | None = None
        if constraints.equalities:
            self.equality_rows = EqualityRows(comm, copy_map, constraints.equalities)
            blocks.append(self.equality_rows)
        if constraints.friction:
            self.friction_rows = FrictionRows(
                copy_map, constraints.friction, self.contact_rows, constraints.names
            )
            blocks.append(self.friction_rows)

        self.blocks = sorted(blocks, key=lambda block: block.feasible_set.value)
        self.size = sum(block.rows.shape[0] for block in self.blocks)
        self.orthonormal = self._span_of(FeasibleSet.ORTHONORMAL_EQUALITY)
        self.contact = self._span_of(FeasibleSet.NONNEGATIVE)
        self.friction = self._span_of(FeasibleSet.DISCS)
        self.own_columns = len(own.numbers) * own.components
        self.reference_columns = unknowns_of(own.references, own.components).ravel()
        # C in Bu − Cλ = c, for the rows after the orthonormal ones. None if no rank has any.
        self.compliances = self._compliances(comm)
        self.matrix = comm.matrix(self.rows(), self.own_columns)
        self.apply, self.apply_transpose = self.matrix.apply, self.matrix.apply_transpose

    def rows(self, start: int = 0) -> sp.csr_array:
        """From this one on, which is the first of a block. Not collective."""
        firsts = offsets_of([block.rows.shape[0] for block in self.blocks])
        parts = [
            block.rows for block, first in zip(self.blocks, firsts, strict=False) if first >= start
        ]
        return sp.csr_array(sp.vstack(parts, format="csr"))

    def span(self, kind: Kind) -> slice:
        offsets = offsets_of([block.rows.shape[0] for block in self.blocks])
        index = [block.kind for block in self.blocks].index(kind)
        return slice(offsets[index], offsets[index + 1])

    def undecomposed(self) -> sp.csr_array:
        """The rows after the orthonormal ones, on the global unknowns."""
        blocks = self.equality_rows, self.contact_rows, self.friction_rows
        return sp.csr_array(sp.vstack([block.undecomposed() for block in blocks if block], "csr"))

    def row_names(self) -> Ints:
        """A number for each row that is the same on any rank count. Checkpoints store it."""
        return joined((block.names() for block in self.blocks), np.int64)

    def right_hand_side(self, loading: Loading) -> Vector:
        """c in Bu = c or Bu ≤ c."""
        return joined((block.right_hand_side(loading) for block in self.blocks), float)

    def add_yielding(self, result: Vector, multipliers: Vector) -> Vector:
        """result + Cλ, which overwrites the result. Not collective."""
        if self.compliances is not None:
            rows = slice(self.orthonormal.stop, None)
            result[rows] += self.compliances * multipliers[rows]
        return result

    def close(self) -> None:
        self.matrix.close()

    def _compliances(self, comm: Comm) -> Floats | None:
        blocks = self.equality_rows, self.contact_rows, self.friction_rows
        own = joined((block.compliances for block in blocks if block), float)
        return own if comm.any(own.any()) else None

    def _span_of(self, feasible_set: FeasibleSet) -> slice:
        sizes = [(block.feasible_set.value, block.rows.shape[0]) for block in self.blocks]
        start = sum(size for order, size in sizes if order < feasible_set.value)
        return slice(start, sum(size for order, size in sizes if order <= feasible_set.value))
