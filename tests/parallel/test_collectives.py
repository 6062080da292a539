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


def test_lines_arrive_whole_and_in_the_order_of_their_sources(comm):
    def lines(rank):
        rng, count = np.random.default_rng(rank), 9 * (rank != 1)
        names = rng.integers(-(2**63), 2**63, count) if count else np.empty(0, np.int32)
        return (
            rng.integers(0, comm.size, count),
            names,
            rng.random((count, 2, 2)),
            rng.random(count) > 0.5,
        )

    ranks, *everything = map(np.concatenate, zip(*map(lines, range(comm.size)), strict=True))
    for received, sent in zip(comm.send(*lines(comm.rank)), everything, strict=True):
        np.testing.assert_array_equal(received, sent[ranks == comm.rank], strict=True)


def test_a_share_may_be_longer_than_a_message(comm, monkeypatch):
    monkeypatch.setattr("ddmprgp.parallel.petsc._LONGEST_MESSAGE", 1000)
    share = comm.hand_out((lambda rank: np.arange(999) + rank) if comm.rank == 0 else None)
    np.testing.assert_array_equal(share, np.arange(999) + comm.rank)


def test_a_chain_through_all_ranks_is_one_body(comm):
    chain, own = 2 * comm.rank + np.array([0, 1, 1, 2]), 100 + comm.rank + np.zeros(1, int)
    subdomains = 3 * comm.rank + np.array([0, 0, 1, 1, 2])
    count, bodies = Copies(comm, np.append(chain, own)).connected(subdomains)
    assert (count, bodies.tolist()) == (1 + comm.size, [0, 0, 0, 0, 1 + comm.rank])
