"""The two tables of Dostál, Domorádová and Sadowská, beside our counts."""

from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import scipy.sparse as sp

from ddmprgp.case.schema import Case
from ddmprgp.output.pictures.draw import draw_pictures
from ddmprgp.parallel.comm import Comm
from ddmprgp.qp.library import mprgp
from ddmprgp.run.checkpointing import CheckpointPolicy
from ddmprgp.run.pipeline import Result, run_case
from ddmprgp.studies.steplength import Point, sweep
from subdomains.arrays import Floats, Ints
from subdomains.fem.loads import nodal_volumes
from subdomains.fem.materials import Membrane
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import stiffness
from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.tiling import Grid

TABLE_1 = {
    0.2: (545, 871),
    0.4: (445, 761),
    0.6: (338, 689),
    0.8: (293, 625),
    1.0: (247, 557),
    1.2: (221, 530),
    1.4: (204, 504),
    1.6: (187, 529),
    1.8: (169, 495),
    2.0: (156, 488),
}
TABLE_2 = {
    0.6: (85, 173),
    0.8: (62, 149),
    1.0: (53, 139),
    1.2: (47, 135),
    1.4: (38, 130),
    1.6: (31, 123),
    1.8: (34, 127),
    2.0: (22, 115),
}
_FLOOR = -0.1  # the height of the obstacle under the paper's membrane


def membrane_problem(cells: int = 100) -> tuple[sp.csr_array, Floats, Ints]:
    """A and b of the quarter membrane, undecomposed and unscaled, and the node of each unknown."""
    box = Box((1, 1), (cells, cells), "tri3")
    torn = torn_box(box, Grid.whole(box, (1, 1)).bricks())
    mesh, ones = torn.mesh, np.ones(torn.mesh.cell_count)
    free = np.flatnonzero(mesh.points.all(1))
    A = sp.csr_array(stiffness(mesh, Physics.MEMBRANE, [Membrane(tension=1)]))[free][:, free]
    A.data[np.abs(A.data) < 1e-12] = 0  # the diagonals of right triangles couple nothing
    A.eliminate_zeros()
    return A, -nodal_volumes(mesh, ones[:, None])[free, 0], torn.numbers[free]


def table_1(comm: Comm, case: Case, folder: Path, stream: TextIO) -> tuple[list[Point], str]:
    """Collective. case is the same membrane for FETI, which gives the figure and a check."""
    from scipy.sparse.linalg import eigsh

    A, b, nodes = membrane_problem()
    norm = float(eigsh(A, 1, v0=np.cos(np.arange(len(b))), tol=1e-9)[0][0])
    papers: dict[str, Any] = {"rtol": 1e-4, "norm": norm, "expansion": "half-step"}
    runs = {s: mprgp(A, b, _FLOOR, steplength=s, **papers) for s in TABLE_1}
    exact = mprgp(A, b, _FLOOR, rtol=1e-9)
    result = _solve_and_draw(comm, case, folder, stream)
    whole = np.zeros(nodes.max() + 1)
    whole[nodes] = exact.x
    fields = result.point_data
    difference = np.abs(fields["displacement"][:, 2] - whole[fields["node"]]).max(initial=0)
    facts = (
        f"{len(b):,} unknowns, ‖A‖ = {norm:.5f}, {np.sum(exact.x == _FLOOR):,} active nodes,"
        f" f = {exact.cost:.8f}.\nFETI's solution differs by at most {comm.max(difference):.1e}."
    )
    return [Point(length, run.reason, run.steps) for length, run in runs.items()], facts


def table_2(comm: Comm, case: Case, folder: Path, stream: TextIO) -> tuple[list[Point], str]:
    """Collective."""
    points = sweep(comm, case, list(TABLE_2), stream)
    result = _solve_and_draw(
        comm, replace(case, solver=replace(case.solver, steplength=2.0)), folder, stream
    )
    sizes: dict[str, Any] = result.summary["sizes"]
    touching = sizes["inequalities"] - result.history[-1].active
    form = "{}: primal {:,}, dual {:,}, {:,} inequalities, {:,} in contact."
    ours = form.format("Here", sizes["primal"], sizes["dual"], sizes["inequalities"], touching)
    facts = f"{ours}\n{form.format('The paper', 183_000, 92_992, 2_500, 550)}"
    return points, facts


def _solve_and_draw(comm: Comm, case: Case, folder: Path, stream: TextIO) -> Result:
    result = run_case(comm, case, folder, stream, CheckpointPolicy())
    with comm.together():
        if comm.rank == 0:
            list(draw_pictures(folder))
    return result
