"""Writes VTK's XML formats: a .vtu for one piece, a .pvtu to list several, a .pvd for a series."""

import struct
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from ddmprgp.output.fields import Piece

# kind: (VTK's number for it, nodes of a cell)
CELL_KINDS = {
    "tri3": (5, 3),
    "tri6": (22, 6),
    "quad4": (9, 4),
    "quad8": (23, 8),
    "quad9": (28, 9),
    "tet4": (10, 4),
    "tet10": (24, 10),
    "hex8": (12, 8),
    "hex20": (25, 20),
    "hex27": (29, 27),
    "wedge6": (13, 6),
    "wedge15": (26, 15),
    "wedge18": (32, 18),
    "pyramid5": (14, 5),
    "pyramid13": (27, 13),
}
NUMBER_TYPES = {
    **{f"Float{bits}": np.dtype(f"float{bits}") for bits in (32, 64)},
    **{f"Int{bits}": np.dtype(f"int{bits}") for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": np.dtype(f"uint{bits}") for bits in (8, 16, 32, 64)},
}
BYTE_ORDER = "LittleEndian" if sys.byteorder == "little" else "BigEndian"
BYTE_COUNT = struct.Struct("=Q")  # stands before the values of each array
START_OF_DATA = b'<AppendedData encoding="raw">\n_'
END_OF_FILE = b"\n</AppendedData>\n</VTKFile>\n"

_TYPE_NAMES = {dtype.name: name for name, dtype in NUMBER_TYPES.items()}
_TYPE_NAMES |= {"bool": "UInt8", "float16": "Float32"}
_TENSOR_COMPONENTS = ("XX", "YY", "ZZ", "XY", "YZ", "XZ")
_ROWS_A_WRITE = 1 << 16  # bounds the copy where an array is strided or of another type


@dataclass(frozen=True)
class ArrayLayout:
    section: str
    name: str
    number_type: str
    components: int

    def attributes(self) -> str:
        text = f'type="{self.number_type}" Name={quoteattr(self.name)}'
        text += f' NumberOfComponents="{self.components}"'
        if self.components == len(_TENSOR_COMPONENTS):
            text += "".join(f' ComponentName{i}="{c}"' for i, c in enumerate(_TENSOR_COMPONENTS))
        return text


def layout_of(piece: Piece) -> list[ArrayLayout]:
    """What an index must say of this piece's arrays."""
    return [layout for layout, _ in _fields(piece)]


def write_vtu(path: Path, piece: Piece) -> None:
    arrays = [(layout, [values]) for layout, values in _fields(piece)] + _cell_arrays(piece)
    sizes = [
        sum(part.size for part in parts) * NUMBER_TYPES[layout.number_type].itemsize
        for layout, parts in arrays
    ]
    starts = np.cumsum([0, *(BYTE_COUNT.size + size for size in sizes)])
    tags = [
        (layout, f'<DataArray {layout.attributes()} format="appended" offset="{start}"/>')
        for (layout, _), start in zip(arrays, starts[:-1], strict=True)
    ]
    lines = [
        _opening("UnstructuredGrid"),
        "<UnstructuredGrid>",
        f'<Piece NumberOfPoints="{len(piece.points)}" NumberOfCells="{_cell_count(piece)}">',
        *_sections(tags),
        "</Piece>",
        "</UnstructuredGrid>\n",
    ]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode() + START_OF_DATA)
        for (layout, parts), size in zip(arrays, sizes, strict=True):
            file.write(BYTE_COUNT.pack(size))
            for chunk in _chunks(parts):
                file.write(np.ascontiguousarray(chunk, NUMBER_TYPES[layout.number_type]).data)
        file.write(END_OF_FILE)


def write_pvtu(path: Path, layout: Sequence[ArrayLayout], sources: Iterable[str]) -> None:
    """List pieces that share a layout. Sources are relative to the index, with forward slashes."""
    lines = [
        _opening("PUnstructuredGrid"),
        '<PUnstructuredGrid GhostLevel="0">',
        *_sections([(array, f"<PDataArray {array.attributes()}/>") for array in layout], "P"),
        *(f"<Piece Source={quoteattr(source)}/>" for source in sources),
        "</PUnstructuredGrid>",
        "</VTKFile>\n",
    ]
    path.write_bytes("\n".join(lines).encode())


def write_pvd(path: Path, series: Iterable[tuple[float, str]]) -> None:
    entries = (
        f'<DataSet timestep="{time!r}" part="0" file={quoteattr(name)}/>' for time, name in series
    )
    lines = [_opening("Collection"), "<Collection>", *entries, "</Collection>", "</VTKFile>\n"]
    path.write_bytes("\n".join(lines).encode())


def _opening(file_type: str) -> str:
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<VTKFile type="{file_type}" version="1.0" byte_order="{BYTE_ORDER}" header_type="UInt64">'
    )


def _sections(tags: Sequence[tuple[ArrayLayout, str]], prefix: str = "") -> Iterator[str]:
    for section in dict.fromkeys(layout.section for layout, _ in tags):
        members = [(layout, tag) for layout, tag in tags if layout.section == section]
        # ParaView's Warp By Vector offers the active vectors first.
        vectors = [layout.name for layout, _ in members if layout.components == 3]
        active = f" Vectors={quoteattr(vectors[0])}" if vectors and section == "PointData" else ""
        yield f"<{prefix}{section}{active}>"
        yield from (f"  {tag}" for _, tag in members)
        yield f"</{prefix}{section}>"


def _cell_count(piece: Piece) -> int:
    return sum(len(nodes) for _, nodes in piece.cells)


def _fields(piece: Piece) -> Iterator[tuple[ArrayLayout, NDArray[Any]]]:
    if piece.points.shape[1:] != (3,):
        raise ValueError(f"points need three coordinates, but their shape is {piece.points.shape}")
    for section, fields, rows in (
        ("PointData", piece.point_data, len(piece.points)),
        ("CellData", piece.cell_data, _cell_count(piece)),
        ("Points", {"Points": piece.points}, len(piece.points)),
    ):
        for name, values in fields.items():
            if len(values) != rows:
                raise ValueError(f'"{name}" has {len(values)} rows where {rows} are needed')
            if values.dtype.name not in _TYPE_NAMES:
                raise ValueError(f'"{name}" is of type {values.dtype}, which VTK cannot hold')
            components = int(np.prod(values.shape[1:]))
            yield ArrayLayout(section, name, _TYPE_NAMES[values.dtype.name], components), values


def _cell_arrays(piece: Piece) -> list[tuple[ArrayLayout, list[NDArray[Any]]]]:
    connectivity, ends, types = [], [], []
    end = 0
    for kind, nodes in piece.cells:
        number, width = CELL_KINDS[kind]
        if nodes.shape[1:] != (width,):
            raise ValueError(f"{kind} cells have {width} nodes, but their shape is {nodes.shape}")
        connectivity.append(nodes)
        ends.append(np.arange(end + width, end + nodes.size + 1, width))
        types.append(np.broadcast_to(np.uint8(number), len(nodes)))
        end += nodes.size
    index_type = "Int32" if max(end, len(piece.points)) < 2**31 else "Int64"
    return [
        (ArrayLayout("Cells", "connectivity", index_type, 1), connectivity),
        (ArrayLayout("Cells", "offsets", index_type, 1), ends),
        (ArrayLayout("Cells", "types", "UInt8", 1), types),
    ]


def _chunks(parts: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    for part in parts:
        for start in range(0, len(part), _ROWS_A_WRITE):
            yield part[start : start + _ROWS_A_WRITE]
