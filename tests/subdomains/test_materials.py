"""Materials, and that stiffness and stress need no more of one than its tensor."""

import numpy as np
import pytest
from lattices import lattice_mesh

from subdomains.fem.materials import Anisotropic, Isotropic, Membrane, first_alike
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import stiffness
from subdomains.fem.stress import stresses

VOIGT = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
# From stresses to engineering strains, as xx, yy, zz, xy, yz, xz.
COMPLIANCE = np.diag(1 / np.array([10, 4, 2, 1.5, 0.7, 1.1]))
COMPLIANCE[:3, :3] -= [[0, 0.03, 0.02], [0.03, 0, 0.06], [0.02, 0.06, 0]]
MODELS = [
    ("hex8", Physics.ELASTICITY),
    ("tet10", Physics.ELASTICITY),
    ("quad4", Physics.PLANE_STRAIN),
    ("tri6", Physics.PLANE_STRESS),
]


def orthotropic():
    return Anisotropic(tuple(map(tuple, np.linalg.inv(COMPLIANCE))))


@pytest.mark.parametrize(("kind", "physics"), MODELS)
def test_an_orthotropic_unit_cube_under_a_uniform_stress(kind, physics):
    mesh, axes = lattice_mesh(kind, 3, jitter=0.1), physics.dimension
    stress = np.array([3.0, -1, 2, 0.5, -0.8, 1.3])
    if axes == 2:
        stress[[2, 4, 5]] = 0
    if physics is Physics.PLANE_STRAIN:
        stress[2] = -(COMPLIANCE[2] @ stress) / COMPLIANCE[2, 2]
    strain = (COMPLIANCE @ stress * [1, 1, 1, 0.5, 0.5, 0.5])[VOIGT][:axes, :axes]
    spin = np.triu(np.ones((axes, axes))) - np.tril(np.ones((axes, axes)))
    u = mesh.points @ (strain + spin)

    means, sums = stresses(mesh, physics, u[None], [orthotropic()])
    around = np.bincount(mesh.blocks[0].nodes.ravel())[:, None]
    assert np.abs(np.vstack([means[0], sums[0] / around]) - stress).max() < 1e-11

    forces = (stiffness(mesh, physics, [orthotropic()]) @ u.ravel()).reshape(u.shape)
    assert np.abs(np.delete(forces, mesh.groups["boundary"].nodes, 0)).max() < 1e-11
    # The first moment of the nodal forces is the stress times the volume.
    np.testing.assert_allclose(forces.T @ mesh.points, stress[VOIGT][:axes, :axes], atol=1e-11)


def test_each_cell_takes_its_own_material():
    mesh, physics = lattice_mesh("hex8", 2), Physics.ELASTICITY
    materials, material_of = [Isotropic(3, 0.2), orthotropic()], np.array([0, 1, 1, 0, 1, 1, 1, 1])
    u = mesh.points * [1, 0, 0]
    columns = np.array([material.tensor(physics)[0, 0, 0, 0] for material in materials])
    xx = columns[material_of]
    means, sums = stresses(mesh, physics, u[None], materials, material_of)
    np.testing.assert_allclose(means[0, :, 0], xx)
    np.testing.assert_allclose(
        sums[0, :, 0], np.bincount(mesh.blocks[0].nodes.ravel(), xx.repeat(8))
    )
    K = stiffness(mesh, physics, materials, material_of)
    assert u.ravel() @ (K @ u.ravel()) == pytest.approx(xx.mean())


def test_only_equal_materials_are_alike():
    materials = [Isotropic(1, 0), Membrane(1), Isotropic(1, 0.3), Isotropic(1.0, 0.0)]
    assert first_alike(materials) == [0, 1, 2, 0]


def test_only_a_confined_rubber_dents_more_easily_than_its_diagonal_says():
    rubber = Isotropic(1, 0.49)
    assert rubber.denting_factor(Physics.PLANE_STRAIN) == pytest.approx(6 / 53)
    assert rubber.denting_factor(Physics.PLANE_STRESS) == 1
    assert Isotropic(1, 0.3).denting_factor(Physics.ELASTICITY) == 1
