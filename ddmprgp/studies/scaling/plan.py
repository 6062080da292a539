"""The points of a scaling study: a rank count, and what to --set in the case."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

from ddmprgp.case.read import read_case
from ddmprgp.case.schema import Case
from ddmprgp.errors import InputError
from ddmprgp.model.boxes import default_grid
from subdomains.mesh.box import Box

Grid = tuple[int, ...]


@dataclass(frozen=True)
class Study:
    case: str
    folder: Path
    ranks: Sequence[int]
    weak: bool
    counts: Sequence[int]  # of subdomains
    sizes: Sequence[int]  # cells along a subdomain's edge
    overrides: Sequence[str]
    petsc_options: Sequence[str]


@dataclass(frozen=True)
class Point:
    ranks: int
    count: int | None
    size: int | None
    folder: Path  # named after all that decides the run, so a changed case is never taken as done
    words: tuple[str, ...]  # what follows `ddmprgp`

    @property
    def label(self) -> str:
        return _label(self.ranks, self.count, self.size, ", ")


def plan(study: Study) -> list[Point]:
    """Raises InputError if the case is bad, or does not suit the study."""
    case = read_case(study.case, study.overrides)
    if not isinstance(case.mesh, Box) and study.counts and study.sizes:
        cause = "in a mesh file, the count of subdomains decides their size"
        raise InputError(f"{case.source}: {cause}. Give --subdomains or --subdomain-size.")
    sizes: Sequence[int | None] = study.sizes or [None]
    counts: Sequence[int | None] = study.counts or [None]
    mesh, points = _mesh_digest(case), []
    for size, count, ranks in product(sizes, counts, study.ranks):
        growth = ranks / study.ranks[0] if study.weak else None
        overrides = [*study.overrides, *_settings(case, count, size, growth)]
        changed = replace(read_case(study.case, overrides), source="")
        digest = hashlib.sha256(ascii((changed, mesh, study.petsc_options)).encode()).hexdigest()
        name = f"{_label(ranks, count, size, '-').replace(' ', '')}-{digest[:8]}"
        folder = study.folder.resolve() / "points" / name
        words = ["solve", str(Path(study.case).absolute()), "-o", str(folder)]
        words += [*(f"--set={override}" for override in overrides), "--", *study.petsc_options]
        points.append(Point(ranks, count, size, folder, tuple(words)))
    return points


def _label(ranks: int, count: int | None, size: int | None, separator: str) -> str:
    parts = {"ranks": ranks, "subdomains": count, "size": size}
    return separator.join(f"{name} {value}" for name, value in parts.items() if value)


def _settings(case: Case, count: int | None, size: int | None, growth: float | None) -> list[str]:
    box = case.mesh
    if not isinstance(box, Box):
        assert isinstance(box, Path)  # a study reads a case file
        return _file_settings(case, box, count, size, growth)
    if not size and not growth:
        return [f"decomposition.subdomains={count}"] if count else []
    given = count or case.subdomains
    if size and not count:
        grid = tuple(max(round(cells / size), 1) for cells in box.cells)
    elif isinstance(given, tuple):
        grid = given
    elif size and count:  # they decide the mesh, so its present cells are no limit
        sides = [side / math.prod(box.size) ** (1 / len(box.size)) for side in box.size]
        grid = _grown(sides, count)
    else:
        grid = default_grid(box, given)
    edges = [
        size if size and count else n / parts for n, parts in zip(box.cells, grid, strict=True)
    ]
    grid = _grown(grid, growth or 1)
    cells = [round(edge * parts) for edge, parts in zip(edges, grid, strict=True)]
    return ["mesh.refine=0", f"mesh.box.cells={cells}", f"decomposition.subdomains={list(grid)}"]


def _file_settings(
    case: Case, path: Path, count: int | None, size: int | None, growth: float | None
) -> list[str]:
    """A mesh file grows by as many refinements as come nearest, each by 4 or 8."""
    children = 2**case.physics.dimension
    more = round(math.log(growth or 1, children) + 1e-9)
    if size:
        cells = _cell_count(path) * children ** (case.refine + more)
        count = max(round(cells / size**case.physics.dimension), 1)
    elif more and isinstance(given := count or case.subdomains, int):
        count = max(round(given * children**more), 1)
    settings = [f"mesh.refine={case.refine + more}"] if more else []
    return [*settings, f"decomposition.subdomains={count}"] if count else settings


def _grown(grid: Sequence[float], factor: float) -> Grid:
    """Whole numbers in about these proportions, with about factor times their product."""
    ideal = [parts * factor ** (1 / len(grid)) for parts in grid]
    choices = product(*((math.ceil(parts), max(math.floor(parts), 1)) for parts in ideal))
    return min(choices, key=lambda choice: abs(math.log(math.prod(choice) / math.prod(ideal))))


def _mesh_digest(case: Case) -> str:
    if not isinstance(case.mesh, Path):
        return ""
    try:
        with case.mesh.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        cause = f"{case.mesh} cannot be read: {error.strerror}"
        raise InputError(f"{case.source}: mesh.file: {cause}.") from None


@cache
def _cell_count(path: Path) -> int:
    from subdomains.mesh.loading import load_mesh
    from subdomains.mesh.raw import MeshError

    try:
        return load_mesh(path).mesh.cell_count
    except MeshError as error:
        raise InputError(str(error)) from None
