"""Ties between meshes that do not match, named or found."""

import numpy as np
import pytest
from bodies import arrays, body, ring, skewed, together
from cases import CLAMPED, held
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import ddmprgp
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import rigid_modes
from subdomains.mesh.mesh import Mesh

E, NU = 210e3, 0.3
SLOPE = 1e-3 * np.array([[1, 2, -1], [0.5, -2, 1], [3, 1, 1.5]])
TIE = [{"between": ["upper_zmin", "lower_zmax"]}]


def stack(upper="hex8", lower="hex8", gap=0.0, cells=(3, 2)):
    top = skewed(body(upper, [cells[0], cells[0], 1]))
    top = Mesh(top.points + np.array([0, 0, 1 + gap]), top.blocks, top.groups)
    return together(upper=top, lower=body(lower, [cells[1], cells[1], 2]))


def on_hull(points):
    return ((points == points.min(0)) | (points == points.max(0))).any(1)


def linear(points):
    return points @ SLOPE[: points.shape[1], : points.shape[1]]


@pytest.mark.parametrize(
    "kinds", ["hex8 tet4", "tet10 hex8", "hex20 tet10", "wedge15 hex27", "pyramid5 wedge6"]
)
def test_any_uniform_stress_passes_a_tie_whose_rim_is_supported(solved, kinds):
    mesh = arrays(stack(*kinds.split()), hull=lambda x: on_hull(x.round(12)))
    summary, fields = solved(mesh, tie=TIE, support=[{"on": "hull", "displacement": linear}])
    np.testing.assert_allclose(fields["displacement"], linear(fields["points"]), atol=2e-9)
    assert summary["ties"][0]["area"] == pytest.approx(1)


@pytest.mark.parametrize("solver", ["mprgp=paper", "direct=always", "clusters=always"])
def test_a_tie_carries_a_pull_with_any_method(solved, solver):
    symmetry = [held(f"{b}_{axis}min", **{axis: 0}) for b in ("upper", "lower") for axis in "xy"]
    summary, fields = solved(
        stack("tet10"),
        solver=[solver.split("=")],
        tie=TIE,
        support=[*symmetry, held("lower_zmin", z=0)],
        load=[{"on": "upper_zmax", "pressure": -210}],
    )
    exact = fields["points"] * [-NU, -NU, 1] * 1e-3
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-9)
    assert summary["ties"][0]["force"][2] == pytest.approx(-210)


@settings(max_examples=4)
@given(st.floats(0.001, 0.1), st.tuples(*[st.floats(-1, 1)] * 3))
def test_a_rigid_motion_strains_nothing_across_a_gap(comm, gap, turn):
    mesh = stack("tet4", gap=gap)
    mesh = Mesh(
        mesh.points @ Rotation.from_rotvec([0.3, 0.2, 1]).as_matrix(), mesh.blocks, mesh.groups
    )

    def rigid(points):
        return 1e-2 * (np.cross(turn, points) + np.array([1, 2, 3]))

    case = {"mesh": arrays(mesh), "material": [{"young": E, "poisson": NU}], "tie": TIE}
    result = ddmprgp.solve(case | {"support": [{"on": "lower_zmin", "displacement": rigid}]}, comm)
    assert result.converged and result.summary["max_von_mises"] < 1e-5 * E * 1e-2
    np.testing.assert_allclose(result.point_data["displacement"], rigid(result.points), atol=1e-7)
    assert result.summary["ties"][0]["max_gap"] == pytest.approx(gap)


def bricks(cells=(2, 3, 4, 3)):
    """Four that meet along one edge, each with a mesh of its own."""
    lows = [(0, 0, 0), (1, 0, 0), (0, 0, 1), (1, 0, 1)]
    kinds = "hex8", "tet4", "hex8", "wedge6"
    parts = [
        body(*each, low, np.add(low, 1)) for *each, low in zip(kinds, cells, lows, strict=True)
    ]
    return together(**dict(zip("abcd", parts, strict=True)))


def test_found_ties_meet_each_other_a_support_and_contact(solved):
    summary, fields = solved(
        bricks(),
        tie=[{"within": 0.01}],
        support=[held("xmin", x=0), held("ymin", y=0)],
        load=[{"on": "zmax", "pressure": 210}, {"on": "xmax", "pressure": 105}],
        obstacle=[{"on": "zmin", "plane": {"point": [0, 0, 0], "normal": [0, 0, 1]}}],
    )
    exact = fields["points"] * [NU - 0.5, 1.5 * NU, 0.5 * NU - 1] * 1e-3
    np.testing.assert_allclose(fields["displacement"], exact, atol=1e-9)
    found = {"".join(sorted(tie["between"])): np.abs(tie["force"]).max() for tie in summary["ties"]}
    assert found == pytest.approx({"ab": 105, "cd": 105, "ac": 210, "bd": 210}, rel=1e-3)


def test_a_found_pair_leaves_out_what_is_tied_or_named(solved):
    summary, _ = solved(
        bricks(),
        solver={"rtol": 1e-6},
        tie=[{"between": ["a", "b"]}],
        contact=[{"within": 0.01, "friction": {"coulomb": 0.2}}, {"between": ["c_zmin", "a_zmax"]}],
        support=[held("zmin", **CLAMPED), held("xmin", x=0), held("ymin", y=0)],
        load=[{"on": "zmax", "pressure": 210}],
    )
    pairs = {
        contact["name"]: "".join(sorted(contact["between"])) for contact in summary["contacts"]
    }
    assert list(pairs) == ["contact[0]#1", "contact[0]#2", "contact[1]"]
    assert set(pairs.values()) == {"bd", "cd", "a_zmaxc_zmin"}


def test_tied_rings_of_unlike_facets_are_one_thick_cylinder(solved):
    mesh = together(inner=ring("quad8", 24, 1, 1.5), outer=ring("quad8", 35, 1.5, 2))
    _, fields = solved(
        mesh, "plane-stress", tie=[{"within": 1e-3}], load=[{"on": "inner_xmin", "pressure": 300}]
    )
    radii = np.linalg.norm(fields["points"], axis=1)
    exact = 100 / E * ((1 - NU) * radii + (1 + NU) * 4 / radii)
    errors = fields["displacement"] - (exact / radii)[:, None] * fields["points"]
    modes = rigid_modes(fields["points"][:, :2], Physics.PLANE_STRESS)  # nothing holds the rings
    errors = errors[:, :2].ravel()
    errors -= modes @ np.linalg.lstsq(modes, errors, rcond=None)[0]
    assert np.abs(errors).max() < 1e-3 * exact.max()


@pytest.mark.parametrize(
    ("tie", "message"),
    [
        (TIE[0], r"tie\[0\]: it ties nothing: .* are at least 0.6 apart"),
        (
            {"between": ["upper_zmax", "lower_xmin"]},
            r'tie\[0\]: it ties nothing: no part of "upper_zmax"',
        ),
        ({"within": 0.1}, r"tie\[0\].within = 0.1: it finds nothing"),
        ({"between": ["upper_zmin", "lowr"]}, r'tie\[0\].between\[1\] = "lowr": .* "lower"'),
    ],
)
def test_a_tie_that_finds_nothing_is_refused(solved, tie, message):
    with pytest.raises(ddmprgp.InputError, match=message):
        solved(stack(gap=0.6), tie=[tie], support=[held("zmin", **CLAMPED)])


@pytest.mark.parametrize("kinds", ["hex8 tet4", "tet10 hex20"])
@pytest.mark.parametrize(("clearance", "stiffness"), [(-0.002, None), (4e-4, 1e5), (None, 3e4)])
def test_clearance_and_stiffness(solved, kinds, clearance, stiffness):
    summary, fields = solved(
        stack(*kinds.split(), gap=0 if clearance is None else 0.05),
        contact=[TIE[0] | {"clearance": clearance, "stiffness": stiffness}],
        support=[held("xmin", x=0), held("ymin", y=0), held("zmin", z=0), held("zmax", z=-0.001)],
    )
    pressure = (0.001 - (clearance or 0)) / (2 / E + 1 / (stiffness or np.inf))
    np.testing.assert_allclose(fields["stress"][:, 2], -pressure, rtol=1e-5)
    (contact,) = summary["contacts"]
    assert contact["max_pressure"] == pytest.approx(pressure, rel=1e-5)
    assert contact["max_penetration"] == pytest.approx(pressure / (stiffness or np.inf), abs=1e-9)
