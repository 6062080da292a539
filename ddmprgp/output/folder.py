"""The folder that a run writes to. Files are staged out of sight, then published together."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ddmprgp.errors import InputError, OutputError
from ddmprgp.output import names, vtk
from ddmprgp.output.claim import Claim
from ddmprgp.output.fields import Piece
from ddmprgp.output.records import Summary, read_summary, write_history, write_summary
from ddmprgp.output.swap import settle, swap_in
from ddmprgp.parallel.comm import Comm
from ddmprgp.qp.results import Record

_STAGING_PREFIX = ".ddmprgp-staging-"


class ResultFolder:
    """Construction and every method but `discard` are collective."""

    def __init__(self, path: Path | str, comm: Comm, claim: Claim | None = None) -> None:
        """Create the folder, mend what a killed run left, and prove that all ranks can write."""
        self.path = Path(path)
        self._comm, self._claim = comm, claim
        # A name of its own, so that two runs can never publish each other's pieces.
        self._staging = self.path / (_STAGING_PREFIX + comm.broadcast(secrets.token_hex(6)))
        self._staged: set[str] = set()
        self._series: list[tuple[float, str]] = []
        try:
            with self._checking():
                if comm.rank == 0:
                    self._prepare()
            with self._checking():
                self._probe()
        finally:
            self.discard()
        comm.barrier()  # or a slow rank's discard could take what a fast one has staged since

    def stage_solution(self, piece: Piece) -> None:
        """Write this rank's piece, for `publish` to put in place."""
        self._stage(piece, names.SOLUTION if self._comm.size == 1 else names.SOLUTION_INDEX, None)

    def stage_load_step(self, piece: Piece, time: float) -> None:
        """The same for the next entry of the time series."""
        number = len(self._series) + 1
        name = names.load_step_name(number, is_index=self._comm.size > 1)
        self._stage(piece, name, number)
        self._series.append((time, name))

    def stage_file(self, name: str, write: Callable[[Path], None]) -> None:
        """The same for a file that the first rank writes."""
        with self._writing():
            if self._comm.rank == 0:
                with self._new_file(name) as path:
                    write(path)
        self._staged.add(name)

    def publish(self, summary: Summary, history: Sequence[Record]) -> Path | None:
        """Replace the folder's result by what is staged and rank 0's summary and history.

        An unconverged result does not destroy a converged one: that moves to the returned folder.
        """
        previous = None
        with self._writing():
            if self._comm.rank == 0:
                with self._new_file(names.HISTORY) as path:
                    write_history(path, history)
                with self._new_file(names.SUMMARY) as path:
                    write_summary(path, summary)
                if self._series:
                    with self._new_file(names.SERIES) as path:
                        vtk.write_pvd(path, self._series)
                    self._staged.add(names.SERIES)
                files = [*self._staged, names.HISTORY, names.SUMMARY]
                previous = swap_in(self.path, self._staging, files)
        self.discard()
        self._comm.barrier()
        return self._comm.broadcast(previous)

    def discard(self) -> None:
        """Drop what is staged. Not collective, and never raises."""
        self._staged.clear()
        self._series.clear()
        shutil.rmtree(self._staging, ignore_errors=True)

    def _stage(self, piece: Piece, name: str, load_step: int | None) -> None:
        comm = self._comm
        with self._writing():
            layout = vtk.layout_of(piece)
        has_points = comm.stack(np.array(len(piece.points) > 0))
        # A rank with nothing need not know the fields, so it gets no file.
        writers = np.flatnonzero(has_points).tolist() or [0]
        first = comm.fold([layout] * (comm.rank == writers[0]), list.__add__)[0]
        files = {
            rank: names.piece_name(rank, load_step) if comm.size > 1 else name for rank in writers
        }
        with self._writing():
            if comm.rank in writers and layout != first:
                raise ValueError("the ranks' pieces differ in their fields")
            if comm.rank in writers:
                with self._new_file(files[comm.rank]) as path:
                    vtk.write_vtu(path, piece)
            if comm.rank == 0 and comm.size > 1:
                sources = [Path(file).relative_to(Path(name).parent) for file in files.values()]
                with self._new_file(name) as path:
                    vtk.write_pvtu(path, first, [source.as_posix() for source in sources])
        self._staged.update([name, *files.values()])

    def _prepare(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise self._refusal("it is a file, not a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        settle(self.path)
        for leftover in self.path.glob(_STAGING_PREFIX + "*"):
            shutil.rmtree(leftover, ignore_errors=True)
        self._refuse_what_is_in_the_way()
        self._staging.mkdir()

    def _refuse_what_is_in_the_way(self) -> None:
        for name in names.DATA_FILES:
            if (self.path / name).is_dir():
                raise self._refusal(f"{name} in it is a folder")
        for name in (names.PIECES, names.CHECKPOINT):
            if (self.path / name).is_file():
                raise self._refusal(f"{name} in it is a file")
        try:
            with suppress(FileNotFoundError, ValueError):  # a damaged summary may be replaced
                read_summary(self.path / names.SUMMARY)
        except KeyError:
            raise self._refusal(f"it holds another program's {names.SUMMARY}") from None

    def _probe(self) -> None:
        rank = self._comm.rank
        probe = self._staging / f"probe{rank}"
        try:
            probe.write_bytes(b"ddmprgp")  # an empty file would fit on a full disk
        except FileNotFoundError:
            raise self._refusal(f"rank {rank} does not see the folder that rank 0 sees") from None
        flush_to_disk(probe)

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}: cannot write results there: {cause}. Choose another folder with -o."
        )

    @contextmanager
    def _checking(self) -> Iterator[None]:
        with self._comm.together():
            try:
                yield
            except OSError as error:
                raise self._refusal(error.strerror or str(error)) from error

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            if self._claim:
                self._claim.confirm()
            with self._comm.together():
                try:
                    yield
                except OSError as error:
                    raise OutputError(
                        f"{self.path}: the result could not be written: "
                        f"{error.strerror or error}. No earlier result was lost."
                    ) from error
        except Exception:
            self.discard()
            raise

    @contextmanager
    def _new_file(self, name: str) -> Iterator[Path]:
        path = self._staging / name
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
        flush_to_disk(path)


def flush_to_disk(path: Path) -> None:
    """Network file systems report a full quota only now; and a rename may outrun the data."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def flush_names(folder: Path) -> None:
    """Or a crash may undo a rename there, and yet keep a removal that came after it."""
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
