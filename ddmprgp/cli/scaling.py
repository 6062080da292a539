"""Time a case over rank counts and decompositions, here or through Slurm."""

import argparse
import signal
import sys
from pathlib import Path

from ddmprgp.cli.solve import add_case_arguments, seconds
from ddmprgp.cli.status import Status
from ddmprgp.errors import InputError
from ddmprgp.parallel.placement import launched
from ddmprgp.parallel.signals import on_stop

_MOST = 10**7  # ranks or subdomains: a larger count is taken for a slip of the keyboard


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser, "CASE.strong.out or CASE.weak.out")
    parser.add_argument(
        "--ranks", metavar="A,B,...", type=_counts, required=True, help="the rank counts"
    )
    parser.add_argument("--weak", action="store_true", help="refine the box in step with the ranks")
    parser.add_argument(
        "--subdomains", metavar="A,B,...", type=_counts, default=[], help="counts of subdomains"
    )
    parser.add_argument(
        "--subdomain-size",
        metavar="A,B,...",
        type=_counts,
        default=[],
        help="cells along a subdomain's edge; with --subdomains, the two decide a box's cells",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--timeout", metavar="SECONDS", type=seconds, help="for each point")
    where.add_argument("--slurm", action="store_true", help="submit one job for each point")
    where.add_argument("--collect", action="store_true", help="only gather what has finished")
    parser.add_argument(
        "--sbatch",
        metavar="OPTION",
        action="append",
        default=[],
        help="for --slurm, as in --sbatch=--time=30",
    )
    parser.epilog = "Finished points are never run again. Options after -- go to PETSc."


def run(arguments: argparse.Namespace) -> int:
    if launched():
        raise InputError("ddmprgp study scaling launches the ranks itself. Run it without mpirun.")
    if arguments.sbatch and not (arguments.slurm or arguments.collect):
        raise InputError("ddmprgp study scaling: --sbatch has no effect without --slurm.")
    on_stop(signal.default_int_handler)  # which ends the running point too

    from ddmprgp.studies.files import require_writable, write_csv
    from ddmprgp.studies.scaling import plots, running, table
    from ddmprgp.studies.scaling.plan import Study, plan

    kind, case = "weak" if arguments.weak else "strong", Path(arguments.case)
    folder = arguments.output or Path(f"{case.stem}.{kind}.out")
    study = Study(
        case=arguments.case,
        folder=folder,
        ranks=arguments.ranks,
        weak=arguments.weak,
        counts=arguments.subdomains,
        sizes=arguments.subdomain_size,
        overrides=arguments.set,
        petsc_options=arguments.petsc_options,
    )
    points = plan(study)
    if arguments.collect and not folder.is_dir():
        raise InputError(f"{folder}: there is no study to collect. Name its folder with -o.")
    require_writable(folder)
    for point in [] if arguments.collect else points:
        if running.summary_of(point) or running.queued_job(point):
            _say(f"{point.label}: already finished or queued")
        elif arguments.slurm:
            job = running.submit(point, arguments.sbatch)
            _say(f"{point.label}: {f'submitted as job {job}' if job else 'refused by Slurm'}")
        else:
            _say(f"{point.label}: running")
            running.run_here(point, arguments.timeout or None)

    rows = table.collect(points, is_local=not (arguments.slurm or arguments.collect))
    write_csv(folder / "scaling.csv", rows)
    over = f"{kind} scaling" if len(arguments.ranks) > 1 else f"on {arguments.ranks[0]} rank(s)"
    plots.draw(folder, f"{case.name}: {over}", rows)
    print(table.as_text(rows), flush=True)
    statuses = {row["status"] for row in rows}
    _say(f"The table{' and the plots are' if 'converged' in statuses else ' is'} in {folder}")
    if "queued" in statuses:
        _say("When the jobs have ended, run this command with --collect in place of --slurm.")
    if statuses - {"converged", "not converged", *(["queued"] if arguments.slurm else [])}:
        return Status.FAILED
    return Status.NOT_CONVERGED if "not converged" in statuses else Status.CONVERGED


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _counts(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 9 and 0 < int(word) <= _MOST for word in words):
        raise argparse.ArgumentTypeError(
            f"expected counts from 1 to {_MOST} and commas, not {text!r}"
        )
    return sorted(set(map(int, words)))
