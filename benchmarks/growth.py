"""The cube in ever more subdomains, and a large one beside the first release. It needs 20 GB."""

import shutil
import sys
from pathlib import Path
from statistics import median

from assemblies import released_source, solve
from models import EXAMPLES

FOLDER = Path(sys.argv[1] if sys.argv[1:] else "build/benchmarks").resolve()
CASE = Path(shutil.copy(EXAMPLES / "cube_over_obstacle.toml", FOLDER))


def cube(across, cells, **where):
    sizes = f"mesh.box.cells={[across * cells] * 3}", f"decomposition.subdomains={[across] * 3}"
    return solve(CASE, settings=sizes, **where)[1]


def described(runs):
    seconds, last = median(run["seconds"]["total"] for run in runs), runs[-1]
    each = 1e3 * seconds / last["sizes"]["subdomains"]
    products, memory = last["steps"]["dual_products"], last["peak_memory_mb"]
    return (
        f"{seconds:.1f} s, {each:.2f} ms a subdomain, {products} products, {memory:.0f} MB a rank"
    )


# The sides take turns, since memory that a run has just used is faster for the next.
rounds = [{across: cube(across, 4) for across in (8, 16, 24, 32)} for _ in range(3)]
for across in rounds[0]:
    print(f"{across**3} subdomains of 4³:", described([own[across] for own in rounds]), flush=True)

rounds = [(cube(21, 10, source=released_source(FOLDER)), cube(21, 10)) for _ in range(2)]
for name, runs in zip(("the release", "today"), zip(*rounds, strict=True), strict=True):
    print(f"210³ cells, {name}:", described(runs), [run["seconds"] for run in runs])
