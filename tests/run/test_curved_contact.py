"""Curved, coarse and clamped contact, against closed forms and against what must hold anyway."""

import numpy as np
import pytest
from bodies import body, moved, ring, together, whole
from cases import CLAMPED, block, held
from mesh_files import with_file

import ddmprgp
from ddmprgp.model import sides
from subdomains.mesh.mesh import Group

pytestmark = pytest.mark.odd_ranks

STEEL = [{"young": 210e3, "poisson": 0.3}]
PLANE = {"model": {"physics": "plane-stress"}, "material": STEEL}


@pytest.fixture(params=["as chosen", "swapped"])
def either_slave(request, monkeypatch):
    choose = sides.choose_slave
    if request.param == "swapped":
        monkeypatch.setattr(sides, "choose_slave", lambda *given: 1 - choose(*given))


def arc(kind, cells, radius, gap, offset):
    """A roller's lower part, that far above the last axis's zero. No node lies at its bottom."""

    def warp(unit):
        angle, r = 1.2 * (unit[:, 0] - 0.5) + offset, radius * (1 - 0.5 * unit[:, -1])
        return np.column_stack([r * np.sin(angle), unit[:, 1:-1], radius + gap - r * np.cos(angle)])

    return body(kind, cells, warp=warp)


@pytest.mark.parametrize(
    "kinds",
    [("quad4", "tri3"), ("tri6", "quad8"), ("hex8", "tet10"), ("tet10", "hex8"), ("hex20", "tet4")],
    ids="-".join,
)
@pytest.mark.parametrize("against", ["a body", "an obstacle"])
@pytest.mark.parametrize("drop", [0.0099, 0.0101])
def test_a_coarse_roller_touches_when_its_gap_closes(solve_mesh, kinds, against, drop):
    """Its facets lie a hundred times as far off it as the overlap is deep."""
    axes = 2 if kinds[0] in ("quad4", "tri6") else 3
    up, cells = "xyz"[axes - 1], [5, 2, 2][:: 4 - axes] if axes == 2 else [5, 2, 2]
    parts = {"roller": arc(kinds[0], cells, 5, 0.01, 0.05)}
    clamp = dict.fromkeys("xyz"[:axes], 0)
    case = PLANE if axes == 2 else {"material": STEEL}
    case = case | {"support": [held(f"roller_{up}max", **clamp | {up: -drop})]}
    if against == "a body":
        parts["base"] = body(
            kinds[1], [3, *cells[1:]], [-3, -0.2, -2][:: 4 - axes], [3, 1.1, 0][:: 4 - axes]
        )
        case["support"].append(held(f"base_{up}min", **clamp))
        case["contact"] = [{"between": [f"roller_{up}min", f"base_{up}max"]}]
    else:
        floor = {"point": [0] * axes, "normal": np.eye(axes)[-1]}
        case["obstacle"] = [{"on": f"roller_{up}min", "plane": floor}]
    summary, _ = solve_mesh(case, together(**parts))
    force = summary["contacts"][0]["force"][-1]
    if drop < 0.01:
        assert force == 0
    else:  # less than a flat punch as wide as the roller would need, and more than a needle
        assert 1e-4 * 210e3 / 10 < force < 1e-4 * 210e3 * 3
        assert any("narrower than two cells" in warning for warning in summary["warnings"])


@pytest.mark.parametrize("depth", [-1e-3, 1e-3])
def test_a_ball_between_the_nodes_of_a_box_is_not_missed(comm, depth):
    sphere = {"center": [0.37, 0.53, depth - 0.05], "radius": 0.05}
    case = block(support=[held("zmax", **CLAMPED)], obstacle=[{"on": "zmin", "sphere": sphere}])
    result = ddmprgp.solve(case, comm)
    force = result.summary["contacts"][0]["force"]
    assert result.converged
    assert (force[2] > 0) == (depth > 0)
    assert np.abs(force[:2]).max() <= 1e-3 * force[2]


def lame(overlap, a=10, b=20, c=30):
    return (
        210e3
        * overlap
        / b
        / ((c * c + b * b) / (c * c - b * b) + (b * b + a * a) / (b * b - a * a))
    )


@pytest.mark.usefixtures("either_slave")
@pytest.mark.parametrize(
    ("kinds", "cells", "digits", "error"),
    [
        (("quad8", "quad8"), (16, 21), 15, 0.02),
        (("tri6", "quad9"), (19, 14), 6, 0.05),
        (("quad4", "quad4"), (24, 37), 15, 0.1),
        (("tri3", "quad4"), (31, 20), 6, 0.1),
    ],
    ids=str,
)
def test_a_press_fit_of_unlike_meshes_has_the_pressure_of_lame(
    solve_mesh, kinds, cells, digits, error
):
    mesh = together(
        shaft=ring(kinds[0], cells[0], 10, 20.0025), hub=ring(kinds[1], cells[1], 20, 30)
    )
    mesh.points[:] = [[float(f"{x:.{digits}g}") for x in point] for point in mesh.points]
    _, fields = solve_mesh(PLANE | {"contact": [{"between": ["shaft_xmax", "hub_xmin"]}]}, mesh)
    pressures = fields["contact_pressure"][fields["contact_state"] >= 0]
    is_linear = kinds[1] == "quad4"
    np.testing.assert_allclose(pressures.mean() if is_linear else pressures, lame(0.0025), error)


def test_very_coarse_facets_get_a_warning_with_figures(solve_mesh):
    mesh = together(shaft=ring("quad4", 9, 10, 20.0025), hub=ring("quad4", 11, 20, 30))
    summary, _ = solve_mesh(PLANE | {"contact": [{"between": ["shaft_xmax", "hub_xmin"]}]}, mesh)
    assert summary["contacts"][0]["max_pressure"] > 0
    assert any("facets turn by up to" in warning for warning in summary["warnings"])


def test_a_guessed_surface_gets_a_warning_with_figures(solve_mesh):
    def cam(unit):
        x = 2 * unit[:, 0] - 1
        return np.column_stack([x, unit[:, 1] + (1 - unit[:, 1]) * (0.3 * x**2 + 0.2 * x**3)])

    mesh = together(cam=body("quad4", 7, warp=cam), base=body("quad4", 9, [-1, -1], [1, 0]))
    supports = [held("base_ymin", x=0, y=0), held("cam_ymax", x=0, y=-0.002)]
    summary, _ = solve_mesh(
        PLANE | {"support": supports, "contact": [{"between": ["cam", "base"]}]}, mesh
    )
    assert any("faceting leaves the gap uncertain by" in warning for warning in summary["warnings"])


@pytest.mark.usefixtures("either_slave")
@pytest.mark.parametrize("kinds", [("quad8", "tri6"), ("hex20", "tet10")], ids="-".join)
def test_two_leaves_at_one_clamp_share_the_load(solve_mesh, kinds):
    """By beam theory, equal cantilevers on each other take half each.

    The two meshes differ in the moment at the clamp, which a short lever makes a tenth of the load.
    """
    axes = 2 if kinds[0] == "quad8" else 3
    up, size = "xyz"[axes - 1], [20, 2, 1][:: 4 - axes]
    lower, upper = (
        body(k, [n, 1, 2][:: 4 - axes], 0, size) for k, n in zip(kinds, (13, 19), strict=True)
    )
    clamp = dict.fromkeys("xyz"[:axes], 0)
    case = (PLANE if axes == 2 else {"material": STEEL}) | {
        "support": [held("lower_xmin", **clamp), held("upper_xmin", **clamp)],
        "load": [{"on": "upper_xmax", "force": -np.eye(axes)[-1]}],
        "contact": [{"between": [f"upper_{up}min", f"lower_{up}max"]}],
    }
    summary, _ = solve_mesh(case, together(lower=lower, upper=moved(upper, np.eye(axes)[-1])))
    assert [s["force"][-1] for s in summary["supports"]] == pytest.approx([0.5, 0.5], abs=0.1)
    tip = 0.5 * 20**3 / (3 * 210e3 * (axes - 1) / 12)
    assert summary["displacement"]["max_magnitude"] == pytest.approx(tip, rel=0.04)


def test_an_overlap_that_a_clamp_holds_is_refused(solve_mesh):
    mesh = together(lower=body("hex20", 2), upper=moved(body("tet10", 3), [0, 0, 0.99]))
    case = {
        "material": STEEL,
        "support": [held("lower_xmin", **CLAMPED), held("upper_xmin", **CLAMPED)],
        "contact": [{"between": ["lower_zmax", "upper_zmin"]}],
    }
    with pytest.raises(
        ddmprgp.InputError, match=r"contact.0.: support.*\(0, .* where it penetrates"
    ):
        solve_mesh(case, mesh)


@pytest.mark.parametrize("kind", ["hex8", "tet10"])
@pytest.mark.parametrize("against", ["a body", "an obstacle"])
def test_load_steps_make_no_friction_on_a_symmetry_plane(solve_mesh, kind, against):
    parts, rough = {"upper": moved(body(kind, 3), [0, 0, 1])}, {"friction": {"coulomb": 0.3}}
    case = {"load": [{"on": "upper_zmax", "pressure": 100}], "steps": {"increments": 3}}
    if against == "a body":
        parts["lower"] = body("hex8", 2)
        case |= {"material": STEEL, "contact": [{"between": ["upper", "lower"]} | rough]}
    else:
        floor = {"point": [0, 0, 1], "normal": [0, 0, 1]}
        case["material"] = [{"young": 210e3, "poisson": 0}]
        case["obstacle"] = [{"on": "upper_zmin", "plane": floor} | rough]
    case["support"] = [held(f"{name}_{a}min", **{a: 0}) for name in parts for a in "xy"]
    case["support"] += [held("lower_zmin", z=0)] * (against == "a body")
    summary, fields = solve_mesh(case, together(**parts))
    assert np.abs(fields["tangential_traction"]).max() < 0.01
    assert summary["contacts"][0]["slip_nodes"] == 0


@pytest.mark.parametrize("over", [0.02, -0.02])
def test_a_body_balances_up_to_the_very_edge(comm, shared_path, over):
    mesh = together(
        top=body("quad4", 6, [0, 0], [2, 1]), base=body("quad4", 2, [-1, -1], [1 + over, 0])
    )
    mesh.groups["corner"] = Group(np.array([0]))
    case = PLANE | {
        "support": [held("base_ymin", x=0, y=0), held("corner", x=0)],
        "load": [{"on": "top", "body_force": [0, -1]}],
        "contact": [{"between": ["top_ymin", "base_ymax"]}],
    }
    result = ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm)
    assert result.summary["reason"] == ("rtol" if over > 0 else "no_solution")
    if over > 0:
        assert whole(comm, result)["displacement"].max() < 1e-3
