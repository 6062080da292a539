"""[[equation]]: one for each node of its largest group, with the like nodes of the others."""

import numpy as np

from ddmprgp.case.schema import Equation, Term
from ddmprgp.model.bodies import spelt_point
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.couplings import Fits
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints

_SAME_POINT = 1e-5  # of the model's size: six digits


def relation(domain: Domain, equation: Equation, fits: Fits) -> Equations:
    """Collective."""
    axes, members = domain.case.physics.components, [_members(domain, t) for t in equation.terms]
    leader = int(np.argmax([len(nodes) for nodes, _ in members]))
    names, points = members[leader]
    own = np.flatnonzero(domain.copies.owners(names) == domain.comm.rank)
    unknowns, values = [], []
    for term, (nodes, places) in zip(equation.terms, members, strict=True):
        if len(nodes) > 1 and term is not equation.terms[leader]:
            nodes = nodes[_partners(domain, term, equation.terms[leader], places, points)]
        nodes = np.broadcast_to(nodes, len(names))[own]
        for component, value in term.coefficients.items():
            unknowns.append(nodes * axes + component)
            values.append(value)
        for component, value in term.rotation.items():
            unknowns.append((nodes + 1) * axes + component)
            values.append(value / fits[term.on or ""].length)
    rows = rows_of(
        domain, len(own), np.arange(len(own)), np.array(unknowns), np.array(values)[:, None]
    )
    if equation.value and domain.comm.any((np.diff(rows.indptr) == 0).any()):
        raise agreed(domain.error(equation.place, "its terms cancel, but its value is not 0."))
    return Equations(
        equation.place,
        rows,
        names[own],
        np.full(len(own), equation.value),
        equation.factors,
        entry=equation,
    )


def _members(domain: Domain, term: Term) -> tuple[Ints, Floats]:
    """The term's nodes and their points, on all ranks."""
    coupling, points = domain.case.coupling_named(term.on), domain.mesh.points
    if coupling:
        return domain.references.nodes_of(coupling)[:1], np.zeros((1, points.shape[1]))
    copies = domain.group(term).nodes
    copies = copies[domain.copies.owned[copies]]
    if term.at:
        distances = np.linalg.norm(points[copies] - term.at, axis=1)
        limit = max(
            float(domain.comm.min(distances.min(initial=np.inf))), _SAME_POINT * domain.diameter
        )
        copies = copies[distances <= limit]
    table = np.column_stack([domain.copies.numbers[copies], points[copies]])
    table = domain.comm.fold(table, lambda *both: np.vstack(both))
    table = table[np.argsort(table[:, 0])]
    if term.at and limit > _SAME_POINT * domain.diameter:
        cause = f"no node lies there. The nearest is at {spelt_point(table[0, 1:], digits=7)}."
        raise agreed(domain.error(f"{term.place}.at", cause))
    if term.at and len(table) > 1:
        cause = f"{len(table)} nodes lie there. Name a group that has only the one."
        raise agreed(domain.error(f"{term.place}.at", cause))
    return table[:, 0].astype(np.int64), table[:, 1:]


def _partners(domain: Domain, term: Term, leader: Term, places: Floats, points: Floats) -> Ints:
    """Which of the term's nodes lies as each of the leader's does, but for a shift."""
    from scipy.spatial import cKDTree

    distances, partners = cKDTree(places - places.mean(0)).query(points - points.mean(0))
    is_alike = len(places) == len(points) == len(np.unique(partners))
    if not is_alike or distances.max() > _SAME_POINT * domain.diameter:
        cause = f'its {len(places)} nodes are no shifted copy of the {len(points)} of "{leader.on}"'
        mend = "Mesh both alike, name a single node, or use a [[tie]]."
        raise agreed(domain.error(domain.key(term), f"{cause}. {mend}"))
    return partners
