"""Array types, and index helpers that NumPy lacks."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def offsets_of(counts: Any) -> Ints:
    """Where each of a series of runs starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def joined(parts: Iterable[Any], dtype: Any = np.int64) -> Any:
    """numpy.concatenate, also of no parts."""
    return np.concatenate([np.empty(0, dtype), *parts])


def ranges(starts: Ints, counts: Ints) -> Ints:
    """The concatenation of arange(start, start + count) over all pairs."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def unknowns_of(nodes: Ints, components: int) -> Ints:
    """The numbers of the nodes' unknowns, along a new last axis."""
    return nodes[..., None] * components + np.arange(components)


def sum_by(index: Ints, values: Floats, length: int) -> Floats:
    """Rows of values added up by index, as numpy.add.at does but much faster."""
    if values.ndim == 1:
        return np.bincount(index, values, length).astype(float, copy=False)
    return np.stack([sum_by(index, column, length) for column in values.T], axis=1)


def unit(vectors: Floats) -> Floats:
    """Along the last axis. Zero stays zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def row_sums(rows: Any, values: Floats) -> Floats:
    """Values that stand for the entries of a CSR matrix, added up along its rows."""
    count = rows.shape[0]
    return sum_by(np.repeat(np.arange(count), np.diff(rows.indptr)), values, count)


def positions_in(ascending: Ints, values: Ints) -> Ints:
    """Where each value stands, or −1 if it is absent."""
    if len(ascending) == 0:
        return np.full(np.shape(values), -1)
    places = np.searchsorted(ascending, values).clip(max=len(ascending) - 1)
    return np.where(ascending[places] == values, places, -1)


def linked_sets(count: int, ones: Ints, others: Ints) -> Ints:
    """The connected set of each of so many members, given the two ends of each link."""
    graph = sp.coo_array((np.ones(len(ones), bool), (ones, others)), (count, count))
    return connected_components(graph, directed=False)[1]


def scrambled(keys: Ints) -> NDArray[np.uint64]:
    """As good as random, and the same in every release."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
