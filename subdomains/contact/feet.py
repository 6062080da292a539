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
_NO_WEIGHT = 1e-6  # what rounded coordinates leave on the far nodes of a face


class NearestFeet(NamedTuple):
    nodes: Ints  # (point, node of its foot's face)
    weights: Floats
    places: Floats
    normals: Floats
    distances: Floats
    gaps: Floats  # along the surface's normal, and negative behind it
    size: float  # of a face, in the mean


def nearest_feet(mesh_points: Floats, faces: list[Block], points: Floats) -> NearestFeet:
    numbers, (blocks,) = compacted([faces])
    facets, count = Surface(mesh_points[numbers], blocks), len(points)
    surface = SmoothSurface.whole(facets, rounding_error(mesh_points))
    guesses = cKDTree(facets.centres).query(points, range(1, min(_CANDIDATES, len(facets)) + 1))[1]
    tried = points.repeat(guesses.shape[1], axis=0)
    feet = project(surface, tried, 0 * tried, np.zeros(len(tried), bool), guesses.ravel())
    xi = facets.confined(feet.faces, feet.xi)
    places, normals = surface.at(feet.faces, xi)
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
