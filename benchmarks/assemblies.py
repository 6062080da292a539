"""Everyday assemblies, as whole commands: assemblies.py FOLDER TABLE [--models A,B]

calculix    against CalculiX on two threads, at fineness 1
decks       each deck, solved whole, against its case file
products    the products at each fineness, and the time with 2 or 8 subdomains
release     against the first release, which git must have, and one rank against two
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from everyday.models import MODELS, written

from ddmprgp.parallel.launcher import find_launcher, launch_environment

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "e906c79"
LIMIT, CALCULIX_LIMIT = 900, 180  # seconds; a run of CalculiX that passes it counts as that
# Of the largest reaction. CalculiX's contact is a penalty at Gauss points, and so is softer or
# stiffer than ours by a few percent where a contact is narrower than a cell.
AGREEMENT = 0.06


def solve(case, ranks=2, settings=(), source=ROOT):
    """The command's seconds, and its summary. It must converge."""
    out = case.with_suffix(".out")
    shutil.rmtree(out, ignore_errors=True)
    command = [*find_launcher(), "-n", str(ranks), sys.executable, "-m", "ddmprgp", "solve"]
    command += [str(case), "-o", str(out), *(f"--set={setting}" for setting in settings)]
    environment = launch_environment(ranks) | {"OMP_NUM_THREADS": "1"}
    start = time.perf_counter()
    done = subprocess.run(
        ["timeout", str(LIMIT), *command], cwd=source, env=environment, capture_output=True
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(f"{case}: {done.stdout.decode()}{done.stderr.decode()[-2000:]}")
    return seconds, json.loads((out / "summary.json").read_text())


def calculix(case, limit=CALCULIX_LIMIT):
    """Its seconds, and the reaction on each support if it has finished."""
    start, environment = time.perf_counter(), os.environ | {"OMP_NUM_THREADS": "2"}
    command = ["timeout", str(limit), "ccx", case.stem]
    done = subprocess.run(command, cwd=case.parent, env=environment, capture_output=True)
    seconds = time.perf_counter() - start
    if done.returncode:
        return min(seconds, limit), {}
    pattern = r"total force \(fx,fy,fz\) for set N_(\w+) and time +0.1000000E\+01\s+(.*)"
    found = re.findall(pattern, case.with_suffix(".dat").read_text())
    return seconds, {name: np.array(force.split(), float) for name, force in found}


def effort(summary):
    steps = summary["steps"]
    return f"{steps['dual_products']}{' and direct' * (steps.get('direct', 0) > 0)}"


def against_calculix(folder, names):
    ratios = []
    for name in names:
        case = written(name, 1, folder)
        (ours, summary), (theirs, reactions) = solve(case), calculix(case)
        verdict = "CalculiX has no answer"
        if reactions:
            # A plane of symmetry shares nodes with other supports, which CalculiX counts twice.
            clamps = [s for s in summary["supports"] if not s["on"].endswith(("MID", "CUT"))]
            support = max(clamps, key=lambda entry: np.abs(entry["force"]).max())
            axis = np.argmax(np.abs(support["force"]))
            difference = support["force"][axis] / reactions[support["on"]][axis] - 1
            verdict = f"force {difference:+.1%}{' DISAGREES' * (abs(difference) > AGREEMENT)}"
        ratios.append(theirs / ours)
        print(
            f"{name:10}{summary['sizes']['unknowns']:8,} unknowns, products {effort(summary)},"
            f" {ours:.1f} s, {summary['peak_memory_mb']:.0f} MB; CalculiX {theirs:.0f} s;"
            f" ratio {ratios[-1]:.1f}; {verdict}",
            flush=True,
        )
    print(f"geometric mean {geometric_mean(ratios):.1f}")


def as_decks(folder, names):
    for name in names:
        case = written(name, 1, folder)
        runs = [solve(path) for path in (case, case.with_suffix(".inp"))]
        (plain, ours), (whole, theirs) = runs
        moved = [summary["displacement"]["max_magnitude"] for _, summary in runs]
        print(
            f"{name:10}case file {plain:.1f} s, products {effort(ours)}; deck {whole:.1f} s,"
            f" products {effort(theirs)}; ratio {whole / plain:.2f};"
            f" displacement {moved[1] / moved[0] - 1:+.1%}",
            flush=True,
        )


def products(folder, names):
    for name in names:
        runs = {fineness: solve(written(name, fineness, folder)) for fineness in (0.6, 1, 1.7)}
        words = [f"{f}: {effort(summary)} in {s:.1f} s" for f, (s, summary) in runs.items()]
        for count in (2, 8):
            seconds, _ = solve(written(name, 1, folder), 2, [f"decomposition.subdomains={count}"])
            words.append(f"{count} subdomains {seconds / runs[1][0]:.1f}×")
        print(f"{name:10}{'; '.join(words)}", flush=True)


def released_source(folder):
    source = folder / RELEASE
    if not source.exists():
        archive = folder / f"{RELEASE}.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(source)
    return source


def against_the_release(folder, names):
    source = released_source(folder)
    for name in names:
        case = written(name, 1.7, folder)
        (two, ours), (one, _), (old, theirs) = (
            solve(case),
            solve(case, 1),
            solve(case, 2, (), source),
        )
        forces = [np.linalg.norm(summary["supports"][0]["force"]) for summary in (ours, theirs)]
        print(
            f"{name:10}{two:.1f} s, efficiency {one / two / 2:.0%}; the release {old:.1f} s, ratio"
            f" {old / two:.2f}; memory {ours['peak_memory_mb'] / theirs['peak_memory_mb']:.2f} of"
            f" its; force {forces[0] / forces[1] - 1:+.1%}",
            flush=True,
        )


TABLES = {
    "calculix": (against_calculix, list(MODELS)),
    "decks": (as_decks, list(MODELS)),
    "products": (products, list(MODELS)),
    "release": (against_the_release, ["lap_joint", "clevis"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--models")
    arguments = parser.parse_args()
    table, names = TABLES[arguments.table]
    arguments.folder.mkdir(parents=True, exist_ok=True)
    table(arguments.folder.resolve(), arguments.models.split(",") if arguments.models else names)
