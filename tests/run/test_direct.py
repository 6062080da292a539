"""The direct solve of small models, against scikit-fem's matrices and against the iteration."""

from itertools import pairwise

import numpy as np
import pytest
from bodies import body, together, whole
from cases import VARIED, block, cube, held
from direct import Direct

import ddmprgp
from ddmprgp.feti.methods import choice as solver
from ddmprgp.feti.methods import direct
from ddmprgp.feti.methods.undecomposed import Undecomposed

pytestmark = pytest.mark.odd_ranks


@pytest.mark.parametrize("name", VARIED)
def test_it_gives_the_independent_answer(comm, name):
    result = ddmprgp.solve(VARIED[name], comm, overrides=["solver.direct=always"])
    assert result.converged
    assert result.summary["steps"]["direct"] >= 1
    assert Direct(VARIED[name]).error_of(result) < 1e-7


@pytest.mark.parametrize("name", ["cube", "plane strain", "held up only by contact"])
@pytest.mark.parametrize("law", ["coulomb=0.2", "tresca=20"])
def test_with_friction_it_agrees_with_the_iteration(comm, name, law):
    changes = [f"obstacle.friction.{law}", "solver.rtol=1e-8"]
    one, other = (
        whole(comm, ddmprgp.solve(VARIED[name], comm, overrides=[*changes, f"solver.direct={how}"]))
        for how in ("always", "never")
    )
    scale = np.abs(other["displacement"]).max()
    np.testing.assert_allclose(one["displacement"], other["displacement"], atol=1e-6 * scale)


@pytest.mark.parametrize(
    ("choice", "is_direct"),
    [({}, True), ({"direct": "never"}, False), ({"preconditioner": "lumped"}, False)],
    ids=str,
)
def test_it_takes_over_from_a_slow_iteration_unless_that_was_chosen(
    comm, monkeypatch, choice, is_direct
):
    monkeypatch.setattr(solver, "_LEAST_PATIENCE", 3)
    monkeypatch.setattr(Undecomposed, "cost", lambda *_: 0)
    result = ddmprgp.solve(cube(**choice), comm)
    assert result.summary["steps"]["direct"] == is_direct
    assert Direct(cube()).error_of(result) < 1e-7


@pytest.mark.parametrize("law", [[], ["obstacle.friction.coulomb=0.2"]], ids=str)
def test_a_working_set_that_sheds_rows_ends_at_the_same_answer(comm, monkeypatch, law):
    """The beam would first meet the ball with its tip, and ends up resting on its top."""
    beam = block(
        mesh={"box": {"size": [20, 1, 1], "cells": [40, 2, 2]}},
        support=[held("xmin", x=0, y=0, z=0)],
        load=[{"body_force": [0, 0, -200]}],
        obstacle=[{"on": "zmin", "sphere": {"center": [12, 0.5, -50.01], "radius": 50}}],
    )

    def solve(how):
        return ddmprgp.solve(beam, comm, overrides=[*law, f"solver.direct={how}"])

    sets, grown = [], direct.DirectSolve._grown
    monkeypatch.setattr(direct, "_SPARE_ROWS", 1)
    monkeypatch.setattr(direct, "_LARGE", 0)
    monkeypatch.setattr(
        direct.DirectSolve, "_grown", lambda *a, **k: sets.append(grown(*a, **k)) or sets[-1]
    )
    result, expected = solve("always"), whole(comm, solve("never"))["displacement"]
    assert result.summary["steps"]["cg"] == 0
    assert comm.any(any((old.contact & ~new.contact).any() for old, new in pairwise(sets)))
    found = whole(comm, result)["displacement"]
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_a_foil_of_wide_cells_is_pressed_evenly_onto_a_plane(comm, solve_mesh):
    """Unsupported, it would bend 10¹¹ times as far, which leaves the forces too few digits."""
    mesh = together(foil=body("tet10", [5, 5, 1], [0, 0, 0], [50, 50, 0.1]))
    case = {
        "material": [{"young": 210000, "poisson": 0.3}],
        "support": [held("foil_xmin", x=0), held("foil_ymin", y=0)],
        "load": [{"on": "foil_zmax", "pressure": 100}],
        "obstacle": [{"on": "foil_zmin", "plane": {"point": [0, 0, 0], "normal": [0, 0, 1]}}],
    }
    summary, fields = solve_mesh(case, mesh)
    assert summary["steps"]["dual_products"] < 30
    exact = fields["points"] * [0.3, 0.3, -1] * 100 / 210000
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-6 * exact.max())


def test_the_iteration_goes_on_where_the_memory_is_too_small(comm, monkeypatch):
    monkeypatch.setattr("ddmprgp.feti.methods.undecomposed.memory_per_rank", lambda _: 1000)
    result = ddmprgp.solve(cube(direct="always"), comm)
    assert result.summary["steps"]["direct"] == 0
    assert Direct(cube()).error_of(result) < 1e-7
