"""SciPy's products, for matrices whose columns are numbered over all ranks.

SciPy takes work arrays as long as the rows are: 469 MB for 3 entries in 3·10⁷ columns.
"""

import numpy as np
import scipy.sparse as sp

from subdomains.arrays import Ints

_SPARSEST_TABLE = 8  # columns for each entry; up to there, a table is faster than sorting


def compacted(rows: sp.csr_array) -> tuple[sp.csr_array, Ints]:
    """The rows on only the columns that they use, and those columns."""
    low, high = (int(rows.indices.min()), int(rows.indices.max())) if rows.nnz else (0, 0)
    if high - low < _SPARSEST_TABLE * rows.nnz:
        is_used = np.zeros(high - low + 1, bool)
        is_used[rows.indices - low] = True
        used = np.flatnonzero(is_used) + low
        columns = (np.cumsum(is_used, dtype=rows.indices.dtype) - 1)[rows.indices - low]
    else:
        used, columns = np.unique(rows.indices, return_inverse=True)
    shape = rows.shape[0], len(used)
    return sp.csr_array((rows.data, columns, rows.indptr), shape), used.astype(np.int64)


def product(left: sp.sparray, rows: sp.csr_array) -> sp.csr_array:
    narrow, columns = compacted(rows)
    result = sp.csr_array(left @ narrow)
    shape = result.shape[0], rows.shape[1]
    return sp.csr_array((result.data, columns[result.indices], result.indptr), shape)


def gram(rows: sp.csr_array) -> sp.coo_array:
    """rowsᵀ · rows."""
    narrow, columns = compacted(rows)
    result = sp.coo_array(narrow.T @ narrow)
    places = columns[result.row], columns[result.col]
    return sp.coo_array((result.data, places), (rows.shape[1],) * 2)


def unsummed(*terms: sp.coo_array) -> sp.coo_array:
    """Their sum, with the entries merely side by side."""
    values, *places = map(
        np.concatenate, zip(*((t.data, t.row, t.col) for t in terms), strict=True)
    )
    return sp.coo_array((values, places), terms[0].shape)


def narrowed(rows: sp.csr_array) -> sp.csr_array:
    """A copy with 32-bit indices, if they will do. SciPy keeps whatever it was given."""
    index = np.int32 if max(rows.nnz, *rows.shape) < 2**31 else np.int64
    entries = rows.data.copy(), rows.indices.astype(index), rows.indptr.astype(index)
    return sp.csr_array(entries, rows.shape)
