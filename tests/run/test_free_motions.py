"""Motions that nothing holds, or only the error of the geometry does."""

import numpy as np
import pytest
from bodies import body, moved, ring, together
from cases import CLAMPED, FLOOR, block, held
from mesh_files import with_file
from scipy.spatial.transform import Rotation

import ddmprgp

pytestmark = pytest.mark.odd_ranks

PLANE = {"model": {"physics": "plane-strain"}, "material": [{"young": 1000, "poisson": 0.3}]}


@pytest.mark.parametrize("seed", range(3))
def test_six_digits_make_no_load_unbalanced(solve_mesh, seed):
    turn = Rotation.random(random_state=seed).as_matrix()
    mesh = together(10 * turn, lower=body("hex8", 3), upper=moved(body("tet4", 4), [0, 0, 1]))
    mesh.points[:] = [[float(f"{x:.6g}") for x in point] for point in mesh.points]
    case = {
        "material": [{"young": 210e3, "poisson": 0}],
        "support": [held("lower_zmin", **CLAMPED)],
        "load": [{"on": "upper_zmax", "pressure": 100}],
        "contact": [{"between": ["upper_zmin", "lower_zmax"]}],
    }
    summary, _ = solve_mesh(case, mesh)
    assert summary["displacement"]["max_magnitude"] == pytest.approx(2000 / 210e3, abs=5e-5)
    said = " ".join(summary["warnings"])
    assert "counts as balanced" in said
    assert '3 rigid motion(s) of the body of "upper' in said


@pytest.mark.parametrize("side_load", [0, 1e-4, 3e-3])
def test_a_faceted_shaft_elsewhere_excuses_no_side_load(comm, shared_path, side_load):
    parts = {"shaft": ring("quad4", 13, 0.5, 1.002), "hub": ring("quad4", 17, 1, 1.5)}
    case = PLANE | {
        "support": [held("hub_xmax", x=0, y=0)],
        "load": [
            {"on": "block_ymax", "force": [side_load, -1]},
            {"on": "shaft", "body_force": [0, -9]},
        ],
        "obstacle": [{"on": "block_ymin", "plane": {"point": [0, 0], "normal": [0, 1]}}],
        "contact": [{"between": ["shaft", "hub"]}],
    }
    mesh = together(**parts, block=body("quad4", 3, [5, 0], [6, 1]))
    summary = ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm).summary
    assert summary["reason"] == ("no_solution" if side_load else "rtol")
    if side_load:
        assert f'"block_ymin:1" against a force of {side_load:g}' in summary["message"]


@pytest.mark.parametrize("kind", ["quad4", "tri6"])
@pytest.mark.parametrize("friction", [None, {"coulomb": 0.2}], ids=str)
def test_a_squeezed_roller_neither_turns_nor_wanders(solve_mesh, kind, friction):
    plates = {
        "lower": body("quad8", [5, 2], [-2, -2], [2, -1]),
        "upper": body("quad4", [7, 2], [-2, 1], [2, 2]),
    }
    case = PLANE | {
        "support": [held("lower_ymin", x=0, y=0), held("upper_ymax", x=0, y=-1e-3)],
        "contact": [{"between": ["roller_xmax", name], "friction": friction} for name in plates],
    }
    summary, _ = solve_mesh(case, together(**plates, roller=ring(kind, 15, 0.4, 1)))
    assert summary["contacts"][0]["force"][1] > 0
    assert summary["displacement"]["max_magnitude"] < 1.1e-3
    assert any("rigid motion" in warning for warning in summary["warnings"]) == (friction is None)


def test_a_body_with_room_around_it_stays_where_it_is(comm):
    far = [{"on": "zmin", "plane": FLOOR | {"point": [0, 0, -1]}}]
    loads = [{"on": "xmin", "pressure": 210}, {"on": "xmax", "pressure": 210}]
    result = ddmprgp.solve(block(load=loads, obstacle=far), comm)
    exact = (result.points - [1, 0.5, 0.5]) * [-1e-3, 3e-4, 3e-4]
    np.testing.assert_allclose(result.point_data["displacement"], exact, atol=1e-10)
    assert "6 rigid motion" in result.summary["warnings"][0]


def test_a_load_that_only_curvature_holds_gets_a_warning(comm):
    sphere = {"center": [1, 0.5, -10], "radius": 10}
    case = block(
        support=[held("ymin", y=0)],
        load=[{"on": "zmax", "force": [100, 0, -10000]}],
        obstacle=[{"on": "zmin", "sphere": sphere}],
    )
    summary = ddmprgp.solve(case, comm).summary
    assert not summary["converged"] or any(
        "only the curvature" in text for text in summary["warnings"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_ball_that_lands_between_its_nodes_keeps_them_out_of_the_floor(solve_mesh, seed):
    """Turning it back to where it began would push the nodes beside its centre in."""

    def rounded(unit):
        arms = unit - 0.5
        lengths = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
        return arms * (np.abs(arms).max(1) / lengths)[:, None]

    mesh = together(
        Rotation.random(random_state=seed).as_matrix(), ball=body("hex8", 6, warp=rounded)
    )
    case = {
        "material": [{"young": 1000, "poisson": 0.3}],
        "load": [{"on": "ball", "force": [0, 0, -5]}],
        "obstacle": [{"on": "ball", "plane": FLOOR | {"point": [0, 0, -0.5]}}],
    }
    summary, fields = solve_mesh(case, mesh)
    assert summary["contacts"][0]["force"] == pytest.approx([0, 0, 5], abs=1e-5)
    assert (fields["points"] + fields["displacement"])[:, 2].min() > -0.5 - 1e-6
