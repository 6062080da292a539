"""Dividing any mesh into subdomains that hang together through faces, and so move rigidly."""

from enum import StrEnum
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Floats, Ints
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.slabs import cut_into_slabs, neat_count
from subdomains.mesh.topology import Topology

# Nodes of the whole mesh for each subdomain, where the solve is fastest. Ragged parts need more.
_NODES = {2: 400, 3: 180}
_BRICK_NODES = {2: 400, 3: 125}
_FEWEST = 8  # so that a small mesh still has work for some ranks
_MOST_REGIONS = 1000  # of one material; with more, following them would swamp the coarse problem
_FRAGMENT = 0.25  # of the mean size; a smaller piece is not worth its own rigid modes
_SMOOTH = 1.1  # a ratio of cut faces: flat cuts converge faster, which is worth a tenth more


class Partitioner(StrEnum):
    AUTO = "auto"
    METIS = "metis"
    GEOMETRIC = "geometric"


def has_metis() -> bool:
    return find_spec("pymetis") is not None


def partition(
    mesh: Mesh, topology: Topology, materials: Ints, count: int | None, method: Partitioner
) -> Ints:
    """The subdomain of each cell. There are `count` of them, unless the mesh's parts need more."""
    centres, cells = mesh.centres(), mesh.cell_count
    has_bricks = all(block.element.is_brick for block in mesh.blocks)
    wanted = count or default_count(mesh, len(mesh.points), cells)
    regions = topology.connected_parts(materials)
    if regions.max() >= (count or max(2 * wanted, _MOST_REGIONS)):
        regions = topology.connected_parts()
    sizes = np.bincount(regions)
    labels, first = np.empty(cells, np.int64), 0
    shares = _apportion(sizes, round(wanted))
    for (members, pairs), share in zip(_by_region(regions, topology), shares, strict=True):
        parts = _divide(centres[members], pairs, share, method, has_bricks, exact=bool(count))
        labels[members], first = first + parts, first + parts.max() + 1
    return _connected(labels, regions, topology)


def default_count(mesh: Mesh, nodes: float, cells: int) -> float:
    """Of subdomains, once the mesh is refined to have so many nodes and cells."""
    has_bricks = all(block.element.is_brick for block in mesh.blocks)
    size = (_BRICK_NODES if has_bricks else _NODES)[mesh.points.shape[1]]
    return max(nodes / size, min(_FEWEST, cells / 8), 1)


def _apportion(sizes: Ints, count: int) -> Ints:
    """At least one part for each region and at most one for each cell, by largest remainder."""
    ideal = 1 + max(count - len(sizes), 0) * (sizes - 1) / max(np.sum(sizes - 1), 1)
    shares = np.floor(ideal).astype(np.int64)
    shares[np.argsort(shares - ideal, kind="stable")[: max(count - shares.sum(), 0)]] += 1
    return np.minimum(shares, sizes)


def _by_region(regions: Ints, topology: Topology) -> list[tuple[Ints, Ints]]:
    """The cells of each region, and its pairs of neighbours in its own numbering."""
    if regions.max() == 0:
        return [(np.arange(len(regions)), topology.neighbours)]
    order, sizes = np.argsort(regions, kind="stable"), np.bincount(regions)
    local = np.empty_like(order)
    local[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    one, other = regions[topology.neighbours.T]
    pairs, owner = topology.neighbours[one == other], one[one == other]
    ends = np.cumsum(np.bincount(owner, minlength=len(sizes)))
    pairs_by_region = np.split(local[pairs[np.argsort(owner, kind="stable")]], ends[:-1])
    return list(zip(np.split(order, np.cumsum(sizes)[:-1]), pairs_by_region, strict=True))


def _divide(
    centres: Floats, pairs: Ints, count: int, method: Partitioner, has_bricks: bool, exact: bool
) -> Ints:
    if count == 1:
        return np.zeros(len(centres), np.int64)
    if method is Partitioner.AUTO and not has_metis():
        method = Partitioner.GEOMETRIC
    if method is Partitioner.METIS or (method is Partitioner.AUTO and not has_bricks):
        return _by_metis(centres, pairs, count)
    if not exact:
        count = min(neat_count(centres, count), len(centres))
    slabs = cut_into_slabs(centres, pairs, count)
    cut, axes = _cut_faces(slabs, pairs), centres.shape[1]
    # Bricks would have this many faces in all, and those on the region's surface are not cut.
    perfect = axes * count * (len(centres) / count) ** (1 - 1 / axes)
    surface = axes * len(centres) - len(pairs)
    if method is Partitioner.GEOMETRIC or cut + surface <= _SMOOTH * perfect:
        return slabs
    by_metis = _by_metis(centres, pairs, count)
    # Flat cuts converge faster than ragged ones of the same area.
    return slabs if cut <= _SMOOTH * _cut_faces(by_metis, pairs) else by_metis


def _cut_faces(labels: Ints, pairs: Ints) -> int:
    return np.count_nonzero(labels[pairs[:, 0]] != labels[pairs[:, 1]])


def graph_parts(graph: sp.csr_array, count: int) -> Ints:
    """By METIS. The graph is symmetric."""
    import pymetis

    integer = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(integer), graph.indices.astype(integer))
    # Counting the cells at a cut, not its faces, gives smoother cuts; so does allowing 30% in size.
    options = pymetis.Options(seed=0, objtype=int(pymetis.ObjType.VOL), ufactor=300)
    return np.asarray(pymetis.part_graph(count, adjacency, recursive=False, options=options)[1])


def _by_metis(centres: Floats, pairs: Ints, count: int) -> Ints:
    if count > len(centres) / 4:  # METIS leaves such small parts empty, and says so on stdout
        return cut_into_slabs(centres, pairs, count)
    both_ways = np.concatenate([pairs, pairs[:, ::-1]]).T
    graph = sp.csr_array((np.ones(both_ways.shape[1], bool), both_ways), (len(centres),) * 2)
    parts = graph_parts(graph, count)
    # Numbered along the longest axis, they give the coarse matrix a narrow band.
    along = centres[:, np.argmax(centres.std(0))]
    means = np.bincount(parts, along) / np.maximum(np.bincount(parts), 1)
    return np.argsort(np.argsort(means))[parts]


def _connected(labels: Ints, regions: Ints, topology: Topology) -> Ints:
    """Split what is loose or hinged, give its crumbs to their neighbours, and drop empty parts."""
    pieces = topology.connected_parts(labels)
    sizes, label_of = np.bincount(pieces), np.empty(pieces.max() + 1, np.int64)
    label_of[pieces] = labels
    by_size = np.argsort(sizes, kind="stable")
    largest = np.zeros(labels.max() + 1, np.int64)
    largest[label_of[by_size]] = by_size
    is_crumb = sizes < _FRAGMENT * len(labels) / len(largest)
    is_crumb[largest[label_of]] = False
    joined = np.arange(len(sizes))
    if is_crumb.any():
        one, other = np.concatenate([topology.neighbours, topology.neighbours[:, ::-1]]).T
        touching = (
            is_crumb[pieces[one]] & ~is_crumb[pieces[other]] & (regions[one] == regions[other])
        )
        keys = pieces[one[touching]] * np.int64(len(sizes)) + pieces[other[touching]]
        keys, faces = np.unique(keys, return_counts=True)
        crumbs, hosts = np.divmod(keys[np.argsort(faces, kind="stable")], len(sizes))
        joined[crumbs] = hosts  # the last assignment, with the most faces, stands
    return np.unique(label_of[joined] * len(sizes) + joined, return_inverse=True)[1][pieces]
