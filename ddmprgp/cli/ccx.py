"""ddmprgp-ccx: CalculiX's command line and result files, for front ends such as FreeCAD.

Those take any text on standard error for a failure, and look for *ERROR on standard output.
"""

import io
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import ddmprgp
from ddmprgp.cli.main import guarded, is_first_rank, set_up_process
from ddmprgp.cli.status import Status
from ddmprgp.errors import InputError, OutputError
from ddmprgp.parallel.placement import launched

# FreeCAD wants the name in the usage, and takes the first number of the other text as the version.
_USAGE = """Usage: ddmprgp-ccx [-i] JOB
Solves JOB.inp in place of CalculiX, and writes JOB.frd, JOB.dat and JOB.sta.
It runs on as many MPI ranks as OMP_NUM_THREADS says."""
_IDENTITY = "Stands in for Version 2.20 of CalculiX, for linear statics. It is ddmprgp {}."
_ERROR = "*ERROR"


class _Log(io.StringIO):
    """Standard output, but never a terminal, as which a launcher passes off a front end's pipe."""

    def write(self, text: str) -> int:
        _say(text.removesuffix("\n"))
        return len(text)


def main(argv: Sequence[str] | None = None) -> int:
    words = [word.strip() for word in (sys.argv[1:] if argv is None else argv)]
    sys.stderr.flush()
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())  # for libraries and the launcher too
    set_up_process()
    return guarded(lambda: _run(words), f" {_ERROR} ")


def _run(words: list[str]) -> int:
    if words in ([], ["-h"], ["--help"]):
        print(_USAGE)
        return 0
    if "-v" in words or "--version" in words:
        print(_IDENTITY.format(ddmprgp.__version__))
        return 0
    names = words[words[0] == "-i" :]
    if len(names) != 1 or not names[0] or names[0].startswith("-"):
        raise InputError("ddmprgp-ccx: name one job, as in: ddmprgp-ccx -i JOB")
    job = names[0] if Path(f"{names[0]}.inp").exists() else names[0].removesuffix(".inp")
    if launched() is None:
        _go_on_under_mpi(job)
    return _solve(job)


def _go_on_under_mpi(job: str) -> None:
    """It returns only if this process is to solve the job alone."""
    from ddmprgp.parallel.launcher import find_launcher, launch_environment
    from ddmprgp.parallel.probe import probe

    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    ranks = int(asked) if asked.isdecimal() and len(asked) < 6 else 1
    os.environ["OMP_NUM_THREADS"] = "1"
    if ranks < 2 or not Path(f"{job}.inp").is_file():
        return
    finding, launcher = probe(2), find_launcher()
    if not finding.works or not launcher:
        _say(f"Running on one rank, not {ranks}. {finding.text}")
        return
    command = [*launcher, "-n", str(ranks), sys.executable, "-m", "ddmprgp.cli.ccx", "-i", job]
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # or the launcher would eat the caller's input
    os.execvpe(command[0], command, launch_environment(ranks))


def _solve(job: str) -> int:
    from ddmprgp.output.report import closing_report
    from ddmprgp.parallel.world import world
    from ddmprgp.run.checkpointing import CheckpointPolicy
    from ddmprgp.run.pipeline import read_together, run_case
    from ddmprgp.run.recorder import Recorder

    comm = world()
    _say(_IDENTITY.format(ddmprgp.__version__))
    case = read_together(comm, f"{job}.inp", ())
    recorder = Recorder(case)
    writers = {".dat": recorder.write_dat, ".sta": recorder.write_sta, ".frd": recorder.write_frd}
    with comm.together():
        if comm.rank == 0:  # before the solve, and not after it
            _publish(job, dict.fromkeys(writers, Path.touch), is_trial=True)
    summary = run_case(comm, case, None, _Log(), CheckpointPolicy(), recorder).summary
    with comm.together():
        if comm.rank == 0 and summary["converged"]:
            _publish(job, writers)
    assert case.deck
    _say(closing_report(summary, None))
    if comm.rank == 0 and case.deck.listing.data.unwritten:
        _say(f"Warning: the .dat file lacks {'; '.join(case.deck.listing.data.unwritten)}.")
    if comm.rank == 0:
        failure = f" {_ERROR} there is no result: {summary['message']}"
        print("\n Job finished\n" if summary["converged"] else failure, flush=True)
    comm.barrier()  # a launcher may end all ranks as soon as one leaves with a failure
    return Status.CONVERGED if summary["converged"] else Status.NOT_CONVERGED


def _publish(
    job: str, writers: Mapping[str, Callable[[Path], None]], is_trial: bool = False
) -> None:
    """Earlier results stay until all the new files are whole."""
    drafts = {suffix: Path(f"{job}{suffix}.{os.getpid()}.part") for suffix in writers}
    try:
        for suffix, write in writers.items():
            write(drafts[suffix])
        for suffix, draft in drafts.items() if not is_trial else ():
            draft.replace(f"{job}{suffix}")
    except OSError as error:
        raise OutputError(f"{job}{suffix} cannot be written: {error.strerror}.") from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _say(text: str) -> None:
    """A name in the deck must not read as a failure."""
    if is_first_rank():
        print(text.replace(_ERROR, "* ERROR"), flush=True)


if __name__ == "__main__":
    raise SystemExit(main())
