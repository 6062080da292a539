"""The pointwise gap on one side of a contact, found with no help from its rows."""

import numpy as np

from subdomains.arrays import Floats, Ints, Mask
from subdomains.contact.mortar import held_along
from subdomains.contact.outlook import INSIDE, Outlook, Sight
from subdomains.contact.polynomials import quadratic
from subdomains.fem.elements import Element

_NEAR = 0.5  # of a face beyond the other's rim, up to which its gap is carried on
# The search for a face's deepest point: five points a direction, drawn three times closer each
# round, still enclose the vertex of a parabola. A roller would turn to use any error in its place.
_STENCIL, _ZOOM, _ROUNDS = np.linspace(-2, 2, 5), 3, 10


class Probes:
    """One at each lattice point of each face. Faces share theirs where the surface is smooth."""

    def __init__(
        self, outlook: Outlook, is_own: Mask, is_facing: Mask, other_is_facing: Mask
    ) -> None:
        """It reports on the faces that are its own, and the others only surround those.

        The other masks mark the faces that the search found, whose overlaps alone are real.
        """
        self.is_own = is_own
        self.outlook, self.facets, self.is_facing = outlook, outlook.own.facets, is_facing
        count, width, ways = self.facets.lattice.shape
        _, first, of_face = np.unique(self._names(), return_index=True, return_inverse=True)
        self.of_face = of_face.reshape(count, width)  # (face, lattice point): its probe
        self.sight = outlook.at(first // width, self.facets.lattice.reshape(-1, ways)[first])
        self._other_is_facing = other_is_facing
        takes_part = np.isin(np.arange(len(first)), self.of_face[is_facing])
        is_real = self._is_real(self.sight, takes_part)
        self.is_near = is_real & (self.sight.overshoots <= _NEAR)
        self.is_inside = is_real & (self.sight.overshoots <= INSIDE)

    def lowest(self, displacement: Floats) -> tuple[Floats, Floats]:
        """Of each face: the least gap at its probes, and how far it may dip below that between."""
        gaps = np.where(self.is_near, self.sight.gaps_after(displacement), np.nan)[self.of_face]
        dips = np.zeros(len(gaps))
        for element, faces in self.facets.by_kind():
            full = quadratic(element)
            own = gaps[faces, : len(full.nodes)]
            bends = np.abs(own - own[:, : full.corners] @ full.linear.values(full.nodes).T)
            dips[faces] = bends.max(1)
        unknown = self.outlook.own.turns * self.facets.sizes / 4
        return np.fmin.reduce(gaps, 1, initial=np.inf), np.where(np.isnan(dips), unknown, dips)

    def deepest(self, displacement: Floats, allowed: Floats) -> Sight | None:
        """The deepest point of each face that penetrates by more than it is allowed."""
        lowest, dips = self.lowest(displacement)
        faces = np.flatnonzero((lowest - dips < -allowed) & self.is_own)
        if len(faces) == 0:
            return None
        probes = self.of_face[faces]
        gaps = np.where(self.is_near, self.sight.gaps_after(displacement), np.inf)[probes]
        guesses = self.sight.other_faces[probes[np.arange(len(faces)), gaps.argmin(1)]]
        ways = self.facets.axes - 1
        stencil = np.stack(np.meshgrid(*[_STENCIL] * ways), -1).reshape(-1, ways)
        xi, spacing = np.full((len(faces), ways), 0.5), 0.25
        for _ in range(_ROUNDS):
            each = faces.repeat(len(stencil))
            tried = (xi[:, None] + spacing * stencil).reshape(-1, ways)
            tried = self.facets.confined(each, tried)
            sight = self.outlook.at(each, tried, guesses.repeat(len(stencil)))
            # Not even a trace beyond the other's rim, where a flank would go on below its tip.
            counts = self._is_real(sight, self.is_facing[each]) & (sight.overshoots <= 1e-9)
            gaps = np.where(counts, sight.gaps_after(displacement), np.inf).reshape(len(faces), -1)
            best = sight.only(np.arange(len(faces)) * len(stencil) + gaps.argmin(1))
            is_deep = gaps.min(1) < -allowed[faces]
            may_be = gaps.min(1) - 2 * spacing * dips[faces] < -allowed[faces]
            if not may_be.any():
                return None
            faces, xi, guesses = faces[may_be], best.xi[may_be], best.other_faces[may_be]
            spacing /= _ZOOM
        return best.only(is_deep) if is_deep.any() else None

    def rim(self) -> Sight:
        """The probes at the corner nodes of this side's rim that have the other side opposite."""
        is_rim = (self.outlook.own.neighbours < 0) & self.facets.has_edge
        corners = self.facets.corner_nodes
        on_rim = np.isin(corners, self.facets.edge_ends[is_rim]) & self.is_facing[:, None]
        on_rim[:, -1] &= corners[:, -1] != corners[:, -2]
        probes = np.unique(self.of_face[:, : corners.shape[1]][on_rim])
        return self._reported(probes)

    def held_edge(self, held: Mask) -> Sight:
        """The probes at the corner nodes where a support ends, with a free face opposite."""
        facets, sight = self.facets, self.sight
        probes = self.of_face[:, : facets.width]
        is_held = held_along(held[facets.nodes], sight.normals[probes]) & facets.is_real
        ends_here = (facets.is_real & ~is_held).any(1) & self.is_facing
        is_corner = np.arange(facets.width) < facets.by_face(lambda e: e.corners)[:, None]
        on_edge = np.unique(probes[is_held & is_corner & ends_here[:, None]])
        edge = self._reported(on_edge)
        opposite = held_along(held[edge.nodes[:, facets.width :]], edge.normals[:, None])
        return edge.only(~opposite.any(1))

    def _reported(self, probes: Ints) -> Sight:
        return self.sight.only(
            probes[self.is_inside[probes] & self.is_own[self.sight.faces[probes]]]
        )

    def _is_real(self, sight: Sight, takes_part: Mask) -> Mask:
        """The far side of a thin part lies behind a face too, and is no overlap."""
        return (sight.gaps > 0) | (takes_part & self._other_is_facing[sight.other_faces])

    def _names(self) -> Ints:
        """For each lattice point of each face, a number that only the same point has."""
        facets, width = self.facets, self.facets.lattice.shape[1]

        def ends(element: Element) -> Ints:
            full = quadratic(element)
            pairs = [(corner, corner) for corner in range(full.corners)]
            pairs += [(around[0], around[len(around) // 2]) for around in full.between]
            return np.array(pairs + pairs[:1] * (width - len(pairs)))

        fans = np.unique(self.outlook.own.fans.ravel(), return_inverse=True)[1]
        fans = fans.reshape(len(facets), -1).astype(np.int64)
        both = fans[np.arange(len(facets))[:, None, None], facets.by_face(ends)]
        return np.ravel(both.min(2) * (fans.max() + 1) + both.max(2))
