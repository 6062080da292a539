"""The subdomains of a mesh that is still to be refined. They do not depend on the rank count.

The coarse mesh is cut into *parts*, which go to the ranks whole, and are divided further there.
"""

from math import log
from typing import NamedTuple

import numpy as np

from subdomains.arrays import Ints
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.partition import Partitioner, default_count, partition
from subdomains.mesh.shares import Share
from subdomains.mesh.splitting import refined_node_count
from subdomains.mesh.topology import Topology

# A subdomain of a few simplices is spiky, and takes four times the steps. So a part has several
# cells, and several subdomains, whose cuts are then mostly smooth.
_CELLS_A_PART, _SUBDOMAINS_A_PART, _FEWEST_PARTS = 12, 8, 8


class Division(NamedTuple):
    """By default each part stays one subdomain."""

    levels: int = 0  # in so many of the first refinements, each child becomes a subdomain
    density: float = 0  # or else the subdomains for each cell of the refined mesh


def planned_division(mesh: Mesh, times: int, given: int | None) -> tuple[int, Division]:
    """How many parts, for about the given count of subdomains or the default one."""
    cells, children = mesh.cell_count, 2 ** mesh.points.shape[1]
    if given and given < cells:
        return given, Division()
    refined = cells * children**times
    count = given or round(default_count(mesh, refined_node_count(mesh, times), refined))
    if all(block.element.is_brick for block in mesh.blocks):  # whose descendants may share factors
        levels = min(round(log(count / cells, children)), times)
        return (cells, Division(levels=levels)) if levels >= 0 else (count, Division())
    if count * _CELLS_A_PART <= cells:
        return count, Division()
    parts = max(min(count // _SUBDOMAINS_A_PART, cells // _CELLS_A_PART), _FEWEST_PARTS)
    return min(parts, count, cells), Division(density=count / refined)


def divided(share: Share, density: float, method: Partitioner) -> Ints:
    """The subdomain of each cell, among those of its part."""
    torn, result = share.torn(by_use=False), np.empty(len(share.labels), np.int64)
    ends = np.cumsum(np.unique(share.labels, return_counts=True)[1])
    for index, cells in enumerate(np.split(np.argsort(share.labels, kind="stable"), ends)[:-1]):
        part, count = torn.piece(index)[0], max(round(density * len(cells)), 1)
        result[cells] = partition(part, Topology.of(part), 0 * cells, count, method)
    return result
