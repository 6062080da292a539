"""When a run writes a checkpoint, and how it goes on from one."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import monotonic

import numpy as np

from ddmprgp.errors import StoppedError
from ddmprgp.model.model import Model
from ddmprgp.output.checkpoint import Checkpoint, refusal
from ddmprgp.output.claim import Claim
from ddmprgp.parallel.comm import Comm, Vector, agreed
from ddmprgp.parallel.directory import Directory
from ddmprgp.run.fingerprint import (
    FORMULATIONS,
    Fingerprint,
    differences,
    excused_by_decomposition,
    fingerprint,
)
from subdomains.arrays import Ints

RowNames = Callable[[], Ints]  # they are worked out only for a checkpoint

DEFAULT_INTERVAL = 600.0  # seconds: little work to lose, and the writes are a small share of a run


@dataclass(frozen=True)
class CheckpointPolicy:
    restart: bool = False
    interval: float = DEFAULT_INTERVAL  # seconds between checkpoints
    is_asked_to_stop: Callable[[], bool] = lambda: False


class Checkpointing:
    """All is collective. A checkpoint only ever gives the solver a start; it is never trusted."""

    def __init__(self, comm: Comm, folder: Path, policy: CheckpointPolicy, claim: Claim) -> None:
        self._comm, self._policy, self._claim = comm, policy, claim
        self._checkpoint = Checkpoint(comm, folder)
        self._stored = self._checkpoint.read() if policy.restart else None
        self._due = monotonic() + policy.interval
        self._is_ours = policy.restart

    def warning(self) -> str:
        """Of a checkpoint that this run does not use, and may replace."""
        if self._is_ours or not self._comm.broadcast(self._checkpoint.index.is_file()):
            return ""
        cause = "holds a checkpoint, but without --restart this run starts afresh"
        return f"{self._checkpoint.folder} {cause}. Its own checkpoints will replace that one."

    def attach(self, model: Model, warn: Callable[[str], None]) -> None:
        """Refuses the checkpoint of another case, and warns of one that fits only in part."""
        self._model = model
        if self._stored is None:
            return
        changed = differences(self._fingerprint, self._stored.fingerprint)
        has_other_cuts = "decomposition" in changed
        if has_other_cuts:
            excused = excused_by_decomposition(model.domain.case)
            changed = [aspect for aspect in changed if aspect not in excused]
        was_plain = FORMULATIONS in self._fingerprint.keys() - self._stored.fingerprint.keys()
        if was_plain:
            changed = [own for own in changed if own not in ("stiffness", "materials", "loads")]
        if changed:
            cause = f"it is of another case: {self._stored.case}, as it was then, differs in its"
            raise agreed(refusal(self._checkpoint.index, f"{cause} {changed[0]}. Undo the change"))

        causes = []
        if self._stored.fingerprint.keys() - self._fingerprint.keys():
            causes.append("an earlier release wrote it, whose contact rows were different")
        if was_plain:
            causes.append("it was written for fully integrated cells")
        if has_other_cuts:
            causes.append("it was written for other subdomains")
            self._stored = self._stored.without_gluing()
        if causes:
            warn(f"{self._checkpoint.folder} gives a poorer start: {', and '.join(causes)}.")

    def starts(self, row_names: RowNames) -> list[Vector]:
        """The stored multipliers of each load step that was begun."""
        stored, self._stored = self._stored, None
        if stored is None:
            return []
        found = Directory(self._comm, stored.rows, stored.multipliers).total(row_names())
        return list(np.ascontiguousarray(found.T))

    def listening(self) -> AbstractContextManager[None]:
        return self._comm.voting(lambda: (self._policy.is_asked_to_stop(), monotonic() > self._due))

    def after_step(self, row_names: RowNames, multipliers: list[Vector]) -> None:
        """Raises StoppedError if a signal has reached any rank."""
        stop, is_due = self._comm.tally
        if stop or is_due:
            self.save(row_names(), multipliers)
        if stop:
            where = f"The checkpoint is in {self._checkpoint.folder}"
            message = f"stopped by a signal. {where}: run the same command with --restart."
            raise agreed(StoppedError(f"{self._model.domain.case.source}: {message}"))

    def save(self, rows: Ints, multipliers: list[Vector]) -> None:
        self._claim.confirm()
        self._checkpoint.write(self._model.domain.case.source, self._fingerprint, rows, multipliers)
        self._due, self._is_ours = monotonic() + self._policy.interval, True

    def finish(self) -> None:
        """Once a converged result is in place."""
        if self._is_ours:
            self._checkpoint.remove()

    @cached_property
    def _fingerprint(self) -> Fingerprint:
        return fingerprint(self._model)
