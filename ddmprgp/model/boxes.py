"""Choosing a box's subdomains, and building this rank's."""

from math import log, prod

import numpy as np

from ddmprgp.case.schema import Case
from ddmprgp.model.capacity import refuse_dense_bricks, refuse_large_box
from ddmprgp.parallel.comm import Comm
from subdomains.bem.skin import torn_skins, triangle_count
from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.tiling import Grid, Tiling, own_bricks, tiling_of
from subdomains.mesh.torn import TornMesh

# By dimension. Larger bricks cost more to factorise, and smaller ones swell the coarse problem.
_BRICK_CELLS = {2: 500, 3: 600}
_FEWEST_BRICKS = 8  # so that a small box still has work for some ranks
_FEWEST_CELLS = 8  # of such a brick: 2³ is the smallest with an inner node
_GROWTH = 1.25  # of the count of bricks: small, so as not to overshoot the first count that fits
_BRICK_TRIANGLES = 1300  # past this, a hollow brick's dense algebra outweighs the solve


def choose_bricks(comm: Comm, case: Case, box: Box) -> Tiling:
    """Collective. Refuses a box that will not fit before anything of its size is allocated."""
    wanted = case.subdomains
    grid = wanted if isinstance(wanted, tuple) else default_grid(box, wanted)
    refuse_large_box(comm, case, box, grid)
    tiling = tiling_of(box, wanted) if isinstance(wanted, int) else Grid.whole(box, grid)
    if box.is_hollow:
        refuse_dense_bricks(comm, case, tiling)
    return tiling


def own_part(comm: Comm, box: Box, tiling: Tiling) -> TornMesh:
    bricks = own_bricks(box, tiling, comm.rank, comm.size)
    return torn_skins(box, tiling, bricks) if box.is_hollow else torn_box(box, bricks)


def default_grid(box: Box, count: int | None) -> tuple[int, ...]:
    if count:
        return _compact_grid(box, count)
    cells = prod(box.cells)
    about = max(cells / _BRICK_CELLS[len(box.cells)], min(_FEWEST_BRICKS, cells / _FEWEST_CELLS), 1)
    grid = _compact_grid(box, about)
    # A flat or slender brick has much more surface than a cube of as many cells.
    while box.is_hollow and triangle_count(np.divide(box.cells, grid)) > _BRICK_TRIANGLES:
        about *= _GROWTH
        grid = _compact_grid(box, about)
    return grid


def _compact_grid(box: Box, remaining: float) -> tuple[int, ...]:
    """Bricks as near to cubes as the cells allow, and all alike where a divisor is near."""
    parts: dict[int, float] = {}
    while len(parts) < len(box.cells):
        free = [axis for axis in range(len(box.cells)) if axis not in parts]
        edge = np.exp((sum(log(box.size[axis]) for axis in free) - log(remaining)) / len(free))
        ideal = {axis: box.size[axis] / edge for axis in free}
        limited = [axis for axis in free if not 1 <= ideal[axis] <= box.cells[axis]]
        for axis in limited[:1] or free:
            parts[axis] = min(max(ideal[axis], 1), box.cells[axis])
            remaining /= parts[axis]
    return tuple(_near_divisor(n, parts[axis]) for axis, n in enumerate(box.cells))


def _near_divisor(cells: int, ideal: float) -> int:
    """Equal bricks share one factor, which is worth missing the ideal by about a quarter."""
    nearest = round(ideal)
    near = range(max(nearest - 5, 1), nearest + 6)
    divisors = [n for n in near if cells % n == 0 and 0.78 < n / ideal < 1.28]
    return min(divisors, key=lambda n: abs(n - ideal), default=nearest)
