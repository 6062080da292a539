"""Heat, mass, anisotropy, axisymmetry and the bricks' formulations, against closed forms."""

import meshio
import numpy as np
import pytest
from bodies import arrays, body
from cases import CLAMPED, FLOOR, STEEL, SYMMETRY, held
from lattices import lattice_mesh
from scipy.spatial.transform import Rotation

import ddmprgp

E, NU, ALPHA = 210e3, 0.3, 1e-5
WARM = [STEEL[0] | {"expansion": ALPHA, "density": 2.0}]
CORNER = [*SYMMETRY, held("zmin", z=0)]
BOX = {"box": {"size": [2, 1, 1], "cells": [4, 3, 2]}}
PLY = {"young": [140e3, 10e3, 9e3], "poisson": [0.3, 0.25, 0.4], "shear": [5e3, 4e3, 3e3]}


def test_a_bar_between_walls_is_stressed_by_heat_once_its_gap_closes(solved):
    summary, fields = solved(
        BOX,
        material=WARM,
        support=CORNER,
        obstacle=[{"on": "xmax", "plane": {"point": [2.001, 0, 0], "normal": [-1, 0, 0]}}],
        load=[{"temperature": 80, "factors": [0.5, 1]}],
    )
    forces = [step["contacts"][0]["force"][0] for step in summary["load_steps"]]
    assert forces == pytest.approx([0, -63], abs=1e-5) and summary["load"] == [0, 0, 0]
    np.testing.assert_allclose(fields["principal_stress"], np.tile([0, 0, -63], (60, 1)), atol=1e-4)
    np.testing.assert_allclose(fields["strain"][0], [5e-4, 8.9e-4, 8.9e-4, 0, 0, 0], atol=1e-10)


def gradient(points):
    return 50 * points[:, 1]


@pytest.mark.parametrize("source", ["function", "array", "vtu", "msh", "xdmf", "table"])
def test_a_linear_temperature_bends_a_free_body_with_no_stress(solved, comm, shared_path, source):
    mesh = body("tet10", 2)
    given, values = arrays(mesh) | {"refine": int(source == "array")}, gradient(mesh.points)
    temperature = {"function": gradient, "array": values, "table": {"file": shared_path / "t.csv"}}
    if source not in temperature:
        given = {"file": shared_path / f"mesh.{source}"}
    if comm.rank == 0 and "file" in given:
        written = meshio.Mesh(mesh.points, [("tetra10", mesh.blocks[0].nodes)], {"T": values})
        written.write(given["file"], "gmsh" if source == "msh" else None)
    if comm.rank == 0:
        lines = (f"{node}, {value}\n" for node, value in enumerate(values))
        (shared_path / "t.csv").write_text("node, T\n" + "".join(lines))
    _, fields = solved(given, material=WARM, load=[{"temperature": temperature.get(source, "T")}])
    assert fields["von_mises"].max() < 1e-5
    np.testing.assert_allclose(
        fields["strain"][:, 2], ALPHA * gradient(fields["points"]), atol=1e-10
    )


def test_stress_is_not_averaged_between_materials(comm, shared_path):
    """Two layers side by side, of which only one is heated."""
    mesh = arrays(body("hex8", [2, 2, 4]), top={"cells": lambda x: x[:, 2] > 0.5})
    case = {
        "mesh": mesh,
        "material": [
            {"young": 100, "poisson": 0},
            {"on": "top", "young": 300, "poisson": 0, "expansion": [1e-3, 0, 0]},
        ],
        "support": [*CORNER, held("xmax", x=0.01)],
        "load": [{"on": "top", "temperature": 1}],
        "solver": {"rtol": 1e-9},
    }
    result = ddmprgp.solve(case, comm, output=shared_path / "out")
    exact = np.where(result.points[:, 2] >= 0.5, 2.7, 1)
    np.testing.assert_allclose(result.point_data["stress"][:, 0], exact, rtol=1e-6)
    assert len(np.unique(result.point_data["node"])) == len(result.points)
    for path in (shared_path / "out").rglob("*.vtu"):
        file = meshio.read(path)
        in_cells = file.cell_data["stress"][0][:, :1]
        at_corners = file.point_data["stress"][file.cells[0].data, 0]
        np.testing.assert_allclose(at_corners, in_cells.repeat(8, 1), rtol=1e-6)


def test_gravity_and_loads_by_position(solved):
    summary, _ = solved(
        BOX,
        material=WARM,
        support=[held("xmin", **CLAMPED)],
        load=[
            {"gravity": [0, 0, -10]},
            {"on": "ymax", "pressure": lambda x: 3 * x[:, 0] ** 2},
            {"body_force": lambda x: x * [0, 0, 1]},
            {"on": "xmax", "traction": lambda x: [5, 0, 0]},
        ],
    )
    assert summary["load"] == pytest.approx([5, -8, -39])
    assert summary["supports"][0]["moment"] == pytest.approx([0, -39, 12], abs=1e-6)


@pytest.mark.parametrize("kind", ["tri3", "tri6", "quad4", "quad8"])
def test_a_ring_passes_the_patch_test_on_an_obstacle(solved, kind):
    summary, fields = solved(
        lattice_mesh(kind, 4, jitter=0.1 * (kind[-1] in "34")),
        "axisymmetric",
        material=WARM,
        obstacle=[{"on": "ymin", "plane": {"point": [0, 0], "normal": [0, 1]}}],
        load=[
            {"on": "ymax", "force": [0, -210 * np.pi]},
            {"on": "xmax", "pressure": 105},
            {"temperature": 10},
        ],
    )
    strains = np.array([NU * 1.5 - 0.5, NU - 1, 0]) * 1e-3 + 1e-4
    np.testing.assert_allclose(fields["displacement"], fields["points"] * strains, atol=1e-10)
    np.testing.assert_allclose(
        fields["contact_pressure"][fields["points"][:, 1] == 0], 210, rtol=1e-6
    )
    assert summary["contacts"][0]["force"] == pytest.approx([0, 210 * np.pi])


@pytest.mark.parametrize("physics", ["axisymmetric", "plane-strain"])
def test_a_spinning_cylinder(solved, physics):
    def quarter(unit):
        angles = np.pi / 2 * unit[:, 1:]
        return (1 + unit[:, :1]) * np.hstack([np.cos(angles), np.sin(angles)])

    is_ring = physics == "axisymmetric"
    _, fields = solved(
        body("quad8", [8, 2], [1, 0], [2, 1]) if is_ring else body("quad8", [8, 16], warp=quarter),
        physics,
        material=WARM,
        support=[held("ymin", y=0), held("ymax", y=0) if is_ring else held("ymax", x=0)],
        load=[{"spin": {"speed": 3} | ({} if is_ring else {"point": [0, 0]})}],
    )
    on_x = fields["points"][:, 1] == 0
    r, nu = fields["points"][on_x, 0], NU / (1 - NU)
    hoop = 18 * (3 + nu) / 8 * (5 + 4 / r**2 - (1 + 3 * nu) / (3 + nu) * r**2)
    np.testing.assert_allclose(fields["stress"][on_x, 2 if is_ring else 1], hoop, rtol=5e-3)


def compliance_along(direction):
    (e1, e2, e3), (n12, n13, n23), (g12, g13, g23) = PLY.values()
    a, b, c = direction**2
    mixed = a * b * (1 / g12 - 2 * n12 / e1) + a * c * (1 / g13 - 2 * n13 / e1)
    return a * a / e1 + b * b / e2 + c * c / e3 + mixed + b * c * (1 / g23 - 2 * n23 / e2)


@pytest.mark.parametrize("axes", [2, 3])
def test_an_orthotropic_bar_off_its_axes(solved, axes):
    turn = Rotation.from_rotvec([0.3 * (axes - 2), -0.5 * (axes - 2), 0.6]).as_matrix()
    orientation = {"x": turn[0], "y": turn[1]} if axes == 3 else {"x": turn[0, :2]}
    _, fields = solved(
        lattice_mesh("hex8" if axes == 3 else "tri6", 2),
        "elasticity" if axes == 3 else "plane-stress",
        material=[PLY | {"orientation": orientation, "expansion": [1e-6, 3e-5, 2e-5]}],
        load=[{"on": "xmin", "pressure": -10}, {"on": "xmax", "pressure": -10}, {"temperature": 5}],
    )
    strain = 10 * compliance_along(turn[:, 0]) + 5 * turn[:, 0] ** 2 @ [1e-6, 3e-5, 2e-5]
    np.testing.assert_allclose(fields["strain"][:, 0], strain, rtol=1e-6)
    np.testing.assert_allclose(fields["principal_stress"][:, 0], 10, rtol=1e-6)
    u, x = fields["displacement"][:, 0], fields["points"][:, 0]
    assert u[x == 1].mean() - u[x == 0].mean() == pytest.approx(strain)


def test_a_wound_ring_follows_lekhnitskii(solved):
    def quarter(unit):
        return (1 + unit[:, :1]) * np.hstack(
            [np.cos(np.pi / 2 * unit[:, 1:]), np.sin(np.pi / 2 * unit[:, 1:])]
        )

    stiffness = np.diag([1e3, 4e3, 1e3, 500, 500, 500])  # radial first: k = 2
    _, fields = solved(
        body("quad9", [12, 8], warp=quarter),
        "plane-stress",
        material=[{"stiffness": stiffness, "orientation": {"point": [0, 0]}}],
        support=[held("ymin", y=0), held("ymax", x=0)],
        load=[{"on": "xmin", "pressure": 1}],
    )
    r = np.linalg.norm(fields["points"], axis=1)
    exact = (r**2 + 16 / r**2) / (2e3 * 15)
    np.testing.assert_allclose(np.linalg.norm(fields["displacement"], axis=1), exact, rtol=1e-3)


@pytest.mark.parametrize("formulation", ["incompatible-modes", "mean-dilatation", "reduced"])
@pytest.mark.parametrize("kind", ["hex8", "hex20", "quad4", "quad8"])
def test_every_formulation_passes_the_patch_test_in_small_subdomains(solved, kind, formulation):
    mesh = lattice_mesh(kind, 3, jitter=0.15 * (kind in ("hex8", "quad4")))
    axes = mesh.points.shape[1]
    _, fields = solved(
        mesh,
        model={
            "physics": "elasticity" if axes == 3 else "plane-strain",
            "formulation": formulation,
        },
        decomposition={"subdomains": 9},
        material=WARM,
        support=CORNER[:axes],
        load=[{"on": "xmax", "pressure": 210}, {"temperature": 10}],
    )
    np.testing.assert_allclose(
        fields["stress"][:, :2], np.tile([-210, 0], (len(mesh.points), 1)), atol=1e-3
    )


@pytest.mark.parametrize(
    ("kind", "formulation"), [("hex8", "incompatible-modes"), ("hex20", "reduced")]
)
def test_one_layer_of_bricks_bends_exactly(solved, kind, formulation):
    summary, _ = solved(
        body(kind, [4, 2, 1], 0, [40, 4, 1]),
        material=[{"young": E, "poisson": 0, "formulation": formulation}],
        support=[held("xmin", **CLAMPED)],
        load=[{"on": "xmax", "moment": [0, 70, 0]}],
    )
    assert summary["displacement"]["min"][2] == pytest.approx(-70 * 40**2 * 3 / (2 * E), rel=1e-5)
    assert not summary["warnings"]


def test_hourglassing_is_reported(solved):
    summary, _ = solved(
        body("hex8", [4, 2, 1], 0, [4, 2, 1]),
        solver={"rtol": 1e-6},
        material=[STEEL[0] | {"formulation": "reduced"}],
        support=[held("xmin", **CLAMPED)],
        load=[{"on": "xmax", "force": [0, 0, 1]}],
    )
    assert "reduced integration" in summary["warnings"][0]


@pytest.mark.parametrize(("formulation", "locks"), [("full", True), ("mean-dilatation", False)])
def test_a_rubber_tube_does_not_lock_with_mean_dilatation(solved, formulation, locks):
    summary, _ = solved(
        body("quad4", [6, 1], [1, 0], [3, 1]),
        "axisymmetric",
        solver={"rtol": 1e-7},
        material=[{"young": 10, "poisson": 0.4999, "formulation": formulation}],
        support=[held("ymin", y=0), held("ymax", y=0)],
        load=[{"on": "xmin", "pressure": 0.01}],
    )
    share = summary["displacement"]["max"][0] / (1.4999 * 0.01 / 80 * (0.0002 + 9))
    assert share < 0.2 if locks else share == pytest.approx(1, abs=0.01)
    assert any("lock" in warning for warning in summary["warnings"]) == locks


@pytest.mark.parametrize("kind", ["pyramid5", "pyramid13", "pyramid14", "wedge15", "wedge18"])
def test_refined_pyramids_and_wedges_pass_the_patch_test(solved, kind):
    _, fields = solved(
        arrays(lattice_mesh(kind, [2, 1, 1])) | {"refine": 1 + (kind == "pyramid5")},
        support=SYMMETRY,
        obstacle=[{"on": "zmin", "plane": FLOOR}],
        load=[{"on": "zmax", "pressure": 210}],
    )
    np.testing.assert_allclose(
        fields["displacement"], fields["points"] * [NU, NU, -1] * 1e-3, atol=1e-9
    )
