"""The signals with which a scheduler, or a user, asks a run to stop."""

import os
import signal
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

_STOPPING = ("SIGTERM", "SIGUSR1")
_SECONDS_BETWEEN_LOOKS = 1  # each is a request to the file server


def on_stop(handler: Callable[[int, Any], object]) -> None:
    for name in _STOPPING:
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), handler)


class StopRequest:
    """For entry points: from now on those signals only make this true.

    So does a file, once it exists. It needs no launcher to pass it on, which some do not.
    """

    def __init__(self, file: Path | None = None) -> None:
        self._arrived, self._file, self._next_look = False, file, 0.0
        on_stop(self._note)

    def __call__(self) -> bool:
        if self._file and monotonic() >= self._next_look:
            self._next_look = monotonic() + _SECONDS_BETWEEN_LOOKS
            self._arrived |= os.path.lexists(self._file)
        return self._arrived

    def _note(self, *_: object) -> None:
        self._arrived = True
