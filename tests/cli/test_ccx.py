"""ddmprgp-ccx, as front ends call it."""

import json
import os
import re
import shutil
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from deck_models import EXACT, WITH_CONTACT, beam, brick, steel, step
from launching import require_petsc
from peer import calculix, difference, needs_calculix, read_frd

from ddmprgp.parallel.launcher import run_limited, shared_cores_environment

PROGRAM = Path(sysconfig.get_path("scripts")) / "ddmprgp-ccx"
OUTPUT = "*NODE PRINT, NSET=A_ZMIN, TOTALS=YES\nRF\n*NODE PRINT, NSET=A_ZMAX\nU\n"
BENT = beam() + step(f"*CLOAD\nA_ZMAX, 1, 1.\n{OUTPUT}*NODE FILE\nU, RF\n*EL FILE\nS, E")
FREECAD_EXAMPLES = {
    "constraint_contact_solid_solid": (0.023673, 207.1),
    "constraint_tie": (3.9931, 24.73),
    "ccx_cantilever_faceload": (87.306, 409.8),
    "constraint_transform_torque": (0.033398, 190.2),
}


def run(folder, *words, threads=1, **variables):
    environment = shared_cores_environment(2) | {"OMP_NUM_THREADS": str(threads)} | variables
    done = run_limited([str(PROGRAM), *map(str, words)], 120, environment, folder)
    assert done.stderr == ""
    return done


def test_it_says_what_it_is_as_freecad_wants_to_hear_it(tmp_path):
    assert "CalculiX" in run(tmp_path).stdout
    said = run(tmp_path, "-v").stdout
    assert re.search(r"(\d+).(\d+)", said).groups() == ("2", "20")
    assert "It is ddmprgp" in said


@needs_calculix
@pytest.mark.parametrize(("words", "threads"), [(["job"], 1), (["-i ", "job"], 2)])
def test_its_files_are_those_of_calculix(tmp_path, words, threads):
    if threads > 1:
        require_petsc()
    (tmp_path / "job.inp").write_text(BENT)
    done = run(tmp_path, *words, threads=threads)
    assert (done.returncode, "*ERROR" in done.stdout) == (0, False)
    assert f"on {threads} rank" in done.stdout
    ours, theirs = read_frd(tmp_path / "job.frd"), calculix(tmp_path / "job.inp")
    for name in ("DISP", "FORC", "STRESS", "TOSTRAIN"):
        assert difference(ours, theirs, name) < 1e-3

    def text_of(job, suffix):
        return (tmp_path / f"{job}{suffix}").read_text()

    def layout(text):
        return re.sub(r"[ -]\d\.\d+E[+-]\d\d", "#", text)

    cells = (
        re.search(r"    3C.*? -3\n", text_of(job, ".frd"), re.S)[0] for job in ("job", "job-peer")
    )
    assert next(cells) == next(cells)
    assert layout(text_of("job", ".dat")) == layout(text_of("job-peer", ".dat"))
    total = re.search(r"total force.*\s+(.*)", text_of("job", ".dat"))[1]
    assert np.array(total.split(), float) == pytest.approx([-21, 0, 0], abs=1e-3)
    assert (
        text_of("job", ".sta").splitlines()[2][29:]
        == text_of("job-peer", ".sta").splitlines()[2][29:]
    )


@needs_calculix
def test_axisymmetric_forces_are_whole_but_printed_for_two_degrees(tmp_path):
    ring = brick("A", "CAX8", (2, 2), (1, 0), (2, 1)) + steel("A")
    cards = "*BOUNDARY\nA_YMIN, 2\n*DSLOAD\nA_YMAX, P, 10\n*NODE FILE, OUTPUT=2D\nU, RF"
    (tmp_path / "job.inp").write_text(
        ring + step(f"{cards}\n*NODE PRINT, NSET=A_YMIN, TOTALS=ONLY\nRF")
    )
    assert run(tmp_path, "-i", tmp_path / "job").returncode == 0
    assert difference(read_frd(tmp_path / "job.frd"), calculix(tmp_path / "job.inp"), "FORC") < 1e-3
    printed = float((tmp_path / "job.dat").read_text().split()[-2])
    assert printed == pytest.approx(10 * 3 * np.pi / 180, rel=1e-4)


def test_without_mpi_it_runs_alone(tmp_path):
    (tmp_path / "job.inp").write_text(BENT)
    done = run(tmp_path, "job", threads=4, DDMPRGP_MPIEXEC="false")
    assert (done.returncode, "Running on one rank, not 4" in done.stdout) == (0, True)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("text", "status"),
    [
        (BENT.replace("*STATIC", "*BUCKLE"), 2),
        (beam() + step("*CLOAD\nA_ZMAX, 1, 50", ", NLGEOM"), 3),
    ],
    ids=["refused", "nonlinear"],
)
def test_a_failure_is_an_error_and_keeps_the_earlier_result(tmp_path, text, status, threads):
    (tmp_path / "job.inp").write_text(text)
    (tmp_path / "job.frd").write_text("earlier")
    done = run(tmp_path, "job", threads=threads)
    assert (done.returncode, done.stdout.count("*ERROR")) == (status, 1)
    assert "Traceback" not in done.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == ["job.frd", "job.inp"]
    assert (tmp_path / "job.frd").read_text() == "earlier"


def test_a_heading_and_a_name_stay_text(tmp_path):
    heading = "*HEADING\nHash: x, Unit system: MM_TON_S_C\n -4  DISP \u2028 9999 %s é\f2C\n"
    (tmp_path / "job.inp").write_text(heading + BENT.replace("A_ZMIN", "x*ERROR%d<é"), "utf-8")
    done = run(tmp_path, "job")
    assert (done.returncode, "*ERROR" in done.stdout) == (0, False)
    lines = (tmp_path / "job.frd").read_text("ascii").splitlines()
    assert lines[1].rstrip() == "    1UHash: x, Unit system: MM_TON_S_C"
    assert lines[2].rstrip() == r"    1U-4  DISP \u2028 9999 %s \xe9\x0c2C"
    assert r"for set X*ERROR%D<\xc9 and" in (tmp_path / "job.dat").read_text("ascii")


@pytest.mark.parametrize(
    ("text", "volume"),
    [
        (BENT, 4),
        (BENT.replace(beam(), beam("C3D15")), 4),
        (EXACT["C3D10"], 4),
        (WITH_CONTACT["soft"], 2),
    ],
    ids=["hex20", "wedge15", "tet10", "contact"],
)
def test_a_second_reader_opens_it(tmp_path, text, volume):
    import vtk
    from ccx2paraview import Converter

    (tmp_path / "job.inp").write_text(text)
    assert run(tmp_path, "job").returncode == 0
    Converter(str(tmp_path / "job.frd"), ["vtu"]).run()
    reader, sizes = vtk.vtkXMLUnstructuredGridReader(), vtk.vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "job.vtu"))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid, moved = sizes.GetOutput(), read_frd(tmp_path / "job.frd")["DISP"][0].values()
    volumes = grid.GetCellData().GetArray("Volume")
    assert sum(abs(volumes.GetValue(i)) for i in range(grid.GetNumberOfCells())) == pytest.approx(
        volume
    )
    assert grid.GetPointData().GetArray("U").GetRange(-1)[1] == pytest.approx(
        max(map(np.linalg.norm, moved))
    )
    assert grid.GetPointData().GetArray("S").GetNumberOfComponents() == 6


@needs_calculix
@pytest.mark.skipif(
    not shutil.which("freecadcmd") and not os.environ.get("WITH_FREECAD"), reason="needs FreeCAD"
)
def test_freecad_runs_its_examples_with_it(tmp_path):
    variables = dict.fromkeys(("HOME", "FOLDER", "TMPDIR"), str(tmp_path))
    variables |= {"SOLVER": str(PROGRAM), "EXAMPLES": " ".join(FREECAD_EXAMPLES)}
    command = ["freecadcmd", str(Path(__file__).parents[1] / "freecad_client.py")]
    done = run_limited(command, 150, shared_cores_environment(2) | variables, tmp_path)
    assert (tmp_path / "found.json").exists(), done.stdout + done.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    for name, published in FREECAD_EXAMPLES.items():
        own = found[name]
        assert (own["status"], own["errors"]) == (0, ""), own["output"]
        assert (own["displacement"], own["von_mises"]) == pytest.approx(published, rel=0.02)
        loaded = {"DISP": [{int(node): np.array(u) for node, u in own["nodes"].items()}]}
        assert difference(loaded, calculix(Path(own["deck"]))) < 0.02
