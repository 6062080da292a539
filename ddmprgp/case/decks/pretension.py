"""*PRE-TENSION SECTION: a cut, whose two sides overlap by the first freedom of its node."""

from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.equations import Equations, Terms
from ddmprgp.case.decks.source import Source, lines_of, parameter
from subdomains.arrays import Floats, Ints, Mask, joined, linked_sets, unit
from subdomains.fem.frames import in_space
from subdomains.fem.geometry import area_vectors
from subdomains.mesh.formats.abaqus.cards import Card
from subdomains.mesh.formats.abaqus.scope import SIDES
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.topology import Topology


class Cut(NamedTuple):
    card: Card
    old: Ints
    new: Ints  # on the side of the surface's own cells
    normal: Floats


def cut_mesh(source: Source, card: Card) -> Cut:
    _, faces, has_faces = source.surface(parameter(card, "SURFACE"))
    if not has_faces:
        raise card.place.error("*PRE-TENSION SECTION needs a surface of element faces.")
    mesh, blocks = source.mesh, source.face_blocks(faces)
    normal = in_space(
        sum(area_vectors(b.element.rule, mesh.points[b.nodes]).sum((0, 1)) for b, _ in blocks)
        + np.zeros(source.axes)
    )
    for line in lines_of(card):
        normal = line.reals(0, 3)
    if not normal[: source.axes].any():
        raise card.place.error("its normal has no direction. Give one on the next line.")
    listed = _in_listed_order(source, faces, blocks)
    old = listed[np.sort(np.unique(listed, return_index=True)[1])]
    is_behind = _own_side(source, card, faces, old)
    twins = np.arange(len(mesh.points))
    twins[old] = source.new_nodes(source.scope.points[old], old)
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        block.nodes[is_behind[cells]] = twins[block.nodes[is_behind[cells]]]
    return Cut(card, old, twins[old], unit(normal))


def join_cut(source: Source, equations: Equations, cut: Cut) -> None:
    axes, node = np.eye(3)[: source.axes], source.node(parameter(cut.card, "NODE"))
    if source.in_mesh[node]:
        raise cut.card.place.error("its NODE belongs to a cell. Give it one of its own.")
    numbers = np.arange(len(cut.old) * len(axes)).reshape(len(cut.old), -1)
    equations.add(
        cut.card,
        numbers.size,
        Terms(numbers, cut.new[:, None], axes),
        Terms(numbers, cut.old[:, None], -axes),
        Terms(numbers, node, -(axes @ cut.normal)[:, None] * axes[0], is_local=True),
    )


def _in_listed_order(source: Source, faces: Ints, blocks: list[tuple[Block, Ints]]) -> Ints:
    """The faces' nodes, by the numbers of their elements. CalculiX numbers the new nodes so."""
    labels = joined(block.labels for block in source.scope.blocks)[faces // SIDES]
    keys = joined(labels[at].repeat(block.nodes.shape[1]) for block, at in blocks)
    return joined(block.nodes.ravel() for block, _ in blocks)[np.argsort(keys, kind="stable")]


def _own_side(source: Source, card: Card, faces: Ints, nodes: Ints) -> Mask:
    """Of each solid cell: whether it touches the cut from the side of its faces."""
    mesh = source.mesh
    touches = [np.isin(block.nodes, nodes).any(1) for block in mesh.blocks]
    near = np.flatnonzero(np.concatenate(touches))
    blocks = (Block(b.element, b.nodes[own]) for b, own in zip(mesh.blocks, touches, strict=True))
    inner = Topology.of(Mesh(mesh.points, tuple(blocks))).inner
    is_cut = np.isin(source.solids[near[inner[..., 0]]] * SIDES + inner[..., 1], faces)
    parts = linked_sets(len(near), *inner[~is_cut.any(1), :, 0].T)
    own, other = parts[inner[..., 0][is_cut]], parts[inner[..., 0][is_cut[:, ::-1]]]
    if len(own) < len(faces) or np.isin(other, own).any():
        cause = "its surface must lie between cells, and cut right through the part"
        raise card.place.error(f"{cause}, with all its elements on one side.")
    result = np.zeros(mesh.cell_count, bool)
    result[near[np.isin(parts, own)]] = True
    return result
