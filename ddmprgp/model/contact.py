"""One contact of a case, as this rank's share of its inequalities."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddmprgp.case.schema import FrictionLaw
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.directory import Directory
from subdomains.arrays import Floats, Ints, unit, unknowns_of
from subdomains.contact.meeting import Meeting, NodesWithoutRows
from subdomains.contact.mortar import Supported
from subdomains.contact.obstacles import Motion, Shape
from subdomains.contact.rows import Rows
from subdomains.contact.smooth import MOST_FANS

_CORNER_SHARE = 0.2  # of each of its midsides, which gives a tri6 corner about a sixth of the area


@dataclass(frozen=True)
class Midsides:
    """The nodal rows at the midsides of tri6 faces, whose corners have no area of their own."""

    rows: Ints
    corners: Ints  # (row, 2), global numbers

    def to_corners(self, copies: Copies, nodes: Ints, values: Floats) -> Floats:
        """Collective. The values, with each corner given its share of its midsides'."""
        shares = _CORNER_SHARE * values[self.rows].repeat(2, axis=0)
        return values + copies.directory(self.corners.ravel(), shares).total(nodes)


@dataclass(frozen=True)
class Geometry:
    """This rank's part of the surfaces of a contact. Nodes are the meeting's."""

    meeting: Meeting
    supported: Supported
    row_nodes: Ints  # those that have a row on any rank
    nodes_without_rows: NodesWithoutRows | None = None  # of mortar rows, with global numbers


@dataclass(frozen=True)
class Blends:
    """How much the patch of each of this rank's mortar rows counts at the nodes of other rows."""

    names: Ints  # of those, on any rank
    weights: sp.csr_array  # (row, name)

    @classmethod
    def none(cls) -> "Blends":
        return cls(np.empty(0, np.int64), sp.csr_array((0, 0)))


@dataclass(frozen=True)
class Contact:
    """Its rows are those of its nodes or patches, and then those of points that these missed."""

    place: str
    description: dict[str, Any]  # for the summary
    law: FrictionLaw | None
    rows: Rows
    has_geometry: bool  # on any rank. Nodes alone, or a box's side on a plane, need none
    geometry: Geometry | None
    surface_nodes: Ints  # those of this rank's own faces, if it has a geometry on any
    shape: Shape | None = None  # of an obstacle
    motion: Motion | None = None  # that has brought the obstacle to where its shape is
    stiffness: float | None = None  # pressure per overlap; None is exact contact
    stick_slope: float | None = None  # shear per elastic slip; None sticks rigidly
    patches: int = 0  # how many of this rank's first rows are mortar rows
    blends: Blends | None = None  # None on all ranks or on none
    held_edges: int = 0  # how many of this rank's first point rows lie on the edge of a support
    is_nodal: bool = False  # each row but those of points acts on one node
    midsides: Midsides | None = None  # None on all ranks or on none
    side: int = 1  # −1 where the rows belong to the second surface of a pair
    normal_error: float = 0  # in radians
    faceting: float = 0  # the facets' distance from a curved surface, over its radius
    # For each point row, the row at which its results are shown.
    hosts: Ints = field(default_factory=lambda: np.empty(0, np.intp))

    @property
    def is_rough(self) -> bool:
        return self.law is not None and bool(self.law.coulomb or self.law.tresca)

    @property
    def compliances(self) -> Floats:
        """Of each row: its overlap under a unit of force."""
        return (
            1 / (self.stiffness * self.rows.areas) if self.stiffness else np.zeros(len(self.rows))
        )

    @property
    def stick_compliances(self) -> Floats:
        """Of each row: its elastic slip under a unit of force."""
        slopes = (self.stick_slope or 0) * self.rows.areas
        return 1 / np.where(slopes > 0, slopes, np.inf)

    def travel(self, before: Motion | None, points: Floats) -> Floats:
        """How far its obstacle has slid past these points since it had that motion."""
        if self.motion is None:
            return np.zeros(points.shape)
        return self.motion.travel(before or self.motion.times(0), points)

    @property
    def shown(self) -> Rows:
        """Its rows without those of points."""
        return self.rows.only(np.arange(len(self.rows) - len(self.hosts)))

    @cached_property
    def matrix(self) -> sp.csr_array:
        """matrix · u ≤ rows.gaps, on the global unknowns."""
        return along(self.rows.coupling, self.rows.normals)

    @cached_property
    def tangents(self) -> Floats:
        """(row, tangent, axis): an orthonormal basis, less the directions that cannot slip."""
        normals = -unit(self.rows.normals)
        if normals.shape[1] == 2:
            basis = (normals[:, ::-1] * (1, -1))[:, None]
        else:
            # Not the normal's least component, which rounding could change on a restart.
            across = np.where(np.abs(normals[:, :1]) < 0.777, [1.0, 0, 0], [0, 1.0, 0])
            second = unit(np.cross(normals, across))
            basis = np.stack([np.cross(second, normals), second], 1)
        if not self.rows.locked.any():
            return basis
        locked = basis * self.rows.locked[:, None]
        strengths, ways = np.linalg.eigh(locked @ locked.swapaxes(1, 2))
        return ways * (strengths < 0.25)[:, None] @ ways.swapaxes(1, 2) @ basis

    @cached_property
    def tangent_matrix(self) -> sp.csr_array:
        """For each row in turn, the relative displacements along its tangents."""
        count, axes = self.tangents.shape[1:]
        repeated = self.rows.coupling[np.arange(len(self.rows)).repeat(count)]
        return along(repeated, self.tangents.reshape(-1, axes))

    def in_space(self, tangential: Floats) -> Floats:
        """Vectors from their components (row, tangent)."""
        return np.einsum("nk,nka->na", tangential, self.tangents)

    def blended(self, copies: Copies, values: Floats) -> Floats:
        """Collective. Forces or areas (row, column), as they count for each node's pressure."""
        if self.midsides:
            return self.midsides.to_corners(copies, self.shown.nodes, values)
        if self.blends is None:
            return values
        shares, own = (
            self.blends.weights.T @ values[: self.patches],
            self.rows.names[: self.patches],
        )
        directory = Directory(copies.comm, self.blends.names, shares, copies.homes_of(MOST_FANS))
        return np.vstack([directory.total(own), values[self.patches :]])

    def with_points(self, comm: Comm, points: Rows) -> "Contact":
        """Collective. With these rows too, which this rank was dealt."""
        shown, nodes = self.shown, points.coupling.shape[1]
        order = np.argsort(shown.nodes, kind="stable")
        hosts = order[np.searchsorted(shown.nodes[order], points.nodes)]
        taken = max(comm.max(self.rows.names.max(initial=0)) + 1, nodes * MOST_FANS)
        names = int(taken) + comm.offsets(len(points))[comm.rank] + np.arange(len(points))
        rows = self.rows.then(replace(points, names=names))
        return replace(self, rows=rows, hosts=np.concatenate([self.hosts, hosts]))


def along(coupling: sp.csr_array, directions: Floats) -> sp.csr_array:
    """The rows on the unknowns that give each coupled displacement along its row's direction."""
    axes = directions.shape[1]
    values = coupling.data[:, None] * directions.repeat(np.diff(coupling.indptr), axis=0)
    columns = unknowns_of(coupling.indices.astype(np.int64), axes)
    shape = len(directions), coupling.shape[1] * axes
    return sp.csr_array(
        (values.ravel(), columns.ravel(), axes * coupling.indptr.astype(np.int64)), shape
    )
