"""The steps of a run, in order."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO, cast

from ddmprgp.case.read import naming_cards, read_case
from ddmprgp.case.schema import Case
from ddmprgp.errors import InputError
from ddmprgp.feti.solver import TotalFeti
from ddmprgp.model.boxes import choose_bricks, own_part
from ddmprgp.model.building import build_model
from ddmprgp.model.domain import Domain
from ddmprgp.model.model import Model
from ddmprgp.output import names
from ddmprgp.output.claim import Claim
from ddmprgp.output.fields import Piece
from ddmprgp.output.folder import ResultFolder
from ddmprgp.output.progress import Progress
from ddmprgp.parallel.comm import Comm, agreed, closing
from ddmprgp.parallel.machine import one_blas_thread, peak_memory_mb
from ddmprgp.parallel.world import communicator, ending_all_ranks
from ddmprgp.qp.results import Record
from ddmprgp.run.checkpointing import Checkpointing, CheckpointPolicy
from ddmprgp.run.fields import solution_pieces
from ddmprgp.run.phases import Phases
from ddmprgp.run.recorder import Recorder
from ddmprgp.run.steps import LoadSteps, refuse_impossible_constraints
from ddmprgp.run.summary import describe, largest, summarise
from subdomains.arrays import Floats
from subdomains.mesh.box import Box

CaseSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Result:
    """summary and history are the same on every rank; the arrays are this rank's part."""

    summary: dict[str, Any]
    history: tuple[Record, ...] = field(repr=False)
    _piece: Piece | None = field(repr=False)

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def points(self) -> Floats:
        """(node, 3)."""
        return self._solved().points

    @property
    def point_data(self) -> dict[str, Any]:
        """The nodal fields of the solution file, by name."""
        return self._solved().point_data

    @property
    def cell_data(self) -> dict[str, Any]:
        return self._solved().cell_data

    def _solved(self) -> Piece:
        if self._piece is None:
            raise ValueError(self.summary["message"])
        return self._piece


def solve(
    case: CaseSource,
    comm: Any = None,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    progress: TextIO | None = None,
    restart: bool = False,
    frd: bool = False,
) -> Result:
    """Solve a case file, the same content as a dict, or a deck. Collective over comm.

    Files are written only if `output` names a folder, and with `frd` a .frd file too. `overrides`
    are like the command's --set, `progress` is a stream for messages, and `restart` goes on from
    the checkpoint in `output`. Bad input raises InputError on every rank; a run that does not
    converge says so in `converged`.
    """
    comm = communicator(comm)
    with ending_all_ranks(comm):
        if restart and output is None:
            raise agreed(InputError("restart: give the folder of the checkpoint as output."))
        checked = read_together(comm, case, overrides)
        folder = None if output is None else Path(output)
        if frd and output is None:
            raise agreed(InputError("frd: give a folder for it as output."))
        recorder = Recorder(checked) if frd else None
        return run_case(comm, checked, folder, progress, CheckpointPolicy(restart), recorder)


def read_together(comm: Comm, case: CaseSource, overrides: Sequence[str]) -> Case:
    """Collective. Rank 0's case, which is the only one read. Functions are each rank's own."""
    with comm.together():
        checked = read_case(case, overrides) if comm.rank == 0 else None
    told = cast(Case, comm.broadcast(checked))
    with comm.together():
        for function in told.functions() if checked is None else ():
            function.bind(case)
    return checked or told


def run_case(
    comm: Comm,
    case: Case,
    output: Path | None,
    stream: TextIO | None,
    policy: CheckpointPolicy,
    recorder: Recorder | None = None,
) -> Result:
    """Collective. With a recorder, the output also gets a .frd file."""
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        stack.enter_context(comm.in_use())
        stack.enter_context(naming_cards(case.deck.origins if case.deck else {}))
        phases = Phases(comm)
        progress = Progress(stream if comm.rank == 0 else None, case.solver.rtol)
        stack.callback(progress.close)
        checkpoints = folder = None
        if output is not None:
            claim = Claim(output, comm)
            checkpoints = Checkpointing(comm, output, policy, claim)
            stack.enter_context(claim)
            folder = ResultFolder(output, comm, claim)
            stack.callback(folder.discard)
        warning = checkpoints.warning() if checkpoints else ""
        if warning:
            progress.warn(warning)
        phases.end("output")

        model = assemble(comm, case, phases, recorder)
        if checkpoints:
            checkpoints.attach(model, progress.warn)
        with factorised(model, phases) as feti:
            progress.phase(_size_line(comm, feti))
            load_steps = LoadSteps(model, feti, progress, checkpoints)
            entries, is_series = [], len(case.times()) > 1
            warnings: dict[str, str] = {}  # of each subject, the last load step's that has one
            for step in load_steps:
                entries.append(describe(step))
                warnings |= step.warnings
                phases.end("solve")
                fields = step.solution.fields
                if folder and is_series and fields and entries[-1]["converged"]:
                    folder.stage_load_step(solution_pieces(step, fields).divided, step.time)
                    phases.end("output")
                if recorder and fields and entries[-1]["converged"]:
                    recorder.add(step, fields)
                    phases.end("output")
            summary = summarise(feti, step, entries, warnings)
        history = load_steps.history
        del feti, load_steps

        piece, for_file = (None, None) if fields is None else solution_pieces(step, fields)
        if piece and "von_mises" in piece.cell_data:
            summary["max_von_mises"] = max(
                largest(model, data["von_mises"]) for data in (piece.point_data, piece.cell_data)
            )
        if folder and for_file:
            folder.stage_solution(for_file)
        if folder and recorder and summary["converged"]:
            folder.stage_file(names.FRD, recorder.write_frd)
        phases.end("output")
        summary |= {"seconds": phases.seconds(), "peak_memory_mb": peak_memory_mb(comm)}
        previous = folder.publish(summary, history) if folder else None
        if previous:
            progress.warn(f"the earlier, converged result is now in {previous}")
        if checkpoints and summary["converged"]:
            checkpoints.finish()
        return Result(summary, tuple(history), piece)


@contextmanager
def factorised(model: Model, phases: Phases) -> Iterator[TotalFeti]:
    """Collective."""
    comm, case = model.domain.comm, model.domain.case
    components, is_regular = (
        case.physics.components,
        isinstance(case.mesh, Box) and not model.equations,
    )
    feti = TotalFeti(
        comm,
        model.subdomains,
        components,
        model.constraints,
        case.solver,
        is_regular,
        model.domain.copies,
    )
    with closing(feti):
        refuse_impossible_constraints(model, feti)
        phases.end("factorize")
        yield feti


def assemble(comm: Comm, case: Case, phases: Phases, recorder: Recorder | None = None) -> Model:
    """Collective."""
    if isinstance(case.mesh, Box):
        bricks = choose_bricks(comm, case, case.mesh)
        phases.end("partition")
        torn = own_part(comm, case.mesh, bricks)
        phases.end("mesh")
        model = build_model(Domain(comm, case, torn))
    else:
        model = _from_mesh_file(comm, case, phases, recorder)
    phases.end("assemble")
    return model


def _from_mesh_file(comm: Comm, case: Case, phases: Phases, recorder: Recorder | None) -> Model:
    from ddmprgp.model.mesh_file import distribute, read_on_first_rank

    loaded = read_on_first_rank(comm, case)
    if recorder and loaded:
        recorder.learn_labels(loaded)
    phases.end("mesh")
    domain = distribute(comm, case, loaded)
    del loaded
    phases.end("partition")
    return build_model(domain)


def _size_line(comm: Comm, feti: TotalFeti) -> str:
    return f"solving for {comm.count(feti.B.size):,} multipliers on {comm.size} rank(s)"
