"""This rank's faces of each surface that a contact needs."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from ddmprgp.model.surfaces.faces import Faces, FittedFaces
from ddmprgp.model.surfaces.survey import REST, SurfaceKey, Survey
from subdomains.arrays import Ints
from subdomains.contact.obstacles import Plane
from subdomains.contact.regions import Region
from subdomains.contact.rounding import EXACT, position_error
from subdomains.contact.smooth import Fit
from subdomains.fem.elements import ELEMENTS
from subdomains.mesh.box import Box
from subdomains.mesh.shares import Share
from subdomains.mesh.torn import TornMesh


@dataclass(frozen=True)
class OwnSurfaces:
    """Of a mesh file."""

    parts: dict[SurfaceKey, FittedFaces] = field(default_factory=dict)
    slaves: dict[str, int] = field(default_factory=dict)  # which side, by its entry's place
    rounding: float = EXACT  # the relative error with which the mesh's coordinates were written

    @classmethod
    def of(cls, rank: int, share: Share, survey: Survey) -> "OwnSurfaces":
        parts = {}
        for key, fit in survey.fits.items():
            if key != REST:
                faces, regions, _ = share.surfaces[key]
                own = Faces.own(rank, fit.elements, share.mesh, share.numbers, faces, regions)
                parts[key] = FittedFaces(own, fit)
        return cls(parts, survey.slaves, survey.rounding)


def on_box(rank: int, box: Box, torn: TornMesh, faces: Ints) -> FittedFaces:
    """Its regions are the box's sides: the lower and the upper one along each axis in turn."""
    size, element = np.array(box.size), ELEMENTS[box.element]
    element = element if box.is_hollow else element.sides[0][0]
    regions = [
        Region(np.empty(0, np.intp), Plane(tuple(end * size), tuple((2 * end - 1) * axis)), True)
        for axis in np.eye(len(size))
        for end in (0, 1)
    ]
    areas = (prod(box.size) / size).repeat(2)
    fit = Fit((element,), regions, position_error(size, EXACT), areas, 0 * areas)
    sides = np.zeros(len(faces), np.intp)
    for block, positions in torn.mesh.located_face_blocks(faces):
        points = torn.mesh.points[block.nodes]
        axes = np.ptp(points, axis=1).argmin(1)
        sides[positions] = 2 * axes + (points[np.arange(len(axes)), 0, axes] > 0)
    return FittedFaces(Faces.own(rank, fit.elements, torn.mesh, torn.numbers, faces, sides), fit)
