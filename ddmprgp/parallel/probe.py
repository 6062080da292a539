"""Trying MPI and PETSc out, here or in other processes, where a crash or a hang does no harm.

As a program, this prints one line for its parent, and fails if they do not work.
"""

import json
import subprocess
import sys
from dataclasses import asdict, dataclass

from ddmprgp.parallel.launch import PetscUnusableError, mpi_name, start_petsc
from ddmprgp.parallel.launcher import find_launcher, run_limited, shared_cores_environment
from ddmprgp.parallel.placement import launched

_PREFIX = "ddmprgp probe: "  # MPI libraries write to standard output too


@dataclass(frozen=True)
class Finding:
    works: bool
    text: str  # what was found, or else the cause and the mend


def probe_here() -> Finding:
    """Start MPI and PETSc in this process and sum a vector over all ranks. Collective."""
    try:
        MPI, PETSc = start_petsc()
    except PetscUnusableError as error:
        return Finding(False, str(error))
    import mpi4py

    ones = PETSc.Vec().createMPI((1, None))
    ones.set(1.0)
    ranks = round(ones.sum())
    ones.destroy()
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    return Finding(
        True,
        f"PETSc {version} with {PETSc.IntType.__name__} indices, mpi4py {mpi4py.__version__},"
        f" {mpi_name(MPI)}, on {ranks} rank{'s' if ranks > 1 else ''}",
    )


def probe(ranks: int | None = None, seconds: float = 60) -> Finding:
    """Try PETSc in a new process, or under the launcher on that many ranks."""
    command = [sys.executable, "-m", "ddmprgp.parallel.probe"]
    mend = "Reinstall mpi4py and petsc4py from one source, for one MPI."
    if ranks is not None:
        launcher = find_launcher()
        if launcher is None:
            return Finding(
                False,
                "There is no mpirun or mpiexec on PATH. Load the MPI module, install openmpi-bin"
                " on Debian or Ubuntu, or name the launcher in DDMPRGP_MPIEXEC.",
            )
        command = [*launcher, "-n", str(ranks), *command]
        mend = "Put the launcher of PETSc's MPI first on PATH, or name it in DDMPRGP_MPIEXEC."
    shown = " ".join(command)
    try:
        done = run_limited(command, seconds, shared_cores_environment(ranks or 1))
    except subprocess.TimeoutExpired:
        return Finding(False, f"`{shown}` did not end within {seconds:g} s. {mend}")
    except OSError as error:
        return Finding(False, f"`{shown}` did not start: {error.strerror}. {mend}")

    reports = [line.partition(_PREFIX)[2] for line in done.stdout.splitlines() if _PREFIX in line]
    if len(reports) > 1:
        return Finding(False, f"`{shown}` started {len(reports)} unconnected processes. {mend}")
    if reports:
        finding = Finding(**json.loads(reports[0]))
        if not finding.works or done.returncode == 0:
            return finding
    said = "\n".join(f"  {line}" for line in done.stderr.strip().splitlines()[:12])
    return Finding(False, f"`{shown}` ended with status {done.returncode}:\n{said}\n{mend}")


def _report() -> int:
    finding, launch = probe_here(), launched()
    if launch and launch.rank > 0:
        return 0  # a failure here would have the launcher end rank 0 before it has spoken
    print(_PREFIX + json.dumps(asdict(finding)))
    return 0 if finding.works else 1


if __name__ == "__main__":
    sys.exit(_report())
