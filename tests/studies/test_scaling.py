"""Scaling studies on this machine."""

import csv
import math
import shlex
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import require_petsc, run_cli

from ddmprgp.case.read import read_case
from ddmprgp.parallel.launcher import find_launcher
from ddmprgp.parallel.machine import usable_cores
from ddmprgp.studies.scaling.plan import Study, plan

EXAMPLES = Path(__file__).parents[2] / "examples"
CUBE = EXAMPLES / "cube_over_obstacle.toml"
SMALL = ("--set", "mesh.box.cells=[10,10,10]")


def table(folder):
    with (folder / "scaling.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def cases(case=CUBE, ranks=(1,), weak=False, counts=(), sizes=()):
    points = plan(Study(str(case), Path("unused"), ranks, weak, counts, sizes, [], []))
    settings = [[w.removeprefix("--set=") for w in p.words if "--set" in w] for p in points]
    return [read_case(case, overrides) for overrides in settings]


@given(st.integers(1, 10_000))
def test_a_weak_study_keeps_the_subdomains_size_and_nearly_their_count_a_rank(ranks):
    grown = cases(ranks=[1, ranks], weak=True)[-1]
    assert grown.mesh.cells == tuple(9 * parts for parts in grown.subdomains)
    assert math.prod(grown.subdomains) / ranks == pytest.approx(125, rel=0.1)
    assert max(grown.subdomains) - min(grown.subdomains) <= 1


def test_count_and_size_alone_keep_the_mesh_and_together_decide_it():
    shapes = [cases(counts=[27]), cases(sizes=[5]), cases(counts=[64, 10**6], sizes=[6])]
    assert [(case.mesh.cells, case.subdomains) for some in shapes for case in some] == [
        ((45,) * 3, 27),
        ((45,) * 3, (9,) * 3),
        ((24,) * 3, (4,) * 3),
        ((600,) * 3, (100,) * 3),
    ]
    small, large = cases(EXAMPLES / "padded_arm.toml", sizes=[3, 6])
    assert small.subdomains == pytest.approx(8 * large.subdomains, abs=4)


def test_a_study_survives_a_failed_point_and_resumes_with_that_alone(tmp_path):
    require_petsc()
    case = shutil.copy(CUBE, tmp_path / "=cube $x$.toml")
    picky = tmp_path / "picky"
    refusal = '[ "$2" != 2 ] || { echo planted >&2; exit 9; }'
    picky.write_text(f'#!/bin/sh\n{refusal}\nexec {shlex.join(find_launcher())} "$@"')
    picky.chmod(0o755)
    study = "study", "scaling", case, *SMALL, "--ranks", "1,2,3", "-o", tmp_path
    run = run_cli(*study, env={"DDMPRGP_MPIEXEC": picky})
    assert run.returncode == 1
    rows = table(tmp_path)
    assert [row["status"] for row in rows] == ["converged", "failed", "converged"]
    assert "planted" in (tmp_path / rows[1]["folder"] / "log.txt").read_text()

    run = run_cli(*study)
    assert (run.returncode, run.stderr.count("running")) == (0, 1)
    one, two, many = table(tmp_path)
    assert (one, many) == (rows[0], rows[2])
    assert one["oversubscribed"] == "False"
    assert many["oversubscribed"] == str(int(many["ranks"]) > len(usable_cores()))
    speed_up = float(one["seconds_total"]) / float(two["seconds_total"])
    assert float(two["efficiency"]) == pytest.approx(speed_up / 2)
    assert all(two[column] for column in ("processor", "petsc", "mpi", "numpy", "ddmprgp"))
    assert len(list(tmp_path.glob("scaling_*.p??"))) == 8

    changed = run_cli(*study, "--set", "solver.rtol=1e-5", "--collect")
    assert changed.stdout.count("MISSING") == 3
    assert not list(tmp_path.glob("scaling_*"))


@pytest.mark.parametrize(
    ("words", "status", "remark"),
    [
        (("--set", "solver.max_steps=1"), 3, "NOT CONVERGED"),
        (("--timeout", 0.01), 1, "not done in"),
    ],
)
def test_a_point_that_does_not_converge_gets_no_efficiency(tmp_path, words, status, remark):
    run = run_cli("study", "scaling", CUBE, *SMALL, "--ranks", 1, *words, "-o", tmp_path)
    assert run.returncode == status
    assert remark in run.stdout
    assert "efficiency" not in table(tmp_path)[0]


@pytest.mark.parametrize(
    ("words", "ranks", "message"),
    [
        ((CUBE, "--ranks", "1,0"), None, "expected counts"),
        ((CUBE, "--ranks", 1, "--subdomains", 10**6), None, "more subdomains than cells"),
        ((CUBE, "--ranks", 1), 2, "without mpirun"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(tmp_path, words, ranks, message):
    run = run_cli("study", "scaling", *words, ranks=ranks, cwd=tmp_path)
    assert (run.returncode, run.stderr.count(message)) == (2, 1)
    assert not list(tmp_path.iterdir())


def test_a_weak_study_refines_a_mesh_file(tmp_path):
    case = str(EXAMPLES / "padded_arm.toml")
    points = plan(Study(case, tmp_path, [1, 2, 8, 64], True, [10], [], [], []))
    settings = [[word[6:] for word in p.words if word.startswith("--set=")] for p in points]
    assert settings == [
        ["decomposition.subdomains=10"],
        ["decomposition.subdomains=10"],
        ["mesh.refine=1", "decomposition.subdomains=80"],
        ["mesh.refine=2", "decomposition.subdomains=640"],
    ]
