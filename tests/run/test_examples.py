"""The shipped examples that have a mesh file, and the tutorial."""

import functools
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from launching import run_cli

import ddmprgp
from ddmprgp.output.vtk_reader import read_solution

ROOT = Path(__file__).parents[2]
WITH_MESH_FILES = [
    case.stem
    for case in sorted((ROOT / "examples").glob("*.toml"))
    if "file" in tomllib.loads(case.read_text(encoding="utf-8"))["mesh"]
    and case.stem != "flange"  # takes minutes: see tests/scale
]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    @functools.cache
    def solved(name):
        folder = tmp_path_factory.mktemp(name)
        result = ddmprgp.solve(ROOT / "examples" / f"{name}.toml", output=folder)
        return result.summary, read_solution(folder / "solution.vtu")

    return solved


def hertz(force, radius, young, poisson):
    """The contact radius and the peak pressure."""
    a = np.cbrt(0.75 * force * radius * (1 - poisson**2) / young)
    return a, 1.5 * force / (np.pi * a**2)


@pytest.mark.parametrize("name", WITH_MESH_FILES)
def test_it_solves_and_touches(solved, name):
    summary, _ = solved(name)
    assert summary["converged"]
    # A pin touches a beam along a line, which no mesh of the beam resolves.
    expected = ["narrower than two cells"] * (name == "leaf_spring")
    assert len(summary["warnings"]) == len(expected)
    assert all(words in text for words, text in zip(expected, summary["warnings"], strict=True))
    assert max(summary["checks"].values()) < 1e-5
    assert all(contact["active_nodes"] for contact in summary["contacts"])


def test_hertz_indentation_has_the_closed_form(solved):
    summary, solution = solved("hertz_indentation")
    (contact,) = summary["contacts"]
    a, peak = hertz(-4 * contact["force"][2], 10, 210000, 0.3)
    assert contact["max_pressure"] == pytest.approx(peak, rel=0.03)
    assert a**2 / 10 == pytest.approx(0.001, rel=0.04)  # the depth, in a block that is not infinite

    top = solution.points[:, 2] == 0
    r = np.hypot(*solution.points[top, :2].T) / a
    pressure, force = (solution.point_data[f"contact_{x}"][top] for x in ("pressure", "force"))
    rim = [r[pressure == 0].min(), r[pressure > 0].max()]
    assert rim == pytest.approx([1, 1], abs=1 / 8)  # one cell
    # Finer than the mesh: over Hertz's pressure, the mean of r² is 2 a² / 5.
    assert np.sqrt(2.5 * np.average(r**2, weights=force[:, 2])) == pytest.approx(1, abs=0.01)
    inner = r < 0.8
    np.testing.assert_allclose(pressure[inner] / peak, np.sqrt(1 - r[inner] ** 2), atol=0.04)


def test_the_pin_of_the_leaf_spring_carries_what_beam_theory_says(solved):
    load, length, gap, rigidity = 0.4, 100, 1, 210000 * 10 * 2**3 / 12
    force = 3 * load * length / 8 - 3 * rigidity * gap / length**3
    assert solved("leaf_spring")[0]["contacts"][0]["force"] == pytest.approx([0, force], rel=0.03)


def test_the_tutorial_runs_as_written_and_quotes_the_example(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    commands = re.findall(r"^ddmprgp (.*)", page, re.MULTILINE)
    for command in commands:
        done = run_cli(*shlex.split(command, comments=True), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "padded_arm.out/contact_pressure.png").is_file()
    (case,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert case in (tmp_path / "padded_arm.toml").read_text(encoding="utf-8")


def test_the_press_fit_has_the_pressure_of_lame_and_loses_some_as_it_spins():
    rest, spinning = ddmprgp.solve(ROOT / "examples/press_fit.inp").summary["load_steps"]
    lost = (3 + 0.3) / 8 * 7.8e-9 * 2.5e7 * (20**2 - 10**2)
    pressures = [step["contacts"][0]["max_pressure"] for step in (rest, spinning)]
    assert pressures == pytest.approx([78.75, 78.75 - lost], rel=0.01)
