"""The parts of the dual problem, each against its definition."""

from itertools import pairwise

import numpy as np
import pytest
from cases import VARIED, cube

import ddmprgp
from ddmprgp.case.read import read_case
from ddmprgp.feti.coarse import solvers as coarse_solver
from ddmprgp.feti.dual.problem import ProjectedDual
from ddmprgp.feti.local.dense import Explicit
from ddmprgp.feti.solver import TotalFeti
from ddmprgp.model.boxes import choose_bricks, own_part
from ddmprgp.model.building import build_model
from ddmprgp.model.domain import Domain
from ddmprgp.qp.results import StepKind
from ddmprgp.qp.spectrum import random_vector


@pytest.fixture
def set_up(comm):
    opened = []

    def build(content):
        case = read_case(content)
        torn = own_part(comm, case.mesh, choose_bricks(comm, case, case.mesh))
        model = build_model(Domain(comm, case, torn))
        parts = model.subdomains, case.physics.components, model.constraints, case.solver
        opened.append(TotalFeti(comm, *parts))
        return model, opened[-1]

    yield build
    for feti in opened:
        feti.close()


@pytest.mark.parametrize("name", ["uneven split", "slanted plane at supported nodes", "membrane"])
def test_the_constraint_rows_are_orthonormal(comm, set_up, name):
    _, feti = set_up(VARIED[name])
    x = random_vector(comm, feti.B.size)
    np.testing.assert_allclose(feti.F.B.apply(feti.F.B.apply_transpose(x)), x, atol=1e-12)


def test_the_projector_leaves_what_is_in_equilibrium(comm, set_up):
    _, feti = set_up(VARIED["uneven split"])
    x = random_vector(comm, feti.B.size)
    coarse_part = feti.coarse.Q.apply(x)
    np.testing.assert_allclose(feti.coarse.Q.apply(coarse_part), coarse_part, atol=1e-11)
    assert comm.norm(feti.coarse.resultants(x - coarse_part)) < 1e-11
    assert comm.norm(coarse_part) > 1


@pytest.mark.mpi
def test_the_dual_operator_is_a_petsc_matrix(comm, set_up):
    _, feti = set_up(cube())
    shell = feti.F.shell()
    x, y = shell.createVecs()
    x.array[:] = random_vector(comm, feti.B.size)
    shell.mult(x, y)
    np.testing.assert_array_equal(y.array, feti.F.apply(x.array))
    assert x.dot(y) > 0
    shell.destroy()


def test_a_rank_builds_only_its_share_and_factorises_congruent_subdomains_once(comm, set_up):
    model, feti = set_up(cube(12, [4, 4, 3]))
    assert len(model.subdomains) == 48 // comm.size
    assert model.domain.mesh.cell_count == 12**3 // comm.size
    assert [type(family.local) for family in feti.schur._families] == [Explicit]


@pytest.mark.parametrize("preconditioner", ["none", "dirichlet"])
def test_a_cg_step_takes_one_product_and_two_reductions(comm, set_up, monkeypatch, preconditioner):
    model, feti = set_up(cube(8, preconditioner=preconditioner, mprgp="paper"))
    along = ProjectedDual.along

    def uncounted(self, vector):
        before, direction = comm.reductions, along(self, vector)
        comm.reductions = before
        return direction

    monkeypatch.setattr(ProjectedDual, "along", uncounted)
    seen = []
    with comm.voting(lambda: [False]):  # as when it listens for signals
        feti.solve(model.loading, lambda record, _: seen.append((record, comm.reductions)))
    costs = [
        (record.products - previous.products, count - before)
        for (previous, before), (record, count) in pairwise(seen)
        if record.kind is StepKind.CG and record.outer == previous.outer
    ]
    assert len(costs) > 10
    assert set(costs) == {(1, 2)}


def test_so_does_a_cg_step_within_a_long_move(comm, set_up):
    model, feti = set_up(cube(8))
    seen = []
    feti.solve(model.loading, lambda record, _: seen.append((record, comm.reductions)))
    costs = [
        (record.products - previous.products, count - before)
        for (previous, before), (record, count) in pairwise(seen)
        if record.kind is previous.kind is StepKind.CG
    ]
    # The first step of a leg takes one more, and so does a fresh gradient.
    assert costs.count((1, 2)) > len(costs) / 2
    assert {count for products, count in costs if products == 1} <= {2, 3}


@pytest.mark.mpi
def test_the_coarse_factor_is_shared_once_a_copy_is_too_large(comm, set_up, monkeypatch):
    assert isinstance(set_up(cube())[1].coarse._equalities, coarse_solver.Replicated)
    monkeypatch.setattr(coarse_solver, "memory_per_rank", lambda _: 1000)
    is_shared = isinstance(set_up(cube())[1].coarse._equalities, coarse_solver.Distributed)
    assert is_shared == (comm.size >= 4)


def test_a_parallel_coarse_solver_is_refused_without_petsc():
    with pytest.raises(ddmprgp.InputError, match="needs mpirun"):
        ddmprgp.solve(cube(coarse="parallel"))
