"""Solve a case file or a CalculiX or Abaqus deck, alone or under mpirun."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from ddmprgp.cli.status import Status
from ddmprgp.errors import StoppedError
from ddmprgp.parallel.placement import launched
from ddmprgp.parallel.signals import StopRequest


def add_case_arguments(parser: argparse.ArgumentParser, default_folder: str) -> None:
    parser.add_argument("case", metavar="CASE", help="a .toml case file, or an .inp deck")
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, help=f"the results (default: {default_folder})"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a key of the case, as in solver.rtol=1e-8",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser, "CASE.out")
    parser.add_argument("--frd", action="store_true", help="also write DIR/solution.frd")
    parser.add_argument("--restart", action="store_true", help="go on from the checkpoint in DIR")
    parser.add_argument(
        "--checkpoint-every",
        metavar="SECONDS",
        type=seconds,
        help="the time between checkpoints (default: 600); SIGTERM and SIGUSR1 write one and stop",
    )
    parser.add_argument(
        "--stop-file", metavar="FILE", type=Path, help="once this exists, stop as on a signal"
    )
    parser.epilog = "Options after -- go to PETSc, as in: -- -log_view"


def run(arguments: argparse.Namespace) -> int:
    # Before the imports, which take a while on a cluster. One rank is enough to watch the file.
    launch = launched()
    is_asked_to_stop = StopRequest(None if launch and launch.rank else arguments.stop_file)

    from ddmprgp.output.report import closing_report
    from ddmprgp.parallel.world import world
    from ddmprgp.run.checkpointing import DEFAULT_INTERVAL, CheckpointPolicy
    from ddmprgp.run.pipeline import read_together, run_case
    from ddmprgp.run.recorder import Recorder

    comm, every = world(arguments.petsc_options), arguments.checkpoint_every
    folder = arguments.output or Path(Path(arguments.case).stem + ".out")
    policy = CheckpointPolicy(
        arguments.restart, DEFAULT_INTERVAL if every is None else every, is_asked_to_stop
    )
    case = read_together(comm, arguments.case, arguments.set)
    try:
        recorder = Recorder(case) if arguments.frd else None
        summary = run_case(comm, case, folder, sys.stderr, policy, recorder).summary
        report = closing_report(summary, folder)
        status = Status.CONVERGED if summary["converged"] else Status.NOT_CONVERGED
    except StoppedError as stop:
        report, status = str(stop), Status.CHECKPOINTED
    if comm.rank == 0:
        print(report, file=sys.stderr, flush=True)
    comm.barrier()  # a launcher may end all ranks as soon as one leaves with a failure
    return status


def seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1e9:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected seconds, from 0 to 1e9, not {text!r}")
