"""Dividing a surface into regions whose nodes lie on one plane, sphere, cylinder or cone."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.obstacles import Plane
from subdomains.contact.primitives import Primitive, best_plane, curved_fits
from subdomains.contact.rounding import position_error
from subdomains.contact.surface import Surface

_COARSEST = np.cos(np.radians(62))  # meshers put at least six cells round a circle
_SIX_DIGITS = 1e-5  # coordinates that were rounded and then moved no longer show it
_OF_A_FACE = 1e-3  # but such a guess must not hide more than this, of a face's size
_FEWEST_FACETS = 4  # flat faces that point differently; fewer are as likely a ridge or a chamfer
_SLIVERS = 0.02  # their share of a region's area
_MOST_POINTS = 150  # in a fit; the rest only check it
_SEEDS = 6  # that may fail, before the rest of a smooth piece counts as freely formed


@dataclass(frozen=True)
class Region:
    faces: Ints
    primitive: Primitive | None  # None where it is freely formed
    is_exact: bool = False  # its nodes miss the primitive by no more than their rounding
    misfit: float = 0  # by how much they do


def find_regions(surface: Surface, rounding: float) -> list[Region]:
    """Every face is in one. Smooth pieces are tried whole, then without planes, then from seeds."""
    finder = _Finder(surface, rounding)
    for piece in finder.smooth_pieces():
        finder.try_whole(piece)
    for piece in finder.broad_flats():
        finder.try_whole(piece)
    if any(finder.is_left):
        for piece in finder.smooth_pieces():
            if not finder.try_whole(piece):
                finder.try_seeds(piece)
    return finder.regions + [Region(piece, None) for piece in finder.smooth_pieces()]


def is_bent(surface: Surface, rounded: float) -> Mask:
    """(face, node): true for a node that lies off the flat or bilinear face of the corners.

    rounded is how far rounding may have moved a node.
    """
    result, error = np.zeros(surface.nodes.shape, bool), 2 * rounded
    for element, faces in surface.by_kind():
        points = surface.points[surface.nodes[faces, : len(element.nodes)]]
        offsets = points - element.linear.values(element.nodes) @ points[:, : element.corners]
        heights = np.abs(np.einsum("fna,fa->fn", offsets, surface.normals[faces]))
        result[faces, : len(element.nodes)] = heights > error + 1e-6 * surface.sizes[faces, None]
    return result


class _Finder:
    def __init__(self, surface: Surface, rounding: float) -> None:
        self._surface, self._rounding = surface, rounding
        self.regions: list[Region] = []
        self.is_left = np.ones(len(surface), bool)
        self._tried: set[bytes] = set()
        self._is_curved = is_bent(surface, position_error(surface.points, rounding)).any(1)
        # Some meshers put the midside nodes on the chords. Only the corners then tell the shape.
        corners = surface.by_face(lambda element: np.arange(surface.width) < element.corners)
        telling = corners | self._is_curved[:, None]
        self._nodes = np.where(telling, surface.nodes, surface.nodes[:, :1])
        faces, edges = np.nonzero(surface.neighbours >= 0)
        self._links = np.column_stack([faces, surface.neighbours[faces, edges]])
        self._cosines = np.einsum("ij,ij->i", *surface.normals[self._links.T])

    def smooth_pieces(self) -> list[Ints]:
        return self._pieces(self._cosines > _COARSEST, self.is_left)

    def broad_flats(self) -> list[Ints]:
        """Coplanar faces all round a node. A strip along a cylinder's axis has no such node."""
        surface = self._surface
        if not self.is_left.any():
            return []
        turns = np.linalg.norm(np.subtract(*surface.normals[self._links.T]), axis=1)
        sizes = surface.sizes[self._links].min(1)
        is_level = turns * sizes < 4 * self._tolerance(np.flatnonzero(self.is_left))
        is_level &= ~self._is_curved[self._links].any(1)
        is_border = surface.has_edge.copy()
        is_border[surface.neighbours >= 0] = ~is_level
        is_inner = np.ones(len(surface.points), bool)
        is_inner[surface.edge_ends[is_border]] = False
        has_inner_node = is_inner[surface.corner_nodes].any(1)
        pieces = self._pieces(is_level, self.is_left)
        return [piece for piece in pieces if has_inner_node[piece].any()]

    def try_whole(self, faces: Ints) -> bool:
        if faces.tobytes() in self._tried:
            return False
        self._tried.add(faces.tobytes())
        primitive = self._fit(faces)
        if primitive is not None:
            self._accept(faces, primitive)
        return primitive is not None

    def try_seeds(self, piece: Ints) -> None:
        """Fit a few faces round a seed, and let that region grow for as long as the fit holds."""
        is_candidate, failures = np.zeros(len(self.is_left), bool), 0
        is_candidate[piece] = True
        while failures < _SEEDS and is_candidate.any():
            candidates = np.flatnonzero(is_candidate)
            seed = candidates[self._surface.areas[candidates].argmax()]  # fillets have small faces
            faces = self._around(seed)
            is_candidate[faces] = False
            grown = self._grown(faces, seed)
            if grown is None:
                failures += 1
                continue
            self._accept(*grown)
            is_candidate &= self.is_left
            # On a fine mesh of any smooth shape, every seed fits and none grows.
            failures += len(grown[0]) < 2 * len(faces)

    def _around(self, seed: int) -> Ints:
        """Enough faces to tell one shape from another."""
        faces = np.array([seed])
        for _ in range(1 if self._is_curved[seed] else 3):
            links = self._links[np.isin(self._links[:, 0], faces) & (self._cosines > _COARSEST)]
            faces = np.union1d(faces, links[self.is_left[links[:, 1]], 1])
        return faces

    def _grown(self, faces: Ints, seed: int) -> tuple[Ints, Primitive] | None:
        best = None
        while (primitive := self._fit(faces)) is not None:
            best = faces, primitive
            left = np.flatnonzero(self.is_left)
            fits = np.zeros(len(self.is_left), bool)
            fits[left] = self._misfits(left, primitive) <= self._tolerance(faces)
            pieces = self._pieces(self._cosines > _COARSEST, fits)
            more = next((piece for piece in pieces if seed in piece), faces)
            if len(more) <= len(faces):
                break
            faces = more
        return best

    def _fit(self, faces: Ints) -> Primitive | None:
        surface, tolerance = self._surface, self._tolerance(faces)
        points = surface.points[np.unique(self._nodes[faces])]
        plane = best_plane(points)
        if np.abs(plane.gap_and_normal(points)[0]).max() <= tolerance:
            return plane
        normals = surface.normals[faces]
        facets = len(np.unique(normals[:: len(faces) // _MOST_POINTS + 1].round(3) + 0, axis=0))
        if facets < _FEWEST_FACETS and not self._is_curved[faces].all():
            return None
        sample = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
        for primitive in curved_fits(sample, normals):
            if np.abs(primitive.gap_and_normal(points)[0]).max() > tolerance:
                continue
            # A flat cap may have its corners on the shape too. A few slivers point anywhere.
            cosines = np.sum(primitive.gap_and_normal(surface.centres[faces])[1] * normals, 1)
            is_askew = cosines * np.sign(cosines.sum()) < _COARSEST
            if surface.areas[faces] @ is_askew <= _SLIVERS * surface.areas[faces].sum():
                return primitive
        return None

    def _accept(self, faces: Ints, primitive: Primitive) -> None:
        misfit = float(self._misfits(faces, primitive).max())
        is_exact = misfit <= 2 * position_error(self._surface.corners[faces], self._rounding)
        if isinstance(primitive, Plane) and self._surface.normals[faces[0]] @ primitive.normal < 0:
            primitive = Plane(primitive.point, tuple(np.negative(primitive.normal)))
        self.regions.append(Region(faces, primitive, is_exact, misfit))
        self.is_left[faces] = False

    def _misfits(self, faces: Ints, primitive: Primitive) -> Floats:
        points = self._surface.points[self._nodes[faces].ravel()]
        return np.abs(primitive.gap_and_normal(points)[0]).reshape(len(faces), -1).max(1)

    def _tolerance(self, faces: Ints) -> float:
        corners = self._surface.corners[faces]
        guessed = min(
            position_error(corners, _SIX_DIGITS), _OF_A_FACE * self._surface.sizes[faces].min()
        )
        return max(2 * position_error(corners, self._rounding), guessed)

    def _pieces(self, is_linked: Mask, is_member: Mask) -> list[Ints]:
        members = np.flatnonzero(is_member)
        if len(members) == 0:
            return []
        links = self._links[is_linked & is_member[self._links].all(1)]
        graph = sp.coo_array((np.ones(len(links)), tuple(links.T)), (len(is_member),) * 2)
        labels = connected_components(graph, directed=False)[1][members]
        order = np.argsort(labels, kind="stable")
        return np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1)
