"""Parallel efficiency, growth with the number of subdomains, and a large cube."""

import sys
from pathlib import Path
from statistics import median

import run
from models import MODELS

FOLDER = Path(sys.argv[1] if sys.argv[1:] else "build/benchmarks").resolve()


def solve(ranks, name, *more):
    return run.solve(ranks, MODELS[name](FOLDER), FOLDER, *more)


def seconds(summary, *phases):
    return sum(summary["seconds"][phase] for phase in phases)


for name in ("jittered45", "hertz"):
    pairs = [(solve(1, name), solve(2, name)) for _ in range(5)]
    for phases in (("factorize", "solve"), ("total",)):
        efficiency = median(seconds(one, *phases) / seconds(two, *phases) / 2 for one, two in pairs)
        print(f"{name}: efficiency of {' + '.join(phases)} from 1 to 2 ranks: {efficiency:.0%}")

for edge in (4, 8, 12, 16):
    sizes = f"mesh.box.cells={[6 * edge] * 3}", f"decomposition.subdomains={[edge] * 3}"
    print(f"{edge**3} subdomains: {solve(2, 'cube', *sizes)['steps']['dual_products']} products")

large = "mesh.box.cells=[100,100,100]", "decomposition={}"
pairs = [(solve(2, "cube"), solve(2, "cube", *large)) for _ in range(3)]
costs = [[seconds(each, "total") / each["sizes"]["unknowns"] for each in pair] for pair in pairs]
print(
    f"100³ cells: {median(seconds(each, 'total') for _, each in pairs):.1f} s,"
    f" {pairs[0][1]['peak_memory_mb']:.0f} MB a rank,"
    f" {median(big / small for small, big in costs):.2f} times the time per unknown of 45³"
)

two, many = (solve(n, "cube", "solver.rtol=1e-9")["displacement"]["min"][2] for n in (2, 16))
print(f"lowest u_z on 2 and 16 ranks: {two:.10f}, {many:.10f}", flush=True)
