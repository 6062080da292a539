"""The second level changes the way to the answer, and never the answer."""

import numpy as np
import pytest
from bodies import body, together, whole
from cases import CLAMPED, FLOOR, STEEL, VARIED, block, cube, held
from direct import Direct
from hypothesis import given, settings
from hypothesis import strategies as st

import ddmprgp
from ddmprgp.feti.coarse import choice, clusters
from ddmprgp.feti.coarse.smoother import Smoother

CLUSTERED = {"rtol": 1e-9, "clusters": "always", "cluster_size": 4, "direct": "never"}


@pytest.mark.parametrize(
    ("name", "mprgp"),
    [
        ("uneven split", "long"),
        ("fewer subdomains than ranks", "long"),
        ("one cell each", "long"),
        ("in a corner, with no support", "long"),
        ("in a corner, with no support", "paper"),
        ("plane strain", "long"),
        ("membrane", "long"),
        ("membrane", "paper"),
    ],
)
def test_it_agrees_with_a_direct_solve(comm, name, mprgp):
    result = ddmprgp.solve(VARIED[name] | {"solver": CLUSTERED | {"mprgp": mprgp}}, comm)
    assert result.converged
    assert result.summary["sizes"]["clusters"] > 0
    assert Direct(VARIED[name]).error_of(result) < 1e-7


@settings(max_examples=8)
@given(
    st.tuples(*[st.integers(1, 4)] * 3),
    st.integers(1, 20),
    st.sampled_from([False, clusters.has_metis()]),
)
def test_any_clusters_give_the_same_answer(subdomains, size, has_metis):
    case = cube(8, list(subdomains), **CLUSTERED | {"cluster_size": size})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clusters, "has_metis", lambda: has_metis)
        result = ddmprgp.solve(case)
    assert result.summary["sizes"]["clusters"] >= np.prod(subdomains) / (1.5 * size)
    assert Direct(cube(8)).error_of(result) < 1e-7


def test_boundary_elements(comm):
    case = cube(8, [2, 2, 4]) | {"model": {"method": "bem"}}
    one, two = (ddmprgp.solve(case | {"solver": s}, comm) for s in (case["solver"], CLUSTERED))
    assert two.summary["sizes"]["clusters"] < 16
    np.testing.assert_allclose(*(whole(comm, r)["displacement"] for r in (one, two)), atol=1e-7)


def test_friction_drags_a_floating_block_by_coulombs_law(solve_mesh):
    mesh = together(
        upper=body("hex8", [6, 6, 4], [0.2, 0.2, 1], [0.8, 0.8, 1.3]),
        lower=body("tet10", [3, 3, 3]),
    )
    case = {
        "material": STEEL,
        "support": [held("lower_zmin", **CLAMPED), held("upper_xmin", x=0.02)],
        "load": [{"on": "upper_zmax", "force": [0, 0, -100]}],
        "contact": [{"between": ["upper_zmin", "lower_zmax"], "friction": {"coulomb": 0.2}}],
        "solver": CLUSTERED | {"rtol": 1e-7},
    }
    summary, _ = solve_mesh(case, mesh, subdomains=16)
    assert summary["sizes"]["clusters"] < summary["sizes"]["subdomains"]
    np.testing.assert_allclose(summary["contacts"][0]["force"], [-20, 0, 100], atol=0.02)


def test_a_body_that_nothing_holds_is_found(comm):
    case = block(load=[{"body_force": [0, 0, 1]}], obstacle=[{"on": "zmin", "plane": FLOOR}])
    assert ddmprgp.solve(case | {"solver": CLUSTERED}, comm).summary["reason"] == "no_solution"


def test_the_smoother_saves_most_of_the_products_that_clusters_add(comm, monkeypatch):
    def products(**solver):
        summary = ddmprgp.solve(cube(24, [8] * 3, rtol=1e-6, **solver), comm).summary
        return summary["steps"]["dual_products"]

    one_level, smoothed = products(), products(clusters="always", cluster_size=64)
    monkeypatch.setattr(Smoother, "apply", lambda _, A, right, degree: 0 * right)
    assert smoothed - one_level < (products(clusters="always", cluster_size=64) - one_level) / 2


@pytest.mark.parametrize(("layers", "is_chosen"), [(5, True), (1, False)])
def test_they_are_chosen_for_many_subdomains_in_bulk(monkeypatch, layers, is_chosen):
    monkeypatch.setattr(choice, "_FEW", 100)
    monkeypatch.setattr(choice, "_FLOPS_A_SUBDOMAIN", 1e5)
    across = 5 if is_chosen else 11
    grid = [across, across, layers]
    case = cube(subdomains=grid, rtol=1e-3)
    case["mesh"]["box"] = {"size": grid, "cells": [2 * count for count in grid]}
    assert bool(ddmprgp.solve(case).summary["sizes"]["clusters"]) == is_chosen
