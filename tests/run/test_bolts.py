"""Bolts against the two springs of a joint diagram."""

import numpy as np
import pytest
from bodies import arrays, body, together
from cases import CLAMPED, held
from scipy.spatial.transform import Rotation

import ddmprgp
from subdomains.mesh.mesh import Mesh

E = 200e3
SPRINGS = [{"young": E, "poisson": 0}]
K_BOLT, K_SLEEVE = E / 4, 2 * E / 4


def joint(kind="tet4"):
    """A bolt and a sleeve side by side. A rigid coupling on their tops is the bolt's head."""
    bolt, sleeve = body(kind, [2, 2, 5], 0, [1, 1, 4]), body("hex8", 2, [2, 0, 0], [4, 1, 4])
    head = body("hex8", [3, 1, 1], [0, 0, 4], [4, 1, 5])
    return {
        "mesh": arrays(together(bolt=bolt, sleeve=sleeve, head=head)),
        "material": SPRINGS,
        "tie": [{"between": ["bolt_zmax", "head_zmin"]}],
        "contact": [{"within": 0.01}],
        "coupling": [{"name": "grip", "on": "head"}],
        "support": [
            held("zmin", **CLAMPED),
            {"on": "grip", "displacement": {"x": 0, "y": 0}, "rotation": [0, 0, 0]},
        ],
    }


@pytest.mark.parametrize(
    ("kind", "solver", "refine"),
    [("tet4", {}, 1), ("hex20", {"clusters": "always"}, 0), ("pyramid5", {"direct": "always"}, 0)],
)
def test_a_locked_bolt_takes_its_share_of_a_load_until_the_joint_opens(
    solved, kind, solver, refine
):
    case = joint(kind)
    case["mesh"]["refine"] = refine
    summary, _ = solved(
        **case,
        solver=solver,
        bolt=[{"on": "bolt", "force": 100}],
        load=[{"on": "grip", "force": [0, 0, 1], "factors": [0, 90, 400, 0]}],
    )
    forces = [step["bolts"][0]["force"] for step in summary["load_steps"]]
    assert forces == pytest.approx([100, 100 + 90 * K_BOLT / (K_BOLT + K_SLEEVE), 400, 100], 1e-6)
    assert summary["bolts"][0]["shortening"] == pytest.approx(100 / K_BOLT + 100 / K_SLEEVE)
    assert summary["load"] == [0, 0, 0]


def test_a_shortened_bolt_loses_force_as_it_warms(solved):
    case = joint() | {"material": [SPRINGS[0] | {"expansion": [0, 0, 1e-5]}]}
    summary, _ = solved(
        **case,
        bolt=[{"on": "bolt", "shortening": 0.003}],
        load=[{"on": "bolt", "temperature": 25, "factors": [0, 1]}],
    )
    forces = [step["bolts"][0]["force"] for step in summary["load_steps"]]
    assert forces == pytest.approx(np.array([0.003, 0.002]) / (1 / K_BOLT + 1 / K_SLEEVE))


def test_each_part_of_a_group_is_a_bolt_along_its_own_axis(solved):
    turn = Rotation.from_rotvec([0.5, 0.3, 0]).as_matrix()
    slanted = body("tet10", [1, 1, 3], 0, [1, 1, 5])
    slanted = Mesh(slanted.points @ turn.T + 9, slanted.blocks, slanted.groups)
    mesh = together(one=body("hex8", [4, 1, 1], 0, [5, 1, 2]), other=slanted)
    summary, fields = solved(
        arrays(mesh, bolts={"cells": np.arange(mesh.cell_count)}),
        material=SPRINGS,
        bolt=[{"on": "bolts", "force": 60}],
        support=[
            held(end, **CLAMPED) for end in ("one_xmin", "one_xmax", "other_zmin", "other_zmax")
        ],
    )
    np.testing.assert_allclose(
        [b["axis"] for b in summary["bolts"]], [[1, 0, 0], turn[:, 2]], atol=1e-9
    )
    exact = np.where(fields["points"][:, 1] < 2, 30, 60)
    np.testing.assert_allclose(fields["principal_stress"][:, 0], exact, rtol=1e-6)


def test_a_restart_locks_the_bolt_again(comm, shared_path):
    case = joint() | {
        "bolt": [{"on": "bolt", "force": 100}],
        "contact": [{"within": 0.01, "friction": {"coulomb": 0.3}}],
        "load": [{"on": "sleeve_xmax", "pressure": 30, "factors": [0, 1]}],
    }
    whole, out = ddmprgp.solve(case, comm).summary, shared_path / "out"
    stopped = ddmprgp.solve(case, comm, output=out, overrides=["solver.max_steps=3"])
    assert not stopped.converged
    with pytest.raises(ddmprgp.InputError, match="cannot restart"):
        ddmprgp.solve(case, comm, output=out, restart=True, overrides=["bolt.force=90"])
    resumed = ddmprgp.solve(case, comm, output=out, restart=True).summary
    assert resumed["bolts"][0]["force"] == pytest.approx(whole["bolts"][0]["force"], rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bolt": [{"on": "head", "axis": [0, 0, 1]}]}, "only one cell along its axis"),
        ({"bolt": [{"on": "bolt", "point": [0, 0, 9]}]}, "point lies beyond its ends"),
        ({"bolt": [{"on": "bolt"}] * 2}, "an earlier"),
        ({"bolt": [{"on": "core", "axis": [0, 0, 1]}]}, "shares its node at .* with other cells"),
        ({"bolt": [{"on": "block"}]}, "no longest direction"),
        ({"bolt": [{"on": "bolt"}], "support": [held("bolt_xmin", z=0)]}, r"support\[0\] holds it"),
        (
            {"bolt": [{"on": "bolt"}], "coupling": [{"name": "grip", "on": "bolt_xmin"}]},
            r"coupling\[0\] holds",
        ),
    ],
)
def test_a_bolt_that_cannot_be_cut_is_named(solved, change, message):
    case = joint() | change
    case["bolt"] = [bolt | {"force": 1} for bolt in case["bolt"]]
    case["mesh"]["groups"] |= {
        "core": {"cells": lambda x: (x[:, 0] < 0.5) & (x[:, 2] < 4)},
        "block": {"cells": lambda x: (x[:, 0] > 2) & (x[:, 2] < 2)},
    }
    with pytest.raises(
        ddmprgp.InputError, match=f'bolt.* the bolt ".*" cannot be cut: .*{message}'
    ):
        solved(**case)
