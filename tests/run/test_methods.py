"""Which method takes the steps, how many it takes, and what a run says when they fail."""

import re
from pathlib import Path

import pytest
from cases import VARIED, cube
from direct import Direct

import ddmprgp
from ddmprgp.feti.factors import fronts, subtrees
from ddmprgp.feti.mprgp import headway, long_steps
from ddmprgp.output.report import closing_report

EXAMPLES = Path(__file__).parents[2] / "examples"
FLOATING = VARIED["held up only by contact"]


def test_mprgp_solves_the_shipped_cube_in_few_products():
    result = ddmprgp.solve(EXAMPLES / "cube_over_obstacle.toml")
    assert result.summary["contacts"][0]["active_nodes"] == 460
    assert {record.kind for record in result.history} == {"cg", "expansion", "proportioning"}
    assert result.summary["steps"]["dual_products"] <= 20
    assert "by MPRGP with long steps" in closing_report(result.summary, None)


@pytest.mark.parametrize("predictor", ["auto", "none", "active-set"])
def test_the_padded_arm_takes_few_products_whatever_the_predictor(predictor):
    overrides = [f"solver.predictor={predictor}"]
    summary = ddmprgp.solve(EXAMPLES / "padded_arm.toml", overrides=overrides).summary
    assert summary["converged"]
    assert summary["steps"]["direct"] == 0
    assert summary["steps"]["dual_products"] <= 130


@pytest.mark.parametrize("choice", ["steplength=0.3", "gamma=300", "expansion=plain"])
@pytest.mark.parametrize("case", [cube(), FLOATING], ids=["supported", "floating"])
@pytest.mark.parametrize("steps", ["auto", "long", "paper"])
def test_a_choice_has_an_effect_or_a_warning(case, choice, steps):
    usual = ddmprgp.solve(case, overrides=[f"solver.mprgp={steps}"])
    chosen = ddmprgp.solve(case, overrides=[f"solver.mprgp={steps}", f"solver.{choice}"])
    is_warned = any(f"solver.{choice.split('=')[0]}" in w for w in chosen.summary["warnings"])
    assert is_warned or chosen.history != usual.history
    assert not (is_warned and "gamma" in choice)
    assert Direct(case).error_of(chosen) < 1e-7


@pytest.mark.parametrize(
    ("choice", "named"),
    [({"mprgp": "paper"}, "by SMALBE and MPRGP"), ({"direct": "always"}, "1 direct solve")],
    ids=str,
)
def test_the_report_names_the_method(choice, named):
    assert named in closing_report(ddmprgp.solve(cube(**choice)).summary, None)


@pytest.mark.odd_ranks
def test_a_run_that_stops_gaining_ends_early_and_says_where(comm, monkeypatch):
    monkeypatch.setattr(headway, "_PATIENCE", 30)
    monkeypatch.setattr(headway, "_HALVINGS", 1000)
    # With no preconditioner and no long step, it crawls.
    monkeypatch.setattr(long_steps.LongSteps, "_cg_step", lambda *_: False)
    result = ddmprgp.solve(cube(direct="never", mprgp="long", steplength=1e-3), comm)
    assert result.summary["reason"] == "stagnated"
    assert len(result.history) < 100
    where = r"(subdomains of the body|gaps of obstacle\[0\]), around \([-\d., e]+\)"
    assert re.search(f"stopped falling.*{where}", result.summary["message"])


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["cube", "held up only by contact"])
def test_a_coarse_factor_that_the_ranks_share_gives_the_independent_answer(comm, monkeypatch, name):
    """The model is too small for that to pay, unless sending is free and fronts are tiny."""
    shared, share = [], subtrees.SharedRefactoriser.factor
    monkeypatch.setattr(subtrees, "_COLLECTIVES", 0)
    monkeypatch.setattr(subtrees, "_AN_UPDATE", 0)
    monkeypatch.setattr(fronts, "_LEAF", 6)
    monkeypatch.setattr(
        subtrees.SharedRefactoriser, "factor", lambda *given: shared.append(1) or share(*given)
    )
    result = ddmprgp.solve(VARIED[name], comm, overrides=["decomposition.subdomains=[5,2,2]"])
    assert bool(shared) == (comm.size > 1)
    assert Direct(VARIED[name]).error_of(result) < 1e-7
