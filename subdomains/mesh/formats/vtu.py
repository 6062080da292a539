"""VTK's unstructured grids, .vtu. Cells and nodes are numbered from 0, as ParaView shows them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from subdomains.arrays import Floats, Ints, ranges
from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.flaws import Flaw, damaged, unsupported
from subdomains.mesh.formats.cells import Tags, by_value, check_nodes_exist, width_of
from subdomains.mesh.formats.vtu_arrays import TYPES, VtkFile
from subdomains.mesh.formats.xml_text import count_in
from subdomains.mesh.raw import RawBlock, RawMesh

# Poly-vertices, polylines, polygons and Lagrange cells are told apart by their number of nodes.
_KINDS = {
    1: "vertex", 2: "vertex", 3: "line2", 4: "line2", 5: "tri3", 7: "tri3 quad4", 8: "quad4",
    9: "quad4", 10: "tet4", 11: "hex8", 12: "hex8", 13: "wedge6", 21: "line3", 22: "tri6",
    23: "quad8", 24: "tet10", 25: "hex20", 28: "quad9", 29: "hex27", 68: "line2 line3",
    69: "tri3 tri6", 70: "quad4 quad9", 71: "tet4 tet10", 72: "hex8 hex27", 73: "wedge6",
    14: "pyramid5", 27: "pyramid13", 26: "wedge15", 32: "wedge18",
}  # fmt: skip
_OTHERS = {42: "polyhedron"}
_PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = 8, 11, 72


def read_vtu(path: Path) -> RawMesh:
    file = VtkFile(path.read_bytes())
    piece = _only_piece(file.root)
    node_count, cell_count = count_in(piece, "NumberOfPoints"), count_in(piece, "NumberOfCells")
    points = file.array(_child(piece, "Points/DataArray"), 3 * node_count).reshape(-1, 3)
    blocks = tuple(_blocks(file, piece, cell_count))
    for block in blocks:
        check_nodes_exist(block, node_count)
        if block.kind in ELEMENTS and ELEMENTS[block.kind].is_wedge:
            _orient_wedges(points, block.nodes, ELEMENTS[block.kind].mirrored)
    cells = np.concatenate([block.labels for block in blocks])
    tags = Tags(on_nodes=dict(_scalars(file, piece, "PointData", node_count, whole=True)))
    for name, values in _scalars(file, piece, "CellData", cell_count, whole=True):
        tags.on_cells[name] = [(np.arange(cell_count), values[cells])]
    fields = dict(_scalars(file, piece, "PointData", node_count, whole=False))
    raw = RawMesh(points.astype(float), np.arange(node_count), blocks, fields=fields)
    return tags.added_to(raw)


def _only_piece(root: Element) -> Element:
    if root.find("UnstructuredGrid") is None:
        raise Flaw("it holds no <UnstructuredGrid>. Save it as a VTK unstructured grid.")
    pieces = [p for p in root.iterfind("UnstructuredGrid/Piece") if count_in(p, "NumberOfCells")]
    if not pieces:
        raise Flaw("it has no cells. Mesh the model before saving it.")
    if len(pieces) > 1:
        raise Flaw(
            f"it has {len(pieces)} pieces, which share no nodes. Join them first, such as with"
            ' ParaView\'s "Clean to Grid".'
        )
    return pieces[0]


def _child(piece: Element, path: str) -> Element:
    found = piece.find(path)
    if found is None:
        raise damaged(f"<Piece> has no {path}")
    return found


def _blocks(file: VtkFile, piece: Element, count: int) -> Iterator[RawBlock]:
    is_before_vtk_9 = file.root.get("version", "") < "2.1"

    def array(name: str, length: int) -> Ints:
        tag = _child(piece, f"Cells/DataArray[@Name='{name}']")
        return file.array(tag, length).astype(np.int64, copy=False)

    types, ends = array("types", count), array("offsets", count)
    widths = np.diff(ends, prepend=0)
    if widths.min() < 0:
        raise damaged(f'array "offsets" decreases at element {widths.argmin()}')
    nodes = array("connectivity", int(ends[-1]))
    for code, of_type in by_value(types):
        kinds = {width_of(kind): kind for kind in _KINDS.get(code, "").split()}
        for width, rows in by_value(widths[of_type]):
            cells = of_type[rows]
            if width not in kinds:
                what = f" ({_OTHERS[code]})" if code in _OTHERS else ""
                raise unsupported(cells[0], f"VTK type {code}{what} with {width} nodes")
            chosen = nodes[ranges(ends[cells] - width, widths[cells])].reshape(-1, width)
            if code in (_PIXEL, _VOXEL):
                chosen = chosen[:, [0, 1, 3, 2, 4, 5, 7, 6][:width]]
            elif code == _LAGRANGE_HEXAHEDRON and width == 27 and is_before_vtk_9:
                chosen[:, [18, 19]] = chosen[:, [19, 18]]  # VTK 9 swapped these two edges
            yield RawBlock(kinds[width], chosen, cells)


def _orient_wedges(points: Floats, nodes: Ints, mirrored: Ints) -> None:
    """Writers disagree on which way VTK's wedge turns, so follow most of the file's."""
    edges = points[nodes[:, 1:4]] - points[nodes[:, :1]]
    if (np.linalg.det(edges) < 0).mean() > 0.5:
        nodes[:] = nodes[:, mirrored]


def _scalars(
    file: VtkFile, piece: Element, where: str, count: int, whole: bool
) -> Iterator[tuple[str, Any]]:
    """The arrays of integers, or else those of real numbers."""
    for tag in piece.iterfind(f"{where}/DataArray[@Name]"):
        code = TYPES.get(tag.get("type", ""))
        is_wanted = code is not None and (code[0] != "f") == whole
        if is_wanted and tag.get("NumberOfComponents", "1").strip() in ("1", ""):
            yield tag.attrib["Name"], file.array(tag, count)
