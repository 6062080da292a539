"""The rows of B that friction adds: one for each tangent of a contact row."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import FeasibleSet, Kind, row_name
from ddmprgp.constraints.contact import ContactRows
from ddmprgp.constraints.copies import CopyMap
from ddmprgp.constraints.given import Friction, Loading
from subdomains.arrays import Floats, Ints, row_sums, unknowns_of

_DEPENDENT = 1e-12  # a squared length that is rounding error, in rows of length 1
_ROUNDING = 1e-9  # of the terms of a slip that supports force


class FrictionRows:
    """A node's rows share one scale, so that its bound stays a disc.

    A node here is a contact row that has friction and can move. Arrays have a line for each.
    """

    kind, feasible_set = Kind.FRICTION, FeasibleSet.DISCS

    def __init__(
        self, copy_map: CopyMap, given: Friction, contact: ContactRows, contact_names: Ints
    ) -> None:
        """Collective."""
        count, normal_rows = copy_map.components - 1, contact.rows
        self.given, self._copy_map = given, copy_map
        self.count = count  # of a node's tangents
        self.kept = np.flatnonzero(contact.is_movable[given.of])  # among the given nodes
        self.normal_of = (np.cumsum(contact.is_movable) - 1)[given.of[self.kept]]  # its contact row
        self._names = contact_names[given.of[self.kept]]
        whole, self.rows = copy_map.on_copies(given.rows[unknowns_of(self.kept, count).ravel()])
        squares = row_sums(whole, whole.data**2).reshape(-1, count).max(1, initial=0)
        soft = 0 * squares if given.compliances is None else given.compliances[self.kept]
        squares += soft
        # A row that may not slip at all is empty, and any scale will do.
        self.scale = np.where(squares > 0, squares, squares.max(initial=0) or 1) ** -0.5
        self.rows.data *= self.scale.repeat(count).repeat(np.diff(self.rows.indptr))
        self.compliances = (soft * self.scale**2).repeat(count)

        # Supports can leave a direction no motion, or none but what the normal row decides.
        normals, each = normal_rows[self.normal_of], [self.rows[k::count] for k in range(count)]
        self._leaning = np.stack([_dots(rows, normals) for rows in each], 1)
        gram = self.gram = np.stack([np.stack([_dots(a, b) for b in each], 1) for a in each], 1)
        gram += self.compliances.reshape(-1, count, 1) * np.eye(count)
        values, vectors = np.linalg.eigh(gram - self._leaning[:, None] * self._leaning[..., None])
        self.held = vectors * (values < _DEPENDENT)[:, None] @ vectors.swapaxes(1, 2)

    def names(self) -> Ints:
        return row_name(self.kind, self._names[:, None], np.arange(self.count)).ravel()

    def undecomposed(self) -> sp.csr_array:
        """The same rows on the global unknowns, with the supported ones too."""
        rows = self.given.rows[unknowns_of(self.kept, self.count).ravel()]
        return sp.csr_array(sp.diags_array(self.scale.repeat(self.count)) @ rows)

    def anchors(self, loading: Loading) -> Floats:
        """(node, tangent), in the model's own units."""
        if loading.anchors is None:
            return np.zeros((len(self.kept), self.count))
        return loading.anchors.reshape(-1, self.count)[self.kept]

    def right_hand_side(self, loading: Loading) -> Floats:
        moved = self._copy_map.moved_by_supports(self.given.rows, loading.prescribed)
        left = self.anchors(loading) - moved.reshape(-1, self.count)[self.kept]
        return (left * self.scale[:, None]).ravel()

    def forced_slips(self, normal_sides: Floats, sides: Floats) -> Floats:
        """What the supports make a closed node slip, given c of the normal rows and of these."""
        sides = sides.reshape(-1, self.count)
        decided = self._leaning * normal_sides[self.normal_of, None]
        slips = np.einsum("nij,nj->ni", self.held, decided - sides)
        rounding = _ROUNDING * (np.abs(decided) + np.abs(sides)).max(1, initial=0)
        return slips * (np.abs(slips).max(1, initial=0) > rounding)[:, None]

    def forces(self, multipliers: Floats) -> Floats:
        """Unscaled, (node, tangent), for all the given nodes."""
        forces = np.zeros((len(self.given.of), self.count))
        forces[self.kept] = multipliers.reshape(-1, self.count) * self.scale[:, None]
        return forces


def _dots(one: sp.csr_array, other: sp.csr_array) -> Floats:
    products = sp.csr_array(one.multiply(other))
    return row_sums(products, products.data)
