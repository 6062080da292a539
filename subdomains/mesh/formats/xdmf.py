"""XDMF, with its arrays in HDF5 files or in the text. Cells and nodes are numbered from 0.

DOLFINx writes each set of tags as a further grid on the same nodes, in VTK's node order.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from subdomains.arrays import Floats, Ints
from subdomains.mesh.flaws import Flaw, damaged, unsupported
from subdomains.mesh.formats.cells import Tags, check_nodes_exist, merge_repeats, width_of
from subdomains.mesh.formats.numbers import like_records, parse_numbers
from subdomains.mesh.formats.xml_text import count_in, parse_xml
from subdomains.mesh.raw import RawBlock, RawMesh

# Each kind's code in a mixed topology, and its names.
_TYPES = {
    "vertex": (1, "polyvertex"),
    "line2": (2, "polyline"),
    "tri3": (4, "triangle"),
    "quad4": (5, "quadrilateral"),
    "tet4": (6, "tetrahedron"),
    "pyramid5": (7, "pyramid"),
    "wedge6": (8, "wedge"),
    "hex8": (9, "hexahedron"),
    "line3": (34, "edge_3"),
    "quad9": (35, "quadrilateral_9 quad_9"),
    "tri6": (36, "triangle_6 tri_6"),
    "quad8": (37, "quadrilateral_8 quad_8"),
    "tet10": (38, "tetrahedron_10 tet_10"),
    "pyramid13": (39, "pyramid_13"),
    "wedge15": (40, "wedge_15"),
    "wedge18": (41, "wedge_18"),
    "hex20": (48, "hexahedron_20 hex_20"),
    "hex27": (50, "hexahedron_27 hex_27"),
}
_BY_CODE = {code: kind for kind, (code, _) in _TYPES.items()}
_BY_NAME = {name: kind for kind, (_, names) in _TYPES.items() for name in names.split()}
_GRID_NAME = re.compile(r"""Grid\[@Name=["']([^"']*)""")


def read_xdmf(path: Path) -> RawMesh:
    document = _Document(path)
    points = document.points()
    blocks: list[RawBlock] = []
    sources: list[Ints] = []
    orders: dict[Element, tuple[int, Ints]] = {}  # a topology's first cell, and its cells' places
    given, tags, start = [], Tags(), 0
    for grid in document.grids:
        topology = document.part(grid, "Topology")
        if topology is not None and topology not in orders:
            own = list(_blocks(topology, document.array(topology).astype(np.int64).ravel()))
            for block in own:
                check_nodes_exist(block, len(points))
                sources.append(np.full(len(block.nodes), len(orders)))
            order = np.concatenate([np.empty(0, np.int64), *(block.labels for block in own)])
            orders[topology] = start, order
            blocks, start = blocks + own, start + len(order)
        for name, centre, values in document.integer_attributes(grid):
            if centre == "node":
                tags.on_nodes[name] = _of_length(values, len(points), name)
            elif topology is not None:
                first, order = orders[topology]
                given.append((name, first, _of_length(values, len(order), name)[order]))
    blocks, cells = merge_repeats(blocks, sources, len(points))
    for name, first, values in given:
        tags.on_cells.setdefault(name, []).append((cells[first : first + len(values)], values))
    fields = dict(document.real_node_attributes(len(points)))
    return tags.added_to(RawMesh(points, np.arange(len(points)), tuple(blocks), fields=fields))


def _of_length(values: Ints, length: int, name: str) -> Ints:
    if len(values) != length:
        raise damaged(f'attribute "{name}" has {len(values):,} values, not {length:,}')
    return values


def _blocks(topology: Element, values: Ints) -> Iterator[RawBlock]:
    name = topology.get("TopologyType") or topology.get("Type", "")
    base = count_in(topology, "BaseOffset", "0")
    if name.lower() == "mixed":
        yield from _mixed_blocks(values, base)
        return
    if name.lower() not in _BY_NAME:
        raise unsupported(0, f'XDMF type "{name}"')
    kind = _BY_NAME[name.lower()]
    width = width_of(kind)
    stated = count_in(topology, "NodesPerElement", str(width))
    if stated != width:
        raise unsupported(0, f'XDMF type "{name}" with {stated} nodes')
    count = count_in(topology, "NumberOfElements", str(len(values) // width))
    if len(values) != count * width:
        raise damaged(f"<Topology> has {len(values):,} numbers for {count:,} cells of {width}")
    yield RawBlock(kind, values.reshape(count, width) - base, np.arange(count))


def _mixed_blocks(values: Ints, base: int) -> Iterator[RawBlock]:
    runs: dict[str, list[tuple[Ints, Ints]]] = {}
    start = cell = 0
    while start < len(values):
        code = int(values[start])
        if code not in _BY_CODE:
            raise unsupported(cell, f"XDMF type {code}")
        kind = _BY_CODE[code]
        head, width = 1 + (code <= 2), width_of(kind)  # the two poly types state their length
        rows = like_records(values, start, head + width, slice(0, head), len(values))
        if not len(rows):
            raise damaged(f"<Topology> ends within element {cell}")
        if head == 2 and rows[0, 1] != width:
            raise unsupported(cell, f"XDMF type {code} with {rows[0, 1]} nodes")
        runs.setdefault(kind, []).append((rows[:, head:], np.arange(cell, cell + len(rows))))
        start, cell = start + rows.size, cell + len(rows)
    for kind, parts in runs.items():
        nodes, labels = map(np.concatenate, zip(*parts, strict=True))
        yield RawBlock(kind, nodes - base, labels)


class _Document:
    def __init__(self, path: Path) -> None:
        self.folder, self.root = path.parent, parse_xml(path.read_bytes())
        self.grids: list[Element] = []
        waiting = self.root.findall("Domain/Grid")[::-1]
        while waiting:
            grid = waiting.pop()
            inner = grid.findall("Grid")
            if not inner:
                self.grids.append(grid)
            waiting += inner[:1] if grid.get("CollectionType") == "Temporal" else inner[::-1]
        self.named = {grid.get("Name"): grid for grid in self.grids[::-1]}

    def part(self, grid: Element, tag: str) -> Element | None:
        """A grid's Geometry or Topology: its own, or the one that it includes or refers to."""
        own = grid.find(tag)
        if own is not None:
            return self._referred(own)
        for child in grid:
            pointer = child.get("xpointer", "")
            if tag in pointer:
                name = _GRID_NAME.search(pointer)
                return self.named.get(name[1] if name else "", self.grids[0]).find(tag)
        return None

    def points(self) -> Floats:
        parts = dict.fromkeys(self.part(grid, "Geometry") for grid in self.grids)
        sets = (self._coordinates(part) for part in parts if part is not None)
        first = next(sets, None)
        if first is None:
            raise Flaw(
                "it has no grid with a <Geometry>. Write the mesh and its tags into one XDMF file."
            )
        if not all(np.array_equal(first, other, equal_nan=True) for other in sets):
            raise Flaw("its grids have different nodes. Write one mesh to a file.")
        return first

    def integer_attributes(self, grid: Element) -> Iterator[tuple[str, str, Ints]]:
        for tag in grid.iterfind("Attribute[@Name]"):
            centre, item = tag.get("Center", "Node").lower(), tag.find("DataItem")
            if centre in ("node", "cell") and item is not None and _number_type(item) != "float":
                values = self.array(tag)
                if values.dtype.kind in "iu" and prod(values.shape[1:]) == 1:
                    yield tag.attrib["Name"], centre, values.astype(np.int64).ravel()

    def real_node_attributes(self, count: int) -> Iterator[tuple[str, Floats]]:
        """Scalars. Most runs use none, so one that cannot be read is left out."""
        for tag in (tag for grid in self.grids for tag in grid.iterfind("Attribute[@Name]")):
            item, is_nodal = tag.find("DataItem"), tag.get("Center", "Node").lower() == "node"
            is_scalar = tag.get("AttributeType", "Scalar").lower() == "scalar"
            if is_nodal and is_scalar and item is not None and _number_type(item) == "float":
                with suppress(ValueError, OSError, KeyError):
                    yield tag.attrib["Name"], self.array(tag).astype(float).reshape(count)

    def array(self, parent: Element) -> NDArray[Any]:
        item = parent.find("DataItem")
        if item is None:
            raise damaged(f"<{parent.tag}> has no <DataItem>")
        return self._item(item, parent.tag)

    def _coordinates(self, geometry: Element) -> Floats:
        layout = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if layout in ("X_Y", "X_Y_Z"):
            axes = [self._item(item, "Geometry").ravel() for item in geometry.iterfind("DataItem")]
            if len(axes) != len(layout.split("_")) or len(set(map(len, axes))) > 1:
                raise damaged(f"<Geometry> does not have equally long arrays for {layout}")
            return np.stack(axes, 1).astype(float)
        if layout not in ("XY", "XYZ"):
            raise Flaw(f'geometry type "{layout}" is not supported. Export an unstructured mesh.')
        values = self.array(geometry)
        if values.size % len(layout):
            raise damaged(f"<Geometry> does not have {len(layout)} coordinates for each node")
        return values.reshape(-1, len(layout)).astype(float)

    def _referred(self, tag: Element) -> Element:
        target = tag.get("Reference")
        if target is None:
            return tag
        target = (tag.text or "").strip() if target == "XML" else target
        try:
            found = self.root.find("." + target.removeprefix("/Xdmf"))
        except (SyntaxError, KeyError, TypeError):
            found = None
        if found is None or "Reference" in found.attrib:
            raise Flaw(f'the reference "{target[:80]}" leads to no data. Write them in its place.')
        return found

    def _item(self, item: Element, owner: str) -> NDArray[Any]:
        item = self._referred(item)
        text, storage = (item.text or "").strip(), item.get("Format", "XML").upper()
        if storage not in ("XML", "HDF") or item.get("ItemType", "Uniform") != "Uniform":
            raise Flaw(f"<{owner}> is not a plain array in XML or HDF. Export it as one of those.")
        if storage == "HDF":
            values = self._heavy(text)
        else:
            # DOLFINx states no type for its tags.
            whole = _number_type(item) != "float" and not re.search("[.eEnN]", text)
            values = parse_numbers(text.encode(), whole, f"<{owner}>, its line {{}}")
        stated = item.get("Dimensions", str(values.size))
        shape = parse_numbers(stated.encode(), True, f"the Dimensions of <{owner}>").tolist()
        if not 0 < len(shape) < 9 or min(shape) < 0 or prod(shape) != values.size:
            raise damaged(f'<{owner}> has {values.size:,} numbers, but Dimensions="{stated[:40]}"')
        return values.reshape(shape)

    def _heavy(self, address: str) -> NDArray[Any]:
        from subdomains.mesh.formats.hdf5 import open_hdf5, read_dataset  # slow to import

        name, _, dataset = address.rpartition(":")
        # A pair of files that has moved still names its old folder.
        for path in (self.folder / name, self.folder / PureWindowsPath(name).name):
            if path.is_file():
                with open_hdf5(path) as file:
                    return read_dataset(file, dataset)
        raise Flaw(f'its data file "{name[:200]}" is missing. Put it in the same folder.')


def _number_type(item: Element) -> str:
    return (item.get("NumberType") or item.get("DataType", "")).lower()
