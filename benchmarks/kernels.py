"""The hot kernels on one core, against this machine's GEMM rate and memory bandwidth."""

import os
import timeit

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.feti.factors.multifrontal import factorise
from ddmprgp.feti.local.choice import local_solver
from subdomains.fem.materials import Isotropic
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import rigid_modes, stiffness
from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.tiling import Grid


def rate(amount, work):
    return amount / min(timeit.repeat(work, number=1, repeat=7)) / 1e9


def brick(cells, members):
    """What builds its substructure, its interface's size, and the operations of building it."""
    box = Box((1, 1, 1), (cells,) * 3, "hex8")
    mesh = torn_box(box, Grid.whole(box, (1, 1, 1)).bricks()).mesh
    K = stiffness(mesh, Physics.ELASTICITY, [Isotropic(1, 0.3)])
    shared = np.isin(mesh.points, [0, 1]).any(1)
    parts = K, K.diagonal()[::3] ** -0.5, shared, rigid_modes(mesh.points, Physics.ELASTICITY)
    outer, inner = 3 * shared.sum(), 3 * (cells - 1) ** 3
    near = inner - 3 * (cells - 3) ** 3
    operations = inner**3 / 3 + outer * near * (outer + near) + outer**3 / (1 if members > 1 else 3)
    return lambda: local_solver(*parts, members, True, factorise)[0], outer, operations


def main():
    square, long = np.ones((2000, 2000), np.float32, order="F"), np.ones(50_000_000)
    gemm = rate(2 * 2000**3, lambda: blas.sgemm(1, square, square))
    stream = rate(long.nbytes, lambda: blas.ddot(long, long))
    print(f"kernels: GEMM {gemm:.0f} Gflop/s in single precision, reading {stream:.1f} GB/s")

    def show(name, peak, amount, work):
        print(
            f"  {name:46}{rate(amount, work) / peak:.0%} of {'GEMM' if peak is gemm else 'reading'}"
        )

    build, outer, operations = brick(9, 63)
    show("factorising the shared 9³ brick", gemm, operations, build)
    shared, forces = build(), np.ones((outer, 63), order="F")
    show(
        "its product, for 63 subdomains",
        gemm,
        2 * 63 * outer**2,
        lambda: shared.flexibility(forces),
    )
    build, outer, operations = brick(5, 1)
    show("factorising a 5³ subdomain", gemm, operations, build)
    own, force = [build() for _ in range(364)], np.ones((outer, 1))
    show(
        "the products of 364 of them",
        stream,
        728 * outer**2,
        lambda: [s.flexibility(force) for s in own],
    )
    line = sp.diags_array([1.0, 3, 1], offsets=[-1, 0, 1], shape=(9, 9))
    coarse = sp.kron(sp.kron(sp.kron(line, line), line), np.eye(6) + 1)
    nodes, right = np.arange(coarse.shape[0]) // 6, np.ones(coarse.shape[0])
    analysis = Analysis(coarse, nodes)
    factor = factorise(coarse, nodes, analysis)
    size = sum(8 * front.entries - 4 * front.width**2 for front in analysis.fronts)
    show("a coarse solve for 729 subdomains", stream, 2 * size, lambda: factor.solve(right))


if __name__ == "__main__":
    main()
