"""From a file's cells to a mesh that can be solved, with a record of what changed."""

from dataclasses import dataclass

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, offsets_of, ranges
from subdomains.fem.elements import ELEMENTS, Formulation
from subdomains.mesh.checks import check_coordinates, inverted_cells
from subdomains.mesh.flaws import Flaw, counted, listed
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.raw import RawBlock, RawMesh

_FLAT = 1e-6  # of the mesh's size: what single precision leaves of a plane


@dataclass(frozen=True)
class Repaired:
    """Positions count the mesh's cells first, and then the markers through their blocks."""

    mesh: Mesh  # with no groups yet
    cell_labels: Ints
    mirrored: Mask
    markers: tuple[RawBlock, ...]  # the cells of lower dimension; a dropped node is -1
    positions: Ints  # of each raw cell
    node_numbers: Ints  # of each raw node, or -1
    repairs: tuple[str, ...]
    routine: tuple[str, ...]  # those of the repairs that a sound file needs too


def dimension_of(kind: str) -> int:
    return 0 if kind == "vertex" else ELEMENTS[kind].dimension


def repair(raw: RawMesh) -> Repaired:
    blocks, positions = _by_kind(raw.blocks)
    dimension = dimension_of(blocks[0].kind) if blocks else 0
    if dimension < 2:
        raise Flaw(
            "it has no 2D or 3D cells. Mesh the surfaces or volumes; in Gmsh, also put them in a"
            " physical group, or they are not saved."
        )
    solid = [block for block in blocks if dimension_of(block.kind) == dimension]
    used = np.zeros(len(raw.points), bool)
    for block in solid:
        used[block.nodes] = True
    numbers = np.where(used, np.cumsum(used, dtype=np.int64) - 1, -1)
    points, node_labels = np.asarray(raw.points[used], float), raw.node_labels[used]
    check_coordinates(points, node_labels, dimension)

    repairs, routine = [], []
    stray = raw.node_labels[~used]
    if len(stray):
        repairs.append(f"dropped {counted(len(stray), 'node')} that no cell uses: {listed(stray)}")
    if points.shape[1] > dimension:
        points, normal, change = _flattened(points)
        repairs.append(change)
        if normal == 2:  # most formats have a z for every node
            routine.append(change)

    cells = tuple(
        Block(ELEMENTS[block.kind].formed(block.formulation), numbers[block.nodes])
        for block in solid
    )
    flags = []
    for kept, block in zip(cells, solid, strict=True):
        inverted = inverted_cells(points, kept, block.labels, node_labels)
        kept.nodes[inverted] = kept.nodes[inverted][:, kept.element.mirrored]
        flags.append(inverted)
    labels, mirrored = np.concatenate([block.labels for block in solid]), np.concatenate(flags)
    turned = labels[mirrored]
    if len(turned):
        repairs.append(f"mirrored {counted(len(turned), 'inverted element')}: {listed(turned)}")

    markers = tuple(RawBlock(b.kind, numbers[b.nodes], b.labels) for b in blocks[len(solid) :])
    fields = {name: np.asarray(values[used], float) for name, values in raw.fields.items()}
    mesh = Mesh(points, cells, fields=fields)
    return Repaired(
        mesh, labels, mirrored, markers, positions, numbers, tuple(repairs), tuple(routine)
    )


def _by_kind(blocks: tuple[RawBlock, ...]) -> tuple[list[RawBlock], Ints]:
    """A block for each kind and formulation, highest dimension first, and where each cell went."""
    kinds: dict[tuple[str, Formulation], list[int]] = {}
    for index, block in enumerate(blocks):
        if len(block.nodes):
            kinds.setdefault((block.kind, block.formulation), []).append(index)
    joined, order = [], []
    for kind, formulation in sorted(kinds, key=lambda key: -dimension_of(key[0])):
        parts = [blocks[index] for index in kinds[kind, formulation]]
        nodes = np.concatenate([part.nodes for part in parts]) if parts[1:] else parts[0].nodes
        labels = np.concatenate([part.labels for part in parts])
        joined.append(RawBlock(kind, nodes, labels, formulation))
        order += kinds[kind, formulation]
    counts = np.array([len(block.nodes) for block in blocks], np.int64)
    starts = np.zeros_like(counts)
    starts[order] = offsets_of(counts[order])[:-1]
    return joined, ranges(starts, counts)


def _flattened(points: Floats) -> tuple[Floats, int, str]:
    """The points in their plane, the axis that was dropped, and that in words."""
    spans = np.array([np.ptp(column) for column in points.T])
    normal = 2 - int(spans[::-1].argmin())
    if spans[normal] > _FLAT * spans.max():
        raise Flaw(
            "its cells are all 2D, but do not lie in a plane of constant x, y or z, and shells are"
            " not supported. Gmsh saves no 3D cells if there are physical surfaces but no physical"
            " volume: add one. Turn a flat mesh into the xy plane."
        )
    first, second = (axis for axis in range(3) if axis != normal)
    change = f"dropped the constant {'xyz'[normal]} = {points[0, normal]:g} of a flat mesh"
    if normal != 2:
        change += f": the file's {'xyz'[first]} and {'xyz'[second]} are now x and y"
    return np.ascontiguousarray(points[:, [first, second]]), normal, change
