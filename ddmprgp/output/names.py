"""The names of a result's files. Whatever else lies in a result folder is left alone."""

import re
from pathlib import Path

SUMMARY = "summary.json"
HISTORY = "history.csv"
SOLUTION = "solution.vtu"
SOLUTION_INDEX = "solution.pvtu"
PIECES = "solution_pieces"
SERIES = "solution.pvd"
FRD = "solution.frd"
PREVIOUS = "previous"
CHECKPOINT = "checkpoint"
CHECKPOINT_INDEX = "checkpoint.json"

DEFORMED_PICTURE = "deformed.png"
PRESSURE_PICTURE = "contact_pressure.png"
FRICTION_PICTURE = "friction.png"
CONVERGENCE_PICTURE = "convergence.png"

DATA_FILES = (SUMMARY, HISTORY, SOLUTION, SOLUTION_INDEX, SERIES, FRD)
_PICTURES = (DEFORMED_PICTURE, PRESSURE_PICTURE, FRICTION_PICTURE, CONVERGENCE_PICTURE)


def piece_name(rank: int, load_step: int | None = None) -> str:
    return f"{PIECES}/{f'step{load_step:04d}_' if load_step else ''}rank{rank:04d}.vtu"


def load_step_name(load_step: int, is_index: bool) -> str:
    return f"{PIECES}/step{load_step:04d}.{'pvtu' if is_index else 'vtu'}"


def result_files(folder: Path) -> list[str]:
    """The files of the result in a folder, relative to it, the summary first."""
    # With no result to have been drawn from, a picture is somebody else's.
    pictures = _PICTURES if (folder / SUMMARY).is_file() else ()
    pieces = [
        f"{PIECES}/{path.name}"
        for path in sorted((folder / PIECES).glob("*vtu"))
        if re.fullmatch(r"(step\d{4}_)?rank\d{4,}\.vtu|step\d{4}\.p?vtu", path.name)
    ]
    return [name for name in (*DATA_FILES, *pictures, *pieces) if (folder / name).is_file()]
