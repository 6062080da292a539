"""Two runs never share a result folder unnoticed."""

import json
import os
import sys
from pathlib import Path

import pytest
from cases import cube
from launching import other_launcher, run_cli

import ddmprgp
from ddmprgp.errors import OutputError
from ddmprgp.output import claim
from ddmprgp.output.progress import Progress
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.launcher import run_limited

CASE = Path(__file__).parents[2] / "examples/cube_over_obstacle.toml"
SMALL = "--set", "mesh.box.cells=[6,6,6]", "--set", "decomposition.subdomains=[2,2,2]"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_second_run_is_refused_and_touches_nothing(tmp_path, ranks):
    ddmprgp.solve(cube(), output=tmp_path)
    before = files(tmp_path)
    with claim.Claim(tmp_path, Comm()):
        done = run_cli("solve", CASE, *SMALL, "-o", tmp_path, ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count(f"another run (process {os.getpid()} on") == 1
    assert files(tmp_path) == before


def test_what_a_killed_run_left_holds_nothing(tmp_path):
    (tmp_path / ".ddmprgp-running").write_text(f"process 1 on {'a long name' * 20}\n")
    assert ddmprgp.solve(cube(), output=tmp_path).converged
    assert not list(tmp_path.glob(".*"))


def test_without_locks_the_run_that_was_overtaken_fails(tmp_path, monkeypatch):
    def overtake(*_):
        monkeypatch.setattr(Progress, "step", lambda *_: None)
        ddmprgp.solve(cube(4), output=tmp_path)

    monkeypatch.setattr(claim, "_is_locked_by_another", lambda _: False)
    monkeypatch.setattr(Progress, "step", overtake)
    with pytest.raises(OutputError, match="another run has begun to write there"):
        ddmprgp.solve(cube(6), output=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["sizes"]["unknowns"] == 3 * 5**3


def test_mpichs_launcher_by_port_starts_one_run_or_none(tmp_path):
    command = [other_launcher("MPICH_MPIEXEC"), "-pmi-port", "-n", "2", sys.executable]
    done = run_limited([*command, "-m", "ddmprgp", "solve", CASE, *SMALL, "-o", tmp_path], 60)
    if done.returncode:  # as it must, unless our MPI is of MPICH's kin
        assert "Traceback" not in done.stderr
        assert done.stderr.count("MPI") >= 1
        assert not list(tmp_path.iterdir())
    else:
        assert json.loads((tmp_path / "summary.json").read_text())["ranks"] == 2
