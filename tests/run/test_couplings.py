"""Couplings, equations, springs and slanted supports, against closed forms."""

import numpy as np
import pytest
from bodies import body, together
from cases import CLAMPED, FLOOR, SYMMETRY, held
from scipy.spatial.transform import Rotation

import ddmprgp

E, NU, LENGTH, INERTIA = 210e3, 0.3, 4.0, 1 / 12
NO_POISSON = [{"young": E, "poisson": 0}]
BOX = {"box": {"size": [2, 1, 1], "cells": [4, 3, 2]}}
METHODS = [{}, {"direct": "always"}, {"clusters": "always"}, {"mprgp": "paper"}]


def beam(kind="hex20"):
    return body(
        kind,
        [3, 2, 1][: 2 if kind[0] == "q" else 3],
        0,
        [LENGTH, 1, 1][: 2 if kind[0] == "q" else 3],
    )


@pytest.mark.parametrize("kind", ["rigid", "distributing"])
def test_a_moment_bends_a_beam_into_an_arc(solved, kind):
    summary, fields = solved(
        beam(),
        material=NO_POISSON,
        coupling=[{"name": "tip", "on": "xmax", "point": [9, 0.5, 0.5], "kind": kind}],
        support=[held("xmin", **CLAMPED)],
        load=[{"on": "tip", "moment": [0, 0, 7], "force": [21, 0, 0]}],
    )
    angle, (tip,), (clamp,) = 7 * LENGTH / (E * INERTIA), summary["couplings"], summary["supports"]
    assert tip["rotation"] == pytest.approx([0, 0, angle], abs=1e-9)
    assert tip["displacement"] == pytest.approx([21 * LENGTH / E, angle * (2 + 5), 0], abs=1e-8)
    assert clamp["moment"] == pytest.approx([0, 0, -7], abs=1e-5)
    assert clamp["about"] == pytest.approx([0, 0.5, 0.5])
    np.testing.assert_allclose(
        fields["stress"][:, 0], 21 - 84 * (fields["points"][:, 1] - 0.5), atol=1e-4
    )


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize(("kind", "cells"), [("rigid", "hex20"), ("distributing", "quad8")])
def test_a_prescribed_rotation_takes_the_moment_of_the_arc(solved, kind, cells, solver):
    is_plane = cells == "quad8"
    summary, _ = solved(
        beam(cells),
        "plane-stress" if is_plane else "elasticity",
        solver=solver,
        material=NO_POISSON,
        coupling=[{"name": "tip", "on": "xmax", "kind": kind}],
        support=[
            {"on": "xmin", "displacement": [0] * (3 - is_plane)},
            {"on": "tip", "rotation": {"z": 1e-3}},
        ],
    )
    moments = [support["moment"][-1] for support in summary["supports"]]
    assert moments == pytest.approx(np.array([-1, 1]) * 1e-3 * E * INERTIA / LENGTH, rel=1e-6)


def test_a_remote_force_adds_the_moment_of_its_lever(solved):
    summary, _ = solved(
        BOX,
        coupling=[{"name": "far", "on": "xmax", "point": [2, 0.5, 30.5], "kind": "distributing"}],
        support=[held("xmin", **CLAMPED)],
        load=[{"on": "far", "force": [0, 10, 0]}, {"on": "zmax", "moment": [0, 5, 0]}],
    )
    assert summary["load"] == pytest.approx([0, 10, 0])
    assert summary["supports"][0]["moment"] == pytest.approx([300, -5, -20], rel=1e-6)


def test_equations_make_a_periodic_cell(solved):
    """Each node of xmax follows its image, with a shear between them."""
    terms = [[{"on": "xmax", axis: 1}, {"on": "xmin", axis: -1}] for axis in "xy"]
    summary, fields = solved(
        {"box": {"size": [2, 1], "cells": [5, 4]}},
        "plane-stress",
        equation=[{"terms": terms[0], "value": 0.002, "factors": [1, 2]}, {"terms": terms[1]}],
    )
    np.testing.assert_allclose(
        fields["stress"], np.outer(fields["node"] * 0 + 420, np.eye(6)[0]), atol=1e-4
    )
    assert summary["equations"][0]["force"] == pytest.approx(420)


def test_an_equation_is_a_lever_between_two_couplings(solved):
    mesh = together(a=body("hex8", 2), b=body("tet4", 2, [2, 0, 0], [3, 1, 1]))
    summary, _ = solved(
        mesh,
        material=NO_POISSON,
        coupling=[{"name": f"{name}_top", "on": f"{name}_zmax"} for name in "ab"],
        equation=[{"terms": [{"on": "a_top", "z": 2}, {"on": "b_top", "z": 1}]}],
        support=[held("zmin", **CLAMPED)],
        load=[{"on": "a_top", "force": [0, 0, 105]}],
    )
    assert [c["displacement"][2] for c in summary["couplings"]] == pytest.approx([1e-4, -2e-4])


def relation(value, *points):
    return {
        "terms": [{"at": at, "x": sign} for at, sign in zip(points, (1, -1), strict=False)],
        "value": value,
    }


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (
            {
                "equation": [
                    relation(1e-3, [2, 0, 0], [2, 1, 0]),
                    relation(0, [2, 1, 0], [2, 1, 1]),
                    relation(0, [1, 0, 0]),
                    relation(0, [2, 1, 1], [2, 0, 0]),
                ]
            },
            r"equation\[0\]: it contradicts equation\[1\] and equation\[3\]: no displacement",
        ),
        (
            {"equation": [relation(1e-3, [0, 0, 0])]},
            r"equation\[0\]: the supports alone contradict",
        ),
        (
            {"equation": [relation(0, [2, 0.1, 0])]},
            r"terms\[0\].at: no node lies there.* \(2, 0, 0\)",
        ),
        (
            {"equation": [{"terms": [{"on": "xmax", "x": 1}, {"on": "zmax", "x": 1}]}]},
            r'terms\[0\].on = "xmax": its 12 nodes are no shifted copy of the 20',
        ),
        (
            {
                "coupling": [{"name": "c", "on": "zmax"}],
                "support": [held("xmin", x=0), held("xmax", x=1e-3)],
            },
            r"coupling\[0\]: it contradicts the supports on its nodes",
        ),
        (
            {
                "support": [
                    held("zmin", **CLAMPED),
                    held("xmin", x=1e-3) | {"frame": {"x": [1, 1, 0], "y": [0, 1, 0]}},
                ]
            },
            r"support\[1\].displacement: this contradicts support\[0\] "
            r"at their common node \(0, 0, 0\)",
        ),
        (
            {
                "support": [
                    held("zmin", radial=1e-3) | {"frame": {"point": [0, 0, 0], "axis": [0, 0, 1]}}
                ]
            },
            r"support\[0\].displacement: the node at \(0, 0, 0\) lies on the axis",
        ),
    ],
)
def test_contradictions_are_named(solved, sections, message):
    with pytest.raises(ddmprgp.InputError, match=message):
        solved(BOX, **{"support": [held("xmin", **CLAMPED)]} | sections)


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize(
    ("kind", "spring"),
    [
        ("hex20", {"stiffness": {"z": 2e4}}),
        ("tet10", {"stiffness": {"normal": 1e4}, "per_area": True}),
    ],
)
def test_a_foundation_sinks_by_its_pressure_over_its_modulus(solved, kind, spring, solver):
    summary, fields = solved(
        body(kind, 2, 0, [2, 1, 1]),
        solver=solver,
        support=SYMMETRY,
        spring=[spring | {"on": "zmin"}],
        load=[{"on": "zmax", "pressure": 210}],
    )
    exact = fields["points"] * [NU, NU, -1] * 1e-3 - [0, 0, 0.021]
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-8)
    assert summary["springs"][0]["force"] == pytest.approx([0, 0, 420], abs=1e-4)


@pytest.mark.parametrize("stiffness", [1e-2, 1e5, 1e12])
def test_a_spring_on_a_coupling_is_in_series_with_its_bar(solved, stiffness):
    summary, _ = solved(
        BOX,
        material=NO_POISSON,
        coupling=[{"name": "end", "on": "xmax"}],
        spring=[{"on": "end", "stiffness": {"x": stiffness}}],
        support=[held("xmin", x=0.01, y=0, z=0)],
    )
    force = 0.01 / (2 / E + 1 / stiffness)
    assert summary["springs"][0]["force"][0] == pytest.approx(-force, rel=1e-5)


@pytest.mark.parametrize("solver", METHODS[:2])
@pytest.mark.parametrize("kind", ["hex8", "tet10"])
def test_a_compliant_obstacle(solved, kind, solver):
    _, fields = solved(
        BOX if kind == "hex8" else body(kind, 2),
        solver=solver,
        support=SYMMETRY,
        obstacle=[{"on": "zmin", "plane": FLOOR, "stiffness": 1e4, "friction": {"coulomb": 0}}],
        load=[{"on": "zmax", "pressure": 210}],
    )
    exact = fields["points"] * [NU, NU, -1] * 1e-3 - [0, 0, 0.021]
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-8)


def test_supports_along_the_normals_of_a_tilted_block(solved):
    turn = Rotation.from_rotvec([0.4, -0.7, 0.2]).as_matrix()
    mesh = together(turn, a=body("tet10", 2))
    summary, fields = solved(
        mesh,
        support=[
            held("a_xmin", normal=0),
            held("a_ymin", normal=0),
            held("a_zmin", normal=0),
            held("a_zmax", normal=-1e-3),
        ],
    )
    exact = (fields["points"] @ turn * [NU, NU, -1] * 1e-3) @ turn.T
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-9)
    assert summary["supports"][2]["force"] == pytest.approx(210 * turn[:, 2], rel=1e-6)


@pytest.mark.parametrize(
    "support",
    [held("xmin", radial=1e-3) | {"frame": {"point": [0, 0]}}, held("xmin", normal=-1e-3)],
)
def test_a_sector_of_a_ring_is_widened_at_its_bore(solved, support):
    def sector(unit):
        return (1 + unit[:, :1]) * np.hstack([np.cos(unit[:, 1:] + 0.2), np.sin(unit[:, 1:] + 0.2)])

    cuts = [held(side, tangential=0) | {"frame": {"point": [0, 0]}} for side in ("ymin", "ymax")]
    _, fields = solved(body("quad9", 8, warp=sector), "plane-stress", support=[support, *cuts])
    radii = np.linalg.norm(fields["points"], axis=1, keepdims=True)
    exact = 1e-3 * ((1 - NU) * radii + (1 + NU) * 4 / radii) / (5 + 3 * NU)
    np.testing.assert_allclose(fields["displacement"], exact * fields["points"] / radii, atol=2e-8)
