"""The long sweep: python -m assemblies FIRST LAST [PROCESSES], with tests/ on the path."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from assemblies.trial import Trial, run_trial


def attempt(seed):
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        try:
            trial = run_trial(seed, Path(folder))
        except Exception:
            trial = Trial(seed, unsolved=[traceback.format_exc(-2)])
    differences = ", ".join(f"{name} {value:.1%}" for name, value in trial.differences.items())
    effort = f"{trial.unknowns} unknowns, {trial.products} products{', direct' * trial.is_direct}"
    lines = [f"{seed} {trial.family}: {effort}{', warned' * trial.has_warned}; {differences}"]
    lines[0] += f"; {time.perf_counter() - start:.1f} s"
    lines += [f"  UNSOLVED {text}" for text in trial.unsolved]
    lines += [f"  WRONG {text}" for text in trial.wrong]
    print("\n".join(lines), flush=True)
    return trial


def main(first, last, processes=2):
    with ProcessPoolExecutor(processes) as pool:
        trials = list(pool.map(attempt, range(first, last)))
    wrong, unsolved = (
        sum(bool(getattr(t, kind)) for t in trials) for kind in ("wrong", "unsolved")
    )
    print(f"{len(trials)} assemblies: {wrong} wrong and converged, {unsolved} with an unsolved run")
    for name in (
        "moved",
        "swapped",
        "CalculiX",
        "CalculiX, disputed",
        "CalculiX at nodes",
        "refined",
    ):
        for has_warned in (False, True):
            found = [
                t.differences[name]
                for t in trials
                if name in t.differences and t.has_warned == has_warned
            ]
            if found:
                figures = f"median {np.median(found):.2%}, worst {max(found):.1%}"
                print(f"{name}, {'with' if has_warned else 'no'} warning: {len(found)}, {figures}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
