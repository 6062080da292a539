"""Pyramids, wedges and collapsed bricks as meshers write them, and meshes from meshio."""

import meshio
import numpy as np
import pytest
from cases import SYMMETRY, held
from meshers import gmsh

import ddmprgp

PRESSED = {
    "material": [{"young": 210e3, "poisson": 0.3}],
    "support": [*SYMMETRY, held("zmin", z=0)],
    "load": [{"on": "TOP", "pressure": 100}],
    "solver": {"rtol": 1e-9},
}


def write_hybrid(path, order, is_incomplete):
    """Bricks and wedges below, and above them pyramids and tetrahedra."""
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        cad = gmsh.model.occ
        squares = [(2, cad.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
        squares = cad.fragment(squares[:1], squares[1:])[0]
        lower = cad.extrude(squares, 0, 0, 1, [2], recombine=True)
        cad.extrude([lower[0], lower[6]], 0, 0, 1)
        cad.synchronize()
        gmsh.model.mesh.setRecombine(*squares[0])
        top = gmsh.model.getEntitiesInBoundingBox(-1, -1, 1.9, 3, 2, 3, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in top], name="TOP")
        gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="all")
        options = {
            "MeshSizeMin": 0.5,
            "ElementOrder": order,
            "SecondOrderIncomplete": is_incomplete,
        }
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        assert len(gmsh.model.mesh.getElementTypes(3)) == 4
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


def assert_uniform(result):
    assert result.converged
    np.testing.assert_allclose(result.point_data["stress"] - [0, 0, -100, 0, 0, 0], 0, atol=1e-4)


@pytest.mark.parametrize(("order", "is_incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_a_hybrid_mesh_of_gmsh_passes_the_patch_test(tmp_path, order, is_incomplete):
    path = write_hybrid(tmp_path / "hybrid.msh", order, is_incomplete)
    assert_uniform(ddmprgp.solve(PRESSED | {"mesh": {"file": path}}))


def test_so_does_the_same_mesh_from_meshio(tmp_path):
    mesh = meshio.read(write_hybrid(tmp_path / "hybrid.msh", 1, 0))
    assert_uniform(ddmprgp.solve(PRESSED | {"mesh": mesh}))


def test_collapsed_bricks_keep_the_faces_that_a_surface_names(tmp_path):
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    (tmp_path / "wedges.inp").write_text(
        "*NODE\n"
        + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1))
        + "*ELEMENT, TYPE=C3D8\n1, 1, 2, 3, 3, 5, 6, 7, 7\n2, 1, 1, 3, 4, 5, 5, 7, 8\n"
        + "*SURFACE, NAME=TOP\n1, S2\n2, S2\n"
    )
    assert_uniform(ddmprgp.solve(PRESSED | {"mesh": {"file": tmp_path / "wedges.inp"}}))
