"""Total BETI from the case to the files."""

import json
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from cases import FLOOR, SYMMETRY, VARIED, block, cube, held
from launching import run_cli
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

import ddmprgp
from ddmprgp.case.read import read_case
from ddmprgp.model import capacity
from ddmprgp.model.boxes import choose_bricks
from ddmprgp.output.pictures.result import read_result
from subdomains.bem.skin import triangle_count

EXAMPLE = Path(__file__).parents[2] / "examples" / "cube_over_obstacle_bem.toml"


def bem(case):
    return case | {"model": case.get("model", {}) | {"method": "bem"}}


def box(size, cells, **more):
    return {"box": {"size": size, "cells": cells, **more}}


def test_the_paper_size_cube_on_two_ranks(tmp_path):
    run = run_cli("solve", EXAMPLE, "-o", tmp_path, ranks=2)
    assert run.returncode == 0, run.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["method"], summary["sizes"]["primal"]) == ("bem", 183000)
    assert summary["displacement"]["min"][2] == pytest.approx(-3.86939043, rel=0.01)
    assert summary["contacts"][0]["force"][2] == pytest.approx(310751.606, rel=0.02)
    assert summary["load"] == pytest.approx([0, 0, -2.1e6], abs=1e-3)
    assert summary["seconds"]["total"] < 60

    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "solution.pvtu"))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetNumberOfCells() == 125 * 972
    assert vtk_to_numpy(grid.GetCellData().GetArray("stress")).shape == (125 * 972, 6)
    pressure = vtk_to_numpy(grid.GetPointData().GetArray("contact_pressure"))
    assert pressure.max() == pytest.approx(summary["contacts"][0]["max_pressure"])
    # The pictures show the cube's own surface, and none of the faces between its subdomains.
    assert len(read_result(tmp_path).body.surface.triangles) == 12 * 45**2


@pytest.mark.parametrize(
    ("subdomains", "top"),
    [
        ([3, 2, 1], {"load": [{"on": "zmax", "pressure": 210}]}),
        (7, {"load": [{"on": "zmax", "traction": [0, 0, -210]}]}),
        (None, {"load": [{"on": "zmax", "force": [0, 0, -420]}]}),
        (1, {"support": [*SYMMETRY, held("zmax", z=-1e-3)]}),
    ],
)
def test_uniform_compression_is_exact(comm, subdomains, top):
    case = block(
        mesh=box([2, 1, 1], [5, 4, 3]),
        decomposition={"subdomains": subdomains},
        support=SYMMETRY,
        obstacle=[{"on": "zmin", "plane": FLOOR}],
    )
    result = ddmprgp.solve(bem(case | top), comm)
    assert result.converged
    exact = result.points * [0.3e-3, 0.3e-3, -1e-3]
    assert np.allclose(result.point_data["displacement"], exact, rtol=0, atol=1e-10)
    assert np.allclose(result.cell_data["stress"], [0, 0, -210, 0, 0, 0], rtol=0, atol=1e-4)
    assert np.allclose(result.cell_data["von_mises"], 210)
    bottom = result.points[:, 2] == 0
    assert np.allclose(result.point_data["contact_pressure"], 210 * bottom)
    assert np.allclose(result.point_data["gap"][bottom], 0, atol=1e-10)
    assert result.summary["contacts"][0]["force"] == pytest.approx([0, 0, 420])


def test_a_column_carries_the_sum_of_its_body_forces(comm):
    case = block(
        mesh=box([1, 1, 4], [4, 4, 16]),
        decomposition={"subdomains": [1, 1, 4]},
        material=[{"young": 100, "poisson": 0}],
        support=SYMMETRY,
        load=[{"body_force": [0, 0, -3]}, {"body_force": [0, 0, 1]}],
        obstacle=[{"on": "zmin", "plane": FLOOR}],
    )
    result = ddmprgp.solve(bem(case), comm)
    assert result.summary["contacts"][0]["force"][2] == pytest.approx(8, 1e-7)
    z = result.points[:, 2]
    assert np.allclose(result.point_data["displacement"][:, 2], (z - 8) * z / 100, atol=1e-3)
    # Each subdomain's mean stress is that at its middle.
    stress, subdomain = result.cell_data["stress"], result.cell_data["subdomain"]
    for number in np.unique(subdomain):
        assert stress[subdomain == number, 2].mean() == pytest.approx(2 * number - 7, abs=0.02)


@pytest.mark.parametrize("name", ["sphere", "skew cylinder", "in a corner, with no support"])
def test_other_obstacles_agree_with_finite_elements(comm, name):
    case = VARIED[name] | {
        "mesh": box([2, 1, 1], [24, 12, 12]),
        "decomposition": {"subdomains": [6, 3, 3]},
        "solver": {"rtol": 1e-6},
    }
    found, expected = (ddmprgp.solve(c, comm).summary for c in (bem(case), case))
    assert found["converged"]
    for ours, theirs in zip(found["contacts"], expected["contacts"], strict=True):
        assert ours["force"] == pytest.approx(theirs["force"], abs=0.02 * max(theirs["force"]))


@pytest.mark.parametrize(("length", "stress"), [(1e-3, 1e6), (1e-9, 1e-20), (1e12, 1e15)])
def test_units_do_not_matter(comm, length, stress):
    scaled = bem(cube(4)) | {
        "mesh": box([10 * length] * 3, [4] * 3),
        "material": [{"young": 114000 * stress, "poisson": 0.24}],
        "load": [{"body_force": [0, 0, -2100 * stress / length]}],
        "obstacle": [{"on": "zmin", "plane": FLOOR | {"point": [0, 0, -3 * length]}}],
    }
    found, expected = (ddmprgp.solve(case, comm).summary for case in (scaled, bem(cube(4))))
    lowest, force = expected["displacement"]["min"][2], expected["contacts"][0]["force"][2]
    assert found["displacement"]["min"][2] / length == pytest.approx(lowest, 1e-7)
    assert found["contacts"][0]["force"][2] / stress / length**2 == pytest.approx(force, 1e-7)
    assert found["max_von_mises"] / stress == pytest.approx(expected["max_von_mises"], 1e-7)


@pytest.mark.parametrize("cells", [[45, 45, 45], [200, 200, 1], [5000, 1, 1], [1, 1, 1]])
def test_chosen_subdomains_have_small_surfaces(comm, cells):
    case = read_case(bem(block(mesh=box(cells, cells), decomposition={})))
    assert triangle_count(choose_bricks(comm, case, case.mesh).bricks().counts).max() < 1600


REFUSED = {
    'model.method = "bem": boundary elements are for 3D elasticity, not membrane': VARIED[
        "membrane"
    ],
    'model.method = "bem": boundary elements are for 3D elasticity, not plane-strain': VARIED[
        "plane strain"
    ],
    'mesh.file = "part.msh": boundary elements need a mesh.box': block(mesh={"file": "part.msh"}),
    'mesh.box.element = "hex8": boundary elements are always triangles': block(
        mesh=box([2, 1, 1], [4, 4, 4], element="hex8")
    ),
    "mesh.box.cells = [4, 4, 4]: a cell is 101 times as long as it is wide": block(
        mesh=box([1, 101, 1], [4, 4, 4])
    ),
    'material[0].on = "xmin": this needs a region of cells': block(
        material=[{"on": "xmin", "young": 1, "poisson": 0}]
    ),
    'load[0].on = "zmax": this needs a region of cells': bem(cube(4))
    | {"load": [{"on": "zmax", "body_force": [0, 0, 1]}]},
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_boundary_elements_cannot_take_is_refused(comm, message):
    with pytest.raises(ddmprgp.InputError, match=re.escape(f"case: {message}")):
        ddmprgp.solve(bem(REFUSED[message]), comm)


@pytest.mark.parametrize(
    ("cells", "subdomains", "memory", "message"),
    [
        (45, 1, 16e9, r"decomposition\.subdomains: a subdomain has 24,300 boundary elements.* GB"),
        (45, 1, 1e12, r"decomposition\.subdomains: .* would take too long"),
        (10**6, None, 16e9, r"mesh\.box\.cells.* GB"),
        (10**15, 8, 16e9, r"mesh\.box\.cells.* GB"),
    ],
)
def test_too_large_a_case_is_refused_before_it_is_built(
    comm, monkeypatch, cells, subdomains, memory, message
):
    monkeypatch.setattr(capacity, "memory_per_rank", lambda comm: memory)
    solve = ddmprgp.solve
    tracemalloc.start()
    with pytest.raises(ddmprgp.InputError, match=message):
        solve(bem(cube(cells, subdomains)), comm)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5e6
