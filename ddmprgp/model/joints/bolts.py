"""Bolts that are cut: the half ahead shifts back along the axis by the bolt's shortening."""

import numpy as np

from ddmprgp.case.schema import Bolt
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.model.supports import Supports
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints, positions_in, row_sums, unknowns_of

_ACROSS = 1e-6  # the cosine between a bolt's axis and a direction in which its cut may be held


def bolt_equations(domain: Domain, supports: Supports, others: list[Equations]) -> list[Equations]:
    """Collective. Refuses a cut that supports or the other equations hold shut."""
    case, axes, result = domain.case, domain.case.physics.components, []
    if case.bolts and not domain.cuts:
        cause = "a box has no groups of cells. Use a mesh file."
        raise agreed(domain.error(domain.key(case.bolts[0]), cause))
    for bolt, pairs in zip(case.bolts, domain.cuts, strict=True):
        domain.references.place(domain.mesh.points, bolt, np.array(bolt.point))
        pairs = pairs[domain.copies.owners(pairs[:, 0]) == domain.comm.rank]
        _refuse_bridges(domain, bolt, pairs, supports, others)
        behind, ahead = (unknowns_of(nodes, axes).ravel() for nodes in pairs.T)
        along, ones = np.tile(bolt.axis or (), len(pairs)), np.ones(len(ahead))
        unknowns = np.array([ahead, behind, 0 * ahead + shortening_unknown(domain, bolt)])
        rows = rows_of(
            domain, len(ahead), np.arange(len(ahead)), unknowns, np.array([ones, -ones, along])
        )
        result.append(
            Equations(bolt.place, rows, behind, 0 * ones, entry=bolt, directions=along[:, None])
        )
    return result


def shortening_unknown(domain: Domain, bolt: Bolt) -> int:
    return int(domain.references.nodes_of(bolt)[0]) * domain.case.physics.components


def preloads(domain: Domain) -> Floats:
    """The forces that the bolts are tightened to, (copy, component)."""
    forces = np.zeros(domain.mesh.points.shape)
    for bolt in domain.case.bolts:
        forces[domain.references.copies_of(bolt), 0] = bolt.force or 0
    return forces


def _refuse_bridges(
    domain: Domain, bolt: Bolt, pairs: Ints, supports: Supports, others: list[Equations]
) -> None:
    comm, axis, nodes = domain.comm, np.array(bolt.axis), pairs.ravel()
    holders = domain.copies.at(nodes, 1.0 * supports.entry)[:, np.abs(axis) > _ACROSS]
    holder = int(comm.max(holders.max(initial=-1)))
    rivals = [supports.entries[holder].place] if holder >= 0 else []
    on_cut, is_acting = comm.fold(np.sort(nodes), np.union1d), []
    for rows in (own.rows for own in others if own.compliances is None):
        node, component = np.divmod(rows.indices, len(axis))
        pulls = row_sums(rows, rows.data * axis[component] * (positions_in(on_cut, node) >= 0))
        is_acting.append((np.abs(pulls) > _ACROSS).any())
    exact = [own for own in others if own.compliances is None]
    rivals += [own.place for own, acts in zip(exact, comm.max(is_acting), strict=True) if acts]
    if rivals:
        cause = f"{rivals[0]} holds it along its axis at the cut, and would take its force"
        mend = "Give a point where its shank is free, or its exact axis."
        message = f'the bolt "{bolt.on}" cannot be cut: {cause}. {mend}'
        raise agreed(domain.error(bolt.place, message))
