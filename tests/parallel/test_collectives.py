"""One contract for the PETSc backend and its SciPy twin."""

import numpy as np
import pytest
import scipy.sparse as sp

from ddmprgp.parallel.comm import closing, is_agreed
from ddmprgp.parallel.copies import Copies


def test_a_sum_and_a_minimum_share_one_round(comm):
    before = comm.reductions
    totals = comm.sum_and_min([1, comm.rank, 5 - comm.rank])
    assert totals.tolist() == [comm.size, sum(range(comm.size)), 6 - comm.size]
    assert comm.reductions == before + 1


def test_an_error_on_the_last_rank_is_raised_on_all(comm):
    with pytest.raises(KeyError, match="only here") as caught, comm.together():
        if comm.rank == comm.size - 1:
            raise KeyError("only here")
    assert is_agreed(caught.value)


def test_a_distributed_matrix_with_an_empty_rank(comm):
    whole = sp.random_array((11, 7), density=0.5, random_state=np.random.default_rng(2)).tocsr()

    def share(length):
        cuts = np.linspace(0, length, max(comm.size, 2)).astype(int).tolist()
        return slice(*[*cuts, length][comm.rank : comm.rank + 2])

    rows, columns, x, y = share(11), share(7), np.arange(7.0), np.arange(11.0)
    with closing(comm.matrix(whole[rows], len(x[columns]))) as matrix:
        np.testing.assert_allclose(matrix.apply(x[columns]), (whole @ x)[rows])
        np.testing.assert_allclose(matrix.apply_transpose(y[rows]), (whole.T @ y)[columns])
        with (
            closing(comm.matrix(whole.T.tocsr()[columns], len(y[rows]))) as transposed,
            closing(transposed.times(matrix)) as gram,
        ):
            np.testing.assert_allclose(gram.rows().toarray(), (whole.T @ whole).toarray()[columns])


def test_copies_are_summed_and_owned_once(comm):
    held = [np.random.default_rng(r).integers(0, 30, 20 * (r != 1)) for r in range(comm.size)]
    numbers, counts = held[comm.rank], np.bincount(np.concatenate(held))
    copies = Copies(comm, numbers)
    np.testing.assert_array_equal(copies.multiplicity, counts[numbers])
    owned = np.concatenate(comm.allgather(numbers[copies.owned]))
    assert sorted(owned) == np.flatnonzero(counts).tolist()
    np.testing.assert_array_equal(copies.at(held[0], numbers * 2.0), held[0] * 2)
