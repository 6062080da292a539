"""Boundary elements on one brick, against exact solutions of elasticity."""

from collections import Counter

import numpy as np
import pytest

from subdomains.bem.brick import ElasticBrick
from subdomains.bem.operators import steklov_poincare
from subdomains.bem.pairs import LONGEST_CELL, pair_integrals
from subdomains.bem.potentials import triangle_potentials
from subdomains.bem.skin import torn_skins, triangle_count
from subdomains.bem.triangles import Triangles
from subdomains.fem.materials import Isotropic
from subdomains.fem.physics import Physics
from subdomains.fem.quadrature import gauss_rule
from subdomains.fem.stiffness import rigid_modes
from subdomains.mesh.box import Box
from subdomains.mesh.tiling import tiling_of

YOUNG, POISSON, LAME, SHEAR = 5.2, 0.3, 3.0, 2.0
SLOPE = np.array([[0.3, -1.1, 0.5], [0.7, 0.9, -0.2], [-0.4, 0.6, 1.3]])
VOIGT = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


def skin(size, cells):
    box = Box(tuple(size), tuple(cells), "tri3")
    mesh = torn_skins(box, tiling_of(box, 1), tiling_of(box, 1).bricks()).mesh
    return mesh, box.spacing, Triangles(mesh.points, mesh.blocks[0].nodes)


def brick_of(size, cells):
    mesh, spacing, surface = skin(size, cells)
    return ElasticBrick(mesh, spacing, Isotropic(YOUNG, POISSON)), surface


def stress_of(slope, lame=LAME, shear=SHEAR):
    trace = np.trace(slope, axis1=-2, axis2=-1)[..., None, None]
    return lame * trace * np.eye(3) + shear * (slope + slope.swapaxes(-1, -2))


def slope_of(field, x):
    return np.stack([field(x + 1e-30j * unit).imag / 1e-30 for unit in np.eye(3)], -1)


def nodal_forces(surface, field):
    """∫ tφ for the field's own traction."""
    points, weights = gauss_rule((2,), 5)
    shapes = np.column_stack([1 - points.sum(1), points])
    stress = stress_of(slope_of(field, shapes @ surface.corners))
    tractions = np.einsum("tqij,tj,t->tqi", stress, surface.normals, 2 * surface.areas)
    forces = np.zeros(surface.points.shape)
    np.add.at(forces, surface.nodes, np.einsum("tqi,q,qk->tki", tractions, weights, shapes))
    return forces


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("x", [(0.3, 0.2, 0.6), (-1, 2, -0.4), (3, 0, 0), (2, 1, 0)])
def test_the_closed_forms_agree_with_quadrature(x):
    a, b = 1.5, 0.8
    points, weights = gauss_rule((2,), 40)
    r = np.pad(points * [a, b], ((0, 0), (0, 1))) - x
    weights = a * b * weights / np.linalg.norm(r, axis=1) ** 3
    dyads, layers = triangle_potentials(a, b, np.array(x, float)[:, None])
    assert dyads[..., 0] == pytest.approx((r.T * weights) @ r, abs=1e-12)
    shapes = np.column_stack([1 - points.sum(1), points])
    assert layers[:, 0] == pytest.approx(x[2] * weights @ shapes, abs=1e-12)


def test_the_singular_integrals_over_a_square_have_their_known_sum():
    mesh, spacing, surface = skin((1, 1, 1), (2, 3, 1))
    lattice = np.rint(mesh.points / spacing).astype(int)
    dyads, double_layer = pair_integrals(lattice, surface.nodes, spacing)
    top = surface.normals[:, 2] > 0.5
    exact = 4 * np.arcsinh(1) - 4 * (np.sqrt(2) - 1) / 3
    assert 4 * np.pi * np.einsum("iaib->ab", dyads)[top][:, top].sum() == pytest.approx(
        exact, 1e-10
    )
    assert double_layer.sum(1) == pytest.approx(-surface.areas / 2, 1e-9)  # Gauss's law


@pytest.mark.parametrize(
    ("cells", "spacing", "poisson"),
    [
        ((1, 1, 1), (1, 1, 1), 0),
        ((5, 5, 5), (1, 1, 1), 0.24),
        ((4, 3, 2), (1, 0.7, 0.4), 0.4999),
        ((40, 1, 1), (1, 1, 1), 0.3),
        ((2, 3, 4), (LONGEST_CELL, 1, 1), 0.3),
        ((2, 3, 4), (LONGEST_CELL, LONGEST_CELL, 1), 0.3),
        ((4, 3, 1), (1, 10, LONGEST_CELL), -0.9),
    ],
)
def test_unprojected_S_has_the_rigid_kernel_and_is_exact_for_linear_fields(cells, spacing, poisson):
    mesh, spacing, surface = skin(np.multiply(cells, spacing), cells)
    integrals = pair_integrals(np.rint(mesh.points / spacing).astype(int), surface.nodes, spacing)
    S, to_tractions = steklov_poincare(surface, *integrals, poisson)
    modes = rigid_modes(mesh.points, Physics.ELASTICITY).reshape(-1, 3, 6)
    assert np.abs(S @ np.vstack(modes.swapaxes(0, 1))).max() < 1e-8 * np.abs(S).max()
    eigenvalues = np.linalg.eigvalsh(S)
    assert eigenvalues[6] > 1e4 * np.abs(eigenvalues[:6]).max()

    u = (SLOPE @ mesh.points.T).ravel()
    tractions = surface.normals @ stress_of(SLOPE, 2 * poisson / (1 - 2 * poisson), 1)
    assert relative(S @ u, (surface.mass().T @ tractions).T.ravel()) < 1e-8
    assert relative(to_tractions @ u, tractions.T.ravel()) < 1e-6


def test_the_stiffness_is_symmetric_and_annihilates_rigid_modes_to_rounding():
    brick, surface = brick_of((3, 0.2, 1), (4, 3, 2))
    S = brick.stiffness
    assert np.array_equal(S, S.T)
    assert np.abs(S @ rigid_modes(surface.points, Physics.ELASTICITY)).max() < 1e-14 * S.max()


def test_a_linear_field_gives_its_forces_and_its_uniform_stress():
    brick, surface = brick_of((3, 2, 1), (4, 3, 2))
    u = surface.points @ SLOPE.T
    exact = nodal_forces(surface, lambda x: x @ SLOPE.T)
    assert relative(brick.stiffness @ u.ravel(), exact.ravel()) < 1e-9
    assert np.abs(brick.stresses(u[None], np.zeros(3)) - stress_of(SLOPE)[VOIGT]).max() < 1e-8


def test_a_body_force_keeps_its_sum_and_its_moment():
    brick, surface = brick_of((3, 2, 1), (3, 5, 2))
    density = np.array([2.0, -7, 4])
    forces = brick.body_forces(density)
    assert forces.sum(0) == pytest.approx(6 * density, 1e-12)
    moment = np.cross([1.5, 1, 0.5], 6 * density)
    assert np.cross(surface.points, forces).sum(0) == pytest.approx(moment, 1e-12)


def kelvin(x):
    r, force = x - [1.9, 1.5, -0.6], np.array([1, -2, 0.5])
    distance = np.sqrt((r * r).sum(-1, keepdims=True))
    return (3 - 4 * POISSON) * force / distance + r * (r @ force)[..., None] / distance**3


def sagging(x):
    return x[..., 2:] ** 2 * np.array([1, 0, 1])


@pytest.fixture(scope="module")
def refined():
    return [brick_of((1, 0.8, 0.6), (n, n, n)) for n in (5, 10)]


@pytest.mark.parametrize(
    ("field", "density"),
    [(kelvin, (0, 0, 0)), (sagging, (-2 * SHEAR, 0, -2 * (LAME + 2 * SHEAR)))],
)
def test_the_traction_problem_converges_to_a_known_solution(refined, field, density):
    errors = []
    for brick, surface in refined:
        Q = np.linalg.qr(rigid_modes(surface.points, Physics.ELASTICITY))[0]
        exact = field(surface.points).ravel()
        exact -= Q @ (Q.T @ exact)
        forces = nodal_forces(surface, field) + brick.body_forces(np.array(density))
        u = np.linalg.solve(brick.stiffness + Q @ Q.T, forces.ravel())
        stress = brick.stresses(u.reshape(1, -1, 3), np.array(density))[0]
        exact_stress = stress_of(slope_of(field, surface.corners.mean(1)))[:, *VOIGT]
        errors.append([relative(u, exact), relative(stress, exact_stress)])
    rates = np.log2(np.divide(*errors))
    assert (rates > [1.8, 0.9]).all()
    assert (np.array(errors[1]) < [0.01, 0.05]).all()


def triangles_of(corners):
    return Counter(frozenset(map(tuple, triangle)) for triangle in corners.round(9).tolist())


@pytest.mark.parametrize("count", [1, 7, 11, 12])
def test_touching_bricks_match_triangle_for_triangle(count):
    box = Box((7, 6, 5), (7, 6, 5), "tri3")
    tiling = tiling_of(box, count)
    bricks = tiling.bricks()
    mesh = torn_skins(box, tiling, bricks).mesh
    assert mesh.cell_count == triangle_count(bricks.counts).sum()
    uses = Counter(triangles_of(mesh.points[mesh.blocks[0].nodes]).values())
    assert uses[1] == triangle_count(np.array(box.cells))
    assert uses.keys() <= {1, 2}


@pytest.mark.parametrize("axis", range(3))
def test_a_brick_is_its_own_mirror_image_but_for_an_odd_middle_layer(axis):
    cells = np.array([4, 6, 5])
    corners = skin(cells, cells)[2].corners
    mirrored = np.where(np.arange(3) == axis, cells - corners, corners)
    changed = triangles_of(corners) - triangles_of(mirrored)
    assert len(changed) == (4 * (4 + 6) if axis == 2 else 0)
