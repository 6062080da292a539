"""Going on from a checkpoint, and refusing the wrong one."""

import io
import json
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
from cases import VARIED, cube
from direct import Direct
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mesh_files import from_skfem, jittered, with_file

import ddmprgp
from ddmprgp.model import boxes
from ddmprgp.output.checkpoint import Checkpoint
from ddmprgp.parallel.comm import Comm

STORED = Path(__file__).parent / "checkpoint_format_1"


def products(result):
    return result.summary["steps"]["dual_products"]


def interrupt(case, comm, folder, steps=8):
    result = ddmprgp.solve(case, comm, output=folder, overrides=[f"solver.max_steps={steps}"])
    assert result.summary["reason"] == "max_steps"


@pytest.mark.odd_ranks
@pytest.mark.parametrize("solver", [{}, {"mprgp": "paper"}, {"constraints": "paper"}], ids=str)
@pytest.mark.parametrize("name", ["uneven split", "held up only by contact", "membrane"])
@pytest.mark.parametrize("alone", ["before", "after"])
def test_a_restart_on_other_ranks_is_shorter_and_as_right(comm, shared_path, name, solver, alone):
    case = VARIED[name] | {"solver": {"rtol": 1e-9} | solver}
    fresh = ddmprgp.solve(case, comm)
    before, after = (Comm(), comm) if alone == "before" else (comm, Comm())
    if comm.rank < before.size:
        interrupt(case, before, shared_path, len(fresh.history) * 2 // 3)
    comm.barrier()
    if comm.rank < after.size:
        result = ddmprgp.solve(case, after, output=shared_path, restart=True)
        assert result.converged
        assert Direct(case).error_of(result) < 1e-7
        assert products(result) < 0.8 * products(fresh)
    comm.barrier()
    assert not (shared_path / "checkpoint").exists()


def test_a_mesh_file_restarts_too(comm, shared_path):
    mesh = jittered(cube()["mesh"]["box"], tetrahedra=True)
    case = with_file(cube(), from_skfem(mesh), shared_path, comm, subdomains=7)
    fresh = ddmprgp.solve(case, comm)
    if comm.rank == 0:
        interrupt(case, Comm(), shared_path, len(fresh.history) * 2 // 3)
    result = ddmprgp.solve(case, comm, output=shared_path, restart=True)
    assert Direct(cube(), mesh).error_of(result) < 1e-7
    assert products(result) < 0.8 * products(fresh)


@pytest.mark.parametrize(
    ("change", "aspect"),
    [
        ("mesh.box.cells=[6,6,7]", "mesh"),
        ("mesh.box.size=[10,10,10.001]", "mesh"),
        ("decomposition.subdomains=[2,2,3]", "decomposition"),
        ("material.poisson=0.25", "stiffness"),
        ("support.displacement.z=1e-9", "supports"),
        ("load.body_force=[0,0,-2101]", "loads"),
        ("obstacle.plane.point=[0,0,-3.001]", "contacts"),
        ("solver.constraints=paper", "solver.constraints"),
    ],
)
def test_the_checkpoint_of_another_case_is_refused(comm, shared_path, change, aspect):
    interrupt(cube(), comm, shared_path)
    with pytest.raises(ddmprgp.InputError, match=f"checkpoint.json: .* another case.*{aspect}"):
        ddmprgp.solve(cube(), comm, output=shared_path, overrides=[change], restart=True)
    assert ddmprgp.solve(cube(rtol=1e-5), comm, output=shared_path, restart=True).converged


def interrupt_and_change_the_default_cuts(method, comm, folder, monkeypatch):
    case = cube(4, subdomains=None) | {"model": {"method": method}}
    interrupt(case, comm, folder, steps=4)
    monkeypatch.setattr(boxes, "default_grid", lambda box, count: (4, 1, 1))
    return case


@pytest.mark.parametrize("method", ["fem", "bem"])
def test_another_default_decomposition_restarts_with_a_note(comm, shared_path, monkeypatch, method):
    case = interrupt_and_change_the_default_cuts(method, comm, shared_path, monkeypatch)
    said = io.StringIO()
    result = ddmprgp.solve(case, comm, output=shared_path, restart=True, progress=said)
    assert result.converged and result.summary["sizes"]["subdomains"] == 4
    assert ("written for other subdomains" in said.getvalue()) == (comm.rank == 0)
    fresh = ddmprgp.solve(case, comm).point_data["displacement"]
    assert np.allclose(result.point_data["displacement"], fresh, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", ["fem", "bem"])
@pytest.mark.parametrize(
    ("change", "aspect"),
    [("material.poisson=0.25", "material"), ("load.body_force=[0,0,-2101]", "loads")],
)
def test_other_cuts_excuse_no_other_change(comm, shared_path, monkeypatch, method, change, aspect):
    case = interrupt_and_change_the_default_cuts(method, comm, shared_path, monkeypatch)
    with pytest.raises(ddmprgp.InputError, match=f"another case.* differs in its .*{aspect}"):
        ddmprgp.solve(case, comm, output=shared_path, overrides=[change], restart=True)


def test_a_mesh_file_restarts_in_other_subdomains(comm, shared_path):
    mesh = jittered(cube(3)["mesh"]["box"], tetrahedra=True)
    case = with_file(cube(3), from_skfem(mesh), shared_path, comm, subdomains=4)
    interrupt(case, comm, shared_path)
    case["decomposition"], said = {"subdomains": 2}, io.StringIO()
    result = ddmprgp.solve(case, comm, output=shared_path, restart=True, progress=said)
    assert ("written for other subdomains" in said.getvalue()) == (comm.rank == 0)
    assert Direct(cube(3), mesh).error_of(result) < 1e-7


def test_without_gluing_only_the_supports_and_contacts_are_left(tmp_path):
    interrupt(cube(2, subdomains=(2, 1, 1)), Comm(), tmp_path, steps=1)
    stored = Checkpoint(Comm(), tmp_path).read()
    left = stored.without_gluing()
    assert len(stored.rows) - len(left.rows) == 9 * 3  # the unknowns on the one cut
    assert np.array_equal(left.multipliers, stored.multipliers[np.isin(stored.rows, left.rows)])


def test_a_missing_checkpoint_or_piece_is_refused(comm, shared_path):
    with pytest.raises(ddmprgp.InputError, match="there is no checkpoint"):
        ddmprgp.solve(cube(), comm, output=shared_path, restart=True)
    interrupt(cube(), comm, shared_path)
    if comm.rank == 0:
        max((shared_path / "checkpoint").glob("*.npz")).unlink()
    with pytest.raises(ddmprgp.InputError, match=rf"rank{comm.size - 1}\.npz: cannot restart"):
        ddmprgp.solve(cube(), comm, output=shared_path, restart=True)


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["*.json", "*rank0.npz", "*rank1.npz"]), st.floats(0, 0.99), st.booleans())
def test_any_damage_is_refused_by_name(tmp_path, pattern, where, is_cut):
    folder = shutil.copytree(STORED, tmp_path / "checkpoint", dirs_exist_ok=True)
    (path,) = folder.glob(pattern)
    content = bytearray(path.read_bytes())
    place = int(where * len(content))
    content[place] ^= 0x41
    path.write_bytes(content[:place] if is_cut else content)
    with pytest.raises(ddmprgp.InputError, match=f"{path.name}: cannot restart: .* damaged"):
        ddmprgp.solve(cube(3), output=tmp_path, restart=True)


def test_format_1_opens_and_a_later_one_is_refused(tmp_path):
    """The stored one is of cube(3) on two ranks, a step before the end."""
    index = shutil.copytree(STORED, tmp_path / "checkpoint") / "checkpoint.json"
    result = ddmprgp.solve(cube(3), output=tmp_path, restart=True)
    assert Direct(cube(3)).error_of(result) < 1e-7
    assert products(result) < products(ddmprgp.solve(cube(3))) / 2
    shutil.copytree(STORED, index.parent)
    index.write_text(json.dumps(json.loads(index.read_text()) | {"format": 2}))
    with pytest.raises(ddmprgp.InputError, match="its format is 2"):
        ddmprgp.solve(cube(3), output=tmp_path, restart=True)


def test_a_run_without_restart_warns_and_leaves_the_checkpoint(comm, shared_path):
    interrupt(cube(), comm, shared_path)
    said = io.StringIO()
    ddmprgp.solve(cube(4), comm, output=shared_path, progress=said)
    assert ("holds a checkpoint" in said.getvalue()) == (comm.rank == 0)
    assert ddmprgp.solve(cube(), comm, output=shared_path, restart=True).converged


def test_the_new_index_is_on_disk_before_the_old_pieces_go(tmp_path, monkeypatch):
    def write():
        Checkpoint(Comm(), tmp_path).write("case", {}, np.arange(3), [np.ones(3)])

    def state(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            synced.append((index.read_text(), len(list(index.parent.glob("*.npz")))))

    write()
    synced, index = [], tmp_path / "checkpoint/checkpoint.json"
    old = index.read_text()
    monkeypatch.setattr(os, "fsync", state)
    write()
    assert synced == [(old, 2), (index.read_text(), 2)]
