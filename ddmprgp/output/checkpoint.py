"""The checkpoint in a result folder: a piece for each rank, and an index that names them.

Pieces get new names each time, and replacing the index is one rename. So the index always names
whole pieces. docs/checkpoints.md gives the format.
"""

import hashlib
import io
import json
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddmprgp.errors import InputError, OutputError
from ddmprgp.output import names
from ddmprgp.output.folder import flush_names, flush_to_disk
from ddmprgp.parallel.comm import Comm, Vector
from subdomains.arrays import Floats, Ints

FORMAT = 1
_KIND_BITS, _GLUING = 0b11, 0  # the low bits of a row's name give its kind

_OURS = re.compile(r"[0-9a-f]{12}-(rank\d+\.npz|index\.json)")


@dataclass(frozen=True)
class Stored:
    """This rank's share of a checkpoint, which has nothing to do with its share of the model."""

    case: str  # the name of the case file, for messages
    fingerprint: dict[str, Any]  # sums that tell the discrete problem from others, by aspect
    rows: Ints  # (row,): the name of each row of B
    multipliers: Floats  # (row, load step)

    def without_gluing(self) -> "Stored":
        """Under other cuts, a gluing row of the same name joins other subdomains."""
        kept = (self.rows & _KIND_BITS) != _GLUING
        return replace(self, rows=self.rows[kept], multipliers=self.multipliers[kept])


class Checkpoint:
    """Every method is collective."""

    def __init__(self, comm: Comm, result_folder: Path) -> None:
        self._comm, self.folder = comm, result_folder / names.CHECKPOINT
        self.index = self.folder / names.CHECKPOINT_INDEX

    def write(
        self, case: str, fingerprint: dict[str, Any], rows: Ints, multipliers: Sequence[Vector]
    ) -> None:
        comm, token = self._comm, self._comm.broadcast(secrets.token_hex(6))
        piece = self.folder / f"{token}-rank{comm.rank}.npz"
        with self._writing(piece):
            self.folder.mkdir(exist_ok=True)
            packed = io.BytesIO()  # an archive that fails on disk prints a traceback when freed
            np.savez(packed, rows=rows, multipliers=np.stack(multipliers, 1))
            piece.write_bytes(packed.getvalue())
            flush_to_disk(piece)
            flush_names(self.folder)
        pieces = dict(comm.allgather((piece.name, _digest(packed.getvalue()))))
        content = {"format": FORMAT, "case": case, "fingerprint": fingerprint, "pieces": pieces}
        content["load_steps"] = len(multipliers)
        draft = self.folder / f"{token}-index.json"
        with self._writing(piece, draft):
            if comm.rank == 0:
                draft.write_text(json.dumps(content | {"sha256": _seal(content)}, indent=1))
                flush_to_disk(draft)
                draft.replace(self.index)
                flush_names(self.folder)
        self._drop_pieces(but=token)

    def read(self) -> Stored:
        """Refuses one that is missing, damaged or of an unknown format."""
        comm, index = self._comm, {}
        with comm.together():
            if comm.rank == 0:
                index = self._read_index()
        index = comm.broadcast(index)
        rows, multipliers = [np.empty(0, np.int64)], [np.empty((0, index["load_steps"]))]
        with comm.together():
            for name, digest in list(index["pieces"].items())[comm.rank :: comm.size]:
                content = self._bytes_of(self.folder / name)
                if _digest(content) != digest:
                    raise _damaged(self.folder / name)
                with np.load(io.BytesIO(content)) as piece:
                    rows.append(piece["rows"])
                    multipliers.append(piece["multipliers"])
        return Stored(
            case=index["case"],
            fingerprint=index["fingerprint"],
            rows=np.concatenate(rows),
            multipliers=np.concatenate(multipliers),
        )

    def remove(self) -> None:
        if self._comm.rank == 0:
            with suppress(OSError):
                self.index.unlink()
                self._drop_pieces()
                self.folder.rmdir()

    def _drop_pieces(self, but: str = "-") -> None:
        if self._comm.rank == 0:
            with suppress(OSError):
                for path in self.folder.iterdir():
                    if _OURS.fullmatch(path.name) and not path.name.startswith(but):
                        path.unlink()

    def _read_index(self) -> dict[str, Any]:
        content = self._bytes_of(self.index)
        try:
            index = json.loads(content)
            version, seal = index["format"], index.pop("sha256", None)
        except (ValueError, KeyError, TypeError, RecursionError):
            raise _damaged(self.index) from None
        if isinstance(version, int) and version > FORMAT:
            cause = f"its format is {version}, and this ddmprgp reads only up to {FORMAT}"
            raise refusal(self.index, f"{cause}. Upgrade ddmprgp")
        if seal != _seal(index):
            raise _damaged(self.index)
        return index

    def _bytes_of(self, path: Path) -> bytes:
        try:
            return path.read_bytes()
        except OSError as error:
            if path == self.index and isinstance(error, FileNotFoundError):
                raise refusal(path, "there is no checkpoint. Name its folder with -o") from None
            raise refusal(
                path, f"this part of the checkpoint cannot be read: {error.strerror}. Restore it"
            ) from None

    @contextmanager
    def _writing(self, *new_files: Path) -> Iterator[None]:
        try:
            with self._comm.together():
                try:
                    yield
                except OSError as error:
                    cause = f"the checkpoint could not be written: {error.strerror or error}"
                    raise OutputError(f"{self.folder}: {cause}. An earlier one is kept.") from error
        except OutputError:
            for path in new_files:
                with suppress(OSError):
                    path.unlink()
            raise


def refusal(path: Path, cause_and_mend: str) -> InputError:
    return InputError(f"{path}: cannot restart: {cause_and_mend}, or solve without --restart.")


def _damaged(path: Path) -> InputError:
    return refusal(path, "this part of the checkpoint is damaged. Restore it")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _seal(index: dict[str, Any]) -> str:
    return _digest(json.dumps(index, sort_keys=True).encode())
