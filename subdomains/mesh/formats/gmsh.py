"""Gmsh's .msh, versions 2.2 and 4.1, as text or binary."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from subdomains.arrays import Floats, Ints, offsets_of
from subdomains.mesh.flaws import Flaw, damaged, unsupported
from subdomains.mesh.formats.cells import (
    SHAPES,
    by_value,
    merge_repeats,
    missing_node,
    node_order,
    width_of,
)
from subdomains.mesh.formats.gmsh_data import scalar_node_data
from subdomains.mesh.formats.gmsh_sections import GmshFile, Section
from subdomains.mesh.formats.numbers import like_records
from subdomains.mesh.raw import RawBlock, RawMesh
from subdomains.mesh.repair import dimension_of
from subdomains.text import decode_text

Tag = tuple[int, int]  # the dimension and number of an entity, or of a physical group
Members = dict[Tag, list[Ints]]  # the cells of each physical group

_KINDS = {
    15: "vertex", 1: "line2", 8: "line3", 2: "tri3", 9: "tri6", 3: "quad4", 16: "quad8",
    10: "quad9", 4: "tet4", 11: "tet10", 6: "wedge6", 5: "hex8", 17: "hex20", 12: "hex27",
    18: "wedge15", 13: "wedge18", 7: "pyramid5", 19: "pyramid13", 14: "pyramid14",
}  # fmt: skip
_OTHERS = dict.fromkeys((*range(20, 34), *range(36, 67), 92, 93), "of order 3 or more")
_WEDGE_EDGES, _PYRAMID_EDGES = "01 02 03 12 14 25 34 35 45", "01 03 04 12 14 23 24 34"
_HEX_EDGES = "01 03 04 12 15 23 26 37 45 47 56 67"
_ORDERS = {
    "tet10": node_order("tet10", "01 12 20 03 23 13"),
    "wedge15": node_order("wedge15", _WEDGE_EDGES),
    "wedge18": node_order("wedge18", f"{_WEDGE_EDGES} 0134 0235 1245"),
    "pyramid13": node_order("pyramid13", _PYRAMID_EDGES),
    "pyramid14": node_order("pyramid14", f"{_PYRAMID_EDGES} 0123"),
    "hex20": node_order("hex20", _HEX_EDGES),
    "hex27": node_order("hex27", f"{_HEX_EDGES} 0123 0145 0347 1256 2367 4567 01234567"),
}
_NAME = re.compile(r'\s*([0-3])\s+-?(\d{1,18})\s+"?(.*)')


def read_gmsh(path: Path) -> RawMesh:
    file = GmshFile(path.read_bytes())
    sections: dict[str, Section] = {}
    names: dict[Tag, str] = {}
    data: list[Section] = []
    for section in file.sections():
        if section.name == "NodeData":
            data.append(section)
        if section.name == "PhysicalNames":
            names |= _names(section)
        elif section.name in ("Nodes", "Elements") and section.name in sections:
            raise Flaw(f"it has two ${section.name} sections. Open it in Gmsh and save it again.")
        sections[section.name] = section
    nodes = sections.get("Nodes") or sections.get("ParametricNodes")
    if nodes is None or "Elements" not in sections:
        raise damaged(f"it has no {'$Elements' if nodes else '$Nodes'} section")

    modern = file.version == "4.1"
    labels, points = _nodes_4(nodes) if modern else _nodes_2(nodes)
    nodes.finish()
    numbering = _Numbering(labels)
    if modern:
        by_entity = list(_elements_4(sections["Elements"], numbering))
        blocks, members = [block for _, block in by_entity], _members_4(sections, by_entity)
    else:
        blocks, members = _elements_2(sections["Elements"], numbering)
    notes = []
    if names and not members and not modern:
        notes.append(
            "no element is in a physical group: format 2.2 loses them when all elements are saved,"
            " so use format 4.1 or turn Mesh.SaveAll off"
        )
    top = max((dimension_of(block.kind) for block in blocks), default=0)
    sets, surfaces = _sets(members, names, top)
    fields = dict(filter(None, (scalar_node_data(section, labels) for section in data)))
    return RawMesh(
        points,
        labels,
        tuple(blocks),
        sets,
        surface_cells=surfaces,
        notes=tuple(notes),
        fields=fields,
    )


class _Numbering:
    """From the file's node numbers, which may have gaps of any size, to rows."""

    def __init__(self, labels: Ints) -> None:
        if not len(labels):
            raise Flaw("it has no nodes. Mesh the model before saving it.")
        self.count, self.order = len(labels), np.argsort(labels, kind="stable")
        self.ordered = labels[self.order]
        twice = self.ordered[1:][self.ordered[1:] == self.ordered[:-1]]
        if len(twice):
            raise Flaw(f"node {twice[0]} is defined twice. Give each node its own number.")
        self.table = None
        if self.ordered[0] > 0 and self.ordered[-1] < 16 * self.count:
            self.table = np.full(self.ordered[-1] + 2, -1)  # both ends stand for missing nodes
            self.table[self.ordered] = self.order

    def block(self, kind: str, nodes: Ints, labels: Ints) -> RawBlock:
        if self.table is not None:
            rows = self.table.take(nodes, mode="clip")
        else:
            positions = np.searchsorted(self.ordered, nodes).clip(max=self.count - 1)
            rows = np.where(self.ordered[positions] == nodes, self.order[positions], -1)
        if rows.min(initial=0) < 0:
            cell, place = np.argwhere(rows < 0)[0]
            raise missing_node(labels[cell], nodes[cell, place])
        return RawBlock(kind, rows.take(_ORDERS[kind], 1) if kind in _ORDERS else rows, labels)


def _kind(code: int, element: int) -> str:
    if code not in _KINDS:
        what = f" ({_OTHERS[code]})" if code in _OTHERS else ""
        raise unsupported(element, f"Gmsh type {code}{what}")
    return _KINDS[code]


def _names(section: Section) -> dict[Tag, str]:
    names = {}
    for line in decode_text(section.text()).strip().split("\n")[1:]:
        found = _NAME.match(line)
        if found:
            names[int(found[1]), int(found[2])] = found[3].rstrip().removesuffix('"').strip()
        elif line.strip():
            raise damaged(f"$PhysicalNames has '{line[:40]}', not a dimension, number and name")
    return {tag: name for tag, name in names.items() if name}


def _sets(
    members: Members, names: dict[Tag, str], top: int
) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The sets, and apart from them the markers that share a name with cells of dimension top."""
    none = np.empty(0, np.int64)
    cells = {tag: np.concatenate(members[tag]) for tag in sorted(members)}
    named: dict[str, list[Ints]] = {}
    markers: dict[str, list[Ints]] = {}
    regions = {name for (dimension, _), name in names.items() if dimension == top}
    for tag, name in names.items():
        table = markers if name in regions and tag[0] < top else named
        table.setdefault(name, []).append(cells.get(tag, none))
    sets = {name: np.concatenate(parts) if parts[1:] else parts[0] for name, parts in named.items()}
    uses = Counter(number for _, number in cells)
    for (dimension, number), chosen in cells.items():
        sets.setdefault(f"{SHAPES[dimension]}:{number}", chosen)
        if uses[number] == 1:
            sets.setdefault(str(number), chosen)
    return sets, {name: np.concatenate(parts) for name, parts in markers.items()}


def _members_4(sections: dict[str, Section], by_entity: list[tuple[Tag, RawBlock]]) -> Members:
    physicals = _physicals(sections, {entity for entity, _ in by_entity})
    members: Members = {}
    start = 0
    for entity, block in by_entity:
        cells = start + np.arange(len(block.nodes))
        for number in physicals.get(entity, ()):
            members.setdefault((entity[0], number), []).append(cells)
        start += len(cells)
    return members


def _physicals(sections: dict[str, Section], meshed: set[Tag]) -> dict[Tag, set[int]]:
    """The physical groups of each entity."""
    physicals = {}
    if "Entities" in sections:
        physicals = {tag: groups for tag, groups, _ in _entities(sections["Entities"], False)}
    section = sections.get("PartitionedEntities")
    if section:
        count = section.size()
        section.ints(2 * section.size())  # ghosts
        present: set[int] = set()
        for tag, groups, parts in _entities(section, True):
            physicals[tag] = groups
            if tag in meshed:
                present |= parts
        if len(present) < count:
            raise Flaw(
                f"it holds only {len(present)} of the mesh's {count} partitions."
                " Save the mesh as one file, with Mesh.PartitionSplitMeshFiles off."
            )
    return physicals


def _entities(section: Section, partitioned: bool) -> Iterator[tuple[Tag, set[int], set[int]]]:
    """Each with its physical groups, and the partition that it lies inside."""
    for dimension, count in enumerate(section.sizes(4).tolist()):
        for _ in range(count):
            number, parent, parts = int(section.ints(1)[0]), dimension, []
            if partitioned:
                parent = int(section.ints(2)[0])
                parts = section.ints(section.size()).tolist()
            section.floats(6 if dimension else 3)
            groups = set(np.abs(section.ints(section.size())).tolist())  # signs are orientations
            if dimension:
                section.ints(section.size())
            if parent == dimension:  # a cut between partitions inherits groups that are not its own
                yield (dimension, number), groups, set(parts)


def _nodes_4(section: Section) -> tuple[Ints, Floats]:
    labels: list[Ints] = [np.empty(0, np.int64)]
    points: list[Floats] = [np.empty((0, 3))]
    blocks, total = section.sizes(4)[:2].tolist()
    for _ in range(blocks):
        dimension, _, parametric = section.ints(3).tolist()
        count, width = section.size(), 3 + (dimension % 4 if parametric else 0)
        labels.append(section.sizes(count))
        points.append(section.floats(count * width).reshape(count, width)[:, :3])
    if sum(map(len, labels)) < total:
        raise section.cut_short()
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(section: Section, numbering: _Numbering) -> Iterator[tuple[Tag, RawBlock]]:
    block_count, left = section.sizes(4)[:2].tolist()
    for _ in range(block_count):
        dimension, entity, code = section.ints(3).tolist()
        count = section.size()
        if count == 0:
            continue
        kind = _KINDS.get(code) or _kind(code, section.size())
        rows = section.sizes(count * (1 + width_of(kind))).reshape(count, -1)
        yield (dimension, entity), numbering.block(kind, rows[:, 1:], rows[:, 0])
        left -= count
    if left > 0:
        raise section.cut_short()
    section.finish()


def _nodes_2(section: Section) -> tuple[Ints, Floats]:
    count = section.count_line()
    if section.name == "ParametricNodes":
        return _parametric_nodes_2(section, count)
    if section.file.binary:
        records = section.take("i4,3f8", count)
        return section.whole(records["f0"]), records["f1"].astype(float)
    rows = section.floats(4 * count).reshape(count, 4)
    return section.whole(rows[:, 0]), rows[:, 1:]


def _parametric_nodes_2(section: Section, count: int) -> tuple[Ints, Floats]:
    labels, points = [], []
    for _ in range(count):
        labels.append(section.ints(1)[0])
        points.append(section.floats(3))
        section.floats(int(section.ints(2)[0]) % 3)  # only curves and surfaces have parameters
    return np.array(labels, np.int64), np.array(points).reshape(-1, 3)


def _elements_2(section: Section, numbering: _Numbering) -> tuple[list[RawBlock], Members]:
    runs: dict[tuple[str, int], list[Ints]] = {}
    for kind, rows in _runs_2(section):
        runs.setdefault((kind, rows.shape[1]), []).append(rows)
    blocks, physicals = [], []
    for (kind, width), parts in runs.items():
        rows, first_node = np.concatenate(parts), width - width_of(kind)
        first_tag = 1 if section.file.binary else 3
        blocks.append(numbering.block(kind, rows[:, first_node:], rows[:, 0]))
        physicals.append(np.abs(rows[:, first_tag]) * (first_node > first_tag))
    # An element is written once for each of its physical groups, under a new number each time.
    merged, cells = merge_repeats(blocks, physicals, numbering.count)
    members: Members = {}
    starts = offsets_of([len(block.nodes) for block in blocks])
    for block, numbers, start in zip(blocks, physicals, starts, strict=False):
        for number, rows in by_value(numbers):
            if number:
                tag = dimension_of(block.kind), number
                members.setdefault(tag, []).append(cells[start + rows])
    return merged, members


def _runs_2(section: Section) -> Iterator[tuple[str, Ints]]:
    """Rows of one kind: the number, in text the type and the count of tags, the tags, the nodes."""
    left, values, start = section.count_line(), section.remaining_ints(), 0
    binary = section.file.binary
    while left > 0:
        head = values[start : start + 4].tolist()
        if len(head) < 4 or head[2] < 0:
            raise section.cut_short()
        kind = _kind(head[0], head[3]) if binary else _kind(head[1], head[0])
        width = (1 if binary else 3) + head[2] + width_of(kind)
        if width > len(values) - start:
            raise section.cut_short()
        if not binary:
            rows = like_records(values, start, width, slice(1, 3), left)
            start += rows.size
        elif head[1] == 1:  # Gmsh gives every element a header of its own
            rows = like_records(values, start, 3 + width, slice(0, 3), left)[:, 3:]
            start += len(rows) * (3 + width)
        elif 0 <= head[1] * width <= len(values) - start - 3:
            rows = values[start + 3 : start + 3 + head[1] * width].reshape(-1, width)
            start += 3 + rows.size
        else:
            raise section.cut_short()
        if not len(rows) and head[1]:
            raise section.cut_short()
        left -= len(rows)
        yield kind, rows
    if left < 0 or start < len(values):
        raise section.overlong()
