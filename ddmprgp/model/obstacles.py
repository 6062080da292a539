"""The case's obstacles, as one inequality a node.

A uniform pressure pulls at the corners of a quad8 face, which nodal inequalities could not do. A
surface with such faces gets mortar rows instead, as does any whose nodes lack areas that it needs.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ddmprgp.case.schema import Obstacle
from ddmprgp.model.contact import Contact, Geometry, Midsides
from ddmprgp.model.domain import Domain
from ddmprgp.model.mortar import integrated, mortar_contact, supported_nodes
from ddmprgp.model.supports import Supports
from ddmprgp.model.surfaces.normals import spread_surface
from ddmprgp.model.surfaces.search import obstacle_meeting
from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.obstacles import Cylinder, Plane, Shape, Sphere, moved
from subdomains.contact.rows import Rows
from subdomains.fem.loads import over_faces
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box
from subdomains.mesh.mesh import Block, Group


def obstacle_contact(
    domain: Domain, supports: Supports, obstacle: Obstacle, time: float
) -> Contact:
    """Collective. One that moves is where it is at this time."""
    motion, times = obstacle.motion_at(time), [time] if obstacle.motion else []
    if motion:
        obstacle = replace(obstacle, shape=moved(obstacle.shape, motion))
    comm, group = domain.comm, domain.group(obstacle)
    copies, areas = _nodes_and_areas(domain, group)
    nodes, points = domain.torn.numbers[copies], domain.mesh.points[copies]
    with comm.together():
        gaps, normals = gaps_and_normals(domain.case.physics, obstacle.shape, points)
    cause = "the node at {point} lies at the obstacle's very centre."
    domain.refuse_if(obstacle.place, cause, points[np.isnan(gaps)])
    rows = Rows.at_nodes(nodes, points, domain.nodes, -normals, gaps, areas)
    description = {"on": obstacle.on, **_described(obstacle.shape)}

    blocks = domain.mesh.face_blocks(group.faces)
    needs_patches = comm.any(any(_needs_patches(domain, obstacle, block) for block in blocks))
    nodes_suffice = domain.case.physics is Physics.MEMBRANE or (
        isinstance(domain.case.mesh, Box)
        and isinstance(obstacle.shape, Plane)
        and not needs_patches
    )
    is_loose = ~_is_on_faces(domain, blocks)[copies] if needs_patches else areas <= 0
    if obstacle.stiffness:
        cause = "the node at {point} has no area for a pressure to act on. Name a surface."
        domain.refuse_if(f"{obstacle.place}.stiffness", cause, points[is_loose])
    has_geometry = not nodes_suffice and comm.any(len(blocks) > 0)
    meeting, own_nodes = None, np.empty(0, np.int64)
    if has_geometry:
        surface = spread_surface(domain, obstacle)
        meeting, own_nodes = obstacle_meeting(surface, obstacle.shape), np.unique(surface.own.nodes)
    if needs_patches:
        (found,) = integrated(domain, supports, [meeting], times)
        contact = mortar_contact(domain, obstacle, description, found, own_nodes)
        rows = contact.rows.then(rows.only(is_loose))
        if obstacle.motion:  # it slips past the nodes that supports keep still
            rows.locked[obstacle.motion.travel(obstacle.motion.times(0), rows.points) != 0] = False
        return replace(contact, rows=rows, shape=obstacle.shape, motion=motion)

    geometry = None
    supported = supported_nodes(domain, supports, meeting, times) if has_geometry else None
    if meeting and supported:
        geometry = Geometry(meeting, supported, np.arange(len(meeting.numbers)))
    return Contact(
        place=obstacle.place,
        description=description,
        law=obstacle.friction,
        rows=rows,
        has_geometry=has_geometry,
        geometry=geometry,
        surface_nodes=own_nodes,
        shape=obstacle.shape,
        motion=motion,
        stiffness=obstacle.stiffness,
        is_nodal=True,
        midsides=_midsides(domain, blocks, nodes),
    )


def gaps_and_normals(physics: Physics, shape: Shape, points: Floats) -> tuple[Floats, Floats]:
    """The normals point out of the obstacle, and have one entry a component of the displacement."""
    in_space = np.pad(points, ((0, 0), (0, 1))) if physics is Physics.MEMBRANE else points
    gaps, normals = shape.gap_and_normal(in_space)
    return np.where(normals.any(1), gaps, np.nan), normals[:, -physics.components :]


def _needs_patches(domain: Domain, obstacle: Obstacle, faces: Block) -> bool:
    element, physics = faces.element, domain.case.physics
    if physics is Physics.AXISYMMETRIC:  # a node on the axis has little area or none
        return True
    return element.pulls_at_corners or (element.spares_corners and obstacle.stiffness is not None)


def _described(shape: Shape) -> dict[str, Any]:
    if not isinstance(shape, Plane | Sphere | Cylinder):
        return {}
    numbers = {key: np.array(value).tolist() for key, value in asdict(shape).items()}
    return {type(shape).__name__.lower(): numbers}


def _nodes_and_areas(domain: Domain, group: Group) -> tuple[Ints, Floats]:
    """The copies whose rows this rank gives. Of a solid region, only the surface can touch."""
    copies = group.nodes[domain.copies.owned[group.nodes]]
    is_region = domain.comm.any(len(group.cells) > 0)
    if is_region and domain.case.physics is Physics.MEMBRANE:
        return copies, domain.copies.sum(domain.nodal_volumes(group.cells))[copies]
    if is_region:
        copies = copies[_is_on_faces(domain, domain.mesh.face_blocks(group.faces))[copies]]
    areas = over_faces(domain.mesh, group.faces, domain.case.girth, 1)[:, 0]
    return copies, domain.copies.sum(areas)[copies]


def _is_on_faces(domain: Domain, blocks: list[Block]) -> Mask:
    """Collective. For each copy."""
    on_faces = np.zeros(len(domain.mesh.points))
    for block in blocks:
        on_faces[block.nodes] = 1
    return domain.copies.sum(on_faces) > 0


def _midsides(domain: Domain, blocks: list[Block], nodes: Ints) -> Midsides | None:
    edges = [np.empty((0, 3), np.int64)]
    for block in blocks:
        if block.element.spares_corners:
            first = block.element.corners
            triples = [(first + i, *ends) for i, ends in enumerate(block.element.between)]
            edges.append(domain.torn.numbers[block.nodes[:, triples]].reshape(-1, 3))
    known = np.concatenate(edges)
    if not domain.comm.any(len(known) > 0):
        return None
    rows, corners = domain.copies.directory(known[:, 0], known[:, 1:]).lookup(nodes)
    rows, first_found = np.unique(rows, return_index=True)
    return Midsides(rows, corners[first_found])
