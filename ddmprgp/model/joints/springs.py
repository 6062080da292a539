"""Springs to the ground, as equations with a compliance.

On a surface, each acts on the mean displacement of a node's patch. So a uniform displacement meets
a uniform traction, on quadratic faces too.
"""

import numpy as np

from ddmprgp.case.schema import Spring
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints, sum_by, unit, unknowns_of
from subdomains.contact.patches import windows
from subdomains.contact.polygons import gauss_points
from subdomains.fem.geometry import area_vectors

_ORDER = 3  # of Gauss's rule on a patch
_SIDES = 6  # the ways in which a normal can point, as far as a node's patches are told apart


def spring_equations(domain: Domain, spring: Spring) -> Equations:
    """Collective."""
    comm, axes = domain.comm, domain.case.physics.components
    hosts, nodes, weights, vectors = _patches(domain, spring)
    if spring.normal:  # at an edge of the surface, each side has a spring of its own
        sides = np.abs(
            vectors + 1e-3 * np.abs(vectors).max(1, keepdims=True) * np.arange(axes)
        ).argmax(1)
        hosts = hosts * _SIDES + 2 * sides + (vectors[np.arange(len(sides)), sides] > 0)
    hosts, nodes, weights, vectors = comm.send(
        domain.copies.owners(hosts // _SIDES if spring.normal else hosts),
        hosts,
        nodes,
        weights,
        vectors,
    )
    names, patch = np.unique(hosts, return_inverse=True)
    areas = sum_by(patch, weights, len(names))
    total = float(comm.sum(areas.sum()))
    if total <= 0:
        raise agreed(domain.error(domain.key(spring), "it lies on the axis, and has no area."))
    weights = weights / np.where(areas > 0, areas, np.inf)[patch]
    points = sum_by(
        patch, weights[:, None] * domain.copies.at(nodes, domain.mesh.points), len(names)
    )
    if spring.normal:
        directions, rates = unit(sum_by(patch, vectors, len(names)))[:, None], [spring.normal]
    else:
        directions = np.tile(np.eye(axes)[list(spring.stiffness)], (len(names), 1, 1))
        rates = list(spring.stiffness.values())
    count, stiffness = (
        len(rates),
        np.outer(areas / (1 if spring.per_area else total), rates).ravel(),
    )
    rows = rows_of(
        domain,
        len(stiffness),
        unknowns_of(patch, count)[..., None],
        unknowns_of(nodes, axes)[:, None],
        weights[:, None, None] * directions[patch],
    )
    kept = np.flatnonzero(stiffness > 0)
    return Equations(
        spring.place,
        rows[kept],
        unknowns_of(names, count).ravel()[kept],
        np.zeros(len(kept)),
        compliances=1 / stiffness[kept],
        entry=spring,
        directions=directions.reshape(-1, axes)[kept],
        points=points.repeat(count, axis=0)[kept],
    )


def _patches(domain: Domain, spring: Spring) -> tuple[Ints, Ints, Floats, Floats]:
    """Lines of the node whose patch it is, a node, ∫ N over the patch, and its normal."""
    mesh, numbers = domain.mesh, domain.copies.numbers.astype(np.int64)
    coupling = domain.case.coupling_named(spring.on)
    if coupling:
        copies = domain.references.copies_of(coupling)[0]
    else:
        group = domain.group(spring, "faces" if spring.normal or spring.per_area else "nodes")
        copies = group.nodes[domain.copies.owned[group.nodes]]
    if coupling or not domain.comm.any(len(group.faces) > 0):
        return numbers[copies], numbers[copies], np.ones(len(copies)), 0 * mesh.points[copies]
    found = [(numbers[:0], numbers[:0], np.empty(0), mesh.points[:0])]
    for block in mesh.face_blocks(group.faces):
        owners, xi, weights = gauss_points(windows(block.element), _ORDER)
        rule, corners = block.element.at(xi, weights), mesh.points[block.nodes]
        vectors, width = area_vectors(rule, corners), block.nodes.shape[1]
        places = (rule.values @ corners).reshape(-1, corners.shape[2])
        vectors = vectors * domain.case.girth(places).reshape(len(corners), -1, 1)
        shapes = (np.eye(width)[owners, :, None] * rule.values[:, None]).reshape(len(xi), -1)
        hosts, nodes = np.broadcast_arrays(
            numbers[block.nodes][..., None], numbers[block.nodes][:, None]
        )
        sizes = np.linalg.norm(vectors, axis=2) @ shapes
        whole = (np.eye(width)[owners].T @ vectors).repeat(width, axis=1)
        found.append((hosts.ravel(), nodes.ravel(), sizes.ravel(), whole.reshape(hosts.size, -1)))
    hosts, nodes, sizes, vectors = map(np.concatenate, zip(*found, strict=True))
    return hosts, nodes, sizes, vectors
