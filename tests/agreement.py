"""Our displacements against CalculiX's, for any decks: agreement.py FOLDER DECK..."""

import shutil
import sys
from pathlib import Path

from peer import calculix, difference, read_frd

import ddmprgp


def compared(deck, folder):
    """The difference over CalculiX's largest displacement, or else None. And our summary."""
    copy, output = Path(shutil.copy(deck, folder)), folder / f"{deck.stem}.out"
    summary = ddmprgp.solve(copy, output=output, frd=True).summary
    theirs = summary["converged"] and calculix(copy)
    return difference(read_frd(output / "solution.frd"), theirs) if theirs else None, summary


if __name__ == "__main__":
    folder, *decks = map(Path, sys.argv[1:])
    folder.mkdir(parents=True, exist_ok=True)
    for deck in decks:
        try:
            error, summary = compared(deck, folder)
            verdict = summary["message"] or "CalculiX has no answer"
            verdict = verdict if error is None else f"{error:.1e}"
            print(f"{deck.stem:20}{verdict}", *summary["warnings"], sep="\n    ", flush=True)
        except ddmprgp.InputError as refusal:
            print(f"{deck.stem:20}{refusal}", flush=True)
