"""The job scripts and submitted studies, on a real Slurm."""

import csv
import json
import os
import pty
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from launching import other_launcher, require_petsc, run_cli
from slurm_cluster import running_cluster, wait_until

from ddmprgp.parallel.launcher import shared_cores_environment

ROOT = Path(__file__).parents[2]
HOSTILE = "a b; $(touch planted) `touch planted` 'c' \"d\" %j *"
SMALL = ("--set", "mesh.box.cells=[12,12,12]", "--set", "decomposition.subdomains=[3,2,2]")
LAUNCHERS = ["mpirun", "srun --mpi=pmix"]

# The program, but it dawdles after step 10 until the signal has come.
SLOW = """#!{python}
import sys, time
from ddmprgp.cli.main import main
from ddmprgp.output.progress import Progress

def dawdle(self, record):
    if record.step >= 15:
        open("dawdling", "w").close()
        time.sleep(1)

Progress.step = dawdle
sys.exit(main())
"""


@pytest.fixture(scope="module")
def cluster():
    require_petsc()
    with running_cluster() as started:
        yield started


@pytest.fixture
def case(tmp_path):
    (tmp_path / HOSTILE).mkdir()
    yield shutil.copy(
        ROOT / "examples/cube_over_obstacle.toml", tmp_path / HOSTILE / f"{HOSTILE}.toml"
    )
    assert not list(tmp_path.rglob("planted"))


def sbatch(cluster, script, *words, cwd, launcher="mpirun", program=None, size="--ntasks=2"):
    program = program or Path(sys.executable).with_name("ddmprgp")
    settings = shared_cores_environment(2) | {"DDMPRGP": str(program), "DDMPRGP_MPIEXEC": launcher}
    done = cluster.ask(
        "sbatch", "--parsable", size, ROOT / "slurm" / script, *words, env=settings, cwd=cwd
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def table(folder):
    with (folder / "scaling.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_solve_is_warned_of_the_time_limit_and_goes_on_in_the_next_job(
    cluster, case, tmp_path, launcher
):
    slow, out = case.parent / "slow", case.parent / HOSTILE
    slow.write_text(SLOW.format(python=sys.executable))
    slow.chmod(0o755)
    words = "solve.sbatch", case, out, *SMALL, "--set", "solver.rtol=1e-9"
    job = sbatch(cluster, *words, cwd=tmp_path, launcher=launcher, program=slow)
    wait_until((tmp_path / "dawdling").exists)
    cluster.ask("scancel", "--batch", "--signal=USR1", job)  # as --signal=B:USR1 does
    assert cluster.exit_status(job) == "4:0", (tmp_path / f"slurm-{job}.out").read_text()

    assert cluster.exit_status(sbatch(cluster, *words, cwd=tmp_path, launcher=launcher)) == "0:0"
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["ranks"], summary["backend"]) == (2, "petsc")
    assert summary["displacement"]["min"][2] == pytest.approx(-3.859338869, rel=1e-8)
    assert summary["steps"]["cg"] <= 12


@pytest.mark.parametrize(("kind", "launcher"), [("strong", LAUNCHERS[0]), ("weak", LAUNCHERS[1])])
def test_a_study_in_one_allocation(cluster, case, tmp_path, kind, launcher):
    job = sbatch(cluster, f"{kind}_scaling.sbatch", case, *SMALL, cwd=tmp_path, launcher=launcher)
    assert cluster.exit_status(job) == "0:0", (tmp_path / f"slurm-{job}.out").read_text()
    one, two = table(tmp_path / f"{HOSTILE}.{kind}.out")
    assert (one["ranks"], two["ranks"]) == ("1", "2")
    assert (one["unknowns"] == two["unknowns"]) == (kind == "strong")


@pytest.mark.parametrize("tasks", [1, 2])
def test_the_tasks_of_a_node_decide_the_size(cluster, case, tmp_path, tasks):
    words = "solve.sbatch", case, "out", *SMALL
    job = sbatch(cluster, *words, cwd=tmp_path, size=f"--ntasks-per-node={tasks}")
    assert cluster.exit_status(job) == "0:0", (tmp_path / f"slurm-{job}.out").read_text()
    assert json.loads((tmp_path / "out/summary.json").read_text())["ranks"] == tasks


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_commands_typed_in_the_shell_of_a_step_are_not_its_tasks(cluster, case, tmp_path, mpi):
    shutil.copy(case, tmp_path / "case.toml")
    program, small = shlex.join([sys.executable, "-m", "ddmprgp"]), shlex.join(SMALL)
    commands = [
        f"{program} solve case.toml {small} -o plain",
        f"{program} solve case.toml {small} -o petsc -- -options_left 0",
        f"{program} study scaling case.toml {small} --ranks 2 -o study",
    ]
    terminal, its_end = pty.openpty()
    shell = subprocess.Popen(
        ["timeout", "90", "srun", "-n", "2", f"--mpi={mpi}", "--pty", "bash", "--norc"],
        env=shared_cores_environment(2) | cluster.environment,
        cwd=tmp_path,
        stdin=its_end,
        stdout=its_end,
        stderr=its_end,
        start_new_session=True,
    )
    os.close(its_end)
    said = b""
    with suppress(OSError):  # which is how a terminal ends
        said = os.read(terminal, 4096)  # the prompt
        os.write(terminal, f"{' && '.join(commands)}; exit\n".encode())
        while more := os.read(terminal, 4096):
            said += more
    os.close(terminal)
    assert shell.wait() == 0, said.decode()
    for name, backend in ("plain", "scipy"), ("petsc", "petsc"):
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert (summary["ranks"], summary["backend"]) == (1, backend)
    assert table(tmp_path / "study")[0]["status"] == "converged"


def test_intel_mpis_launcher_need_not_pass_the_signal_on(cluster, case, tmp_path):
    """It is a shell script, which SIGUSR1 kills. One rank can run under any MPI's launcher."""
    slow = tmp_path / "slow"
    slow.write_text(SLOW.format(python=sys.executable))
    slow.chmod(0o755)
    words = "solve.sbatch", case, "out", *SMALL, "--set", "solver.rtol=1e-9"
    folder = Path(other_launcher("INTEL_MPIRUN")).parent
    launcher = f"env PATH={folder}:/usr/bin:/bin mpirun -bootstrap fork"
    job = sbatch(cluster, *words, cwd=tmp_path, launcher=launcher, program=slow, size="--ntasks=1")
    wait_until((tmp_path / "dawdling").exists)
    cluster.ask("scancel", "--batch", "--signal=USR1", job)
    assert cluster.exit_status(job) == "4:0", (tmp_path / f"slurm-{job}.out").read_text()
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["checkpoint"]


def test_a_study_of_one_job_a_point_is_collected(cluster, case):
    out = case.parent / HOSTILE
    study = "study", "scaling", case, *SMALL, "-o", out, "--ranks", "1,2"
    held = ("--slurm", "--sbatch=--hold")
    assert run_cli(*study, *held, env=cluster.environment).returncode == 0
    assert run_cli(*study, *held, env=cluster.environment).stderr.count("already") == 2
    first, second = cluster.ask("squeue", "--noheader", "--sort=i", "--format=%i").stdout.split()
    cluster.ask("scancel", first)
    cluster.ask("scontrol", "release", second)
    cluster.drain()
    assert run_cli(*study, "--collect", env=cluster.environment).returncode == 1
    assert [row["status"] for row in table(out)] == ["failed", "converged"]

    again = run_cli(*study, "--slurm", env=cluster.environment)
    assert again.stderr.count("submitted") == 1
    cluster.drain()
    assert run_cli(*study, "--collect", env=cluster.environment).returncode == 0
    assert float(table(out)[1]["efficiency"]) > 0
    assert (out / "scaling_time.pdf").is_file()
