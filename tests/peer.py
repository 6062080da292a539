"""CalculiX, as the tests run it."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest

ONE_THREAD = {"OMP_NUM_THREADS": "1"}
needs_calculix = pytest.mark.skipif(
    not shutil.which("ccx") and not os.environ.get("WITH_CALCULIX"), reason="needs ccx"
)


def read_frd(path):
    """For each block's name, its frames. Each maps a node's number to its values."""
    blocks, values = {}, None
    for line in path.read_text(errors="replace").splitlines():
        if line.startswith(("    2C", " -4")):
            values = {}
            blocks.setdefault(line[5:13].strip(), []).append(values)
        elif line.startswith(" -3"):
            values = None
        elif line.startswith(" -1") and values is not None:
            columns = range(13, len(line.rstrip()), 12)
            values[int(line[3:13])] = np.array([float(line[i : i + 12]) for i in columns])
    return blocks


def calculix(deck, seconds=120):
    """Its results for a copy of the deck that asks for all steps' displacements, or None."""
    copy = deck.with_name(f"{deck.stem}-peer.inp")
    request = r"*NODE FILE, OUTPUT=2D\nU\n\g<0>"
    text = re.sub(r"^ *\*END ?STEP", request, deck.read_text(errors="replace"), flags=re.I | re.M)
    if not (copy.exists() and copy.read_text() == text and copy.with_suffix(".log").exists()):
        copy.write_text(text)
        command, environment = ["timeout", str(seconds), "ccx", copy.stem], os.environ | ONE_THREAD
        done = subprocess.run(command, cwd=deck.parent, env=environment, capture_output=True)
        copy.with_suffix(".log").write_bytes(done.stdout)
    is_done = b"Job finished" in copy.with_suffix(".log").read_bytes()
    results = read_frd(copy.with_suffix(".frd")) if is_done else {}
    return results if "DISP" in results else None


def difference(ours, theirs, name="DISP", frame=-1):
    """Over their largest value. We must have all their nodes."""
    ours, theirs = ours[name][frame], theirs[name][frame]
    errors = [np.linalg.norm(ours[node] - value) for node, value in theirs.items()]
    return max(errors) / max(map(np.linalg.norm, theirs.values()))
