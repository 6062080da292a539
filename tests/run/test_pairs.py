"""Contact between deformable bodies, against states of uniform stress and other closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bodies import body, moved, skewed, together, whole
from cases import STEEL, cube, held
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mesh_files import with_file

import ddmprgp
from subdomains.mesh.mesh import Group
from subdomains.mesh.shares import Dealer

pytestmark = pytest.mark.odd_ranks

SHARED = Path(__file__).parents[3] / "shared" / "meshes"
needs_meshes = pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared/meshes")
PLANE = {"tri3", "tri6", "quad4", "quad8", "quad9"}


def pressed(kinds, cells=(4, 3), gap=0.0, names=("upper_zmin", "lower_zmax"), **sections):
    """Two unit blocks with symmetry supports. The upper is held only by contact."""
    axes = "xy" if kinds[0] in PLANE else "xyz"
    up, lift = axes[-1], np.eye(len(axes))[-1] * (1 + gap)
    upper, lower = (skewed(body(kind, count)) for kind, count in zip(kinds, cells, strict=True))
    sides = [held(f"{part}_{a}min", **{a: 0}) for part in ("upper", "lower") for a in axes[:-1]]
    case = {
        "model": {"physics": "plane-stress", "thickness": 0.5} if up == "y" else {},
        "material": [
            {"young": 1000, "poisson": 0.3},
            {"on": "upper", "young": 3000, "poisson": 0.2},
        ],
        "support": [*sides, held(f"lower_{up}min", **{up: 0})],
        "load": [{"on": f"upper_{up}max", "pressure": 6}],
        "contact": [{"between": [name.replace("_z", f"_{up}") for name in names]}],
        "solver": {"rtol": 1e-9},
    }
    return case | sections, together(upper=moved(upper, lift), lower=lower)


def assert_uniform(fields, pressure, axis=2, tolerance=1e-6):
    assert np.abs(fields["stress"] + pressure * np.eye(6)[axis]).max() < tolerance * pressure
    touching = fields["contact_state"] > 0
    np.testing.assert_allclose(fields["contact_pressure"][touching], pressure, tolerance)
    return touching.sum()


@pytest.mark.parametrize(
    "kinds",
    [
        *[(kind, kind) for kind in ("tri3", "quad4", "tri6", "quad8", "hex8", "tet4", "tet10")],
        *[("quad9", "tri3"), ("hex20", "tet4"), ("hex27", "tet10")],
        *[("wedge6", "hex20"), ("hex8", "tet10")],
    ],
    ids="-".join,
)
def test_the_patch_test(solve_mesh, kinds):
    case, mesh = pressed(kinds, gap=0.01)
    summary, fields = solve_mesh(case, mesh)
    up = mesh.points.shape[1] - 1
    on_both = sum(len(mesh.groups[name].nodes) for name in case["contact"][0]["between"])
    assert assert_uniform(fields, 6, up) == on_both
    assert summary["displacement"]["min"][up] == pytest.approx(-0.01 - 0.006 - 0.002, rel=1e-6)
    assert summary["contacts"][0]["force"][up] == pytest.approx(3 * up, rel=1e-7)


def test_the_order_of_the_names_changes_only_the_sign_of_the_force(solve_mesh):
    load = [{"on": "upper_zmax", "pressure": 6}, {"on": "upper_xmax", "traction": [0, 0, 2.5]}]
    names = "upper_zmin", "lower_zmax"
    (one, first), (other, second) = (
        solve_mesh(*pressed(("hex8", "hex8"), (4, 4), names=order, load=load))
        for order in (names, names[::-1])
    )
    np.testing.assert_array_equal(first["displacement"], second["displacement"])
    assert one["contacts"][0]["force"] == pytest.approx([0, 0, 3.5], abs=1e-7)
    assert other["contacts"][0]["force"] == pytest.approx([0, 0, -3.5], abs=1e-7)


@pytest.mark.parametrize("kinds", [("tet10", "hex8"), ("quad4", "tri6")], ids="-".join)
@pytest.mark.parametrize("names", [("upper", "lower"), ("upper_boundary", "lower_zmax")])
@pytest.mark.parametrize("gap", [0.02, 0, -0.004])
def test_whole_closed_surfaces_and_a_press_fit(solve_mesh, kinds, names, gap):
    case, mesh = pressed(kinds, gap=gap, names=names, load=[])
    up = mesh.points.shape[1] - 1
    case["support"].append(held(f"upper_{'xyz'[up]}max", **{"xyz"[up]: -0.004 - gap}))
    assert assert_uniform(solve_mesh(case, mesh)[1], 3, up)


@pytest.mark.parametrize("subdomains", [3, 14])
def test_a_stack_of_three_with_a_free_middle(solve_mesh, subdomains):
    parts = {"a": body("hex8", 3), "b": body("tet4", 4), "c": body("hex20", 2)}
    mesh = together(
        **{n: moved(part, [0, 0, 1.01 * i]) for i, (n, part) in enumerate(parts.items())}
    )
    case = {
        "material": [{"young": 1000, "poisson": 0.3}],
        "support": [
            held("a_zmin", z=0),
            *(held(f"{n}_{a}min", **{a: 0}) for n in "ac" for a in "xy"),
        ],
        "load": [{"on": "c_zmax", "force": [0, 0, -5]}],
        "contact": [{"between": ["b", "a"]}, {"between": ["b", "c"]}],
        "solver": {"rtol": 1e-9},
    }
    summary, fields = solve_mesh(case, mesh, subdomains=subdomains)
    assert assert_uniform(fields, 5)
    assert [contact["force"][2] for contact in summary["contacts"]] == pytest.approx([5, -5])
    assert "3 rigid motion" in summary["warnings"][0]


@settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(["hex8", "tet4", "tet10"]), st.floats(0.2, 0.8), st.sampled_from([2, 7]))
def test_two_blocks_side_by_side_on_one_surface(solve_mesh, kind, cut, cells):
    """Each overlaps the base only in part, and the two pairs share the base's nodes."""
    left, right = body("hex8", 2, [0, 0, 1], [cut, 1, 2]), body("hex8", 3, [cut, 0, 1], [1, 1, 2])
    mesh = together(left=left, right=right, base=body(kind, [cells, cells, 1]))
    names = "left", "right", "base"
    case = {
        "material": [{"young": 1000, "poisson": 0.3}],
        "support": [
            held("base_zmin", z=0),
            *(held(f"{n}_{a}min", **{a: 0}) for n in names for a in "xy"),
        ],
        "load": [{"on": f"{name}_zmax", "pressure": 4} for name in names[:2]],
        "contact": [{"between": [f"{name}_zmin", "base_zmax"]} for name in names[:2]],
        "solver": {"rtol": 1e-10},
    }
    summary, fields = solve_mesh(case, mesh)
    assert np.abs(fields["stress"] - [0, 0, -4, 0, 0, 0]).max() < 4e-6
    assert [c["force"][2] for c in summary["contacts"]] == pytest.approx([4 * cut, 4 - 4 * cut])


@pytest.mark.parametrize("cells", [(3, 8), (8, 3)])
def test_an_overhang_carries_nothing(solve_mesh, cells):
    upper = body("hex8", [cells[0], 2, 2], [0.37, 0, 1], [1.37, 1, 1.5])
    case, _ = pressed(("hex8", "hex8"))
    case["support"].append(held("upper_zmax", z=-0.01))
    summary, fields = solve_mesh(
        case | {"load": []}, together(upper=upper, lower=body("hex8", [cells[1], 3, 2]))
    )
    x, touching = fields["points"][:, 0], fields["contact_pressure"] > 0
    assert 0.37 - 1 / 8 < x[touching].min() < 0.4
    assert 0.99 < x[touching].max() < 1 + 1 / 8
    force = summary["contacts"][0]["force"][2]
    assert 0.63 * 0.01 / (1 / 1000 + 0.5 / 3000) < force < 0.01 / (1 / 1000 + 0.5 / 3000)
    assert force == pytest.approx(-summary["supports"][-1]["force"][2])


def test_a_corner_touches_on_both_of_its_sides(solve_mesh):
    """One pair names two faces that meet at a right angle."""
    parts = {"block": body("quad4", 5), "floor": body("tri3", 3, [0, -1], [1, 0])}
    mesh = together(**parts, wall=body("quad4", 2, [-1, 0], [0, 1]))
    mesh.groups["frame"] = Group(
        np.union1d(mesh.groups["floor_ymax"].nodes, mesh.groups["wall_xmax"].nodes)
    )
    case = {
        "model": {"physics": "plane-strain"},
        "material": [{"young": 1000, "poisson": 0}],
        "support": [held("floor_ymin", x=0, y=0), held("wall_xmin", x=0, y=0)],
        "load": [{"on": "block_ymax", "pressure": 2}, {"on": "block_xmax", "pressure": 5}],
        "contact": [{"between": ["block", "frame"]}],
        "solver": {"rtol": 1e-9},
    }
    summary, fields = solve_mesh(case, mesh)
    assert summary["contacts"][0]["force"] == pytest.approx([5, 2])
    assert np.abs(fields["stress"][:36] - [-5, -2, 0, 0, 0, 0]).max() < 1e-6


def test_a_clamped_surface_acts_as_an_obstacle(solve_mesh):
    case, mesh = pressed(("hex8", "hex8"), (3, 6))
    case["support"].append(held("lower_zmax", x=0, y=0, z=0))
    summary, _ = solve_mesh(case, mesh)
    assert summary["displacement"]["min"][2] == pytest.approx(-0.002, rel=1e-6)
    assert summary["contacts"][0]["slave"] == "upper_zmin:1"


@pytest.mark.parametrize("kinds", [("quad8", "tri6"), ("quad9", "quad9")], ids="-".join)
def test_a_shrink_fit_has_the_pressure_of_lame(solve_mesh, kinds):
    def ring(inner, outer):
        def warp(unit):
            r, angle = inner + (outer - inner) * unit[:, :1], np.pi / 2 * unit[:, 1:]
            return r * np.hstack([np.cos(angle), np.sin(angle)])

        return warp

    shaft, hub = (
        body(kinds[0], [8, 22], warp=ring(1, 2.004)),
        body(kinds[1], [10, 31], warp=ring(2, 3)),
    )
    case = {
        "model": {"physics": "plane-stress"},
        "material": [{"young": 200e3, "poisson": 0.3}],
        "support": [
            held(f"{n}_y{e}", **{a: 0})
            for n in ("shaft", "hub")
            for e, a in (("min", "y"), ("max", "x"))
        ],
        "contact": [{"between": ["shaft_xmax", "hub_xmin"]}],
    }
    _, fields = solve_mesh(case, together(shaft=shaft, hub=hub))
    exact = 200e3 * 0.004 / 2 / (13 / 5 + 5 / 3)
    np.testing.assert_allclose(fields["contact_pressure"][np.isfinite(fields["gap"])], exact, 0.02)


@pytest.mark.parametrize(
    ("names", "gap"),
    [
        (("upper_zmax", "lower_zmin"), 0),
        (("upper_xmax", "lower_zmax"), 0),
        (("upper_zmin", "lower_zmax"), 50),
    ],
)
def test_a_pair_that_can_never_touch_gets_a_warning(solve_mesh, names, gap):
    case, mesh = pressed(("hex8", "tet4"), gap=gap, names=names, load=[])
    case["support"].append(held("upper_zmax", z=-0.01))
    summary, _ = solve_mesh(case, mesh)
    (warning,) = summary["warnings"]
    assert warning.startswith("contact[0]")
    assert "can never touch" in warning
    assert summary["contacts"][0]["active_nodes"] == 0


def test_the_sides_of_a_box_never_touch_each_other(comm):
    summary = ddmprgp.solve(cube() | {"contact": [{"between": ["xmin", "xmax"]}]}, comm).summary
    assert summary["converged"]
    assert "can never touch" in summary["warnings"][0]


def test_a_body_pulled_off_another_has_no_solution(comm, shared_path):
    case, mesh = pressed(("hex8", "tet4"), load=[{"on": "upper_zmax", "pressure": -1}])
    result = ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm)
    assert result.summary["reason"] == "no_solution"


@pytest.mark.parametrize(
    ("between", "message"),
    [
        (["upper_zmin", "lower_zmux"], r'contact.0..between.1. = .*Did you mean "lower_zmax:1"'),
        (["upper_zmin", "upper_zmin"], "the two surfaces must differ"),
        (["upper_zmin"], "expected two groups"),
    ],
)
def test_a_bad_pair_is_refused(comm, shared_path, between, message):
    case, mesh = pressed(("hex8", "tet4"), contact=[{"between": between}])
    with pytest.raises(ddmprgp.InputError, match=message):
        ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm)


def test_parts_that_share_their_nodes_are_refused(comm, shared_path):
    mesh = body("hex8", 2)
    for name, half in (("a", mesh.centres()[:, 2] < 0.5), ("b", mesh.centres()[:, 2] > 0.5)):
        mesh.groups[name] = Group(np.unique(mesh.blocks[0].nodes[half]), np.flatnonzero(half))
    case = {"material": STEEL, "contact": [{"between": ["a", "b"]}]}
    with pytest.raises(ddmprgp.InputError, match=r"contact\[0\].*bonded"):
        ddmprgp.solve(with_file(case, mesh, shared_path, comm), comm)


def test_inverted_cells_change_nothing(solve_mesh):
    case, mesh = pressed(("hex8", "tet10"))
    for block in mesh.blocks:
        block.nodes[::2] = block.nodes[::2][:, block.element.mirrored]
    assert assert_uniform(solve_mesh(case, mesh)[1], 6)


@needs_meshes
def test_the_published_patch_test(comm):
    sides = [
        held(f"{part}_SYM{s}", **{a: 0})
        for part in ("UPPER", "LOWER")
        for s, a in ((13, "y"), (23, "x"))
    ]
    case = {
        "mesh": {"file": SHARED / "tet10.inp"},
        "material": [
            {"young": 288, "poisson": 1 / 3},
            {"on": "UPPER", "young": 864, "poisson": 1 / 3},
        ],
        "support": [*sides, held("LOWER_BOTTOM", z=0), held("UPPER_TOP", z=-0.4)],
        "contact": [{"between": ["LOWER_TO_UPPER", "UPPER_TO_LOWER"]}],
    }
    fields = whole(comm, ddmprgp.solve(case, comm))
    assert assert_uniform(fields, 172.8, tolerance=1e-3) == 49 + 81
    np.testing.assert_allclose(fields["displacement"][fields["contact_state"] > 0, 2], -0.3, 1e-3)


@needs_meshes
def test_the_coarse_hertz_cylinder_is_in_equilibrium(comm):
    case = {
        "mesh": {"file": SHARED / "hertz_2d_full.med"},
        "model": {"physics": "plane-strain"},
        "material": [
            {"young": 210e3, "poisson": 0.3},
            {"on": "CYLINDER", "young": 70e3, "poisson": 0.3},
        ],
        "support": [held("FIXED", x=0, y=0), held("SYM23", x=0)],
        "load": [{"on": "CYLINDER_LOAD", "force": [0, -35e3]}],
        "contact": [{"between": ["CYLINDER_TO_BLOCK", "BLOCK_TO_CYLINDER"]}],
    }
    summary = ddmprgp.solve(case, comm).summary
    assert summary["converged"]
    assert summary["contacts"][0]["force"] == pytest.approx([0, 35e3], abs=0.1)
    assert summary["contacts"][0]["max_pressure"] == pytest.approx(3585.4, rel=0.15)
    assert max(summary["checks"].values()) < 1e-5


@needs_meshes
def test_the_cylinder_on_a_block_of_eight_cells_is_in_equilibrium(comm):
    case = {
        "mesh": {"file": SHARED / "hertz.inp"},
        "material": [{"young": 200e3, "poisson": 0.3}],
        "support": [held("bottom", x=0, y=0, z=0), held("top", x=-0.01, y=0, z=0)],
        "contact": [{"between": ["contact_a", "contact_b"]}],
    }
    summary = ddmprgp.solve(case, comm).summary
    assert summary["converged"]
    force, (below, above) = summary["contacts"][0]["force"], summary["supports"]
    assert force[0] > 0
    assert below["force"] == pytest.approx(force, abs=1e-4 * force[0])
    assert np.negative(above["force"]) == pytest.approx(force, abs=1e-4 * force[0])


def test_nothing_is_as_long_as_the_node_numbers(solve_mesh, monkeypatch):
    """With numbers as high as 10,000 ranks have, an array over them all would take terabytes."""
    share = Dealer.share

    def spread_out(dealer, rank):
        own = share(dealer, rank)
        return replace(own, numbers=own.numbers * 10**9)

    monkeypatch.setattr(Dealer, "share", spread_out)
    mesh = together(upper=body("hex8", [4, 4, 2], [0, 0, 1], [1, 1, 2]), lower=body("tet10", 2))
    case = {
        "material": [{"young": 1000, "poisson": 0}],
        "support": [{"on": "lower_zmin", "displacement": [0, 0, 0]}],
        "load": [{"on": "upper_zmax", "pressure": 2}],
        "contact": [{"between": ["upper_zmin", "lower_zmax"], "friction": {"coulomb": 0.2}}],
    }
    summary, fields = solve_mesh(case, mesh)
    assert fields["node"].max() > 10**11
    assert summary["displacement"]["min"][2] == pytest.approx(-0.004, rel=1e-4)
