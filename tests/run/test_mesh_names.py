"""What a case's names mean in a mesh, and what a solve says about the mesh file."""

import re

import numpy as np
import pytest
from cases import CLAMPED, FLOOR, block, held, plane
from decks import column, square
from lattices import lattice_mesh
from mesh_writers import model, write_gmsh

import ddmprgp

FOOT_SURFACE = "*SURFACE, NAME=BASE\n1, S1\n"
FOOT_NODES = "*NSET, NSET=BASE\n1, 2, 3, 4\n"
LOWER_CELL = "*ELSET, ELSET=BASE\n1\n"


@pytest.fixture
def solve(comm, shared_path):
    """A deck under a unit pressure on its top. Each cube that is not held shortens by 1."""

    def solve(deck, **sections):
        if comm.rank == 0:
            (shared_path / "part.inp").write_text(deck)
        case = {
            "mesh": {"file": shared_path / "part.inp"},
            "material": [{"young": 1, "poisson": 0}],
            "support": [held("zmin", **CLAMPED)],
            "load": [{"on": "TOP", "pressure": 1}],
            "solver": {"rtol": 1e-10},
        }
        return ddmprgp.solve(case | sections, comm).summary

    return solve


def sag(summary):
    return -summary["displacement"]["min"][2]


def test_an_equation_in_a_mesh_file_is_refused(solve):
    with pytest.raises(ddmprgp.InputError, match=r"part\.inp, line 19: \*EQUATION joins"):
        solve(column() + "*EQUATION\n2\n9, 1, 1, 10, 1, -1\n")


@pytest.mark.parametrize(
    ("cards", "on", "expected"),
    [
        (LOWER_CELL + FOOT_SURFACE, "BASE", 2),
        (LOWER_CELL + FOOT_SURFACE, "cells:BASE", 1),
        (LOWER_CELL + FOOT_NODES, "BASE", 2),
        (LOWER_CELL + "*SURFACE, NAME=BASE, TYPE=NODE\n1\n2\n3\n4\n", "BASE", 2),
        (FOOT_NODES + "*SURFACE, NAME=BASE\n1, S2\n", "BASE", 2),
        (FOOT_NODES + "*SURFACE, NAME=BASE\n1, S2\n", "faces:base", 1),
        (FOOT_NODES + "*SURFACE, NAME=BASE, TYPE=NODE\n5\n6\n7\n8\n", "BASE", 2),
    ],
)
def test_a_support_holds_one_of_the_things_that_share_a_name(solve, cards, on, expected):
    assert sag(solve(column() + cards, support=[held(on, **CLAMPED)])) == pytest.approx(expected)


def test_each_entry_takes_its_own_kind_of_a_shared_name(solve):
    summary = solve(
        column() + "*NSET, NSET=TOP\n1, 2, 3, 4\n*ELSET, ELSET=TOP\n1\n",
        material=[{"young": 1, "poisson": 0}, {"on": "TOP", "young": 4, "poisson": 0}],
        support=[held("TOP", **CLAMPED)],
    )
    assert sag(summary) == pytest.approx(1.25)


def test_an_obstacle_takes_the_surface_of_a_shared_name(solve):
    summary = solve(
        column() + FOOT_SURFACE + "*NSET, NSET=BASE\n9, 10, 11, 12\n",
        support=[held("BASE", x=0, y=0)],
        obstacle=[{"on": "BASE", "plane": FLOOR}],
    )
    assert sag(summary) == pytest.approx(2)


def test_a_pair_takes_the_surface_of_a_shared_name(solve):
    upper_foot = "*NODE\n15, 0, 0, 1\n16, 1, 0, 1\n17, 1, 1, 1\n18, 0, 1, 1\n"
    sides = "*SURFACE, NAME=A\n1, S2\n*SURFACE, NAME=B\n2, S1\n*NSET, NSET=B\n9, 10, 11, 12\n"
    summary = solve(
        column().replace("2, 5, 6, 7, 8, 9", "2, 15, 16, 17, 18, 9") + upper_foot + sides,
        support=[held("zmin", **CLAMPED), held("B", x=0, y=0)],
        contact=[{"between": ["A", "B"]}],
    )
    assert sag(summary) == pytest.approx(2)


@pytest.mark.parametrize("on", ["FIX A", "FIXA", "f ix a"])
def test_blanks_do_not_count_in_a_name(solve, on):
    deck = column() + "*NSET, NSET=FIX A\n1, 2\n*NSET, NSET=FIXA\n3, 4\n"
    summary = solve(deck, support=[held(on, **CLAMPED)])
    assert sag(summary) == pytest.approx(2)
    assert summary["warnings"] == []


def test_a_deck_keeps_its_own_boundary_but_not_a_side_in_capitals(solve):
    deck = column() + "*NSET, NSET=Boundary\n1, 2, 3, 4\n*NSET, NSET=ZMIN\n5, 6, 7, 8\n"
    assert sag(solve(deck, support=[held("boundary", **CLAMPED)])) == pytest.approx(2)
    assert sag(solve(deck)) == pytest.approx(2)


def test_what_an_element_goes_without_is_warned_of(solve):
    (warning,) = solve(column("C3D8T"))["warnings"]
    assert re.match(r"part\.inp: C3D8T .* without temperatures", warning)


@pytest.mark.parametrize(
    ("element_type", "physics", "meant"),
    [
        ("CPS4", "plane-strain", ["plane-stress"]),
        ("CPE4", "plane-stress", ["plane-strain"]),
        ("M3D4", "plane-strain", ["plane-stress"]),
        ("CPS4", "plane-stress", []),
        ("CPE4", "plane-strain", []),
    ],
)
def test_a_plane_type_under_other_physics_is_warned_of(solve, element_type, physics, meant):
    summary = solve(
        square(element_type),
        model={"physics": physics},
        support=[held("xmin", x=0, y=0)],
        load=[{"on": "xmax", "pressure": 1}],
    )
    assert summary["warnings"] == [
        f'part.inp: {element_type} is meant for "{other}", but solved with'
        f' model.physics = "{physics}"'
        for other in meant
    ]


@pytest.mark.parametrize(("axis", "count"), [(2, 0), (1, 1)])
def test_a_constant_z_alone_is_no_warning(tmp_path, axis, count):
    points, parts = model("quad4")
    path = write_gmsh(tmp_path / "flat.msh", np.insert(points, axis, 5, axis=1), parts)
    case = plane("plane-stress", mesh={"file": path}, decomposition={})
    case["support"] = [held("xmin", x=0, y=0)]
    assert len(ddmprgp.solve(case).summary["warnings"]) == count


@pytest.mark.parametrize("cells", [[4, 3, 2], [4, 2, 1]])
@pytest.mark.parametrize(("method", "tolerance"), [("fem", 1e-7), ("bem", 1e-2)])
def test_the_boundary_of_a_box_is_each_outer_face_once(comm, cells, method, tolerance):
    case = block(
        mesh={"box": {"size": [2, 1, 1], "cells": cells}},
        model={"method": method},
        decomposition={"subdomains": [2, 1, 1]},
        support=[held("xmin", x=0), held("ymin", y=0), held("zmin", z=0)],
        load=[{"on": "boundary", "pressure": 210}],
    )
    strain = -210 * (1 - 2 * 0.3) / 210e3
    shrinking = ddmprgp.solve(case, comm).summary["displacement"]["min"]
    assert shrinking == pytest.approx([2 * strain, strain, strain], tolerance)


@pytest.fixture
def ball(comm, shared_path):
    """Of diameter 1, with no groups, under its weight on a floor."""
    cube = lattice_mesh("hex8", 4)
    arms = cube.points - 0.5
    lengths = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
    points = arms * (np.abs(arms).max(1) / lengths)[:, None]
    if comm.rank == 0:
        write_gmsh(shared_path / "ball.msh", points, [("hex8", cube.blocks[0].nodes, [])])
    return {
        "mesh": {"file": shared_path / "ball.msh"},
        "material": [{"young": 1000, "poisson": 0.3}],
        "load": [{"force": [0, 0, -5], "on": "boundary"}],
        "obstacle": [{"on": "boundary", "plane": FLOOR | {"point": [0, 0, -0.5]}}],
    }


def test_a_ball_without_groups_rests_on_its_boundary(comm, ball):
    summary = ddmprgp.solve(ball, comm).summary
    assert summary["converged"]
    assert summary["contacts"][0]["force"] == pytest.approx([0, 0, 5], abs=1e-6)


def test_a_side_with_no_faces_suggests_the_boundary(comm, ball):
    warnings = ddmprgp.solve(ball, comm, overrides=["obstacle.on=zmin"]).summary["warnings"]
    assert 'only 1 node, since no face lies in "zmin". "boundary" is' in warnings[0]
    with pytest.raises(ddmprgp.InputError, match='For a curved surface, try "boundary"'):
        ddmprgp.solve(ball | {"load": [{"on": "zmax", "pressure": 1}]}, comm)
