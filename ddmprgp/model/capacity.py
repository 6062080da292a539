"""Refusing a model that is too much for the machine, before it is built. All is collective."""

from math import prod

import numpy as np

from ddmprgp.case.schema import Case
from ddmprgp.case.wording import refusal
from ddmprgp.errors import InputError
from ddmprgp.feti.local.choice import factor_bytes
from ddmprgp.feti.options import Clustering
from ddmprgp.parallel.comm import Comm, agreed
from ddmprgp.parallel.machine import memory_per_rank
from subdomains.bem.brick import BUILDING_BYTES, KEPT_BYTES
from subdomains.bem.skin import triangle_count
from subdomains.mesh.box import Box
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.tiling import Tiling

_BYTES_PER_UNKNOWN = 340  # of a torn mesh, for everything but the factors
_FACTOR_BYTES_PER_UNKNOWN = 1000  # the least that subdomains take which share no factors
_BYTES_A_CLUSTERED_BLOCK = 1000  # for each entry of a subdomain's block of GGᵀ
_MOST_TRIANGLES = 6000  # one brick with these is 10¹³ operations, or minutes on one core
_SUBDOMAINS = "decomposition.subdomains"
_SPLIT = "Use more, and so smaller, subdomains."


def refuse_large_box(comm: Comm, case: Case, box: Box, grid: tuple[int, ...]) -> None:
    components, count = case.physics.components, prod(grid)
    edges = sorted(cells / parts + 1 for cells, parts in zip(box.cells, grid, strict=True))
    own = -(-count // comm.size)
    if box.is_hollow:  # its matrices are left to refuse_dense_bricks
        unknowns, factors = components * (prod(edges) - prod(edge - 2 for edge in edges)), 0.0
    else:
        kinds = prod(1 + bool(cells % parts) for cells, parts in zip(box.cells, grid, strict=True))
        unknowns = components * prod(edges)
        band = components * prod(edges[:-1])
        factors = min(kinds, own) * factor_bytes(unknowns, band)
    fields, available = _BYTES_PER_UNKNOWN * own * unknowns, memory_per_rank(comm)
    modes = components * (components + 1) // 2
    coarse = 8 * modes**2 * count * prod(sorted(grid)[:-1]) / comm.size  # a band, at best shared
    if case.solver.clusters is not Clustering.NEVER:
        coarse = _BYTES_A_CLUSTERED_BLOCK * modes**2 * own
    if fields < available < coarse:
        lack, mend = _lack_of_memory(coarse, available), "Use fewer, and so larger, subdomains."
        raise _refusal(case, _SUBDOMAINS, f"for the coarse problem, {lack}", mend)
    if fields + factors > available:
        lack = _lack_of_memory(fields + factors, available)
        if fields < available:
            raise _refusal(case, _SUBDOMAINS, lack, _SPLIT)
        key = f"mesh.box.cells = {list(box.cells)}"
        raise _refusal(case, key, lack, "Use fewer cells, or more machines.")


def refuse_large_refinement(
    case: Case, mesh: Mesh, nodes: float, ranks: int, available: float
) -> None:
    """Not collective. nodes are those after it, and available is a rank's memory."""
    may_share_factors = all(block.element.is_brick for block in mesh.blocks)
    each = _BYTES_PER_UNKNOWN + (0 if may_share_factors else _FACTOR_BYTES_PER_UNKNOWN)
    needed = each * nodes * case.physics.components / min(ranks, mesh.cell_count)
    if needed > available:
        cause = f"with {nodes:.2g} nodes, {_lack_of_memory(needed, available)}"
        raise refusal(
            case.source, f"mesh.refine = {case.refine}: {cause}. Refine less, or use more machines."
        )


def refuse_dense_bricks(comm: Comm, case: Case, tiling: Tiling) -> None:
    """Boundary elements take memory with the square of a brick's surface, time with its cube."""
    own = -(-tiling.count // comm.size)
    kinds = np.sort(triangle_count(np.array(list(tiling.shapes()), float)))[::-1][:own]
    needed = BUILDING_BYTES * kinds[0] ** 2 + KEPT_BYTES * np.sum(kinds**2)
    available = memory_per_rank(comm)
    size = f"a subdomain has {kinds[0]:,.0f} boundary elements, whose matrices are dense"
    if needed > available:
        raise _refusal(case, _SUBDOMAINS, f"{size}: {_lack_of_memory(needed, available)}", _SPLIT)
    if np.sum(kinds**3) > _MOST_TRIANGLES**3:
        cause = f"{size}: building those of {len(kinds)} shape(s) a rank would take too long"
        raise _refusal(case, _SUBDOMAINS, cause, f"{_SPLIT} About 10 cells an edge is best.")


def _lack_of_memory(needed: float, available: float) -> str:
    have = f"there are {available / 1e9:,.1f} GB"
    return f"this needs about {needed / 1e9:,.1f} GB of memory a rank, and {have}"


def _refusal(case: Case, key: str, cause: str, mend: str) -> BaseException:
    return agreed(InputError(f"{case.source}: {key}: {cause}. {mend}"))
