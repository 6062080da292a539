"""What rank 0 finds out about the surfaces of a mesh file, while it holds that whole."""

from dataclasses import dataclass

import numpy as np

from ddmprgp.case.schema import Case
from subdomains.arrays import Ints
from subdomains.contact.meeting import compacted
from subdomains.contact.smooth import Fit, SmoothSurface
from subdomains.contact.surface import Surface
from subdomains.fem.physics import Physics
from subdomains.mesh.checks import MAX_SIDES
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.names import group_for
from subdomains.mesh.shares import Marked
from subdomains.mesh.topology import Topology

# Keys that no group's name can be: the whole mesh's surface, and what the contacts leave of it.
OUTER, REST = 0, 1
SurfaceKey = str | int


@dataclass(frozen=True)
class Survey:
    """Every rank gets it."""

    fits: dict[SurfaceKey, Fit]
    slaves: dict[str, int]  # which side of each pair and tie, by its place
    rounding: float  # the relative error with which the mesh's coordinates were written


def fitted_surfaces(
    case: Case, mesh: Mesh, topology: Topology, rounding: float, sides: dict[str, Ints]
) -> tuple[dict[SurfaceKey, Fit], dict[SurfaceKey, Marked]]:
    """Those of the contacts, by the names of their groups, and any others that the case needs.

    sides has the faces of the pairs' and ties' sides.
    """
    names = [support.on for support in case.supports if support.normal is not None]
    if case.physics is not Physics.MEMBRANE:
        names += [obstacle.on for obstacle in case.obstacles if obstacle.on]
    groups = {name: group_for(mesh.groups, name, "faces") for name in names}
    wanted: dict[SurfaceKey, Ints] = {name: group.faces for name, group in groups.items() if group}
    wanted = {
        side.on: sides[side.on] for own in case.pairs_and_ties() for side in own.sides
    } | wanted
    if case.refine:
        taken = np.concatenate([[-1], *(faces @ [MAX_SIDES, 1] for faces in wanted.values())])
        wanted[REST] = topology.outer[~np.isin(topology.outer @ [MAX_SIDES, 1], taken)]
    fits, marked = {}, {}
    for key, faces in wanted.items():
        if len(faces):
            fits[key], marked[key] = _fitted(mesh, faces, rounding, bool(case.refine))
    if sides:
        elements = {side: None for block in mesh.blocks for side, _ in block.element.sides}
        fits[OUTER] = Fit(tuple(elements), [], 0, np.empty(0), np.empty(0))
        marked[OUTER] = Marked(topology.outer, np.zeros(len(topology.outer), np.intp))
    return fits, marked


def _fitted(mesh: Mesh, faces: Ints, rounding: float, keeps_shape: bool) -> tuple[Fit, Marked]:
    located = mesh.located_face_blocks(faces)
    numbers, (blocks,) = compacted([[block for block, _ in located]])
    surface = SmoothSurface.whole(Surface(mesh.points[numbers], blocks), rounding)
    faces = faces[np.concatenate([positions for _, positions in located])]
    lattices = surface.lattice_points if keeps_shape else None
    return surface.fit, Marked(faces, surface.region_of, lattices)
