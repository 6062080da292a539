"""Finding the point of a surface that lies opposite a given point."""

from dataclasses import dataclass

import numpy as np

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.smooth import SmoothSurface
from subdomains.contact.surface import area_vectors_of, cross

MOST_STEPS = 16  # enough to cross a few faces, and then converge
_SETTLED = 1e-5  # Newton's step in reference coordinates; what is left after it is far less
_LOST = 1e-2  # a last step larger than this has found nothing
_MARGIN = 0.5  # beyond a face, up to which its polynomials still say where a point is


@dataclass(frozen=True)
class Feet:
    faces: Ints
    xi: Floats  # reference coordinates
    overshoots: Floats  # beyond the surface's rim, in those coordinates; infinite if not found


def project(
    surface: SmoothSurface, points: Floats, rays: Floats, has_ray: Mask, faces: Ints
) -> Feet:
    """Along its ray if a point has one, and else along the surface's own normal.

    This is Newton's method, which starts on the given faces and walks across smooth edges.
    """
    facets = surface.facets
    faces, xi, came_from = faces.copy(), facets.middles(faces), np.full(len(faces), -1)
    overshoots = np.zeros(len(faces))
    moving = np.arange(len(faces))
    for _ in range(MOST_STEPS):
        face = faces[moving]
        feet, tangents = surface.nearly_at(face, xi[moving])
        ways = np.where(has_ray[moving, None], rays[moving], area_vectors_of(tangents))
        wanted = xi[moving] + _newton_step(points[moving] - feet, tangents, ways)
        beyond = facets.beyond_edges(face, wanted)
        across = surface.neighbours[face]
        # Going back would never end where two facets leave a wedge that is over neither.
        onwards = np.where((across >= 0) & (across != came_from[moving, None]), beyond, 0)
        confined = facets.confined(face, wanted, _MARGIN)
        steps = np.abs(confined - xi[moving]).max(1)
        # A rough guess says little about which side of a near edge the foot is on.
        walks = onwards.max(1) > 1e-9 + 0.2 * steps
        overshoots[moving] = np.where(across < 0, beyond, 0).max(1).clip(0)
        xi[moving] = confined
        walkers = moving[walks]
        came_from[walkers] = face[walks]
        faces[walkers] = across[walks, onwards[walks].argmax(1)]
        xi[walkers] = facets.middles(faces[walkers])
        is_lost = walks | (steps > _LOST) | (onwards.max(1) > _MARGIN)
        overshoots[moving[is_lost | (beyond.max(1) > 2 * _MARGIN)]] = np.inf
        moving = moving[walks | (steps > _SETTLED)]
        if len(moving) == 0:
            break
    return Feet(faces, xi, overshoots)


def _newton_step(misses: Floats, tangents: Floats, ways: Floats) -> Floats:
    """Solves miss = step · tangents + distance · way for the step, by Cramer's rule."""
    if misses.shape[1] == 2:
        duals = (ways[:, ::-1] * (1, -1))[:, None]
    else:
        duals = np.stack([cross(tangents[:, 1], ways), cross(ways, tangents[:, 0])], 1)
    determinants = np.einsum("pa,pa->p", duals[:, 0], tangents[:, 0])
    steps = np.einsum("pka,pa->pk", duals, misses)
    return steps / np.where(determinants == 0, np.inf, determinants)[:, None]
