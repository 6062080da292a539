"""Running the command line, or a script, in new processes: alone or under the MPI launcher."""

import functools
import os
import subprocess
import sys

import pytest

from ddmprgp.parallel.launcher import find_launcher, run_limited, shared_cores_environment
from ddmprgp.parallel.probe import probe

_probe_once = functools.cache(probe)


def require_petsc():
    """Skip the test unless PETSc works under the launcher. With WITH_PETSC=yes, fail instead."""
    finding = _probe_once(2)
    if not finding.works:
        give_up = pytest.fail if os.environ.get("WITH_PETSC") == "yes" else pytest.skip
        give_up(f"needs PETSc and MPI: {finding.text.splitlines()[0]}")


def other_launcher(variable):
    """The launcher of another MPI than ours, which CI installs and names in this variable."""
    return os.environ.get(variable) or pytest.skip(f"needs {variable}, as .ci/run sets it")


def run_cli(*arguments, ranks=None, cwd=None, env=None, timeout=120):
    """Run `ddmprgp ARGUMENTS`. env adds to the environment; the output comes back as text."""
    return _run(["-m", "ddmprgp", *arguments], ranks, cwd, env, timeout)


def run_python(script_path, *arguments, ranks=None, cwd=None, env=None, timeout=120):
    return _run([script_path, *arguments], ranks, cwd, env, timeout)


def _run(arguments, ranks, cwd, env, timeout):
    command = [sys.executable, *map(str, arguments)]
    if ranks is not None:
        require_petsc()
        command = [*find_launcher(), "-n", str(ranks), *command]
    added = {name: str(value) for name, value in (env or {}).items()}
    environment = shared_cores_environment(ranks or 1) | added
    try:
        return run_limited(command, timeout, environment, cwd)
    except subprocess.TimeoutExpired as expired:
        said = (expired.stderr or b"").decode(errors="replace")
    pytest.fail(f"`{' '.join(command)}` did not end within {timeout} s:\n{said}")
