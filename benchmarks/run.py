"""FETI against a multigrid active set, on the same meshes and ranks, and then the other tables."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
from assemblies import TABLES
from models import MODELS

from ddmprgp.parallel.launcher import find_launcher, launch_environment, run_limited

HERE = Path(__file__).parent
RTOL, EXACT = 1e-4, 1e-8
LIMIT = 900  # seconds for one run


def launch(ranks, *words):
    """The seconds that this Python command took under the launcher."""
    command = [*find_launcher(), "-n", ranks, sys.executable, *words]
    start = time.perf_counter()
    done = run_limited(list(map(str, command)), LIMIT, launch_environment(ranks))
    if done.returncode:
        raise SystemExit(done.stderr)
    print(done.stdout, end="")
    return time.perf_counter() - start


def solve(ranks, model, folder, *more):
    """The summary of the command."""
    case, overrides = model
    settings = [f"--set={pair}" for pair in (*overrides, f"solver.rtol={RTOL}", *more)]
    shutil.rmtree(folder / "out", ignore_errors=True)  # or the run would be timed deleting it
    launch(ranks, "-m", "ddmprgp", "solve", case, "-o", folder / "out", *settings)
    return json.loads((folder / "out" / "summary.json").read_text())


def compare(name, folder, ranks, repeats):
    case, overrides = MODELS[name](folder)
    reference, latest = folder / f"{name}.npz", folder / "latest.npz"

    def run(side, rtol, path):
        launch(ranks, HERE / "side.py", side, rtol, path, reference, case, *overrides)
        facts, exact = dict(np.load(path)), np.load(reference)["u"]
        facts["error"] = np.abs(facts.pop("u") - exact).max() / np.abs(exact).max()
        if facts["error"] > rtol:
            raise SystemExit(f"{name}: {side} is off by {facts['error']:.1e}")
        return facts

    # The baseline shares only the assembly with this answer, and so confirms it by reaching it.
    run("feti", EXACT, reference)
    settings = [word for pair in (*overrides, f"solver.rtol={RTOL}") for word in ("--set", pair)]
    rounds = []
    for _ in range(repeats):
        ours, theirs = run("feti", RTOL, latest), run("multigrid", RTOL, latest)
        whole = launch(ranks, "-m", "ddmprgp", "solve", case, "-o", folder / "out", *settings)
        rounds.append(
            ours
            | {f"baseline {key}": value for key, value in theirs.items()}
            | {
                "ratio": theirs["seconds"] / ours["seconds"],
                "ratio to the earliest": theirs["earliest"] / ours["seconds"],
                "ratio of the whole command": theirs["seconds"] / whole,
                "the rest over the solve": (ours["total"] - ours["seconds"]) / ours["seconds"],
            }
        )
    print(name)
    for key in rounds[0]:
        print(f"  {key:32}{median(float(found[key]) for found in rounds):.4g}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*MODELS, *TABLES, "flange", "bodies", "kernels", "qps", "scale", "growth", "traffic"]
    parser.add_argument("rows", nargs="*", default=known, help=f"of {', '.join(known)}")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("build/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(known):
        parser.error(f"no such row: {', '.join(unknown)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    for row in arguments.rows:
        if row in MODELS:
            compare(row, arguments.folder.resolve(), arguments.ranks, arguments.repeats)
        elif row in TABLES:
            table, names = TABLES[row]
            table(arguments.folder.resolve(), names)
        else:
            more = [] if row in ("kernels", "qps") else [arguments.folder]
            subprocess.run([sys.executable, HERE / f"{row}.py", *more], check=True)
