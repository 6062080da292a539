"""Small writers of mesh files, which share nothing with the readers.

A model is points and parts. A part is (kind, nodes in our order, physical numbers).
The node orders are those of files that Gmsh 4.15 wrote.
"""

import struct

import h5py
import numpy as np
from lattices import lattice_mesh

from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.topology import Topology

# The kind's type in Gmsh, VTK, MED and XDMF.
CODES = {
    "vertex": (15, 1, "PO1", 1),
    "line2": (1, 3, "SE2", 2),
    "line3": (8, 21, "SE3", 34),
    "tri3": (2, 5, "TR3", 4),
    "tri6": (9, 22, "TR6", 36),
    "quad4": (3, 9, "QU4", 5),
    "quad8": (16, 23, "QU8", 37),
    "quad9": (10, 28, "QU9", 35),
    "tet4": (4, 10, "TE4", 6),
    "tet10": (11, 24, "T10", 38),
    "wedge6": (6, 13, "PE6", 8),
    "hex8": (5, 12, "HE8", 9),
    "hex20": (17, 25, "H20", 48),
    "hex27": (12, 29, "H27", 50),
    "wedge15": (18, 26, "P15", 40),
    "wedge18": (13, 32, None, 41),
    "pyramid5": (7, 14, "PY5", 7),
    "pyramid13": (19, 27, "P13", 39),
    "pyramid14": (14, None, None, None),
    "unknown": (20, 42, "POE", 16),
}
_GMSH_HEX = [*range(9), 11, 16, 9, 17, 10, 18, 19, 12, 15, 13, 14, 24, 22, 20, 21, 23, 25, 26]
_GMSH_WEDGE = [*range(7), 8, 12, 7, 13, 14, 9, 11, 10, 15, 17, 16]
_GMSH_PYRAMID = [*range(6), 8, 9, 6, 10, 7, 11, 12, 13]
_GMSH_ORDER = {
    "tet10": [*range(8), 9, 8],
    "wedge15": _GMSH_WEDGE[:15],
    "wedge18": _GMSH_WEDGE,
    "pyramid13": _GMSH_PYRAMID[:13],
    "pyramid14": _GMSH_PYRAMID,
    "hex20": _GMSH_HEX[:20],
    "hex27": _GMSH_HEX,
}
_MED_HEX = [0, 3, 2, 1, 4, 7, 6, 5, 11, 10, 9, 8, 15, 14, 13, 12, 16, 19, 18, 17]
_MED_ORDER = {
    "tet4": [0, 2, 1, 3],
    "tet10": [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    "wedge6": [0, 2, 1, 3, 5, 4],
    "wedge15": [0, 2, 1, 3, 5, 4, 8, 7, 6, 11, 10, 9, 12, 14, 13],
    "pyramid5": [0, 3, 2, 1, 4],
    "pyramid13": [0, 3, 2, 1, 4, 8, 7, 6, 5, 9, 12, 11, 10],
    "hex8": _MED_HEX[:8],
    "hex20": _MED_HEX,
    "hex27": [*_MED_HEX, 24, 20, 23, 21, 22, 25, 26],
}


def marked(mesh):
    """The model of a mesh, with its cells in group 1 and its skin in group 2."""
    skin = mesh.face_blocks(Topology.of(mesh).outer)
    parts = [(block.element.name, block.nodes, [1]) for block in mesh.blocks]
    return mesh.points, parts + [(block.element.name, block.nodes, [2]) for block in skin]


def model(kind, cells=2):
    return marked(lattice_mesh(kind, cells))


def _in_3d(points):
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - len(points[0]))))


def _ordered(orders, kind, nodes):
    return np.asarray(nodes)[:, orders.get(kind, slice(None))]


def _dimension(kind):
    return {"vertex": 0, "unknown": 3}[kind] if kind not in ELEMENTS else ELEMENTS[kind].dimension


def write_gmsh(path, points, parts, version="4.1", binary="", names=(), step=1, parametric=False):
    """binary is a byte order. Node i is numbered (i + 1)·step, and elements count from 101."""

    def line(layout, *values):
        if binary:
            return struct.pack(binary + layout, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *content):
        return (
            f"${name}\n".encode()
            + b"".join(content)
            + b"\n" * bool(binary)
            + f"$End{name}\n".encode()
        )

    points, numbers = _in_3d(points).tolist(), iter(range(101, 10**6))
    labels = [(i + 1) * step for i in range(len(points))]
    parts = [(k, (_ordered(_GMSH_ORDER, k, nodes) + 1) * step, tags) for k, nodes, tags in parts]
    header = f"{version} {int(bool(binary))} 8\n".encode() + line("i", 1) * bool(binary)
    listed = "".join(f'{dimension} {tag} "{name}"\n' for dimension, tag, name in names)
    out = [section("MeshFormat", header)]
    out += [section("PhysicalNames", f"{len(names)}\n{listed}".encode())] * bool(names)
    if version == "2.2":
        rows = []
        for kind, nodes, tags in parts:
            for cell, tag in ((cell, tag) for cell in nodes.tolist() for tag in tags or [0]):
                code, number = CODES[kind][0], next(numbers)
                head = (code, 1, 2, number) if binary else (number, code, 2)
                rows.append(line(f"{6 + len(cell)}i", *head, tag, 1, *cell))
        extra = ("i3dii2d", (2, 1, 0.5, 0.5)) if parametric else ("i3d", ())
        places = [line(extra[0], n, *p, *extra[1]) for n, p in zip(labels, points, strict=True)]
        out += [section("Parametric" * parametric + "Nodes", b"%d\n" % len(points), *places)]
        out += [section("Elements", b"%d\n" % len(rows), *rows)]
    else:
        entities, rows, total = [[], [], [], []], [], sum(len(part[1]) for part in parts)
        for entity, (kind, nodes, tags) in enumerate(parts, 1):
            dimension = _dimension(kind)
            box, bounds = ([0] * 6, [0]) if dimension else ([0] * 3, [])
            layout = f"i{len(box)}dq{len(tags)}i{len(bounds)}q"
            entities[dimension].append(line(layout, entity, *box, len(tags), *tags, *bounds))
            rows.append(line("3iq", dimension, entity, CODES[kind][0], len(nodes)))
            rows += [line(f"{1 + len(cell)}q", next(numbers), *cell) for cell in nodes.tolist()]
        out += [section("Entities", line("4q", *map(len, entities)), *map(b"".join, entities))]
        head = line("4q", 1, len(points), step, labels[-1])
        head += line("3iq", 2, 1, int(parametric), len(points))
        places = [line(f"{3 + 2 * parametric}d", *p, *[0.5] * 2 * parametric) for p in points]
        out += [section("Nodes", head, *(line("q", n) for n in labels), *places)]
        out += [section("Elements", line("4q", len(parts), total, 101, 100 + total), *rows)]
    path.write_bytes(b"".join(out))
    return path


def _words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def _tags(parts):
    return [tags[0] for _, nodes, tags in parts for _ in nodes]


def write_vtu(path, points, parts, point_data=(), codes=None):
    def array(name, values, kind="Int64", more=""):
        tag = f'<DataArray type="{kind}" Name="{name}"{more} format="ascii">'
        return f"{tag}\n{_words(values)}\n</DataArray>\n"

    cells = [cell for _, nodes, _ in parts for cell in nodes]
    types = codes or [CODES[kind][1] for kind, nodes, _ in parts for _ in nodes]
    coordinates = array("Points", _in_3d(points), "Float64", ' NumberOfComponents="3"')
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0">\n'
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">\n'
        f"<Points>{coordinates}</Points>\n<Cells>{array('connectivity', np.concatenate(cells))}"
        f"{array('offsets', np.cumsum([len(cell) for cell in cells]))}{array('types', types)}"
        f"</Cells>\n<CellData>{array('tag', _tags(parts))}</CellData>\n"
        f"<PointData>{''.join(array(*entry) for entry in point_data)}</PointData>\n"
        "</Piece></UnstructuredGrid></VTKFile>\n",
        encoding="utf-8",
    )
    return path


def xdmf_item(values):
    return f'<DataItem Dimensions="{_words(np.shape(values))}">{_words(values)}</DataItem>\n'


def write_xdmf(path, points, parts):
    """One grid of mixed topology."""
    stream = []
    for kind, nodes, _ in parts:
        code = CODES[kind][3]
        for cell in nodes:
            stream += [code, *[len(cell)] * (code <= 2), *cell]
    path.write_text(
        f'<Xdmf><Domain><Grid>\n<Geometry GeometryType="{"XYZ"[: len(points[0])]}">'
        f'{xdmf_item(points)}</Geometry>\n<Topology TopologyType="Mixed">{xdmf_item(stream)}'
        f'</Topology>\n<Attribute Name="tag" Center="Cell">{xdmf_item(_tags(parts))}</Attribute>\n'
        "</Grid></Domain></Xdmf>\n"
    )
    return path


def write_med(path, points, parts, node_families=None):
    """Each part is a family, in groups named by its numbers. Node family 1 is the group "pins"."""

    def family(place, number, names):
        group = file.create_group(f"FAS/part/{place}/family{number}")
        group.attrs["NUM"] = number
        padded = b"".join(str(name).encode().ljust(80, b"\0") for name in names)
        group["GRO/NOM"] = np.frombuffer(padded, np.int8).reshape(-1, 80)

    with h5py.File(path, "w") as file:
        step = file.create_group("ENS_MAA/part/step")
        step.parent.attrs["ESP"] = len(points[0])
        step["NOE/COO"] = np.ravel(points, "F")
        if node_families is not None:
            step["NOE/FAM"] = node_families
            family("NOEUD", 1, ["pins"])
        for kind in {part[0] for part in parts}:
            alike = [(-i, part[1]) for i, part in enumerate(parts, 1) if part[0] == kind]
            nodes = _ordered(_MED_ORDER, kind, np.concatenate([nodes for _, nodes in alike]))
            step[f"MAI/{CODES[kind][2]}/NOD"] = nodes.ravel("F") + 1
            step[f"MAI/{CODES[kind][2]}/FAM"] = [i for i, cells in alike for _ in cells]
        for i, (_, _, tags) in enumerate(parts, 1):
            family("ELEME", -i, tags)
    return path


def _gmsh(version, binary):
    return lambda path, *model: write_gmsh(path, *model, version, binary)


WRITERS = {
    "text41.msh": _gmsh("4.1", ""),
    "binary41.msh": _gmsh("4.1", "<"),
    "text22.msh": _gmsh("2.2", ""),
    "binary22.msh": _gmsh("2.2", "<"),
    "part.vtu": write_vtu,
    "part.med": write_med,
    "part.xdmf": write_xdmf,
}
