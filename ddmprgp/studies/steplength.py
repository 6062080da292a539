"""The number of steps against the length ᾱ‖A‖ of the expansion step."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TextIO

from ddmprgp.case.schema import Case
from ddmprgp.errors import InputError
from ddmprgp.output.progress import Progress
from ddmprgp.parallel.comm import Comm, agreed
from ddmprgp.parallel.machine import one_blas_thread
from ddmprgp.qp.results import Reason, Steps
from ddmprgp.run.phases import Phases
from ddmprgp.run.pipeline import assemble, factorised
from ddmprgp.studies.files import write_csv

# The fast path all but avoids the fixed step, so a study starts from the paper's algorithm.
PAPER_ALGORITHM = (
    "solver.expansion=half-step",
    "solver.preconditioner=none",
    "solver.mprgp=paper",
    "solver.norm_steps=30",
)

Published = Mapping[float, tuple[int, int]]  # expansion steps and all steps, by steplength


@dataclass(frozen=True)
class Point:
    steplength: float
    reason: Reason
    steps: Steps


def sweep(comm: Comm, case: Case, steplengths: Sequence[float], stream: TextIO) -> list[Point]:
    """Collective. One factorisation and one norm estimate serve all steplengths."""
    progress, points = Progress(stream if comm.rank == 0 else None, case.solver.rtol), []
    phases = Phases(comm)
    if case.deck and case.deck.phases[1:]:
        cause = "its supports or pairs change between steps, but this study takes only one"
        raise agreed(InputError(f"{case.source}: {cause}."))
    if len(case.times()) > 1:
        progress.warn("the study applies the last load in one step, and not the case's load steps")
    with one_blas_thread(), ExitStack() as stack:
        model = assemble(comm, case, phases)
        feti = stack.enter_context(factorised(model, phases))
        feti.F.projected_norm(
            feti.coarse.orthogonal_Q, case.solver.norm_steps
        )  # so that no point counts it
        for steplength in steplengths:
            progress.phase(f"steplength {steplength:g}")
            options = replace(case.solver, steplength=steplength)
            solution = feti.solve(model.loading, lambda *_: None, options=options)
            points.append(Point(steplength, solution.reason, solution.steps))
    return points


def report(folder: Path, title: str, points: Sequence[Point], published: Published) -> str:
    """Write steplength.csv and steplength.png, and return the table as text."""
    from ddmprgp.studies.steplength_plot import draw

    rows = [_row(point, published) for point in points]
    write_csv(folder / "steplength.csv", rows)
    draw(folder / "steplength.png", title, rows)
    headings = {"expansion": "expansion", "paper_expansion": "(paper)", "steps": "all steps"}
    headings |= {"paper_steps": "(paper)", "products": "products"}
    columns = [column for column in headings if column in rows[0]]
    lines = [["steplength", *(headings[column] for column in columns), ""]]
    for row in rows:
        remark = "" if row["converged"] else f"NOT CONVERGED: {row['reason']}"
        lines.append([f"{row['steplength']:g}", *(str(row[c]) for c in columns), remark])
    lines.append(["sum", *(str(sum(row[column] for row in rows)) for column in columns), ""])
    return "\n".join("  ".join(cell.rjust(10) for cell in line).rstrip() for line in lines)


def _row(point: Point, published: Published) -> dict[str, Any]:
    steps = point.steps
    row = {
        "steplength": point.steplength,
        "converged": point.reason is Reason.RTOL,
        "reason": point.reason.value,
        "outer": steps.outer,
        "cg": steps.cg,
        "expansion": steps.expansion,
        "proportioning": steps.proportioning,
        "steps": steps.total,
        "products": steps.products,
    }
    if published:
        row["paper_expansion"], row["paper_steps"] = published[point.steplength]
    return row
