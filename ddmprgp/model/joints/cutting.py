"""Cutting the bolts: rank 0 plans where, and each rank then doubles the nodes of its own share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddmprgp.case.schema import Bolt, Case
from ddmprgp.case.wording import refusal
from ddmprgp.errors import suggestion
from ddmprgp.model.bodies import spelt_point
from ddmprgp.model.refinement import new_numbers
from ddmprgp.parallel.comm import Comm
from subdomains.arrays import Ints, joined, sum_by
from subdomains.mesh.cuts import Cut, cell_nodes, cut_across
from subdomains.mesh.flaws import Flaw
from subdomains.mesh.mesh import Block, Group, Mesh
from subdomains.mesh.shares import Share
from subdomains.mesh.topology import Topology


class Planned(NamedTuple):
    case: Case  # with a bolt for each connected part, whose axis and point are known
    mesh: Mesh  # with groups for the two halves of each
    topology: Topology  # in which those are no neighbours


def plan_cuts(case: Case, mesh: Mesh, topology: Topology) -> Planned:
    """Raises InputError."""
    bolts, groups, sides = [], dict(mesh.groups), np.zeros(mesh.cell_count, np.int64)
    uses = sum(
        np.bincount(block.nodes.ravel(), minlength=len(mesh.points)) for block in mesh.blocks
    )
    for entry in case.bolts:
        parts = _parts(case, mesh, topology, entry)
        for number, (cells, outer) in enumerate(parts, 1):
            place = entry.place if len(parts) == 1 else f"{entry.place}#{number}"
            try:
                if sides[cells].any():
                    raise Flaw("an earlier [[bolt]] has its cells. Name each bolt once")
                axis, point = (
                    None if own is None else np.array(own) for own in (entry.axis, entry.point)
                )
                cut = cut_across(mesh, cells, outer, axis, point)
                _check_severed(mesh, cells, cut, np.asarray(uses))
            except Flaw as flaw:
                where = f" at {spelt_point(mesh.centres()[cells].mean(0))}" * (len(parts) > 1)
                cause = f'the bolt "{entry.on}"{where} cannot be cut: {flaw}.'
                raise refusal(case.source, f"{place}: {cause}") from None
            bolts.append(
                replace(
                    entry,
                    place=place,
                    axis=tuple(cut.axis.tolist()),
                    point=tuple(cut.point.tolist()),
                )
            )
            sides[cut.ahead], sides[cut.behind] = len(bolts), -len(bolts)
            for name, half in zip(_halves(bolts[-1]), (cut.ahead, cut.behind), strict=True):
                groups[name] = Group(
                    np.unique(joined(n.ravel() for n in cell_nodes(mesh, half))), half
                )
    one, other = sides[topology.neighbours.T]
    inner = topology.inner[(one == 0) | (one != -other)]
    return Planned(
        replace(case, bolts=tuple(bolts)),
        replace(mesh, groups=groups),
        replace(topology, inner=inner),
    )


def cut_share(comm: Comm, case: Case, share: Share) -> tuple[Share, list[Ints]]:
    """Collective. For each bolt also (node, 2): the global numbers behind and ahead of its cut."""
    mesh, halves = (
        share.mesh,
        [[share.mesh.groups[n] for n in _halves(bolt)] for bolt in case.bolts],
    )
    cuts = [np.intersect1d(ahead.nodes, behind.nodes) for ahead, behind in halves]
    old = np.sort(joined(cuts))
    numbers = new_numbers(comm, share.numbers, np.column_stack([share.numbers[old], 0 * old]))
    numbers, twins = np.append(share.numbers, numbers), np.arange(len(mesh.points))
    twins[old] = len(mesh.points) + np.arange(len(old))
    is_ahead = np.zeros(mesh.cell_count, bool)
    is_ahead[joined(ahead.cells for ahead, _ in halves)] = True
    blocks = tuple(
        Block(block.element, np.where(is_ahead[cells, None], twins[block.nodes], block.nodes))
        for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True)
    )
    planned = {name for bolt in case.bolts for name in _halves(bolt)}
    groups = {
        name: replace(group, nodes=np.union1d(group.nodes, twins[group.nodes]))
        for name, group in mesh.groups.items()
        if name not in planned
    }
    origins = np.append(np.arange(len(mesh.points)), old)
    cut = Mesh(mesh.points[origins], blocks, groups, mesh.fields_at(origins))
    pairs = [numbers[np.column_stack([nodes, twins[nodes]])] for nodes in cuts]
    return replace(share, mesh=cut, numbers=numbers), pairs


def _halves(bolt: Bolt) -> tuple[str, str]:
    """Names that no group of a file has."""
    return f"\0{bolt.place} ahead", f"\0{bolt.place} behind"


def _parts(case: Case, mesh: Mesh, topology: Topology, bolt: Bolt) -> list[tuple[Ints, Ints]]:
    """The cells of each connected part, and its faces on the mesh's surface."""
    key = f'{bolt.place}.on = "{bolt.on}"'
    if bolt.on not in mesh.groups:
        raise refusal(
            case.source, f"{key}: the mesh has no such group. {suggestion(bolt.on, mesh.groups)}"
        )
    cells = np.sort(mesh.groups[bolt.on].cells)
    if len(cells) == 0:
        raise refusal(case.source, f"{key}: a bolt is a region of cells, and the group has none.")
    is_member = np.zeros(mesh.cell_count, np.int64)
    is_member[cells] = 1
    labels = np.full(mesh.cell_count, -1)
    labels[cells] = np.unique(topology.connected_parts(is_member)[cells], return_inverse=True)[1]
    outer = topology.outer[labels[topology.outer[:, 0]] >= 0]

    def by_part(items: Ints, parts: Ints) -> list[Ints]:
        ends = np.cumsum(np.bincount(parts, minlength=labels.max() + 1))
        return np.split(items[np.argsort(parts, kind="stable")], ends[:-1])

    return list(
        zip(by_part(cells, labels[cells]), by_part(outer, labels[outer[:, 0]]), strict=True)
    )


def _check_severed(mesh: Mesh, cells: Ints, cut: Cut, uses: Ints) -> None:
    """uses counts the cells at each node of the mesh."""
    nodes = joined(own.ravel() for own in cell_nodes(mesh, cells))
    nodes = nodes[np.isin(nodes, cut.nodes)]
    own_uses = sum_by(np.searchsorted(cut.nodes, nodes), np.ones(len(nodes)), len(cut.nodes))
    for node in cut.nodes[own_uses < uses[cut.nodes]][:1]:
        raise Flaw(
            f"it shares its node at {spelt_point(mesh.points[node])} with other cells, which would"
            " bridge the cut. Give the shank nodes of its own, or a point where it is free"
        )
