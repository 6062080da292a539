"""Gmsh's $NodeData: values at the nodes."""

from typing import Any

import numpy as np

from subdomains.arrays import Floats, Ints, positions_in
from subdomains.mesh.formats.gmsh_sections import Section


def scalar_node_data(section: Section, labels: Ints) -> tuple[str, Floats] | None:
    """Its name, and its value at the node of each label or NaN. None unless it is a sound scalar.

    Most runs use no such section, so a damaged one must not keep the mesh from being read.
    """
    rest, tags = section.text(), []
    try:
        for _ in ("strings", "reals", "integers"):
            count, _, rest = rest.partition(b"\n")
            *lines, rest = rest.split(b"\n", int(count))
            tags.append(lines)
        name = tags[0][0].decode().strip().strip('"')
        components, entries = int(tags[2][1]), int(tags[2][2])
        if components != 1:
            return None
        if section.file.binary:
            record = np.dtype([("node", "i4"), ("value", "f8")])
            table: Any = np.frombuffer(rest, record.newbyteorder(section.file.byte_order), entries)
            nodes, values = table["node"], table["value"]
        else:
            nodes, values = np.array(rest.split(), float).reshape(entries, 2).T
    except (ValueError, IndexError, OverflowError):
        return None
    order = np.argsort(nodes)
    return name, np.append(values[order], np.nan)[positions_in(nodes[order], labels)]
