"""The smooth surface that a mesh's nodes lie on, of which its faces are only facets.

On a plane, sphere, cylinder or cone it is that shape. Elsewhere it is the quadratic faces
themselves, or linear faces whose edges are bent to agree with the normals at their ends.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, sum_by, unit
from subdomains.contact.obstacles import Plane
from subdomains.contact.polynomials import (
    monomials,
    monomials_and_slopes,
    quadratic,
    shape_coefficients,
)
from subdomains.contact.regions import Region, find_regions, is_bent
from subdomains.contact.rounding import position_error
from subdomains.contact.surface import Surface, area_vectors_of
from subdomains.fem.elements import Element

SMOOTH = np.cos(np.radians(40))  # freely formed faces that meet at a larger angle form an edge
TANGENT = np.cos(np.radians(1))  # and so do fitted ones, whose normals are exact
MOST_FANS = 8  # smooth pieces of surface that meet at one node
_GUESSED = 0.25  # the error of a bent edge, as a share of its sag


@dataclass(frozen=True)
class Fit:
    """What only a whole surface tells about its regions. With it, a part can be smoothed alone."""

    elements: tuple[Element, ...]  # of its faces
    regions: list[Region]  # with no faces
    rounded: float  # how far rounding may have moved a node
    areas: Floats
    curvatures: Floats  # the mean of about the larger principal one


class SmoothSurface:
    """Points on it are given by faces (point) and their reference coordinates (point, way)."""

    def __init__(self, facets: Surface, fit: Fit, region_of: Ints) -> None:
        self.facets, self.fit, self.region_of, self.regions = facets, fit, region_of, fit.regions
        primitives = [region.primitive for region in self.regions]
        self.is_fitted = np.array([shape is not None for shape in primitives])[self.region_of]
        self.is_planar = np.array([isinstance(s, Plane) for s in primitives])[self.region_of]
        self._is_curved = is_bent(facets, fit.rounded).any(1)

        meshed = self._meshed_lattice()
        self._coefficients = self._polynomials(meshed)
        self._offsets = self._nodal_offsets(meshed)
        self.lattice_points = self._bent_lattice(meshed)  # (face, lattice point, axis)
        self._coefficients = self._polynomials(self.lattice_points)
        self.lattice_normals = self._lattice_normals()
        # How far each facet lies from the surface, and how well that surface is known.
        self.sags = np.linalg.norm(self.lattice_points - meshed, axis=2).max(1)
        self.errors = self._errors(fit.rounded)

    @classmethod
    def whole(cls, facets: Surface, rounding: float) -> "SmoothSurface":
        """rounding is that of the mesh's coordinates."""
        regions, region_of = find_regions(facets, rounding), np.empty(len(facets), np.intp)
        for number, region in enumerate(regions):
            region_of[region.faces] = number
        bare = [replace(region, faces=np.empty(0, np.intp)) for region in regions]
        areas = sum_by(region_of, facets.areas, len(regions))
        rounded = position_error(facets.points, rounding)
        surface = cls(
            facets, Fit(tuple(facets.elements), bare, rounded, areas, 0 * areas), region_of
        )
        surface.fit = replace(surface.fit, curvatures=surface._curvatures())
        return surface

    def at(self, faces: Ints, xi: Floats) -> tuple[Floats, Floats]:
        """The points, and the outward normals there."""
        points, tangents = self.nearly_at(faces, xi)
        normals = unit(area_vectors_of(tangents))
        for chosen, gaps, exact in self._on_primitives(faces, points):
            if self._offsets is not None:
                powers = monomials(xi[chosen])
                gaps -= np.einsum("pm,pm->p", powers, self._offsets[faces[chosen]])
            points[chosen] -= gaps[:, None] * exact
            normals[chosen] = exact * np.sign(np.sum(exact * normals[chosen], 1, keepdims=True))
        return points, normals

    def nearly_at(self, faces: Ints, xi: Floats) -> tuple[Floats, Floats]:
        """The points and tangents (point, way, axis) of a quadratic fit to each face."""
        values = monomials_and_slopes(xi) @ self._coefficients[faces]
        return values[:, 0] + self.facets.centres[faces], values[:, 1:]

    def normals_through(self, faces: Ints, points: Floats, rough: Floats) -> Floats:
        """On fitted faces, the normals whose lines pass through the points. Else the rough ones."""
        normals = rough.copy()
        for chosen, _, exact in self._on_primitives(faces, points):
            normals[chosen] = exact * np.sign(np.sum(exact * rough[chosen], 1, keepdims=True))
        return normals

    @cached_property
    def fans(self) -> Ints:
        """(face, node): node · MOST_FANS + a number that differs across an edge of the surface."""
        return self._fans(self.lattice_normals[:, : self.facets.width])

    @cached_property
    def neighbours(self) -> Ints:
        """(face, edge): the face that goes on smoothly across it, or −1 at a rim."""
        facets = self.facets
        across = facets.neighbours
        shares_fan = self.fans[:, None, :, None] == self.fans[across][:, :, None, :4]
        return np.where((across >= 0) & shares_fan.any((2, 3)), across, -1)

    @cached_property
    def turns(self) -> Floats:
        """The angle through which the normal turns within each face."""
        mean = unit(self.lattice_normals.sum(1, keepdims=True))
        return 2 * np.linalg.norm(self.lattice_normals - mean, axis=2).max(1)

    def _curvatures(self) -> Floats:
        arms = self.lattice_points - self.lattice_points[:, :1]
        changes = self.lattice_normals - self.lattice_normals[:, :1]
        lengths = np.linalg.norm(arms, axis=2)
        curvatures = (np.linalg.norm(changes, axis=2) / np.where(lengths > 0, lengths, 1)).max(1)
        totals = sum_by(self.region_of, curvatures * self.facets.areas, len(self.regions))
        return totals / self.fit.areas

    @cached_property
    def normal_errors(self) -> Floats:
        """Of each face, in radians. A fit averages the error of the nodes over its region."""
        extents = self.fit.areas[self.region_of] ** (1 / (self.facets.axes - 1))
        return 4 * self.errors / np.where(self.is_fitted, extents, self.facets.sizes)

    def _on_primitives(self, faces: Ints, points: Floats) -> list[tuple[Ints, Floats, Floats]]:
        """For each fitted region: which points are on it, their distances and its normals."""
        regions = self.region_of[faces]
        found: list[tuple[Ints, Floats, Floats]] = []
        for number in np.flatnonzero(np.bincount(regions)):
            primitive = self.regions[number].primitive
            if primitive:
                chosen = np.flatnonzero(regions == number)
                gaps, normals = primitive.gap_and_normal(points[chosen])
                found.append((chosen, gaps, normals))
        return found

    def _whole_lattice(self) -> tuple[Ints, Floats]:
        count, width, ways = self.facets.lattice.shape
        return np.arange(count).repeat(width), self.facets.lattice.reshape(-1, ways)

    def _meshed_lattice(self) -> Floats:
        points = self.facets.interpolate(self.facets.points, *self._whole_lattice())
        return points.reshape(len(self.facets), -1, self.facets.axes)

    def _lattice_normals(self) -> Floats:
        return self.at(*self._whole_lattice())[1].reshape(len(self.facets), -1, self.facets.axes)

    def _polynomials(self, lattice_points: Floats) -> Floats:
        """(face, monomial, axis), about each face's centre, which keeps a small face's digits."""
        arms = lattice_points - self.facets.centres[:, None]
        result = np.empty((len(arms), 3 ** (self.facets.axes - 1), self.facets.axes))
        for element, faces in self.facets.by_kind():
            shapes = shape_coefficients(quadratic(element))
            result[faces] = shapes @ arms[faces, : shapes.shape[1]]
        return result

    def _nodal_offsets(self, meshed: Floats) -> Floats | None:
        """(face, monomial): what corners miss their primitive by, where that is not rounding."""
        inexact = [n for n, r in enumerate(self.regions) if r.primitive and not r.is_exact]
        if not inexact:
            return None
        result = np.zeros(self._coefficients.shape[:2])
        for number in inexact:
            region, members = self.regions[number], np.flatnonzero(self.region_of == number)
            assert region.primitive is not None
            for element, chosen in self.facets.by_kind(members):
                faces = members[chosen]
                corners = meshed[faces, : element.corners].reshape(-1, self.facets.axes)
                gaps = region.primitive.gap_and_normal(corners)[0].reshape(len(faces), -1)
                result[faces] = gaps @ shape_coefficients(element.linear).T
        return result

    def _bent_lattice(self, meshed: Floats) -> Floats:
        points = self.at(*self._whole_lattice())[0].reshape(meshed.shape)
        is_loose = ~self.is_fitted & ~self._is_curved
        if not is_loose.any():
            return points
        normals, is_known = self._corner_normals()
        for element, chosen in self.facets.by_kind(np.flatnonzero(is_loose)):
            faces, sags = np.flatnonzero(is_loose)[chosen], []
            for middle, ends in enumerate(quadratic(element).between, element.corners):
                if len(ends) == 2:
                    at_ends = np.ix_(faces, np.array(ends))
                    sags.append(_sag(meshed[at_ends], normals[at_ends], is_known[at_ends]))
                    points[faces, middle] += sags[-1]
                else:  # the centre of a quad, as Coons's patch has it
                    points[faces, middle] += sum(sags) / 2
        return points

    def _corner_normals(self) -> tuple[Floats, Mask]:
        """(face, corner, axis), and whether faces all round the node have had their say.

        A fitted or curved face knows the normal. Flat ones vote with Max's weights (1999), which
        are exact for nodes on a sphere.
        """
        facets, corners = self.facets, self.facets.corners.shape[1]
        own = self._lattice_normals()[:, : facets.width]
        fans = self._fans(own)
        weights = np.zeros(facets.nodes.shape)
        for element, faces in facets.by_kind():
            points = facets.corners[faces, : element.corners]
            ahead, behind = (np.roll(points, way, 1) - points for way in (-1, 1))
            squares = np.sum(ahead**2, 2) * np.sum(behind**2, 2)
            spans = np.linalg.norm(np.cross(ahead, behind), axis=2) if facets.axes == 3 else 0
            weights[faces, : element.corners] = squares**-0.25 if corners == 2 else spans / squares
        weights[self.is_fitted | self._is_curved] *= 1e9
        names, fan_of = np.unique(fans.ravel(), return_inverse=True)
        votes = sum_by(fan_of, (own * weights[..., None]).reshape(len(fan_of), -1), len(names))
        shares_fan = fans[:, None, :, None] == fans[facets.neighbours][:, :, None, :4]
        is_rim = facets.has_edge & ~((facets.neighbours >= 0) & shares_fan.any((2, 3)))
        is_known = ~np.isin(facets.nodes, facets.edge_ends[is_rim])
        return unit(votes)[fan_of].reshape(own.shape), is_known

    def _fans(self, normals: Floats) -> Ints:
        facets = self.facets
        normals = np.where(facets.is_real[..., None], normals, normals[:, :1])
        nodes, node_of = np.unique(facets.nodes.ravel(), return_inverse=True)
        normals = normals.reshape(len(node_of), -1)
        is_fitted = self.is_fitted.repeat(facets.width)
        fan = np.full(len(node_of), MOST_FANS - 1)
        left = np.arange(len(node_of))
        for number in range(MOST_FANS - 1):
            leaders = np.zeros(len(nodes), np.intp)
            leaders[node_of[left[::-1]]] = left[::-1]
            leader = leaders[node_of[left]]
            least = np.where(is_fitted[leader] & is_fitted[left], TANGENT, SMOOTH)
            alike = np.einsum("ij,ij->i", normals[leader], normals[left]) > least
            fan[left[alike]], left = number, left[~alike]
        return facets.nodes.astype(np.int64) * MOST_FANS + fan.reshape(len(facets), -1)

    def _errors(self, rounded: float) -> Floats:
        misfits = np.array([region.misfit for region in self.regions])[self.region_of]
        # A parabola through three points of an arc of length s and angle θ misses it by sθ³/512.
        of_parabolas = self.facets.sizes * self.turns**3 / 256
        guessed = np.where(self._is_curved, of_parabolas, _GUESSED * self.sags)
        return np.where(self.is_fitted, np.maximum(misfits, rounded), guessed + rounded)


def _sag(ends: Floats, normals: Floats, is_known: Mask) -> Floats:
    """From the middle of each chord (edge, end, axis) to the arc that has these normals.

    The two ends each suggest a sag. Their harmonic mean keeps an edge straight unless both agree
    that it is bent, so that a kink does not bulge the flat faces beside it.
    """
    chords = ends[:, 1] - ends[:, 0]
    rises = np.einsum("eka,ea->ek", normals, chords) * (-1, 1)
    rises = np.where(is_known | ~is_known[:, ::-1], rises, rises[:, ::-1])
    products = rises.prod(1)
    sums = rises.sum(1)
    mean = np.divide(2 * products, sums, out=np.zeros(len(sums)), where=products > 0)
    return mean[:, None] / 4 * unit(normals.sum(1))
