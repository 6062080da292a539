"""The benchmark's contact problems, written as case files with their meshes."""

from collections.abc import Callable
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.tiling import Grid

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
JITTER = 0.25  # of a cell, at most, along each axis

Model = tuple[Path, list[str]]  # a case file, and what to --set in it


@contextmanager
def gmsh_model(path: Path):
    import gmsh

    path.parent.mkdir(parents=True, exist_ok=True)
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    yield gmsh
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(str(path))
    gmsh.finalize()


def cube(_: Path) -> Model:
    return EXAMPLES / "cube_over_obstacle.toml", []


def jittered_cube(folder: Path, cells: int) -> Model:
    path = folder / f"jittered{cells}.msh"
    if not path.exists():
        box = Box((10, 10, 10), (cells,) * 3, "hex8")
        mesh = torn_box(box, Grid.whole(box, (1, 1, 1)).bricks()).mesh
        inner = ((mesh.points > 0) & (mesh.points < 10)).all(1, keepdims=True)
        noise = np.random.default_rng(0).uniform(-JITTER, JITTER, mesh.points.shape) * 10 / cells
        with gmsh_model(path) as gmsh:
            volume, points = gmsh.model.addDiscreteEntity(3), mesh.points + inner * noise
            gmsh.model.mesh.addNodes(3, volume, np.arange(len(points)) + 1, points.ravel())
            gmsh.model.mesh.addElementsByType(volume, 5, [], mesh.blocks[0].nodes.ravel() + 1)
    return cube(folder)[0], [f"mesh={{file='{path}'}}", "decomposition={}"]


def hertz(folder: Path) -> Model:
    path = folder / "hertz.msh"
    if not path.exists():
        with gmsh_model(path) as gmsh:
            gmsh.parser.setNumber("refinement", [3.8])
            gmsh.merge(str(EXAMPLES / "hertz_indentation.geo"))
            gmsh.model.mesh.generate(3)
    return EXAMPLES / "hertz_indentation.toml", [f"mesh.file='{path}'"]


TWO_BODIES = """
mesh.file = "two_bodies.msh"
material = [{ young = 114000, poisson = 0.24 }, { on = "block", young = 70000, poisson = 0.33 }]
support = [{ on = "xmin", displacement = [0, 0, 0] }, { on = "zmin", displacement = [0, 0, 0] }]
load = [{ on = "cube", body_force = [0, 0, -2100] }]
contact = [{ between = ["cube", "block"] }]
"""


def two_bodies(folder: Path) -> Model:
    """The paper's cube sags onto a softer block. Their 32² and 23² faces do not match."""
    path, case = folder / "two_bodies.msh", folder / "two_bodies.toml"
    if not path.exists():
        with gmsh_model(path) as gmsh:
            for name, cells, shift in (("cube", 32, (0, 0, 0)), ("block", 23, (1, 0, -11))):
                box = Box((10, 10, 10), (cells,) * 3, "hex8")
                mesh = torn_box(box, Grid.whole(box, (1, 1, 1)).bricks()).mesh
                volume = gmsh.model.addDiscreteEntity(3)
                tags = np.arange(len(mesh.points)) + gmsh.model.mesh.getMaxNodeTag() + 1
                gmsh.model.mesh.addNodes(3, volume, tags, (mesh.points + shift).ravel())
                gmsh.model.mesh.addElementsByType(volume, 5, [], tags[mesh.blocks[0].nodes].ravel())
                gmsh.model.addPhysicalGroup(3, [volume], name=name)
    case.write_text(TWO_BODIES)
    return case, []


MODELS: dict[str, Callable[[Path], Model]] = {
    "cube": cube,
    "jittered36": partial(jittered_cube, cells=36),
    "jittered45": partial(jittered_cube, cells=45),
    "hertz": hertz,
}
