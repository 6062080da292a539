"""The reference nodes, as FETI takes them."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.equations import Equations, stacked
from subdomains.arrays import joined, row_sums, sum_by


def reference_subdomains(
    domain: Domain, elastic: list[Subdomain], equations: list[Equations]
) -> list[Subdomain]:
    """Collective. Each weighs as much as all that its equations join it to, side by side."""
    references, comm, axes = domain.references, domain.comm, domain.case.physics.components
    if not references.places:
        return []
    case = domain.case
    diagonals = joined(
        (own.stiffness.diagonal().reshape(-1, axes).mean(1) for own in elastic), float
    )
    diagonals = domain.copies.sum(np.pad(diagonals, (0, references.own_count)))
    rows = stacked([own.rows for own in equations], domain.unknowns)
    stiffness = domain.copies.at(rows.indices // axes, diagonals)
    flexibilities = row_sums(rows, rows.data**2 / np.where(stiffness > 0, stiffness, np.inf))
    flexibilities = flexibilities.repeat(np.diff(rows.indptr))
    chosen = np.flatnonzero(rows.indices >= references.first_node * axes)
    shares = rows.data[chosen] ** 2 / np.where(flexibilities > 0, flexibilities, np.inf)[chosen]
    unknowns = rows.indices[chosen] - references.first_node * axes
    totals = sum_by(
        unknowns, np.column_stack([shares, 0 * shares + 1]), len(references.places) * axes
    )
    weights, uses = comm.sum(totals).reshape(-1, axes, 2).transpose(2, 0, 1)
    for index, reference in enumerate(reversed(case.deck.references if case.deck else ()), 1):
        uses[-index] = reference.is_used
    typical, first = float(comm.max(diagonals.max(initial=0))), len(elastic)
    result = []
    for index in range(references.own_count):
        weight, is_used = weights[index].max() or typical, uses[index] > 0
        result.append(
            Subdomain(
                number=int(domain.torn.subdomains[first + index]),
                stiffness=sp.csr_array(np.diag(weight * ~is_used)),
                kernel=np.eye(axes)[:, is_used],
                nodes=np.array([references.first_node + index]),
                weight=weight,
            )
        )
    return result
