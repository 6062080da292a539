"""mesh.refine, against the same mesh made fine, and against closed forms on round bodies."""

import numpy as np
import pytest
from bodies import body, ring, skewed, together, whole
from cases import CLAMPED, STEEL, cube, held
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_files import with_file

import ddmprgp
from ddmprgp.case.read import read_case
from ddmprgp.parallel.comm import Comm
from ddmprgp.run.phases import Phases
from ddmprgp.run.pipeline import assemble
from subdomains.fem.geometry import determinants
from subdomains.mesh.splitting import Split
from subdomains.mesh.topology import Topology

KINDS = [
    "tri3",
    "tri6",
    "quad4",
    "quad8",
    "quad9",
    "tet4",
    "tet10",
    "wedge6",
    "hex8",
    "hex20",
    "hex27",
]


@pytest.fixture
def solve_refined(comm, shared_path):
    def solve(case, mesh, refine, **decomposition):
        comm.barrier()
        case = with_file(case, mesh, shared_path, comm, **decomposition)
        result = ddmprgp.solve(case, comm, overrides=[f"mesh.refine={refine}"])
        assert result.converged, result.summary["message"]
        return result.summary, whole(comm, result)

    return solve


@settings(max_examples=40)
@given(st.sampled_from(KINDS), st.integers(0, 99))
def test_the_children_fill_their_parents_and_fit_together(kind, seed):
    mesh = skewed(body(kind, 2))
    axes = mesh.points.shape[1]
    stretch = np.eye(axes) + np.random.default_rng(seed).uniform(-0.3, 0.3, (axes, axes))
    coarse = together(stretch, only=mesh)
    split = Split(coarse, np.arange(len(coarse.points)) * 10**9)
    (block,) = split.mesh.blocks
    volumes = determinants(block.element.fine_rule, split.mesh.points[block.nodes])
    assert volumes.min() > 0
    assert np.sum(volumes @ block.element.fine_rule.weights) == pytest.approx(
        np.linalg.det(stretch)
    )
    assert len(np.unique(split.mesh.points.round(9), axis=0)) == len(split.mesh.points)
    outer = split.faces(Topology.of(coarse).outer)
    assert sorted(outer.tolist()) == sorted(Topology.of(split.mesh).outer.tolist())


@pytest.mark.parametrize(("kind", "subdomains"), [("hex8", 5), ("hex8", 96), ("hex20", 12)])
def test_it_gives_the_answer_of_the_mesh_made_fine(solve_refined, kind, subdomains):
    case = {key: value for key, value in cube().items() if key != "mesh"}
    times = 2 if kind == "hex8" else 1
    fine = body(kind, [3 << times, 2 << times, 2 << times], high=10)
    summary, refined = solve_refined(
        case, body(kind, [3, 2, 2], high=10), times, subdomains=subdomains
    )
    _, expected = solve_refined(case, fine, 0)
    assert summary["sizes"]["subdomains"] == subdomains
    assert refined["node"].tolist() == list(range(len(fine.points)))
    ours, theirs = (np.lexsort(fields["points"].round(9).T) for fields in (refined, expected))
    for name in ("points", "displacement"):
        np.testing.assert_allclose(refined[name][ours], expected[name][theirs], atol=1e-6)


@pytest.mark.parametrize("kinds", [("quad4", "tri3"), ("tri6", "quad8")], ids="-".join)
def test_a_coarse_press_fit_refines_to_lames_pressure(solve_refined, kinds):
    mesh = together(inner=ring(kinds[0], 12, 1, 2.001), outer=ring(kinds[1], 15, 2, 3))
    case = {
        "model": {"physics": "plane-stress"},
        "material": STEEL,
        "contact": [{"between": ["inner_xmax", "outer_xmin"]}],
    }
    _, fields = solve_refined(case, mesh, 4 if "quad4" in kinds else 2)
    radii = np.linalg.norm(fields["points"], axis=1)
    assert (radii.min(), radii.max()) == pytest.approx((1, 3), abs=1e-7)
    lame = 210e3 * 0.001 / 2 / ((9 + 4) / (9 - 4) + (4 + 1) / (4 - 1))
    np.testing.assert_allclose(
        fields["contact_pressure"][fields["contact_state"] >= 0], lame, rtol=0.03
    )


@pytest.mark.parametrize("kind", ["hex8", "wedge6", "tet10"])
def test_a_pipe_thinner_than_its_facets_sag_becomes_round(solve_refined, kind):
    thickness = 0.02 if kind == "hex8" else 0.5

    def warp(unit):
        radius, angle = 1 + thickness * unit[:, 0], np.pi / 2 * unit[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), unit[:, 2] / 2])

    case = {
        "material": STEEL,
        "support": [held("ymin", y=0), held("ymax", x=0), held("zmin", z=0)],
        "load": [{"on": "xmin", "pressure": 1}],
    }
    summary, fields = solve_refined(case, body(kind, [1, 4, 1], warp=warp), 2)
    assert not [warning for warning in summary["warnings"] if "refine" in warning]
    radii = np.linalg.norm(fields["points"][:, :2], axis=1)
    assert (radii.min(), radii.max()) == pytest.approx((1, 1 + thickness), abs=1e-7)
    outer = (1 + thickness) ** 2
    lame = ((outer + 1) / (outer - 1) + 0.3) / 210e3
    widening = np.linalg.norm(fields["displacement"][radii < 1 + 1e-6, :2], axis=1)
    assert widening.mean() == pytest.approx(lame, rel=0.02)


def test_the_descendants_of_congruent_cells_share_one_factor(shared_path):
    case = with_file(cube(), body("hex8", 2, high=10), shared_path)
    case = read_case(case, ["mesh.refine=3"])
    model = assemble(Comm(), case, Phases(Comm()))
    assert (len(model.subdomains), len(model.domain.families)) == (64, 1)


@pytest.mark.mpi
def test_the_ranks_make_the_mesh_and_the_rows_that_one_process_makes(comm, shared_path):
    mesh = together(inner=ring("tri3", 9, 1, 2.001), outer=ring("quad4", 14, 2, 3))
    case = {
        "model": {"physics": "plane-stress"},
        "material": STEEL,
        "contact": [{"between": ["inner_xmax", "outer_xmin"]}],
        "solver": {"rtol": 1e-9},
    }
    case = with_file(case, mesh, shared_path, comm)
    comm.barrier()
    shared, alone = (
        ddmprgp.solve(case, own, overrides=["mesh.refine=3"]) for own in (comm, Comm())
    )
    assert shared.summary["sizes"] == alone.summary["sizes"]
    for name in ("points", "contact_pressure"):
        np.testing.assert_allclose(
            whole(comm, shared)[name], whole(Comm(), alone)[name], rtol=1e-5, atol=1e-12
        )


def test_a_box_is_refined_too():
    coarse = ddmprgp.solve(cube(2), overrides=["mesh.refine=1"]).summary
    assert coarse["displacement"] == ddmprgp.solve(cube(4)).summary["displacement"]


@pytest.mark.parametrize(
    ("refine", "cause"), [(-1, "whole number"), (1.5, "whole"), (12, "GB of memory")]
)
def test_a_bad_count_is_refused(solve_refined, refine, cause):
    case = {"material": STEEL, "support": [held("xmin", **CLAMPED)]}
    with pytest.raises(ddmprgp.InputError, match=rf"mesh\.refine.*{cause}"):
        solve_refined(case, body("tet4", 2), refine)
