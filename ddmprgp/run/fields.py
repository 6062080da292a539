"""This rank's piece of the solution, with the copies of each node merged again."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.model.model import Model
from ddmprgp.output.fields import Piece
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.directory import Directory
from ddmprgp.run.contacts import Outcome, State
from ddmprgp.run.steps import LoadStep
from ddmprgp.run.tensors import Tensors, most_stressed, tensors
from subdomains.arrays import Floats, Ints, joined
from subdomains.contact.smooth import MOST_FANS
from subdomains.fem.physics import Physics
from subdomains.mesh.mesh import Block


class Pieces(NamedTuple):
    merged: Piece  # with each node once
    # For a file. After those, a node between materials has a point for each further one.
    divided: Piece


def solution_pieces(step: LoadStep, fields: Fields) -> Pieces:
    """Collective. They have no reference nodes."""
    model = step.model
    domain, copies = model.domain, model.domain.copies
    count = len(copies.nodes) - domain.references.own_count
    point_data = {
        "displacement": _in_space(fields.displacement[copies.first]),
        **_contact_data(model, step, fields),
        "node": copies.nodes,
    }
    point_data = {name: values[:count] for name, values in point_data.items()}
    node_of = copies.node_of.astype(np.int32)
    piece = Piece(
        _in_space(domain.mesh.points[copies.first[:count]]),
        tuple(_vtk_cells(block, node_of) for block in domain.mesh.blocks),
        point_data,
        {"subdomain": domain.torn.cell_subdomains().astype(np.int32)},
    )
    if domain.case.physics is Physics.MEMBRANE:
        return Pieces(piece, piece)
    found = tensors(model, fields.torn_displacement, step.time)
    piece = replace(piece, cell_data=found.in_cells | piece.cell_data)
    merged = replace(piece, point_data=point_data | most_stressed(model, found))
    return Pieces(merged, merged if found.sides.merged is copies else _divided(piece, found))


def _divided(piece: Piece, found: Tensors) -> Piece:
    sides, count = found.sides, len(piece.points)
    nodes = np.searchsorted(piece.point_data["node"], sides.nodes)
    order = np.argsort(np.diff(nodes, prepend=-1) == 0, kind="stable")
    point_data = {name: values[nodes[order]] for name, values in piece.point_data.items()}
    point_data["contact_force"][count:] = 0  # so that its sum stays
    point_data |= {name: values[order] for name, values in found.at_sides.items()}
    point_of = np.argsort(order).astype(np.int32)[sides.merged.node_of]
    cells = tuple(_vtk_cells(block, point_of) for block in sides.blocks)
    return Piece(piece.points[nodes[order]], cells, point_data, piece.cell_data)


def _vtk_cells(block: Block, point_of: Ints) -> tuple[str, Ints]:
    if block.element.is_pyramid and block.element.is_quadratic:  # VTK's has no node in its base
        return "pyramid13", point_of[block.nodes[:, :13]]
    return block.element.name, point_of[block.nodes]


def _contact_data(model: Model, step: LoadStep, fields: Fields) -> dict[str, Any]:
    """A node on several contacts shows the least gap, and the rest of the one pressing most."""
    copies, here = model.domain.copies, model.domain.copies.nodes
    axes = model.domain.case.physics.components
    tables = [_table(copies, outcome) for outcome in step.outcomes]
    nodes = joined((nodes for nodes, _ in tables), np.int64)
    records = np.vstack([np.empty((0, 3 + 2 * axes)), *(records for _, records in tables)])
    which = np.repeat(np.arange(len(tables)), [len(nodes) for nodes, _ in tables])
    node, found = _records_here(copies, nodes, np.column_stack([records, which]))
    data: dict[str, Any] = {"gap": np.full(len(here), np.nan)}
    np.fmin.at(data["gap"], node, found[:, 1])
    by_pressure = np.lexsort((found[:, -1], -found[:, 2], -found[:, 0]))
    node, first = np.unique(node[by_pressure], return_index=True)
    found = found[by_pressure[first]]

    def on_nodes(values: Floats, elsewhere: float = 0, dtype: type = float) -> Floats:
        field: Floats = np.full((len(here), *values.shape[1:]), elsewhere, dtype)
        field[node] = values
        return field

    data["contact_pressure"] = on_nodes(found[:, 0])
    data["contact_state"] = on_nodes(found[:, 2], State.NONE, np.int8)
    data["contact"] = on_nodes(found[:, -1], -1, np.int16)
    data["contact_force"] = _in_space(fields.pushes[model.domain.copies.first])
    if model.domain.case.has_friction:
        data["tangential_traction"] = _in_space(on_nodes(found[:, 3 : 3 + axes]))
        data["slip"] = _in_space(on_nodes(found[:, 3 + axes : -1]))
    return data


def _records_here(copies: Copies, nodes: Ints, records: Floats) -> tuple[Ints, Floats]:
    """Those that any rank gives for this rank's nodes, and which of them each is for."""
    asked = np.flatnonzero(copies.collect(nodes, np.ones(len(nodes)))[copies.first])
    positions, found = copies.directory(nodes, records).lookup(copies.nodes[asked])
    return asked[positions], found


def _table(copies: Copies, outcome: Outcome) -> tuple[Ints, Floats]:
    """Nodes, and their pressure, gap, state, traction and slip."""
    scalars = outcome.pressures, outcome.gaps, outcome.states
    records = np.column_stack([*scalars, outcome.tractions, outcome.slips])
    contact = outcome.contact
    if contact.is_nodal:
        return outcome.rows.nodes, records
    without = contact.geometry.nodes_without_rows if contact.geometry else None
    own = slice(contact.patches)
    directory = Directory(
        copies.comm, contact.rows.names[own], records[own], copies.homes_of(MOST_FANS)
    )
    everything = directory.total(without.names if without else np.empty(0, np.int64))
    if without is None:
        return outcome.rows.nodes, records
    nodes, weights = without.nodes, without.weights
    shown = np.hstack([abs(weights) @ everything[:, :3], weights @ everything[:, 3:]])
    if len(nodes):  # a state is no number to interpolate, and an open node carries nothing
        shown[:, 2] = everything[np.ravel(abs(weights).argmax(1)), 2]
        axes = outcome.slips.shape[1]
        slipped = abs(weights) @ (1.0 * everything[:, -axes:].any(1))
        shown[:, -axes:] /= np.where(slipped > 0, slipped, 1)[:, None]
        is_open = shown[:, 2] == State.OPEN
        shown[is_open, 0] = shown[is_open, 3 : 3 + axes] = 0
    return np.concatenate([outcome.rows.nodes, nodes]), np.vstack([records, shown])


def _in_space(vectors: Floats) -> Floats:
    """A plane model has no z, and a membrane's one unknown has nothing else."""
    missing = 3 - vectors.shape[1]
    return np.pad(vectors, ((0, 0), (2, 0) if missing == 2 else (0, missing)))
