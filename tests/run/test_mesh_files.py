"""Irregular meshes: any partition gives the direct solve's answer, in few products."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest
from bodies import arrays
from cases import CLAMPED, FLOOR, SYMMETRY, VARIED, block, cube, held
from direct import Direct
from lattices import SOLID_KINDS, lattice_mesh
from mesh_files import from_skfem, jittered, with_file

import ddmprgp
from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.mesh import Block, Group, Mesh
from subdomains.mesh.partition import Partitioner, has_metis, partition
from subdomains.mesh.topology import Topology

needs_metis = pytest.mark.skipif(not has_metis(), reason="needs pymetis")


def two_materials(ratio, on):
    soft = {"young": 114000, "poisson": 0.24}
    return cube(8) | {"material": [soft, soft | {"on": on, "young": 114000 * ratio}]}


CASES = {
    name: VARIED[name]
    for name in ("cube", "sphere", "held up only by contact", "one floor hidden by another")
} | {
    "plane stress": VARIED["plane stress"],
    "membrane": VARIED["membrane"],
    "a stiff core": two_materials(1e6, "core"),
    "a soft core": two_materials(1e-6, "core"),
    "a stiff free end": two_materials(1e6, "end"),
    "nearly incompressible": cube(8) | {"material": [{"young": 114000, "poisson": 0.49}]},
    "slender": block(
        mesh={"box": {"size": [100, 1, 1], "cells": [120, 2, 2]}},
        support=[held("xmin", **CLAMPED)],
        load=[{"body_force": [0, 0, -1e-3]}],
        obstacle=[{"on": "zmin", "plane": FLOOR | {"point": [0, 0, -0.05]}}],
    ),
}


@functools.cache
def reference(name, tetrahedra=False):
    regions = {"core": lambda x: (abs(x - 5) < 2.5).all(0), "end": lambda x: x[0] > 6.2}
    mesh = jittered(CASES[name]["mesh"]["box"], tetrahedra, **regions)
    return Direct(CASES[name], mesh), from_skfem(mesh)


@pytest.mark.odd_ranks
@pytest.mark.parametrize("name", CASES)
def test_the_default_partition_gives_the_direct_answer(comm, shared_path, name):
    direct, mesh = reference(name)
    result = ddmprgp.solve(with_file(CASES[name] | {"solver": {}}, mesh, shared_path, comm), comm)
    assert result.converged
    assert direct.error_of(result) < 1e-6


@pytest.mark.odd_ranks
@needs_metis
@pytest.mark.parametrize("name", ["cube", "a stiff core", "nearly incompressible", "slender"])
@pytest.mark.parametrize(("method", "count"), [("metis", 1), ("metis", 13), ("geometric", 30)])
def test_any_partition_of_tetrahedra_gives_it_too(comm, shared_path, name, method, count):
    direct, mesh = reference(name, tetrahedra=True)
    case = with_file(CASES[name], mesh, shared_path, comm, partitioner=method, subdomains=count)
    result = ddmprgp.solve(case, comm, overrides=["solver.rtol=1e-7"])
    assert result.converged
    assert direct.error_of(result) < 1e-6


def test_the_units_of_a_mesh_do_not_matter(comm, shared_path):
    direct, mesh = reference("cube")
    case = with_file(cube(), replace(mesh, points=mesh.points / 1e3), shared_path, comm)
    changes = ["material.young=114e9", "load.body_force=[0,0,-2100e9]"]
    summary = ddmprgp.solve(
        case, comm, overrides=[*changes, "obstacle.plane.point=[0,0,-3e-3]"]
    ).summary
    assert summary["displacement"]["min"] == pytest.approx(direct.displacement.min(0) / 1e3, 1e-7)


@needs_metis
@pytest.mark.parametrize("jump", [1, 1000])
def test_products_on_a_jittered_cube_cut_by_metis(tmp_path, jump):
    mesh = lattice_mesh("hex8", 24, jitter=0.25)
    parts = partition(mesh, Topology.of(mesh), np.zeros(24**3, int), 64, Partitioner.METIS)
    soft = Group(np.empty(0, int), np.flatnonzero(parts % 2))
    mesh = replace(mesh, points=10 * mesh.points, groups=mesh.groups | {"soft": soft})
    case = cube(rtol=1e-4)
    case["material"].append({"on": "soft", "young": 114000 / jump, "poisson": 0.24})
    summary = ddmprgp.solve(
        with_file(case, mesh, tmp_path, partitioner="metis", subdomains=64)
    ).summary
    assert summary["converged"]
    assert summary["contacts"][0]["active_nodes"] > 100
    assert summary["steps"]["dual_products"] <= 110


@pytest.mark.parametrize("steps", ["long", "paper"])
@pytest.mark.parametrize("preconditioner", ["none", "lumped", "dirichlet"])
def test_steps_and_preconditioner_can_be_switched(comm, shared_path, steps, preconditioner):
    direct, mesh = reference("cube")
    case = cube(mprgp=steps, preconditioner=preconditioner)
    result = ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm)
    assert (result.summary["steps"]["outer"] > 0) == (steps == "paper")
    assert direct.error_of(result) < 1e-7


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_uniform_contact_pressure_on_every_kind_of_face(comm, kind):
    axes = ELEMENTS[kind].dimension
    up = "xyz"[axes - 1]
    case = block(
        model={"physics": "elasticity" if axes == 3 else "plane-strain"},
        support=SYMMETRY[: axes - 1],
        load=[{"on": f"{up}max", "pressure": 70}],
        obstacle=[{"on": f"{up}min", "plane": {"point": [-1] * axes, "normal": np.eye(axes)[-1]}}],
    )
    mesh = lattice_mesh(kind, 3, jitter=0.1)
    result = ddmprgp.solve(case | {"mesh": arrays(mesh), "decomposition": {"subdomains": 4}}, comm)
    bottom = result.points[:, axes - 1] == 0
    np.testing.assert_allclose(result.point_data["contact_pressure"], 70 * bottom, 1e-6)
    np.testing.assert_allclose(result.point_data["gap"][bottom], 0, atol=1e-9)
    assert result.summary["contacts"][0]["force"][-1] == pytest.approx(70)


@pytest.mark.parametrize("kind", ["tet10", "hex27"])
def test_no_node_of_a_quadratic_face_penetrates(comm, shared_path, kind):
    sphere = {"center": [0.4, 0.5, -3], "radius": 3}
    case = block(
        support=[held("zmax", x=0, y=0, z=-0.03)], obstacle=[{"on": "zmin", "sphere": sphere}]
    )
    result = ddmprgp.solve(with_file(case, lattice_mesh(kind, 4), shared_path, comm), comm)
    bottom = result.points[:, 2] == 0
    arms = result.points[bottom] - sphere["center"]
    distance = np.linalg.norm(arms, axis=1)
    gaps = distance - 3 + np.sum(result.point_data["displacement"][bottom] * arms, 1) / distance
    np.testing.assert_allclose(result.point_data["gap"][bottom], gaps, atol=1e-12)
    assert abs(comm.min(gaps.min(initial=1))) < 1e-9


def test_quad8_faces_carry_what_quad9_faces_do(comm, shared_path):
    """They have mortar rows, and the others a row for each node."""
    sphere = {"center": [0.4, 0.5, -3], "radius": 3}
    case = block(
        support=[held("zmax", x=0, y=0, z=-0.03)], obstacle=[{"on": "zmin", "sphere": sphere}]
    )
    forces = []
    for kind in ("hex20", "hex27"):
        comm.barrier()
        result = ddmprgp.solve(with_file(case, lattice_mesh(kind, 5), shared_path, comm), comm)
        forces.append(result.summary["contacts"][0]["force"][2])
    assert forces[0] == pytest.approx(forces[1], rel=0.03)


def test_a_hinge_carries_force_but_no_moment(comm, shared_path):
    square = lattice_mesh("quad4", 2)
    nodes, last = square.blocks[0].nodes, len(square.points) - 1
    points = np.vstack([square.points, square.points[1:] + 1])
    groups = {"wall": square.groups["xmin"], "tip": Group(np.array([2 * last]))}
    mesh = Mesh(points, (Block(ELEMENTS["quad4"], np.vstack([nodes, nodes + last])),), groups)

    def pull(force):
        case = block(
            model={"physics": "plane-stress"},
            support=[held("wall", x=0, y=0)],
            load=[{"on": "tip", "force": force}],
        )
        return ddmprgp.solve(with_file(case, mesh, shared_path, comm, subdomains=1), comm).summary

    along = pull([3, 3])
    assert along["sizes"]["subdomains"] == 2
    assert along["supports"][0]["force"] == pytest.approx([-3, -3])
    assert pull([3, -3])["reason"] == "no_solution"


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("has no material", "material.on=core:1"),
        ('Did you mean "core:1"?', "material.on=coer:1"),
        ("more subdomains than cells", "decomposition.subdomains=217"),
        ("mesh.file: ", "mesh.file=absent.msh"),
    ],
)
def test_what_does_not_fit_the_mesh_is_refused(comm, shared_path, message, change):
    case = with_file(cube(), reference("cube")[1], shared_path, comm)
    with pytest.raises(ddmprgp.InputError, match=re.escape(message)):
        ddmprgp.solve(case, comm, overrides=[change])


CAE_STYLE = """*Node
1,0,0
2,1,0
3,1,1
4,0,1
*Element, type=CPS4
1,1,2,3,4
*Nset, nset=Wall
1,4
*Elset, elset=Wall
1
"""


def test_a_face_saved_with_the_cells_behind_it_holds_only_its_nodes(tmp_path):
    (tmp_path / "part.inp").write_text(CAE_STYLE)
    case = {
        "mesh": {"file": tmp_path / "part.inp"},
        "model": {"physics": "plane-stress"},
        "material": [{"on": "Wall", "young": 4, "poisson": 0}],
        "support": [held("Wall", x=0, y=0)],
        "load": [{"on": "xmax", "pressure": -1}],
    }
    assert ddmprgp.solve(case).summary["displacement"]["max"][0] == pytest.approx(0.25)
