"""The points of a surface that are nearest to given ones."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from subdomains.arrays import Floats, Ints
from subdomains.contact.meeting import compacted
from subdomains.contact.projection import project
from subdomains.contact.rounding import rounding_error
from subdomains.contact.smooth import SmoothSurface
from subdomains.contact.surface import Surface
from subdomains.mesh.mesh import Block

_CANDIDATES = 4  # faces to start from, since the way to a foot does not cross a sharp edge
_STEPS = 4  # from the smooth surface to a facet
_NO_WEIGHT = 1e-6  # what rounded coordinates leave on the far nodes of a face


class NearestFeet(NamedTuple):
    nodes: Ints  # (point, node of its foot's face)
    weights: Floats
    places: Floats
    normals: Floats
    distances: Floats
    gaps: Floats  # along the surface's normal, and negative behind it
    size: float  # of a face, in the mean


def nearest_feet(
    mesh_points: Floats, faces: list[Block], points: Floats, on_facets: bool
) -> NearestFeet:
    """On the faces as they are meshed, or else on the smooth surface through their nodes."""
    numbers, (blocks,) = compacted([faces])
    facets, count = Surface(mesh_points[numbers], blocks), len(points)
    surface = SmoothSurface.whole(facets, rounding_error(mesh_points))
    guesses = cKDTree(facets.centres).query(points, range(1, min(_CANDIDATES, len(facets)) + 1))[1]
    tried = points.repeat(guesses.shape[1], axis=0)
    feet = project(surface, tried, 0 * tried, np.zeros(len(tried), bool), guesses.ravel())
    xi = facets.confined(feet.faces, feet.xi)
    places, normals = surface.at(feet.faces, xi)
    if on_facets:
        xi = _nearest_on_facets(facets, feet.faces, xi, tried)
        places = facets.interpolate(facets.points, feet.faces, xi)
    distances = np.linalg.norm(places - tried, axis=1).reshape(guesses.shape)
    best = np.arange(count) * guesses.shape[1] + distances.argmin(1)
    weights = facets.shapes(feet.faces[best], xi[best])
    weights *= np.abs(weights) > _NO_WEIGHT
    weights /= weights.sum(1, keepdims=True)
    return NearestFeet(
        numbers[facets.nodes[feet.faces[best]]],
        weights,
        places[best],
        normals[best],
        distances.min(1),
        np.einsum("pa,pa->p", points - places[best], normals[best]),
        float(facets.sizes.mean()),
    )


def _nearest_on_facets(facets: Surface, faces: Ints, xi: Floats, points: Floats) -> Floats:
    """The best of the places within each face, from a start near it, and along its edges."""

    def at(places: Floats) -> Floats:
        return facets.interpolate(facets.points, faces, places)

    def step(places: Floats, ways: Floats) -> Floats:
        """Gauss and Newton's, along these (point, way). Central differences are exact here."""
        slopes = np.stack([at(places + w / 2) - at(places - w / 2) for w in ways.swapaxes(0, 1)], 1)
        misses = (points - at(places))[..., None]
        return np.linalg.solve(slopes @ slopes.swapaxes(1, 2), slopes @ misses)[..., 0]

    for _ in range(_STEPS):
        xi = facets.confined(faces, xi + step(xi, np.tile(np.eye(xi.shape[1]), (len(xi), 1, 1))))
    found = [xi]
    for edge in range(facets.has_edge.shape[1] * (facets.axes == 3)):
        edges = edge * facets.has_edge[faces, edge]
        start, end = facets.edge_coordinates(faces, edges).swapaxes(0, 1)
        share, way = np.full((len(xi), 1), 0.5), end - start
        for _ in range(_STEPS):
            share = (share + step(start + share * way, way[:, None])).clip(0, 1)
        found.append(start + share * way)
    best = np.argmin([np.linalg.norm(at(places) - points, axis=1) for places in found], 0)
    return np.array(found)[best, np.arange(len(xi))]
