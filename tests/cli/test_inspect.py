import json
import re

import numpy as np
import pytest
from decks import column
from launching import require_petsc, run_cli
from mesh_writers import model, write_gmsh


@pytest.fixture
def plate(tmp_path):
    return write_gmsh(tmp_path / "plate.msh", *model("quad4"), names=[(1, 2, "rim")])


def test_the_table_shows_what_a_case_can_refer_to(plate):
    done = run_cli("inspect", str(plate))
    assert (done.returncode, done.stderr) == (0, "")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert lines[1:5] == ["nodes 9", "cells 4 quad4", "extent x 0 to 1, y 0 to 1", "bodies 1"]
    assert (
        '"rim" = "curve:2" = "2" 8 8 0 support, force, obstacle, traction, pressure, contact'
        in lines
    )
    assert "Also, the whole surface: boundary" in lines
    assert lines[-1] == "repair: dropped the constant z = 0 of a flat mesh"


@pytest.mark.parametrize("ranks", [None, 2])
def test_json_is_printed_once(plate, ranks):
    if ranks:
        require_petsc()
    facts = json.loads(run_cli("inspect", str(plate), "--json", ranks=ranks).stdout)
    assert (facts["nodes"], facts["cells"], facts["bodies"]) == (9, {"quad4": 4}, 1)
    assert facts["bounding_box"] == {"min": [0, 0], "max": [1, 1]}
    assert "material" in facts["groups"]["1"]["uses"]
    assert facts["groups"]["2"]["same_as"] == "rim"
    assert (facts["boundary"], facts["refusal"]) == ({"nodes": 8, "faces": 8}, None)


def test_a_mesh_that_cannot_be_solved_is_still_shown(tmp_path):
    (tmp_path / "tied.inp").write_text(column() + "*NSET, NSET=Boundary\n1\n*MPC\nBEAM, 1, 2\n")
    done = run_cli("inspect", str(tmp_path / "tied.inp"))
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 hex8" in done.stdout
    assert "the whole surface" not in done.stdout
    assert re.match(
        r"cannot serve a case file: .*line \d+: \*MPC joins", done.stdout.splitlines()[-1]
    )


def test_a_bad_mesh_is_bad_input(plate):
    plate.write_bytes(plate.read_bytes()[:-20])
    done = run_cli("inspect", str(plate))
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"{plate}: $Elements has no $EndElements")


def test_it_lists_what_the_flange_would_find(tmp_path):
    assert run_cli("example", "flange", cwd=tmp_path).returncode == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".toml", ".msh", ".geo", ".step"}
    assert len((tmp_path / "flange.toml").read_text().splitlines()) < 60
    found = json.loads(run_cli("inspect", "flange.toml", "--json", cwd=tmp_path).stdout)["found"]
    seals = [pair["area"] for pair in found if "gasket" in pair["between"]]
    assert seals == pytest.approx([np.pi * (64**2 - 40**2)] * 2, rel=0.01)
    assert [pair["gap"] for pair in found] == [0] * 18
