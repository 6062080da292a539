"""The command as users run it: statuses, messages and files."""

import json
from pathlib import Path

import pytest
from launching import run_cli, run_python

CUBE = Path(__file__).parents[2] / "examples" / "cube_over_obstacle.toml"
SMALL = ("--set", "mesh.box.cells=[10,10,10]")


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_paper_size_cube_on_two_ranks(tmp_path):
    run = run_cli("solve", CUBE, ranks=2, cwd=tmp_path)
    assert (run.returncode, run.stdout) == (0, ""), run.stderr
    summary = summary_in(tmp_path / "cube_over_obstacle.out")
    assert (summary["ranks"], summary["backend"], summary["converged"]) == (2, "petsc", True)
    sizes = {"unknowns": 292008, "primal": 375000, "dual": 91410, "inequalities": 2070}
    assert summary["sizes"].items() >= sizes.items()
    assert summary["contacts"][0]["active_nodes"] == 460
    assert summary["contacts"][0]["force"][2] == pytest.approx(310751.606, rel=1e-4)
    assert summary["displacement"]["min"][2] == pytest.approx(-3.86939043, rel=1e-4)
    assert summary["steps"]["dual_products"] <= 50
    assert 50 < summary["peak_memory_mb"] <= 700
    seconds = summary["seconds"]
    assert seconds.pop("total") == pytest.approx(sum(seconds.values()))


def test_the_same_answer_with_and_without_petsc(tmp_path):
    summaries = []
    for ranks in (None, 1, 3):
        tight = ("--set", "solver.rtol=1e-9")
        assert run_cli("solve", CUBE, *SMALL, *tight, "-o", tmp_path, ranks=ranks).returncode == 0
        summaries.append(summary_in(tmp_path))
    assert [summary["backend"] for summary in summaries] == ["scipy", "petsc", "petsc"]
    for summary in summaries[1:]:
        for key in ("min", "max"):
            expected = summaries[0]["displacement"][key]
            assert summary["displacement"][key] == pytest.approx(expected, abs=1e-8)


def test_work_shows_in_the_log_of_petsc(tmp_path):
    run = run_cli("solve", CUBE, *SMALL, "-o", tmp_path, "--", "-log_view", ranks=2)
    for event in ("FETILocalSolves", "FETICoarseSolve", "MatMult"):
        assert event in run.stdout


@pytest.mark.parametrize("ranks", [None, 3])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--set", "solver.rtoll=1"), 'Did you mean "rtol"?'),
        (("--set", "obstacle[0].on=zmim"), 'Did you mean "zmin"?'),
        (("-o", CUBE / "inside"), "cannot write results there"),
        (("--frobnicate",), "unrecognized arguments"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, ranks, arguments, message):
    run = run_cli("solve", CUBE, *SMALL, *arguments, ranks=ranks, cwd=tmp_path)
    assert run.returncode == 2
    assert run.stderr.count(message) == 1
    assert "Traceback" not in run.stderr
    assert "solving" not in run.stderr


@pytest.mark.parametrize("ranks", [None, 2])
def test_failed_runs_leave_an_earlier_result_whole(tmp_path, ranks):
    command = ("solve", CUBE, *SMALL, "-o", tmp_path)
    assert run_cli(*command, ranks=ranks).returncode == 0
    earlier = contents(tmp_path)
    assert run_cli(*command, "--set", "support[0].on=left", ranks=ranks).returncode == 2
    assert contents(tmp_path) == earlier
    assert run_cli(*command, "--set", "solver.max_steps=2", ranks=ranks).returncode == 3
    assert summary_in(tmp_path)["converged"] is False
    kept = {tmp_path / "previous" / p.relative_to(tmp_path): data for p, data in earlier.items()}
    assert contents(tmp_path / "previous") == kept


FAILING = """
import sys
import ddmprgp
from ddmprgp.cli.main import main
from ddmprgp.feti.{module} import {owner}
from ddmprgp.parallel.placement import launched

def fail(*_):
    raise ArithmeticError("planted")

if launched().rank == 1:
    {owner}.{method} = fail
{call}
"""


@pytest.mark.parametrize(
    "call",
    [
        "sys.exit(main(['solve', sys.argv[1], '--set', sys.argv[2]]))",
        "ddmprgp.solve(sys.argv[1], overrides=sys.argv[2:])",
    ],
)
@pytest.mark.parametrize(
    "place",
    [
        ("local.block_schur", "BlockSchur", "flexibility"),
        ("local.substructure", "Substructure", "__init__"),
    ],
)
def test_an_exception_on_one_rank_ends_all_ranks(tmp_path, call, place):
    script = tmp_path / "failing.py"
    script.write_text(FAILING.format(module=place[0], owner=place[1], method=place[2], call=call))
    run = run_python(script, CUBE, SMALL[1], ranks=3, cwd=tmp_path, timeout=60)
    assert run.returncode == 1
    assert "planted" in run.stderr
    assert not list(tmp_path.rglob("summary.json"))


def test_help_loads_no_solver():
    run = run_cli("--help", env={"PYTHONPROFILEIMPORTTIME": 1})
    assert "solve" in run.stdout
    assert not {"numpy", "scipy", "mpi4py"} & set(run.stderr.split())
