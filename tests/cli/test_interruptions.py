"""Signals, killed ranks and failing disks: the job ends, and nothing is lost."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from launching import require_petsc, run_cli, run_python

from ddmprgp.parallel.launcher import find_launcher, shared_cores_environment

CUBE = Path(__file__).parents[2] / "examples" / "cube_over_obstacle.toml"
SOLVE = ("solve", CUBE, "--set", "solver.rtol=1e-9", "--set", "mesh.box.cells=[12,12,12]")
SOLVE += ("--set", "decomposition.subdomains=[3,2,2]")

# The command, with something that happens on the last rank after step 10.
MEDDLING = """
import os, resource, signal, sys, time
from ddmprgp.cli.main import main
from ddmprgp.output.progress import Progress
from ddmprgp.parallel.placement import launched

launch, step = launched(), Progress.step

def meddle(self, record):
    step(self, record)
    if record.step >= 10 and (launch is None or launch.rank == launch.size - 1):
        {action}

Progress.step = meddle
open(f"pid{{launch.rank if launch else 0}}", "w").write(str(os.getpid()))
sys.exit(main(sys.argv[1:]))
"""
FULL_DISK = "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"


class Folder:
    """With a converged result in it."""

    def __init__(self, path):
        self.path, self.out = path, path / "out"
        self.command = (*SOLVE, "-o", self.out)
        assert run_cli(*self.command).returncode == 0
        self.earlier, self.summary = self.result(), self.read_summary()

    def read_summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def result(self):
        """A killed run cannot remove its lock file, which is no part of the result."""
        files = [path for path in self.out.iterdir() if path.name != ".ddmprgp-running"]
        return {path: path.read_bytes() for path in files if path.is_file()}

    def script(self, action):
        (self.path / "meddling.py").write_text(MEDDLING.format(action=action))
        return self.path / "meddling.py"

    def meddle(self, action, *more, ranks):
        script = self.script(action)
        return run_python(script, *self.command, *more, ranks=ranks, cwd=self.path, timeout=60)

    def assert_nothing_is_lost(self, ranks):
        assert self.result() == self.earlier
        run = run_cli(*self.command, "--restart", ranks=ranks)
        assert run.returncode == 0, run.stderr
        old, new = self.summary, self.read_summary()
        assert new["steps"]["dual_products"] < old["steps"]["dual_products"] - 5
        assert new["displacement"]["min"] == pytest.approx(old["displacement"]["min"], abs=1e-7)

    def ranks_end(self):
        stats = [Path("/proc", path.read_text(), "stat") for path in self.path.glob("pid*")]
        for _ in range(100):
            with suppress(OSError):  # it ended just as it was read
                if all(not stat.exists() or ") Z " in stat.read_text() for stat in stats):
                    return True
            time.sleep(0.1)
        return False


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.mark.parametrize(("name", "ranks", "then"), [("SIGTERM", None, 2), ("SIGUSR1", 3, None)])
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(folder, name, ranks, then):
    run = folder.meddle(f"os.kill(os.getpid(), signal.{name})", ranks=ranks)
    assert run.returncode == 4
    assert run.stderr.count("run the same command with --restart") == 1
    assert "Traceback" not in run.stderr
    folder.assert_nothing_is_lost(then)


def test_a_killed_rank_ends_the_job_and_leaves_the_last_checkpoint(folder):
    run = folder.meddle("os.kill(os.getpid(), signal.SIGKILL)", "--checkpoint-every", 0, ranks=3)
    assert run.returncode not in (0, 4)
    folder.assert_nothing_is_lost(2)


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_checkpoint_that_fails_part_way_leaves_the_one_before(folder, ranks):
    run = folder.meddle(FULL_DISK, "--checkpoint-every", 0, ranks=ranks)
    assert run.returncode == 1
    assert run.stderr.count("the checkpoint could not be written: File too large") == 1
    assert "Traceback" not in run.stderr
    assert len(list((folder.out / "checkpoint").iterdir())) == 1 + (ranks or 1)
    folder.assert_nothing_is_lost(None)


def test_a_result_that_fails_part_way_leaves_the_checkpoint(folder):
    assert folder.meddle("os.kill(os.getpid(), signal.SIGUSR1)", ranks=None).returncode == 4
    run = folder.meddle(FULL_DISK, ranks=2)
    assert run.returncode == 1
    assert run.stderr.count("the result could not be written") == 1
    folder.assert_nothing_is_lost(None)


@pytest.mark.parametrize(
    ("target", "number"),
    [("launcher", signal.SIGINT), ("rank", signal.SIGINT), ("launcher", signal.SIGUSR1)],
)
def test_a_signal_from_outside_ends_all_ranks(folder, target, number):
    require_petsc()
    script = folder.script("print('slow', flush=True); time.sleep(1)")
    command = [*find_launcher(), "-n", "2", sys.executable, script, *folder.command]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        command, cwd=folder.path, env=shared_cores_environment(2), text=True, **streams
    ) as job:
        try:
            assert job.stdout.readline() == "slow\n"
            os.kill(
                job.pid if target == "launcher" else int((folder.path / "pid1").read_text()), number
            )
            _, said = job.communicate(timeout=30)
        finally:
            job.terminate()
    assert job.returncode != 0
    assert "Traceback" not in said
    assert folder.ranks_end()
    assert folder.result() == folder.earlier
    if number == signal.SIGUSR1:
        assert job.returncode == 4
        folder.assert_nothing_is_lost(None)
