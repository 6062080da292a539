"""What loading mends, what it refuses, and what groups come to mean."""

import numpy as np
import pytest
from lattices import SOLID_KINDS, lattice_mesh
from mesh_writers import model, write_gmsh

from subdomains.fem.elements import ELEMENTS
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.mesh import loading
from subdomains.mesh.raw import MeshError, RawBlock, RawMesh


@pytest.fixture
def load(tmp_path):
    return lambda *model: loading.load_mesh(write_gmsh(tmp_path / "part.msh", *model))


def with_sets(points, kind, cells, **sets):
    """For the sets that Gmsh does not have."""
    block = RawBlock(kind, cells, np.arange(len(cells)))
    return loading._checked(RawMesh(points, np.arange(len(points)), (block,), **sets))


def area(mesh, name):
    blocks = mesh.face_blocks(mesh.groups[name].faces)
    return sum(area_vectors(b.element.rule, mesh.points[b.nodes]).sum((0, 1)) for b in blocks)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_inverted_cells_are_mirrored_and_keep_their_faces(kind):
    points, [(_, cells, _), *_] = model(kind)
    element = ELEMENTS[kind]
    cells[::2] = cells[::2][:, element.mirrored]
    sides = {str(side): np.array([[0, side]]) for side in range(len(element.sides))}
    loaded = with_sets(points, kind, cells, face_sets=sides)
    assert loaded.repairs[0].startswith(f"mirrored {len(cells) // 2} inverted elements: 0, 2")
    assert (determinants(element.rule, points[loaded.mesh.blocks[0].nodes]) > 0).all()
    for side, (_, nodes) in enumerate(element.sides):
        assert set(loaded.mesh.groups[str(side)].nodes) == set(cells[0, nodes])


def test_stray_nodes_and_markers_are_dropped_and_reported(load):
    points, [(kind, cells, tags), _] = model("hex8", 1)
    points = np.vstack([[np.nan, 0, 0], points])
    loaded = load(points, [(kind, cells + 1, tags), ("tri3", [[0, 1, 2]], [2])])
    assert len(loaded.mesh.points) == 8
    assert loaded.repairs == ("dropped 1 node that no cell uses: 1",)
    assert loaded.notes == (
        "found no cell face for 1 marker element: 102",
        'dropped 2 empty groups: "surface:2", "2"',
    )


@pytest.mark.parametrize(("axis", "words"), [(0, "y and z"), (1, "x and z"), (2, "z = 5")])
def test_a_flat_mesh_in_3d_loses_its_constant_axis(load, axis, words):
    points, parts = model("tri6")
    loaded = load(np.insert(points, axis, 5, axis=1), parts)
    assert np.array_equal(loaded.mesh.points, points)
    assert words in loaded.repairs[0]


def test_a_skin_or_a_wire_is_no_mesh(load):
    points, [_, skin] = model("tet4")
    with pytest.raises(MeshError, match="no physical volume"):
        load(points, [skin])
    with pytest.raises(MeshError, match="no 2D or 3D cells"):
        load(points, [("line2", [[0, 1]], [1])])


@pytest.mark.parametrize("kind", ["tri3", "tet10", "hex8"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_thin_and_graded_cells_pass_in_any_unit(load, kind, unit):
    points, parts = model(kind)
    points = np.interp(points, [0, 0.5, 1], [0, 1e-4, 1])
    assert load(points * unit, parts).mesh.cell_count == len(parts[0][1])


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("points", "parts", "cause"),
    [
        (SQUARE, {"quad4": [[0, 1, 3, 2]]}, r"element 101 \(quad4\) is tangled"),
        (SQUARE, {"quad4": [[0, 2, 1, 2]]}, "element 101 .* node 3 twice"),
        ([[0, 0], [0.1, 0.3], [0.3, 0.9]], {"tri3": [[0, 1, 2]]}, "element 101 .* degenerate"),
        ([[0, 0], [1, np.nan], [0, 1]], {"tri3": [[0, 1, 2]]}, "node 2 has the coordinate y = nan"),
        (SQUARE, {"tri3": [[0, 1, 2], [1, 0, 2]]}, "elements 101 and 102 are duplicates"),
        (SQUARE, {"tri3": [[0, 1, 2], [1, 0, 3]]}, "102 is tangled: .* over its neighbour 101"),
        (
            [*SQUARE, [0, -1]],
            {"tri3": [[0, 1, 2], [0, 1, 3], [1, 0, 4]]},
            "elements 101, 102, 103 share one face",
        ),
        (
            [*SQUARE, [0.5, 0], [1, 0.5], [0.5, 0.5]],
            {"tri6": [[0, 1, 2, 4, 5, 6]], "tri3": [[0, 2, 3]]},
            r"101 \(tri6\) and 102 \(tri3\) do not conform",
        ),
    ],
)
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_bad_cell_is_named(load, points, parts, cause, version):
    with pytest.raises(MeshError, match=rf"part\.msh: .*{cause}"):
        load(points, [(kind, cells, [1]) for kind, cells in parts.items()], version)


def test_coincident_bodies_stay_apart(load):
    points, [(kind, cells, tags), _] = model("hex8")
    loaded = load(np.vstack([points, points]), [(kind, np.vstack([cells, cells + 27]), tags)])
    assert loaded.topology.connected_parts().max() == 1
    assert not loaded.repairs


def test_triangles_against_a_quadrilateral_are_noted(load):
    points, [cube, _] = model("hex8", 1)
    loaded = load([*points, [2, 0.5, 0.5]], [cube, ("tet4", [[4, 6, 7, 8], [4, 7, 5, 8]], [1])])
    assert "2 elements (102, 103) lie against quadrilateral" in loaded.notes[0]


def test_linear_markers_gain_the_mid_side_nodes(load):
    points, [solid, (_, skin, _)] = model("hex27", 1)
    markers = [("quad4", skin[[0, 0], :4], [2]), ("line2", skin[:1, :2], [3])]
    groups = load(points, [solid, *markers]).mesh.groups
    assert set(groups["2"].nodes) == set(skin[0]) and len(groups["2"].faces) == 1
    assert set(groups["3"].nodes) == set(skin[0, [0, 1, 4]]) and not len(groups["3"].faces)


def test_a_marker_between_two_cells_is_one_face(load):
    points, [solid, _] = model("quad4")
    mesh = load(points, [solid, ("line2", [[3, 4], [5, 4]], [2])]).mesh
    assert area(mesh, "2") == pytest.approx([1, 0])


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_a_set_of_corner_nodes_serves_as_a_surface(kind):
    lattice = lattice_mesh(kind, 2)
    (block,), side = lattice.blocks, lattice.groups["xmax"].nodes
    corners = np.intersect1d(side, block.nodes[:, : block.element.corners])
    mesh = with_sets(lattice.points, kind, block.nodes, node_sets={"end": corners}).mesh
    assert np.array_equal(mesh.groups["end"].nodes, side)
    assert area(mesh, "end") == pytest.approx(np.eye(block.element.dimension)[0])


def test_a_name_for_both_cells_and_nodes():
    points, [(kind, cells, _), _] = model("hex8")
    cell_sets = {"body": np.arange(8), "end": np.arange(4)}
    node_sets = {"body": np.arange(27), "end": np.arange(9)}
    loaded = with_sets(points, kind, cells, cell_sets=cell_sets, node_sets=node_sets)
    sizes = {n: (len(g.nodes), len(g.faces), len(g.cells)) for n, g in loaded.mesh.groups.items()}
    assert sizes == {
        "body": (27, 0, 8),
        "end": (18, 4, 4),
        "cells:end": (18, 0, 4),
        "nodes:end": (9, 4, 0),
    }
    assert 'also "nodes:end"' in loaded.notes[0]
