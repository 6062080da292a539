"""MPRGP's long steps and the dense Newton method on random problems, against their optimality."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from ddmprgp.feti.coarse.one_level import OneLevel
from ddmprgp.feti.coarse.space import Layout
from ddmprgp.feti.direct.dense_dual import DenseDual, DenseProblem
from ddmprgp.feti.mprgp import long_steps
from ddmprgp.feti.mprgp.admissible import Admissible
from ddmprgp.feti.options import Coarse
from ddmprgp.feti.slip_state import SlipState
from ddmprgp.parallel.comm import Comm
from ddmprgp.qp.mprgp import descend
from ddmprgp.qp.options import MprgpOptions


class Problem:
    """min ½xᵀFx + gapsᵀx with Gx = e, where a random admissible point gives e."""

    def __init__(self, seed, equalities, tangents, motions, condition):
        rng, contacts, nodes = np.random.default_rng(seed), 12, 5 * (tangents > 0)
        stop = equalities + contacts
        size = stop + nodes * tangents
        self.layout = Layout(slice(equalities, stop), slice(stop, size), max(tangents, 1))
        basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
        self.F = basis * np.geomspace(1, condition, size) @ basis.T
        self.gaps, self.Gt = rng.standard_normal(size) * 3, rng.standard_normal((size, motions))
        self.bounds = rng.uniform(0.01, 1, nodes)
        no_slip = np.zeros((nodes, self.layout.tangents))
        self.slips = SlipState.sticking(self.layout.friction, self.bounds, no_slip)
        self.e = self.clip(rng.uniform(0.1, 1, size) * (np.arange(size) < stop)) @ self.Gt

    def clip(self, x):
        x, contact = x.copy(), self.layout.contact
        x[contact] = x[contact].clip(0)
        pairs = self.slips.of(x)
        pairs /= np.maximum(np.linalg.norm(pairs, axis=1) / self.bounds, 1)[:, None]
        return x

    def cost(self, x):
        return x @ (self.F @ x / 2 + self.gaps)

    def admissible(self):
        comm, motions = Comm(), np.arange(len(self.e))
        Gt = comm.matrix(sp.csr_array(self.Gt), len(motions))
        coarse = OneLevel(comm, Gt, motions, self.layout, Coarse.REPLICATED)
        return Admissible(coarse, self.e, np.linalg.norm(self.e))

    def iterate(self):
        """The state at its end, and each point at which a move ended."""
        admissible = self.admissible()
        first = admissible.first(None, self.slips, self.gaps)
        state = long_steps.LongSteps(
            admissible,
            self.F.dot,
            lambda face: lambda residual: face.weigh(residual.copy(), 2),
            first,
            self.F @ first.x + self.gaps,
            MprgpOptions(20_000),
        )
        accepted = [first.x.copy()]
        descend(
            state,
            lambda: state.rests_if(state.norms.error < 1e-9),
            lambda _: accepted.append(state.accepted[0].copy()),
        )
        return state, accepted

    def assert_optimal(self, x, amplitudes):
        gradient = self.F @ x + self.gaps - self.Gt @ amplitudes
        np.testing.assert_allclose(x, self.clip(x - gradient), atol=1e-7)
        np.testing.assert_allclose(x @ self.Gt, self.e, atol=1e-7)


PROBLEMS = st.builds(
    Problem,
    seed=st.integers(0, 999),
    equalities=st.sampled_from([0, 2, 8]),
    tangents=st.integers(0, 2),
    motions=st.sampled_from([0, 1, 4]),
    condition=st.sampled_from([3, 300]),
)


@settings(max_examples=40)
@given(PROBLEMS)
def test_long_steps_reach_the_minimum_and_no_move_raises_the_cost(problem):
    state, accepted = problem.iterate()
    rigid = problem.F @ state.x + problem.gaps - state.g
    problem.assert_optimal(state.x, np.linalg.lstsq(problem.Gt, rigid, rcond=None)[0])
    for x in accepted:
        np.testing.assert_allclose(x, problem.clip(x), atol=1e-12)
    # With no motion to balance, the cost is exact at every point.
    costs = [problem.cost(x) for x in accepted] if len(problem.e) == 0 else []
    assert all(after <= before + 1e-12 for before, after in pairwise(costs))


@pytest.mark.parametrize("tangents", [0, 2])
def test_the_fixed_step_alone_converges_when_every_move_is_refused(monkeypatch, tangents):
    monkeypatch.setattr(long_steps.LongSteps, "_gains_enough", lambda *_: False)
    monkeypatch.setattr(long_steps, "_MOST_LEGS", 1)
    problem = Problem(0, 2, tangents, 2, 3)
    state, _ = problem.iterate()
    rigid = problem.F @ state.x + problem.gaps - state.g
    problem.assert_optimal(state.x, np.linalg.lstsq(problem.Gt, rigid, rcond=None)[0])


@settings(max_examples=15)
@given(PROBLEMS)
def test_the_projection_is_the_nearest_admissible_point(problem):
    landing, _ = problem.admissible().project(problem.gaps, problem.slips)
    size, contact = len(problem.gaps), problem.layout.contact
    conditions = [{"type": "ineq", "fun": lambda x: x[contact]}]
    if len(problem.bounds):
        room = lambda x: problem.bounds**2 - np.sum(problem.slips.of(x) ** 2, 1)  # noqa: E731
        conditions.append({"type": "ineq", "fun": room})
    if len(problem.e):
        conditions.append({"type": "eq", "fun": lambda x: x @ problem.Gt - problem.e})
    nearest = minimize(
        lambda x: (np.sum((x - problem.gaps) ** 2) / 2, x - problem.gaps),
        np.zeros(size),
        jac=True,
        method="SLSQP",
        constraints=conditions,
        options={"ftol": 1e-13, "maxiter": 500},
    )
    np.testing.assert_allclose(landing.x, nearest.x, atol=1e-4)


@settings(max_examples=40)
@given(PROBLEMS, st.booleans())
def test_the_dense_method_reaches_it_too_even_if_rows_repeat(problem, repeats):
    if repeats:
        order = np.arange(len(problem.gaps))
        order[problem.layout.contact.start + 1] -= 1
        problem.F, problem.Gt = problem.F[order][:, order], problem.Gt[order]
        problem.e = problem.clip(1.0 * (order < problem.layout.contact.stop)) @ problem.Gt
    solver = DenseDual(
        DenseProblem(problem.F, problem.Gt, problem.e, problem.layout), 0 * problem.gaps
    )
    found = solver.solve(problem.gaps, problem.bounds, 1e-8)
    problem.assert_optimal(found.forces, found.of_amplitudes)
