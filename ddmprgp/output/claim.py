"""One run at a time in a result folder, whatever started it.

A lock refuses the second run at once, and ends with the process that holds it. But some parallel
file systems have no locks, or none between machines. So each run also leaves its name, and writes
nothing more once another has replaced that.
"""

import os
import platform
import secrets
import sys
from contextlib import suppress
from pathlib import Path

from ddmprgp.errors import InputError, OutputError
from ddmprgp.parallel.comm import Comm

if sys.platform != "win32":
    import fcntl

_FILE = ".ddmprgp-running"
_MEND = (
    "Give each run its own folder with -o. If both come from one mpirun or srun, it does not suit"
    " this MPI: see `ddmprgp doctor`."
)


class Claim:
    """Rank 0 holds it for all."""

    def __init__(self, folder: Path, comm: Comm) -> None:
        self._folder, self._path, self._comm = folder, folder / _FILE, comm
        self._name = f"process {os.getpid()} on {platform.node()}\n{secrets.token_hex(6)}\n"
        self._descriptor: int | None = None

    def __enter__(self) -> None:
        """Collective. Raises InputError if another run is writing there.

        A folder that cannot be written is left for its writer to refuse.
        """
        with self._comm.together(), suppress(OSError):
            if self._comm.rank == 0:
                self._folder.mkdir(parents=True, exist_ok=True)
                self._descriptor = self._locked()
                os.ftruncate(self._descriptor, 0)
                os.write(self._descriptor, self._name.encode())
                os.fsync(self._descriptor)

    def confirm(self) -> None:
        """Collective. Raises OutputError if another run has taken the folder since."""
        with self._comm.together():
            if self._descriptor is not None and self._holder() != self._name:
                cause = "another run has begun to write there, so this one has written nothing more"
                raise OutputError(f"{self._folder}: {cause}. {_MEND}")

    def __exit__(self, *_: object) -> None:
        """Not collective, and never raises."""
        if self._descriptor is not None:
            with suppress(OSError):
                if self._holder() in (self._name, ""):
                    self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = None

    def _locked(self) -> int:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            if _is_locked_by_another(descriptor):
                os.close(descriptor)
                holder = self._holder().partition("\n")[0] or "just started"
                raise InputError(
                    f"{self._folder}: another run ({holder}) is writing there. {_MEND}"
                )
            with suppress(FileNotFoundError):  # its last holder may have removed it meanwhile
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                    return descriptor
            os.close(descriptor)

    def _holder(self) -> str:
        with suppress(OSError):
            return self._path.read_text("utf-8", "replace")
        return ""


def _is_locked_by_another(descriptor: int) -> bool:
    """If not, this locks it where it can."""
    if sys.platform != "win32":
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except OSError:
            pass
    return False
