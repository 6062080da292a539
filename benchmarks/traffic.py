"""Counts what runs on 8, 27 and 64 ranks communicate, and from that models 1,000 and 10,000.

The counts, one rank's work and rank 0's work on the file are measured. The times are a model.
"""

import math
import os
import pickle
import sys
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import counting
import numpy as np
import scipy.sparse as sp

import ddmprgp
from ddmprgp.case.read import read_case
from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.model.mesh_file import prepared, read_on_first_rank
from ddmprgp.parallel.comm import Comm

FOLDER = Path(sys.argv[1] if sys.argv[1:] else "build/benchmarks").resolve() / "traffic"
# Assumptions. A sparse direct solver is taken to gain nothing past CROWD ranks.
LATENCY, NETWORK = 2e-6, 1e10  # seconds a message, and bytes a second
CROWD, FLOPS, MEMORY = 128, 1e10, 5e9  # and a rank's operations and bytes a second
SETTING_UP = 20  # messages to each rank that keeps a range of the node numbers

# With two million unknowns a rank, and as the counts are taken.
LARGE = {
    "box": lambda across: counting.box(across, cells=8, subdomains=11),
    "two bodies": lambda across: counting.two_bodies(across, FOLDER, refine=5, coarse=3, each=64),
}
SMALL = {"box": counting.box, "two bodies": counting.two_bodies}


def collective_messages(counts, ranks):
    """Sent and received in log₂ P rounds each, for as many collectives as on 27 ranks."""
    return counts["collective messages"] * math.log2(ranks) / math.ceil(math.log2(27))


def direct_messages(counts, ranks):
    """A rank's nodes fall into about P^(2/3) ranges of numbers."""
    return counts["direct messages"] + SETTING_UP * (ranks ** (2 / 3) - 9)


def gathered_bytes(counts, ranks):
    return counts["collective bytes"] * ranks / 27


def coarse_factor(across):
    """Operations and entries, for one cluster a rank that meets all 26 around it."""
    line = sp.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(across, across))
    analysis = Analysis(sp.kron(sp.kron(line, line), line), np.arange(across**3).repeat(6))
    return analysis.flops, analysis.entries


def first_rank_seconds(case, ranks):
    """To read the file, partition it, fit its surfaces, and cut and pack every share."""
    case, start = read_case(case), time.perf_counter()
    if not isinstance(case.mesh, Path):
        return 0
    dealer, *_ = prepared(case, read_on_first_rank(Comm(), case), ranks, math.inf)
    for rank in range(ranks):
        pickle.dumps(dealer.share(rank))
    return time.perf_counter() - start


def model(name, counts, alone, across):
    """Seconds, by part. alone is the summary of one rank's share."""
    ranks, products = across**3, max(count["products"] for count in counts.values())
    small, seconds = counts[3], alone["seconds"]
    longer = max(products / alone["steps"]["dual_products"], 1)
    surface = (alone["sizes"]["unknowns"] * 27 / small["unknowns"]) ** (2 / 3)
    # The smoother's degree goes from 10 to 24 as the subdomains grow.
    exchanges = 2.4 * products / small["products"]
    clusters = min(alone["sizes"]["clusters"], max(2000 / ranks, 1))
    operations, entries = coarse_factor(round(across * clusters ** (1 / 3)))
    factorisations, solves = (
        max(count[f"coarse {kind}"] for count in counts.values())
        for kind in ("factorisations", "solves")
    )
    return {
        "local work": seconds["total"] + (longer - 1) * seconds["solve"],
        "the file on rank 0": first_rank_seconds(LARGE[name](across), ranks),
        "neighbours": exchanges * direct_messages(small, ranks) * LATENCY
        + exchanges * surface * small["direct bytes"] / NETWORK,
        "collectives": collective_messages(small, ranks) * LATENCY
        + gathered_bytes(small, ranks) / NETWORK,
        "coarse factors": factorisations * operations / CROWD / FLOPS,
        "coarse solves": solves * (16 * entries / CROWD / MEMORY + 2 * ranks * LATENCY),
    }


for name, small in SMALL.items():
    counts = {across: counting.counted(small, across, FOLDER / str(across)) for across in (2, 3, 4)}
    for key in sorted(counts[3]):
        print(f"{name}: {key:24}", *(f"{count[key]:12,.0f}" for count in counts.values()))
    for key, predict in (
        ("direct messages", direct_messages),
        ("collective messages", collective_messages),
        ("collective bytes", gathered_bytes),
    ):
        ratio = predict(counts[3], 64) / counts[4][key]
        print(f"{name}: {key} on 64 ranks, modelled over counted: {ratio:.2f}")
    alone = min(
        (ddmprgp.solve(LARGE[name](1)).summary for _ in range(2)),
        key=lambda s: s["seconds"]["total"],
    )
    print(f"{name}: one rank:", alone["sizes"], alone["steps"], alone["seconds"])
    for across in (10, 22):
        parts = model(name, counts, alone, across)
        efficiency = alone["seconds"]["total"] / sum(parts.values())
        listed = ", ".join(f"{part} {seconds:.2g}" for part, seconds in parts.items())
        print(
            f"{name}: MODEL of {across**3} ranks, seconds: {listed}; efficiency {efficiency:.0%}",
            flush=True,
        )
