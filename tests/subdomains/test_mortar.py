"""The geometry behind contact pairs."""

import numpy as np
import pytest
from bodies import body, moved, skewed, together
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from subdomains.contact import mortar, overlap
from subdomains.contact.mortar import Supported
from subdomains.contact.outlook import PairOutlook, rim_touches, slave_leads
from subdomains.contact.patches import covered_patches, patch_areas
from subdomains.contact.rounding import EXACT, rounding_error
from subdomains.contact.smooth import SmoothSurface
from subdomains.contact.surface import Surface
from subdomains.contact.tree import BoxTree
from subdomains.mesh.topology import Topology

SOLIDS = ["hex8", "tet4", "tet10", "hex20", "hex27", "wedge6"]


def mortar_rows(mesh):
    """The whole surface of the first body against that of the second."""
    outer = Topology.of(mesh).outer
    is_first = outer[:, 0] < len(mesh.blocks[0].nodes)
    slave, master, whole = (
        Surface(mesh.points, mesh.face_blocks(faces))
        for faces in (outer[is_first], outer[~is_first], outer)
    )
    facing = overlap.facing_faces(slave, master, overlap.WholeMesh(whole))
    sides = [SmoothSurface.whole(side, EXACT) for side in (slave, master)]
    leads = slave_leads(sides[0].fit, sides[1].fit, rim_touches(*sides, facing))
    outlook = PairOutlook(*sides, leads, np.isin(np.arange(len(master)), facing.masters))
    free = Supported(np.zeros(mesh.points.shape, bool), np.zeros((*mesh.points.shape, 1)))
    return mortar.mortar_rows(
        outlook, covered_patches(*sides, facing), free, ~free.held[:, 0], True
    ).rows


def top_of(mesh):
    """The faces of a warped unit cube that were at z = 1."""
    outer = Topology.of(mesh).outer
    blocks = mesh.face_blocks(outer)
    on_top = [np.isin(block.nodes, mesh.groups["zmax"].nodes).all(1) for block in blocks]
    chosen = [
        type(b)(b.element, b.nodes[on]) for b, on in zip(blocks, on_top, strict=True) if on.any()
    ]
    return Surface(mesh.points, chosen)


@settings(max_examples=30)
@given(
    st.tuples(*[st.sampled_from(SOLIDS)] * 2),
    st.tuples(*[st.sampled_from([0, 1e-7, 1 / 3 + 1e-5]) | st.floats(-0.8, 0.8)] * 2),
    st.sampled_from([-0.01, 0, 0.3]),
    st.sampled_from([1e-6, 1, 1e5]),
    st.integers(0, 99),
)
def test_any_overlap_has_its_area_gap_and_normal(kinds, shift, gap, scale, seed):
    upper = moved(skewed(body(kinds[0], [3, 3, 1])), [*shift, 1 + gap])
    turn = Rotation.random(random_state=seed).as_matrix()
    mesh = together(scale * turn, upper=upper, lower=body(kinds[1], [2, 3, 1]))
    rows = mortar_rows(mesh)
    assert rows.areas.min() > 0
    assert rows.areas.sum() / scale**2 == pytest.approx(np.prod(1 - np.abs(shift)), rel=2e-6)
    np.testing.assert_allclose(rows.gaps / scale, gap, atol=1e-8)
    np.testing.assert_allclose(rows.normals + turn[:, 2], 0, atol=1e-9)
    # Points that face each other have the same place along the surface.
    np.testing.assert_allclose(rows.coupling @ mesh.points @ turn[:, :2] / scale, 0, atol=1e-7)
    assert np.abs(rows.coupling).max() <= 1 + 1e-9


@pytest.mark.parametrize("kind", SOLIDS)
def test_the_patches_tile_the_surface(kind):
    facets = top_of(body(kind, 2))
    areas = patch_areas(facets)
    assert areas[facets.is_real].min() > 0
    np.testing.assert_allclose(areas.sum(1), facets.areas)


# Each maps the unit cube so that its top lies on the shape, and gives the distance from that.
def _cylinder(u):
    return (1 + u[:, 2:]) * np.column_stack(
        [np.sin(2 * u[:, 0]), 0 * u[:, 0], np.cos(2 * u[:, 0])]
    ) + u * [0, 1, 0]


def _cone(u):
    return _cylinder(u) * (1 + 0.3 * u[:, 1:2] * [1, 0, 1])


def _sphere(u):
    rays = np.column_stack([u[:, :2] - 0.3, np.ones(len(u))])
    return (1 + u[:, 2:]) * rays / np.linalg.norm(rays, axis=1, keepdims=True)


SHAPES = {
    "cylinder": (_cylinder, lambda p: np.hypot(p[:, 0], p[:, 2]) - 2),
    "cone": (_cone, lambda p: np.hypot(p[:, 0], p[:, 2]) - 2 - 0.6 * p[:, 1]),
    "sphere": (_sphere, lambda p: np.linalg.norm(p, axis=1) - 2),
}


def points_on(surface, seed=0):
    faces = np.arange(len(surface.facets)).repeat(5)
    places = np.random.default_rng(seed).random((len(faces), 2))
    return surface.at(faces, surface.facets.confined(faces, places))[0]


@settings(max_examples=25)
@given(
    st.sampled_from(list(SHAPES)),
    st.sampled_from(SOLIDS),
    st.sampled_from([6, 15]),
    st.integers(0, 99),
)
def test_a_surface_is_the_shape_that_its_nodes_lie_on(name, kind, digits, seed):
    warp, distance = SHAPES[name]
    turn = Rotation.random(random_state=seed).as_matrix()
    mesh = body(kind, [5, 3, 1], warp=warp)
    mesh.points[:] = [
        [float(f"{x:.{digits}g}") for x in point] for point in mesh.points @ turn.T + 3
    ]
    surface = SmoothSurface.whole(top_of(mesh), rounding_error(mesh.points))
    assert np.abs(distance((points_on(surface) - 3) @ turn)).max() < max(10.0 ** (1 - digits), 1e-8)


@pytest.mark.parametrize(("kind", "gain"), [("hex8", 5), ("tet4", 4)])
def test_any_other_shape_is_nearer_than_its_facets(kind, gain):
    def height(p):
        return 1 - 0.3 * p[:, 0] ** 2 - 0.1 * p[:, 1] ** 2 - 0.1 * p[:, 0] ** 3

    mesh = body(kind, [8, 8, 1], warp=lambda u: np.column_stack([u[:, :2], u[:, 2] * height(u)]))
    facets = top_of(mesh)
    smooth = points_on(SmoothSurface.whole(facets, EXACT))
    errors = [np.abs(p[:, 2] - height(p)).mean() for p in (smooth, facets.centres)]
    assert errors[0] < errors[1] / gain


@pytest.mark.parametrize("kind", ["hex8", "tet4", "tet10"])
def test_a_chamfer_does_not_bulge_the_plane_beside_it(kind):
    def height(p):
        return 1 - 0.3 * np.maximum(p[:, 0] - 0.75, 0)

    mesh = body(kind, [4, 3, 1], warp=lambda u: np.column_stack([u[:, :2], u[:, 2] * height(u)]))
    points = points_on(SmoothSurface.whole(top_of(mesh), EXACT))
    np.testing.assert_allclose(points[:, 2], height(points), atol=1e-12)


@pytest.mark.parametrize(
    ("form", "error"), [(".6g", 5e-6), (".5g", 5e-5), (".4f", 5e-6), (".15g", EXACT)]
)
def test_the_digits_of_a_mesh_are_found(form, error):
    values = np.random.default_rng(0).uniform(-40, 40, 900)
    assert rounding_error(np.array([float(f"{x:{form}}") for x in values])) == pytest.approx(error)
    assert rounding_error(np.append(np.arange(99) / 4, 10.001)) == EXACT


@given(st.integers(0, 10**6), st.integers(1, 70))
def test_the_tree_finds_what_looking_at_every_box_finds(seed, count):
    rng = np.random.default_rng(seed)
    corners = rng.random((count, 1, 3)) + 0.2 * rng.random((count, 2, 3))
    centres, reaches = rng.random((9, 3)), 0.3 * rng.random((9, 3))
    found = BoxTree(corners).meeting(centres, np.tile(np.eye(3), (9, 1, 1)), reaches)
    low, high = (centres - reaches)[:, None], (centres + reaches)[:, None]
    expected = ((corners.max(1) >= low) & (corners.min(1) <= high)).all(2).nonzero()
    assert sorted(zip(*found, strict=True)) == sorted(zip(*expected, strict=True))


def test_the_search_takes_near_linear_work(monkeypatch):
    trees, visits = [], []
    monkeypatch.setattr(
        "subdomains.contact.surface.BoxTree", lambda c: trees.append(BoxTree(c)) or trees[-1]
    )
    for n in (12, 48):
        upper = moved(body("hex8", [n, n, 1]), [0, 0, 1.5])
        mortar_rows(together(a=upper, b=body("hex8", [n - 1, n + 1, 1])))
        visits.append(sum(tree.visits for tree in trees))
        trees.clear()
    assert visits[1] < 2 * 16 * visits[0]
