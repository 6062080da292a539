"""How a total spreads over a group: over its volume, else its area, else its nodes."""

from dataclasses import dataclass

import numpy as np

from ddmprgp.model.domain import Domain
from subdomains.arrays import Floats, Ints
from subdomains.fem.loads import over_cells, over_faces
from subdomains.mesh.mesh import Group


@dataclass(frozen=True)
class Spread:
    """Arrays have a line for each of the group's copies, whose shares add up over a node."""

    copies: Ints
    shares: Floats  # ∫ Nₐ over the whole measure
    centre: Floats
    arms: Floats  # the same of ∫ Nₐ (x − centre)


def spread_over(domain: Domain, group: Group) -> Spread:
    """Collective."""
    comm, mesh, copies = domain.comm, domain.mesh, group.nodes

    def weights(points: Floats) -> Floats:
        return domain.case.girth(points) * np.column_stack([np.ones(len(points)), points])

    columns = 1 + mesh.points.shape[1]
    has_cells, has_faces = comm.max([len(group.cells), len(group.faces)])
    integrals, total = np.empty((0, columns)), np.zeros(columns)
    if has_cells or has_faces:
        over, parts = (over_cells, group.cells) if has_cells else (over_faces, group.faces)
        integrals = over(mesh, parts, weights, columns)[copies]
        total = comm.sum(integrals.sum(0))
    if total[0] <= 0:  # as on the axis of an axisymmetric model, too
        integrals = np.column_stack([np.ones(len(copies)), mesh.points[copies]])
        integrals *= domain.copies.owned[copies, None]
        total = comm.sum(integrals.sum(0))
    shares, centre = integrals[:, 0] / total[0], total[1:] / total[0]
    return Spread(copies, shares, centre, integrals[:, 1:] / total[0] - np.outer(shares, centre))
