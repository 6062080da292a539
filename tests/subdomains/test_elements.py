"""Every element against manufactured solutions, on distorted meshes."""

import numpy as np
import pytest
import scipy.sparse as sp
from lattices import SOLID_KINDS, lattice_mesh
from scipy.sparse.linalg import spsolve

from subdomains.arrays import unknowns_of
from subdomains.fem.elements import ELEMENTS
from subdomains.fem.geometry import area_vectors, determinants
from subdomains.fem.materials import Isotropic, Membrane
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import rigid_modes, stiffness
from subdomains.fem.stress import stresses

MODELS = [
    (kind, physics)
    for kind in SOLID_KINDS
    for physics in Physics
    if physics.dimension == ELEMENTS[kind].dimension and physics is not Physics.AXISYMMETRIC
]
YOUNG, POISSON = 2.0, 0.3


def matrix(mesh, physics):
    material = Membrane(YOUNG) if physics is Physics.MEMBRANE else Isotropic(YOUNG, POISSON)
    return sp.csr_array(stiffness(mesh, physics, [material]))


def solve_inside(mesh, physics, exact):
    """The solution with no load and the exact values on the boundary."""
    K, u = matrix(mesh, physics), exact.ravel().copy()
    inside = np.setdiff1d(np.arange(len(mesh.points)), mesh.groups["boundary"].nodes)
    free = unknowns_of(inside, physics.components).ravel()
    u[free] = 0
    u[free] = spsolve(K[free][:, free].tocsc(), -(K @ u)[free])
    return u.reshape(exact.shape)


@pytest.mark.parametrize(("kind", "physics"), MODELS)
def test_the_kernel_is_the_rigid_modes(kind, physics):
    mesh = lattice_mesh(kind, 2, jitter=0.1)
    K, modes = matrix(mesh, physics).toarray(), rigid_modes(mesh.points, physics)
    assert np.abs(K @ modes).max() < 1e-12
    assert np.sum(np.linalg.eigvalsh(K) < 1e-9) == np.linalg.matrix_rank(modes) == modes.shape[1]


@pytest.mark.parametrize(("kind", "physics"), MODELS)
def test_patch(kind, physics):
    mesh, axes = lattice_mesh(kind, 3, jitter=0.1), physics.dimension
    slope = np.random.default_rng(0).standard_normal((axes, physics.components))
    u = solve_inside(mesh, physics, mesh.points @ slope)
    np.testing.assert_allclose(u, mesh.points @ slope, atol=1e-11)
    if physics is not Physics.MEMBRANE:
        means, sums = stresses(mesh, physics, u[None], [Isotropic(YOUNG, POISSON)])
        around = np.bincount(mesh.blocks[0].nodes.ravel())[:, None]
        xx, yy, zz, xy, *_ = np.vstack([means[0], sums[0] / around]).T
        np.testing.assert_allclose((xx - POISSON * (yy + zz)) / YOUNG, slope[0, 0])
        np.testing.assert_allclose(xy * 2 * (1 + POISSON) / YOUNG, slope[0, 1] + slope[1, 0])
        out_of_plane = zz if physics is Physics.PLANE_STRESS else (zz - POISSON * (xx + yy)) / YOUNG
        np.testing.assert_allclose(out_of_plane, slope[2, 2] if axes == 3 else 0, atol=1e-10)


@pytest.mark.parametrize("kind", [kind for kind in SOLID_KINDS if ELEMENTS[kind].between])
def test_quadratic_cells_give_a_bending_stress_at_their_nodes(kind):
    mesh = lattice_mesh(kind, 1)
    physics = Physics.ELASTICITY if mesh.points.shape[1] == 3 else Physics.PLANE_STRAIN
    x, y, u = mesh.points[:, 0], mesh.points[:, 1], np.zeros(mesh.points.shape)
    u[:, 0], u[:, 1] = x * y, -x * x / 2
    _, sums = stresses(mesh, physics, u[None], [Isotropic(YOUNG, 0)])
    around = np.bincount(mesh.blocks[0].nodes.ravel())[:, None]
    np.testing.assert_allclose(sums[0] / around, np.outer(YOUNG * y, np.eye(6)[0]), atol=1e-12)


def equilibrium_field(points, physics):
    """Papkovich and Neuber: 4(1 − ν)ψ − ∇(x·ψ) with the harmonic ψ = (eˣ sin y, 0, 0)."""
    x, y = points[:, 0], points[:, 1]
    harmonic = np.exp(x) * np.sin(y)
    if physics is Physics.MEMBRANE:
        return harmonic[:, None]
    nu = POISSON / (1 + POISSON) if physics is Physics.PLANE_STRESS else POISSON
    field = [(3 - 4 * nu - x) * harmonic, -x * np.exp(x) * np.cos(y), 0 * x]
    return np.stack(field[: physics.components], 1)


@pytest.mark.parametrize(("kind", "physics"), MODELS)
def test_the_error_falls_at_the_rate_of_the_order(kind, physics):
    element, errors = ELEMENTS[kind], []
    degree = 1 + bool(element.between)
    coarse = {(2, 1): 8, (2, 2): 4, (3, 1): 5, (3, 2): 3}[element.dimension, degree]
    for cells in (coarse, 2 * coarse):
        mesh = lattice_mesh(kind, cells, bend=0.05)
        u = solve_inside(mesh, physics, equilibrium_field(mesh.points, physics))
        nodes, rule = mesh.blocks[0].nodes, element.fine_rule
        at = (rule.values @ mesh.points[nodes]).reshape(-1, element.dimension)
        miss = (rule.values @ u[nodes]).reshape(len(at), -1) - equilibrium_field(at, physics)
        volumes = (determinants(rule, mesh.points[nodes]) * rule.weights).ravel()
        errors.append(np.sqrt(volumes @ (miss**2).sum(1)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize("kind", SOLID_KINDS)
def test_the_sides_enclose_the_cell_and_mirroring_inverts_it(kind):
    element = ELEMENTS[kind]
    points = element.nodes + 0.03 * np.random.default_rng(0).standard_normal(element.nodes.shape)
    rule, flux = element.fine_rule, 0
    for side, nodes in element.sides:
        at = side.fine_rule.values @ points[nodes]
        flux += np.sum(area_vectors(side.fine_rule, points[None, nodes]) * at)
    volume = determinants(rule, points[None])[0] @ rule.weights
    assert flux == pytest.approx(element.dimension * volume)
    assert determinants(rule, points[None, element.mirrored])[0] @ rule.weights == pytest.approx(
        -volume
    )
