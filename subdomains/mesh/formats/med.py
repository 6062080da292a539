"""Salome's .med, versions 2.3 to 4."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from subdomains.arrays import Ints
from subdomains.mesh.flaws import Flaw, damaged, listed, unsupported
from subdomains.mesh.formats.cells import by_value, check_nodes_exist, node_order, width_of
from subdomains.mesh.formats.hdf5 import open_hdf5, read_dataset
from subdomains.mesh.raw import RawBlock, RawMesh
from subdomains.text import decode_text

_KINDS = {
    "PO1": "vertex", "SE2": "line2", "SE3": "line3", "TR3": "tri3", "TR6": "tri6", "QU4": "quad4",
    "QU8": "quad8", "QU9": "quad9", "TE4": "tet4", "T10": "tet10", "PE6": "wedge6", "HE8": "hex8",
    "H20": "hex20", "H27": "hex27", "P15": "wedge15", "PY5": "pyramid5", "P13": "pyramid13",
}  # fmt: skip
_OTHERS = {"P18": "wedge of 18 nodes", "POE": "polyhedron"}
_HEX_EDGES = "01 12 23 30 45 56 67 74 04 15 26 37"
_HEX_MIDDLES = "0123 0154 1265 2376 3047 4567 01234567"
# MED's solids are mirror images of VTK's.
_ORDERS = {
    "tet4": node_order("tet4", "", "0213"),
    "tet10": node_order("tet10", "01 12 20 03 13 23", "0213"),
    "wedge6": node_order("wedge6", "", "021354"),
    "wedge15": node_order("wedge15", "01 12 20 34 45 53 03 14 25", "021354"),
    "pyramid5": node_order("pyramid5", "", "03214"),
    "pyramid13": node_order("pyramid13", "01 12 23 30 04 14 24 34", "03214"),
    "hex8": node_order("hex8", "", "03214765"),
    "hex20": node_order("hex20", _HEX_EDGES, "03214765"),
    "hex27": node_order("hex27", f"{_HEX_EDGES} {_HEX_MIDDLES}", "03214765"),
}
_NAME_BYTES = 80  # the format's fixed width of a group's name
_CURVED_AXES = {1: "cylindrical", 2: "spherical"}


def read_med(path: Path) -> RawMesh:
    with open_hdf5(path) as file:
        names = list(file.get("ENS_MAA", ()))
        if len(names) != 1:
            held = f"{len(names)} meshes ({listed(names)})" if names else "no MED mesh"
            raise Flaw(f"it holds {held}. Export one mesh; in Salome, a compound joins several.")
        mesh = file["ENS_MAA"][names[0]]
        axes = int(mesh.attrs.get("ESP", mesh.attrs.get("DIM", 0)))
        # Since version 3 a mesh has time steps, and since then its families stand apart.
        step: Any = mesh if "NOE" in mesh else next(iter(mesh.values()), {})
        families = mesh.get("FAS") or file.get(f"FAS/{names[0]}", {})
        if "NOE" not in step or "MAI" not in step or axes not in (2, 3):
            raise Flaw("it lists no nodes and cells in 2D or 3D. Export an unstructured mesh.")
        _check_cartesian(mesh, step["NOE"].get("COO"))
        points = _columns(step["NOE"], "COO", axes).astype(float)
        count = len(points)
        node_labels = _numbers(step["NOE"], "NUM", np.arange(1, count + 1))
        node_families = _numbers(step["NOE"], "FAM", np.zeros(count, np.int64))
        blocks, cell_families = _blocks(step["MAI"], count)
        cell_sets = _sets(families.get("ELEME", {}), cell_families)
        node_sets = _sets(families.get("NOEUD", {}), node_families)
    return RawMesh(points, node_labels, blocks, cell_sets, node_sets)


def _check_cartesian(mesh: Any, coordinates: Any) -> None:
    """Files seldom say the unit of their angles, so converting them would be a guess."""
    for holder in (mesh, coordinates):  # before version 3, the coordinates had the attribute
        system = 0 if holder is None else int(holder.attrs.get("REP", 0))
        if system in _CURVED_AXES:
            raise Flaw(
                f"its coordinates are {_CURVED_AXES[system]} (REP = {system} in {holder.name}),"
                " and only Cartesian ones are read. Convert the mesh to x, y and z, and export it"
                " again."
            )


def _blocks(cells: Any, node_count: int) -> tuple[tuple[RawBlock, ...], Ints]:
    blocks, first = [], 1
    families: list[Ints] = [np.empty(0, np.int64)]
    # Where the file gives no numbers, they run through the types in the order of their codes.
    for code, group in sorted(cells.items(), key=lambda item: int(item[1].attrs.get("GEO", 0))):
        if code not in _KINDS:
            label = read_dataset(group, "NUM")[0] if "NUM" in group else first
            what = f" ({_OTHERS[code]})" if code in _OTHERS else ""
            raise unsupported(label, f"MED type {code}{what}")
        kind = _KINDS[code]
        nodes = _columns(group, "NOD", width_of(kind)).astype(np.int64) - 1
        labels = _numbers(group, "NUM", first + np.arange(len(nodes)))
        blocks.append(RawBlock(kind, nodes[:, _ORDERS.get(kind, slice(None))], labels))
        check_nodes_exist(blocks[-1], node_count, first=1)
        families.append(_numbers(group, "FAM", np.zeros(len(nodes), np.int64)))
        first += len(nodes)
    return tuple(blocks), np.concatenate(families)


def _columns(group: Any, name: str, width: int) -> NDArray[Any]:
    values = read_dataset(group, name)
    if values.size % width:
        raise damaged(f"dataset {group.name}/{name} does not divide into {width} columns")
    return np.ascontiguousarray(values.reshape(width, -1).T)


def _numbers(group: Any, name: str, default: Ints) -> Ints:
    values = read_dataset(group, name) if name in group else default
    if values.shape != default.shape:
        raise damaged(f"dataset {group.name}/{name} does not have {len(default):,} numbers")
    return values.astype(np.int64)


def _sets(families: Any, numbers: Ints) -> dict[str, Ints]:
    """A family is what lies in one and the same list of groups."""
    members, none = dict(by_value(numbers)), np.empty(0, np.int64)
    parts: dict[str, list[Ints]] = {}
    for family in families.values():
        names = read_dataset(family, "GRO/NOM").tobytes() if "GRO" in family else b""
        for start in range(0, len(names), _NAME_BYTES):
            name = decode_text(names[start : start + _NAME_BYTES].partition(b"\0")[0]).strip()
            if name:
                parts.setdefault(name, []).append(members.get(int(family.attrs["NUM"]), none))
    return {name: np.concatenate(sets) for name, sets in parts.items()}
