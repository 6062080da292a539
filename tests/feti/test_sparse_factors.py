"""The sparse Cholesky factors, against dense algebra."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from ddmprgp.feti.factors import dissection, subtrees
from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.feti.factors.multifrontal import factorise
from ddmprgp.feti.factors.refactoriser import Changing, Refactoriser
from ddmprgp.parallel.serial_factor import SerialFactor, library_factoriser


def definite(size, density, rng):
    half = sp.random(size, size, density, random_state=rng)
    return sp.csr_array(half @ half.T + sp.eye_array(size))


def grid(points, each=3):
    line = sp.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(points, points))
    return sp.csr_array(sp.kron(sp.kronsum(sp.kronsum(line, line), line), np.eye(each) + 1))


@settings(max_examples=40)
@given(
    st.integers(0, 300),
    st.integers(1, 3),
    st.sampled_from([0, 0.003, 0.02]),
    st.booleans(),
    st.integers(0, 99),
)
def test_any_definite_matrix_is_solved_with_or_without_metis(nodes, each, density, metis, seed):
    rng, size = np.random.default_rng(seed), nodes * each
    matrix, right = definite(size, density, rng), rng.random((size, 2))
    rows = sp.csr_array(sp.random(40, size, 0.02, random_state=rng))
    with mock.patch.object(dissection, "has_metis", lambda: metis):
        factor = factorise(matrix, np.arange(size) // each)
    np.testing.assert_allclose(matrix @ factor.solve(right), right, atol=1e-10)
    between = rows @ np.linalg.solve(matrix.toarray(), rows.T.toarray())
    np.testing.assert_allclose(factor.inverse_between(rows), between, atol=1e-12)


@pytest.mark.parametrize("metis", [True, False])
def test_a_grid_fills_in_far_less_than_its_band(monkeypatch, metis):
    monkeypatch.setattr(dissection, "has_metis", lambda: metis)
    matrix, nodes = grid(16), np.arange(3 * 16**3) // 3
    analysis, x = Analysis(matrix, nodes), np.sin(nodes)
    assert analysis.flops < 0.5 * len(nodes) * (3 * 16**2) ** 2
    np.testing.assert_allclose(factorise(matrix, nodes, analysis).solve(matrix @ x), x, atol=1e-11)


@pytest.mark.parametrize("variable", [0, 30, 200, 1029])
def test_each_change_gives_the_factor_of_its_own_sum(variable):
    rng, matrix = np.random.default_rng(0), grid(7)
    changes = definite(variable, 0.02, rng)
    changes.resize(matrix.shape)
    refactoriser, right = (
        Refactoriser(Changing(matrix, changes, np.arange(1029) // 3)),
        rng.random(1029),
    )
    tried = [changes, 0 * changes, sp.eye_array(1029), 5 * changes]
    for factor, change in zip(list(map(refactoriser.factor, tried)), tried, strict=True):
        np.testing.assert_allclose((matrix + change) @ factor.solve(right), right, atol=1e-11)
    with pytest.raises(np.linalg.LinAlgError):
        refactoriser.factor(sp.diags_array(-1e3 * (np.arange(1029) == 3)))


@pytest.mark.odd_ranks
@pytest.mark.parametrize("variable", [0, 30, 1029])
@pytest.mark.parametrize("bodies", [1, 3])
def test_the_ranks_share_its_subtrees(comm, monkeypatch, variable, bodies):
    monkeypatch.setattr(subtrees, "_COLLECTIVES", 0)
    monkeypatch.setattr(subtrees, "_AN_UPDATE", 0)
    rng, matrix = np.random.default_rng(0), sp.csr_array(sp.block_diag([grid(7)] * bodies))
    size, changes = matrix.shape[0], sp.csr_array(grid(7)[:variable, :variable])
    changes.resize(matrix.shape)
    changing, right = Changing(matrix, changes, np.arange(size) // 3), rng.random(size)
    owners = subtrees.owners_of(changing, comm.size)
    assert len(set(owners) - {subtrees.TOP}) >= 2 * (comm.size > 1)
    shared = subtrees.SharedRefactoriser(comm, changing, owners)
    tried = [changes, sp.eye_array(size), 5 * changes]
    for factor, change in zip(list(map(shared.factor, tried)), tried, strict=True):
        np.testing.assert_allclose((matrix + change) @ factor.solve(right), right, atol=1e-11)
    for unknown in changing.analysis.order[[0, -1]]:
        with pytest.raises(np.linalg.LinAlgError):
            shared.factor(sp.diags_array(-1e3 * (np.arange(size) == unknown)))


@pytest.mark.mpi
@pytest.mark.parametrize(("package", "solver"), [("suitesparse", "cholmod"), ("mumps", "mumps")])
def test_the_factors_of_petsc_solve_and_refuse_what_is_indefinite(comm, package, solver):
    if not comm.PETSc.Sys.hasExternalPackage(package):
        pytest.skip(f"this PETSc has no {package}")
    assert library_factoriser(comm)
    matrix, x = grid(5), np.arange(750.0).reshape(-1, 2)
    solved = SerialFactor(comm.PETSc, solver, matrix).solve(matrix @ x)
    np.testing.assert_allclose(solved, x, atol=1e-9)
    with pytest.raises(np.linalg.LinAlgError):
        SerialFactor(comm.PETSc, solver, sp.csr_array(matrix - 2 * sp.eye_array(375)))
