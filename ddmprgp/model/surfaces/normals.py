"""The normals of a group's smooth surface at its nodes."""

import numpy as np

from ddmprgp.model.domain import Domain, Entry
from ddmprgp.model.surfaces.own import on_box
from ddmprgp.model.surfaces.search import SpreadSurface, own_window
from subdomains.arrays import Floats, Ints
from subdomains.contact.smooth import MOST_FANS
from subdomains.mesh.box import Box


def spread_surface(domain: Domain, entry: Entry) -> SpreadSurface:
    """Collective. Of a group that has faces."""
    box = domain.case.mesh
    if isinstance(box, Box):
        faces = domain.group(entry, "faces").faces
        return SpreadSurface(domain.copies, on_box(domain.comm.rank, box, domain.torn, faces))
    assert entry.on
    return SpreadSurface(domain.copies, domain.surfaces.parts[entry.on])


def nodal_normals(domain: Domain, entry: Entry) -> list[tuple[Ints, Floats]]:
    """Collective. Copies and their outward normals. A node on an edge is in several parts."""
    copies = domain.group(entry, "faces").nodes
    window, axes = own_window(spread_surface(domain, entry)), domain.mesh.points.shape[1]
    nodes, normals = np.empty(0, np.int64), np.empty((0, axes))
    if window:
        numbers, surface, role = window
        chosen = surface.facets.is_real & role.is_kept[surface.facets.nodes]
        fans, fan = np.unique(surface.fans[chosen], return_inverse=True)
        nodes, normals = numbers[fans // MOST_FANS], np.zeros((len(fans), axes))
        np.add.at(normals, fan, surface.lattice_normals[:, : surface.facets.width][chosen])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    at, normals = domain.copies.directory(nodes, normals).lookup(domain.copies.numbers[copies])
    turns = np.arange(len(at)) - np.searchsorted(at, at)
    most = int(domain.comm.max(turns.max(initial=0)))
    return [(copies[at[turns == turn]], normals[turns == turn]) for turn in range(most + 1)]
