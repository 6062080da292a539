"""What a surface sees when it looks at another, or at an obstacle: gaps, point by point.

Contact is the condition  gap − normal · (own displacement − the other's) ≥ 0  at every point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, unit
from subdomains.contact.obstacles import Shape
from subdomains.contact.overlap import FACING, Facing
from subdomains.contact.projection import project
from subdomains.contact.smooth import Fit, SmoothSurface

INSIDE = 1e-4  # an overshoot that rounded coordinates explain, where two rims are flush
_AS_FLAT = 1.02  # curvatures within this ratio count as equal
_NO_TURN = 1e-10  # radians across a whole surface, which are rounding error
_DESCENDING = 0.03  # the slope of the gap across a rim, from which that rim is what touches
_CANDIDATES = 6  # nearest faces; those of a thin part's far side are among them


@dataclass(frozen=True)
class Sight:
    """Points of the surface that looks, and what lies opposite each."""

    faces: Ints
    xi: Floats
    points: Floats
    normals: Floats  # of the contact, pointing away from the surface that looks
    gaps: Floats
    overshoots: Floats  # beyond the other's rim, in its faces; infinite if nothing is opposite
    leads: Mask  # whether the normal is the surface's own
    own_normals: Floats
    other_normals: Floats
    other_faces: Ints
    nodes: Ints  # (point, node) of its face, and then of the opposite one
    weights: Floats  # (point, node): their shape functions, the opposite ones negated

    def only(self, chosen: Mask | Ints) -> "Sight":
        return Sight(**{name: part[chosen] for name, part in vars(self).items()})

    def relative(self, field: Floats) -> Floats:
        """The surface's value of a nodal field, less the other side's."""
        return np.einsum("pn,pna->pa", self.weights, field[self.nodes])

    def gaps_after(self, displacement: Floats) -> Floats:
        return self.gaps - np.einsum("pa,pa->p", self.normals, self.relative(displacement))


class Outlook(Protocol):
    own: SmoothSurface
    other: SmoothSurface | None  # None for an obstacle

    def at(self, faces: Ints, xi: Floats, guesses: Ints | None = None) -> Sight:
        """guesses are faces of the other side that lie about opposite."""


class ObstacleOutlook:
    def __init__(self, own: SmoothSurface, shape: Shape) -> None:
        self.own, self._shape = own, shape
        self.other: SmoothSurface | None = None

    def at(self, faces: Ints, xi: Floats, guesses: Ints | None = None) -> Sight:
        points, own_normals = self.own.at(faces, xi)
        gaps, normals = self._shape.gap_and_normal(points)
        return Sight(
            faces=faces,
            xi=xi,
            points=points,
            normals=-normals,
            gaps=gaps,
            overshoots=np.zeros(len(faces)),
            leads=np.zeros(len(faces), bool),
            own_normals=own_normals,
            other_normals=normals,
            other_faces=np.zeros(len(faces), np.intp),
            nodes=self.own.facets.nodes[faces],
            weights=self.own.facets.shapes(faces, xi),
        )


class Clearance(NamedTuple):
    """A gap that holds in place of the mesh's, wherever the search found two faces opposite."""

    gap: float
    is_facing: Mask  # of each face of the side that looks
    up_to: float = np.inf  # a wider gap stays


class PairOutlook:
    def __init__(
        self,
        own: SmoothSurface,
        other: SmoothSurface,
        leads: Mask,
        is_partner: Mask,
        clearance: Clearance | None = None,
    ) -> None:
        """leads (own region, other region) says where the normal is this side's.

        is_partner marks the other's faces that the search found to face this side.
        """
        self.own, self._other, self._leads, self._is_partner = own, other, leads, is_partner
        self.other: SmoothSurface | None = other
        self._clearance = clearance

    def at(self, faces: Ints, xi: Floats, guesses: Ints | None = None) -> Sight:
        own, other = self.own, self._other
        points, own_normals = own.at(faces, xi)
        if guesses is None:
            guesses = self._nearest_opposed(points, own_normals)
        leads = self._leads[own.region_of[faces], other.region_of[guesses]]
        feet = project(other, points, own_normals, leads, guesses)
        targets, other_normals = other.at(feet.faces, feet.xi)
        normals = np.where(leads[:, None], own_normals, -other_normals)
        is_opposed = np.einsum("pa,pa->p", own_normals, other_normals) < FACING
        shapes = own.facets.shapes(faces, xi), -other.facets.shapes(feet.faces, feet.xi)
        gaps = np.einsum("pa,pa->p", targets - points, normals)
        if self._clearance:
            gap, is_facing, up_to = self._clearance
            gaps[is_facing[faces] & self._is_partner[feet.faces] & (gaps <= up_to)] = gap
        return Sight(
            faces=faces,
            xi=xi,
            points=points,
            normals=normals,
            gaps=gaps,
            overshoots=np.where(is_opposed, feet.overshoots, np.inf),
            leads=leads,
            own_normals=own_normals,
            other_normals=other_normals,
            other_faces=feet.faces,
            nodes=np.hstack([own.facets.nodes[faces], other.facets.nodes[feet.faces]]),
            weights=np.hstack(shapes),
        )

    @cached_property
    def _tree(self) -> "object":
        from scipy.spatial import cKDTree  # slow to import, and obstacles do without

        return cKDTree(self._other.facets.centres)

    def _nearest_opposed(self, points: Floats, normals: Floats) -> Ints:
        facets = self._other.facets
        ranks = range(1, min(_CANDIDATES, len(facets)) + 1)
        distances, faces = self._tree.query(points, ranks)  # type: ignore[attr-defined]
        is_opposed = np.einsum("pka,pa->pk", facets.normals[faces], normals) < FACING
        handicaps = np.where(is_opposed, np.where(self._is_partner[faces], 1, 1e3), 1e6)
        costs = (distances + facets.sizes[faces[:, :1]]) * handicaps
        return faces[np.arange(len(faces)), costs.argmin(1)]


def rim_touches(slave: SmoothSurface, master: SmoothSurface, facing: Facing) -> Floats:
    """(side, descends, slave's region, master's region), for `slave_leads`.

    Those of several parts of a pair combine by their maximum.
    """
    of_slave = _rim_closeness(slave, master, facing.slaves, facing.masters)
    of_master = _rim_closeness(master, slave, facing.masters, facing.slaves)
    return np.stack([of_slave, of_master.swapaxes(1, 2)])


def slave_leads(slave: Fit, master: Fit, touches: Floats) -> Mask:
    """(slave's region, master's region): whether the contact's normal is the slave's.

    It is the flatter side's, unless that side touches with its rim. So sliding along a plane is
    exactly free, and a tip or an edge is pushed square off the other.
    """
    curvatures = slave.curvatures[:, None], master.curvatures
    is_larger = slave.areas[:, None] > _AS_FLAT * master.areas
    flat = _NO_TURN / slave.areas.sum() ** (1 / slave.elements[0].dimension)
    is_flatter = _AS_FLAT * curvatures[0] + flat < curvatures[1]
    is_rounder = _AS_FLAT * curvatures[1] + flat < curvatures[0]
    of_slave, of_master = touches[:, 1] > touches[:, 0]
    return np.where(of_slave != of_master, of_master, is_flatter | (~is_rounder & is_larger))


def _rim_closeness(own: SmoothSurface, other: SmoothSurface, faces: Ints, guesses: Ints) -> Floats:
    """(descends, own region, other region): minus the least gap on the rim.

    The rim descends where the gap still falls across it.
    """
    facets = own.facets
    result = np.full((2, len(own.regions), len(other.regions)), -np.inf)
    keys = faces * len(other.regions) + other.region_of[guesses]
    once = np.unique(keys, return_index=True)[1]
    pairs, edges = np.nonzero(((own.neighbours < 0) & facets.has_edge)[faces[once]])
    if len(pairs) == 0:
        return result
    faces, guesses = faces[once][pairs], guesses[once][pairs]
    ends = facets.edge_coordinates(faces, edges)
    xi = np.concatenate([ends[:, 0], ends.mean(1), ends[:, 1]])
    chords = np.subtract(*facets.points[facets.edge_ends[faces, edges].T])
    faces = np.tile(faces, 3)
    guesses = np.tile(guesses, 3)
    chords = unit(np.tile(chords, (3, 1)))
    everywhere = np.ones(len(other.facets), bool)
    sight = PairOutlook(own, other, result[0] > 0, everywhere).at(faces, xi, guesses)
    outwards = sight.points - facets.centres[faces]
    for way in (chords, sight.own_normals):
        outwards -= way * np.sum(outwards * way, 1, keepdims=True)
    descends = np.sum(unit(outwards) * sight.other_normals, 1) < -_DESCENDING
    # Of two edges that meet in the nearest point, one that descends decides.
    closeness = descends * 1e-6 * facets.sizes[faces] - sight.gaps
    places = 1 * descends, own.region_of[faces], other.region_of[sight.other_faces]
    np.maximum.at(result, places, np.where(sight.overshoots <= INSIDE, closeness, -np.inf))
    return result
