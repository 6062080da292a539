"""One contract for every local solver, against dense algebra."""

import numpy as np
import pytest

from ddmprgp.feti.factors import multifrontal
from ddmprgp.feti.local.dense import Explicit, Factored
from ddmprgp.feti.local.sparse import Sparse
from ddmprgp.parallel.serial_factor import library_factoriser
from subdomains.arrays import unknowns_of
from subdomains.fem.materials import Isotropic
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import rigid_modes, stiffness
from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.tiling import Grid


@pytest.mark.parametrize("kind", [Sparse, Factored, Explicit])
def test_schur_complement_and_its_generalised_inverse(comm, kind):
    box = Box((1, 2, 1.5), (3, 4, 3), "hex8")
    mesh = torn_box(box, Grid.whole(box, (1, 1, 1)).bricks()).mesh
    rng = np.random.default_rng(1)
    materials = [Isotropic(young, 0.3) for young in rng.uniform(1, 9, 36)]
    K = stiffness(mesh, Physics.ELASTICITY, materials, np.arange(36))
    outer = unknowns_of(np.union1d(mesh.groups["xmin"].nodes, mesh.groups["zmax"].nodes), 3).ravel()
    inner = np.setdiff1d(np.arange(K.shape[0]), outer)
    scale = K.diagonal()[::3].repeat(3) ** -0.5
    factorise = library_factoriser(comm) or multifrontal.factorise
    more = (np.arange(len(scale)) // 3, factorise) if kind is Sparse else ()
    local = kind(K, scale, outer, rigid_modes(mesh.points, Physics.ELASTICITY), *more)

    dense = K.toarray() * scale * scale[:, None]
    coupling = dense[np.ix_(inner, outer)]
    S = dense[np.ix_(outer, outer)] - coupling.T @ np.linalg.solve(
        dense[np.ix_(inner, inner)], coupling
    )
    x = rng.standard_normal((len(outer), 2))
    np.testing.assert_allclose(local.stiffness(x), S @ x, atol=1e-11)
    np.testing.assert_allclose(S @ local.flexibility(S @ x), S @ x, atol=1e-10)
    np.testing.assert_allclose(
        local.lumped_stiffness(x), dense[np.ix_(outer, outer)] @ x, atol=1e-12
    )

    loads = K @ rng.standard_normal((K.shape[0], 2))
    scaled = loads * local.scale
    u, solves = local.displace(scaled, local.condense(scaled))
    np.testing.assert_allclose(K @ (u * local.scale), loads, atol=1e-9)
    assert solves == 1


@pytest.mark.parametrize("kind", [Factored, Explicit])
@pytest.mark.parametrize(("jump", "is_single"), [(1, True), (1e6, False)])
def test_single_precision_is_refined_and_used_only_where_it_is_safe(kind, jump, is_single):
    box = Box((1, 1, 1), (5, 5, 5), "hex8")
    mesh = torn_box(box, Grid.whole(box, (1, 1, 1)).bricks()).mesh
    materials = [Isotropic(1, 0.3), Isotropic(jump, 0.3)]
    K = stiffness(mesh, Physics.ELASTICITY, materials, np.where(np.arange(125) == 62, 1, 0))
    outer = np.flatnonzero(np.isin(mesh.points, [0, 1]).any(1).repeat(3))
    scale = K.diagonal()[::3].repeat(3) ** -0.5
    local = kind(K, scale, outer, rigid_modes(mesh.points, Physics.ELASTICITY), single=True)
    assert local.is_single == is_single
    loads = scale[:, None] * (K @ np.random.default_rng(0).standard_normal((len(scale), 2)))
    u, _ = local.displace(loads, local.condense(loads))
    residual = local.scale * (K @ (u * local.scale)) - loads
    assert np.abs(residual).max() < 1e-10 * np.abs(loads).max()
