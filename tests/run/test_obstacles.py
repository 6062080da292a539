"""Obstacles that move, and those of any shape."""

import meshio
import numpy as np
import pytest
from bodies import body
from cases import CLAMPED, FLOOR, SYMMETRY, held
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

import ddmprgp
from subdomains.contact.facets import Facets
from subdomains.mesh.flaws import Flaw
from subdomains.mesh.formats.stl import read_stl

BOX = {"box": {"size": [2, 1, 1], "cells": [6, 3, 3]}}
BALL = {"center": [1, 0.5, -4], "radius": 4}
CUBE = np.array(list(np.ndindex(2, 2, 2)), float)


def hull(points):
    """(triangle, corner, axis), facing outwards."""
    found = ConvexHull(points)
    corners = points[found.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    is_turned = np.sum(normals * found.equations[:, :3], 1) < 0
    return np.where(is_turned[:, None, None], corners[:, ::-1], corners)


def write_stl(path, corners, binary=True):
    triangles = np.arange(corners.size // 3).reshape(-1, 3)
    meshio.Mesh(corners.reshape(-1, 3), [("triangle", triangles)]).write(path, binary=binary)
    return path


@pytest.mark.parametrize("mesh", [BOX, body("hex20", 2, 0, [2, 1, 1])], ids=["nodes", "patches"])
def test_a_plate_presses_drags_and_leaves(solved, mesh):
    plate = {"on": "zmin", "plane": FLOOR, "displacement": [0.05, 0, 1e-3], "factors": [1, 2, -1]}
    summary, _ = solved(
        mesh,
        solver={"rtol": 1e-7},
        material=[{"young": 1e5, "poisson": 0}],
        support=[held("zmax", **CLAMPED)],
        obstacle=[plate | {"friction": {"coulomb": 0.1}}],
    )
    first, second, last = (step["contacts"][0] for step in summary["load_steps"])
    for contact, normal in ((first, 200), (second, 400)):
        assert contact["force"][2] == pytest.approx(normal, rel=0.01)
        assert contact["force"][0] == pytest.approx(0.1 * contact["force"][2], rel=1e-4)
    assert second["max_slip"] == pytest.approx(0.1, rel=0.02) and last["active_nodes"] == 0


def test_a_ball_that_has_come_a_long_way_acts_as_if_it_stood_there(solved):
    sections = {"support": [held("zmax", **CLAMPED)], "solver": {"rtol": 1e-7}}
    there = solved(
        BOX, obstacle=[{"on": "zmin", "sphere": BALL | {"center": [1, 0.5, -3.98]}}], **sections
    )
    afar = {"on": "zmin", "sphere": BALL | {"center": [0, 0.5, -4]}, "displacement": [1, 0, 0.02]}
    moved = solved(BOX, obstacle=[afar], steps={"increments": 3}, **sections)
    np.testing.assert_allclose(moved[1]["displacement"], there[1]["displacement"], atol=1e-7)
    assert moved[0]["contacts"][0]["sphere"] == there[0]["contacts"][0]["sphere"]


def test_a_turning_roller_drags_what_it_presses(solved):
    roller = {
        "on": "ymin",
        "sphere": {"center": [1, -20], "radius": 20.005},
        "friction": {"coulomb": 0.2},
    }
    summary, _ = solved(
        {"box": {"size": [2, 1], "cells": [20, 6]}},
        "plane-strain",
        solver={"rtol": 1e-7},
        support=[held("ymax", x=0, y=0)],
        obstacle=[roller | {"rotation": {"point": [1, -20], "angle": 0.5}}],
    )
    x, y = summary["contacts"][0]["force"]
    assert x / y == pytest.approx(-0.2, rel=0.02)


def test_a_function_of_any_slope_is_the_sphere_that_it_describes(solved):
    sections = {"support": [held("zmax", x=0, y=0, z=-0.02)], "solver": {"rtol": 1e-7}}
    exact = solved(BOX, obstacle=[{"on": "zmin", "sphere": BALL}], **sections)[1]
    ball = {
        "on": "zmin",
        "distance": lambda x: 7 * (np.linalg.norm(x - BALL["center"], axis=1) - 4),
    }
    fields = solved(BOX, obstacle=[ball], **sections)[1]
    np.testing.assert_allclose(fields["displacement"], exact["displacement"], atol=1e-7)


@pytest.mark.parametrize("binary", [True, False])
def test_a_block_from_an_stl_file_presses_evenly(solved, comm, shared_path, binary):
    path = shared_path / "tool.stl"
    if comm.rank == 0:
        write_stl(path, hull(CUBE * [9, 9, 1] - [3, 3, 1])[:, :: 1 if binary else -1], binary)
    summary, fields = solved(
        BOX,
        support=[*SYMMETRY, held("zmax", z=0)],
        obstacle=[{"on": "zmin", "stl": path, "displacement": [0, 0, 1e-3]}],
    )
    np.testing.assert_allclose(fields["stress"][:, 2], -210, rtol=1e-6)
    assert not summary["warnings"]


@settings(max_examples=3)
@given(st.integers(0, 2**31), st.floats(1e-3, 1e3))
def test_the_distance_from_facets_is_that_from_their_box(seed, size):
    half, points = (
        size * np.array([3, 1, 0.1]),
        size * np.random.default_rng(seed).uniform(-4, 4, (300, 3)) * [1, 0.4, 0.1],
    )
    gaps, normals = Facets(hull((2 * CUBE - 1) * half)).gap_and_normal(points)
    beyond = np.abs(points) - half
    exact = np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(1).clip(max=0)
    # Far from the surface, only the triangles of the nearest samples are tried.
    assert (np.abs(gaps - exact) <= size * np.where(np.abs(exact) < 0.03 * size, 1e-9, 1e-2)).all()
    feet = np.abs(points - gaps[:, None] * normals) - half
    np.testing.assert_allclose(feet.max(1), 0, atol=1e-5 * size)


@settings(max_examples=30)
@given(st.booleans(), st.integers(0, 2000), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_stl_file_is_read_or_refused(tmp_path_factory, binary, start, length, junk):
    path = write_stl(tmp_path_factory.getbasetemp() / "damaged.stl", hull(CUBE), binary)
    data = path.read_bytes()
    path.write_bytes(data[:start] + junk + data[start + length :] * (length < 30))
    try:
        facets = Facets(read_stl(path))
    except Flaw as flaw:
        assert str(flaw).endswith(".")
    else:
        assert np.isfinite(facets.gap_and_normal(np.array([[0.5, 0.5, 2.0]]))[0]).all()


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {"obstacle": [{"on": "zmin", "stl": "none.stl"}]},
            r'obstacle\[0\].stl = "none.stl": it cannot be read',
        ),
        (
            {"obstacle": [{"on": "zmin", "distance": lambda x: x[2]}]},
            r"obstacle\[0\].distance: the function",
        ),
        (
            {"load": [{"on": "zmax", "pressure": lambda x: 1 / 0}]},
            r"load\[0\].pressure: .* ZeroDivisionError",
        ),
        (
            {"load": [{"on": "zmax", "traction": lambda x: x[:, :2]}]},
            r"real numbers of shape \(n, 3\)",
        ),
        (
            {
                "obstacle": [
                    {
                        "on": "xmin",
                        "plane": {"point": [-1, 0, 0], "normal": [1, 0, 0]},
                        "displacement": [2, 0, 0],
                    }
                ],
                "steps": {"increments": 3},
            },
            r"obstacle\[0\]: support\[0\] holds the node",
        ),
    ],
)
def test_bad_shapes_and_functions_are_named(solved, sections, message):
    with pytest.raises(ddmprgp.InputError, match=message):
        solved(BOX, support=[held("xmin", **CLAMPED)], **sections)
