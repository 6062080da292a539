"""A deck's tables, from the first rank to those that hold their nodes. All is collective.

Each takes a fixed number of collectives, however long it is.
"""

from collections.abc import Iterator

import numpy as np

from ddmprgp.case.decks.tables import EquationTable, ForceTable, HoldTable
from ddmprgp.case.schema import Support
from ddmprgp.model.domain import Domain
from ddmprgp.model.holds import Hold
from ddmprgp.model.joints.equations import Equations, rows_of
from subdomains.arrays import Floats, Ints

_NONE: Ints = np.empty(0, np.int64)


def tabled_forces(domain: Domain, table: ForceTable | None) -> Floats:
    """(copy, component)."""
    nodes, forces = table or (_NONE, domain.mesh.points[:0])
    totals = domain.copies.collect(domain.references.numbers_of(nodes), forces)
    return totals * domain.copies.owned[:, None]


def tabled_nodes(domain: Domain, support: Support) -> Ints:
    """On the first rank, and not collective."""
    table = support.table and support.table.data
    return domain.references.numbers_of(table.nodes) if table else _NONE


def tabled_holds(
    domain: Domain, support: Support, stages: range, start: Floats | None
) -> Iterator[Hold]:
    """With their values at the phase's start, and at the end of each of its stages."""
    assert support.table
    table: HoldTable | None = support.table.data
    copies, axes = domain.copies, domain.case.physics.components
    nodes, records = _NONE, np.empty((0, 1 + axes + 2 * len(stages)))
    if table:
        columns = (
            table.freedoms,
            table.directions,
            table.values[:, stages],
            table.recalls[:, stages],
        )
        acts = table.acts[:, stages.start]
        nodes, records = tabled_nodes(domain, support)[acts], np.column_stack(columns)[acts]
    asked = np.flatnonzero(copies.collect(nodes, np.ones(len(nodes))))
    at, records = copies.directory(nodes, records).lookup(copies.numbers[asked])
    for freedom in range(axes):
        own = records[:, 0] == freedom
        directions, values, recalls = np.split(records[own, 1:], [axes, axes + len(stages)], axis=1)
        hold = Hold(support.place, asked[at[own]], directions, values)
        found = np.zeros(len(values)) if start is None else hold.along(start)
        yield hold._replace(values=np.column_stack([found, values + recalls * found[:, None]]))


def tabled_equations(domain: Domain) -> list[Equations]:
    """Each equation goes to the rank of its first node, which is the mesh's if it has any."""
    deck, comm, axes = domain.case.deck, domain.comm, domain.case.physics.components
    if deck is None or not deck.equation_blocks:
        return []
    table = deck.equations.data or EquationTable(
        _NONE, _NONE * 1.0, _NONE, _NONE, _NONE, _NONE * 1.0
    )
    nodes, numbers = domain.references.numbers_of(table.nodes), np.arange(len(table.blocks))
    firsts = np.full(len(numbers), domain.nodes)
    np.minimum.at(firsts, table.equations, nodes)
    ranks = domain.copies.owners(firsts)
    numbers, blocks, compliances = comm.send(ranks, numbers, table.blocks, table.compliances)
    equations, unknowns, coefficients = comm.send(
        ranks[table.equations], table.equations, nodes * axes + table.components, table.coefficients
    )
    order = np.argsort(numbers)
    numbers, blocks, compliances = numbers[order], blocks[order], compliances[order]
    rows = rows_of(
        domain, len(numbers), np.searchsorted(numbers, equations), unknowns, coefficients
    )
    result = []
    for index, (place, is_compliant) in enumerate(deck.equation_blocks):
        own = np.flatnonzero(blocks == index)
        soft = compliances[own] if is_compliant else None
        result.append(Equations(place, rows[own], numbers[own], np.zeros(len(own)), None, soft))
    return result
