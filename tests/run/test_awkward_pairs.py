"""Pairs with edges, tips and symmetries, and pairs that are mistakes."""

import numpy as np
import pytest
from bodies import body, ring, together
from cases import held

import ddmprgp
from ddmprgp.model import sides

pytestmark = pytest.mark.odd_ranks

PLANE = {"model": {"physics": "plane-strain"}, "material": [{"young": 1000, "poisson": 0.3}]}
ON_BASE = PLANE | {"contact": [{"between": ["top", "base"]}]}


def base(cells):
    return body("quad4", [cells, 4], [0, -1], [2, 0])


@pytest.mark.parametrize("flank", [0.27, 1, 2.7])
@pytest.mark.parametrize("cells", [15, 31])
@pytest.mark.parametrize("drop", [0.0049, 0.0051])
def test_a_tapered_punch_touches_when_its_gap_closes_and_not_before(solve_mesh, flank, cells, drop):
    def taper(unit):
        return np.column_stack(
            [1.01 + (unit[:, 0] - 0.5) * (0.6 + 0.4 * flank * unit[:, 1]), 0.005 + 0.2 * unit[:, 1]]
        )

    supports = [held("base_ymin", x=0, y=0), held("top_ymax", x=0, y=-drop)]
    summary, _ = solve_mesh(
        ON_BASE | {"support": supports},
        together(top=body("quad4", 2, warp=taper), base=base(cells)),
    )
    assert (summary["contacts"][0]["force"][1] > 0) == (drop > 0.005)


@pytest.mark.parametrize("degrees", [20, 45])
@pytest.mark.parametrize("x", [1.0, 1.03, 16 / 15])
def test_the_tip_of_a_coarse_body_stops_at_a_fine_one(solve_mesh, degrees, x):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    top = body("quad4", 2, warp=lambda unit: 0.7 * unit @ [[c, s], [-s, c]] + [x, 0.005])
    supports = [held("base_ymin", x=0, y=0), held("top_ymax", x=0, y=-0.02)]
    summary, fields = solve_mesh(ON_BASE | {"support": supports}, together(top=top, base=base(60)))
    (contact,) = summary["contacts"]
    assert contact["slave"] == "base:1"
    points, lifts = fields["points"], fields["displacement"][:, 1]
    surface = points[:, 1] == 0
    assert 0.005 + lifts[0] == pytest.approx(
        np.interp(x, points[surface, 0], lifts[surface]), abs=1e-6
    )
    assert contact["force"][0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("cells", [(27, 37), (37, 27)])
@pytest.mark.parametrize("friction", [None, {"coulomb": 0.2}], ids=str)
def test_a_free_shaft_does_not_spin_in_its_bore(solve_mesh, cells, friction):
    case = PLANE | {
        "support": [held("hub_xmax", x=0, y=0)],
        "load": [{"on": "shaft", "body_force": [0.01, -0.03]}],
        "contact": [{"between": ["shaft", "hub"], "friction": friction}],
    }
    summary, _ = solve_mesh(
        case,
        together(shaft=ring("quad9", cells[0], 0.5, 1.002), hub=ring("quad9", cells[1], 1, 1.5)),
    )
    assert 0.001 < summary["displacement"]["max_magnitude"] < 0.002
    assert any("rigid motion" in text for text in summary["warnings"]) == (friction is None)


def test_a_small_stiff_punch_can_carry_a_moment(solve_mesh):
    case = {
        "material": [{"young": 1000, "poisson": 0.3}, {"on": "top", "young": 1e7, "poisson": 0.3}],
        "support": [held("base_zmin", x=0, y=0, z=0)],
        "load": [{"on": "top_zmax", "force": [0.1, 0.05, -1]}],
        "contact": [{"between": ["top", "base"], "friction": {"coulomb": 0.5}}],
    }
    mesh = together(top=body("hex8", 2, [0.3, 0.3, 1], [0.45, 0.45, 1.15]), base=body("hex8", 2))
    assert solve_mesh(case, mesh)[0]["contacts"][0]["force"] == pytest.approx([-0.1, -0.05, 1])


@pytest.mark.parametrize("end", [1.03, 1.05, 1.08])
def test_the_edge_of_the_overlap_shows_no_spike_of_pressure(solve_mesh, end):
    supports = [held("base_ymin", x=0, y=0), held("top_xmin", x=0)]
    case = ON_BASE | {"support": supports, "load": [{"on": "top_ymax", "pressure": 1}]}
    mesh = together(top=body("quad8", 3, 0, [end, 1]), base=body("quad8", [16, 4], [0, -1], [2, 0]))
    assert 1 < solve_mesh(case, mesh)[0]["contacts"][0]["max_pressure"] < 3


@pytest.mark.parametrize("between", [["base_ymin", "base_ymax"], ["base", "base_ymax"]])
def test_the_thickness_of_a_body_is_no_overlap(solve_mesh, between):
    case = PLANE | {"support": [held("base_xmin", x=0, y=0)], "contact": [{"between": between}]}
    summary, _ = solve_mesh(case, together(base=base(8)))
    assert summary["displacement"]["max_magnitude"] == 0
    assert "can never touch" in summary["warnings"][-1]


def test_a_pair_given_twice_is_refused(solve_mesh):
    case = PLANE | {
        "contact": [{"between": ["top", "base"]}, {"between": ["base_ymax", "top_ymin"]}]
    }
    with pytest.raises(ddmprgp.InputError, match=r"contact.1.: it pairs faces that contact.0."):
        solve_mesh(case, together(top=body("quad4", 2), base=base(5)))


@pytest.mark.parametrize("contrast", [1e-6, 1, 1e6])
def test_neither_a_contrast_nor_a_finer_side_costs_many_products(solve_mesh, contrast):
    case = {
        "material": [
            {"young": 1, "poisson": 0.3},
            {"on": "top", "young": contrast, "poisson": 0.3},
        ],
        "support": [held("base_zmin", x=0, y=0, z=0), held("top_zmax", x=0, y=0, z=-0.01)],
        "contact": [{"between": ["top", "base"]}],
    }
    summary, _ = solve_mesh(
        case, together(top=body("hex8", [12, 12, 4], [0, 0, 1], [1, 1, 2]), base=body("hex8", 5))
    )
    assert summary["contacts"][0]["force"][2] == pytest.approx(0.01 / (1 + 1 / contrast), rel=0.06)
    assert summary["steps"]["dual_products"] <= 50


def test_the_edge_of_a_clamp_is_rigid_whichever_side_is_the_slave(solve_mesh, monkeypatch):
    """A steel block is driven onto a soft one, and overhangs its clamped end."""
    case = ON_BASE | {
        "material": [{"young": 3e3, "poisson": 0.3}, {"on": "top", "young": 210e3, "poisson": 0.3}],
        "support": [held("base_xmin", x=0, y=0), held("top_ymax", x=0, y=-0.002)],
    }
    top, forces = body("quad4", [10, 3], [-0.22, 0], [1.78, 0.6]), []
    for slave in 0, 1:
        monkeypatch.setattr(sides, "choose_slave", lambda *given, slave=slave: slave)
        summary, fields = solve_mesh(case, together(top=top, base=base(8)))
        points, lifts = fields["points"][:44], fields["displacement"][:44, 1]
        underside = points[:, 1] == 0
        assert np.interp(0, points[underside, 0], lifts[underside]) == pytest.approx(0, abs=1e-7)
        assert any("the edge of a support" in text for text in summary["warnings"])
        forces.append(summary["contacts"][0]["force"][1])
    assert forces[0] == pytest.approx(forces[1], rel=0.01)
