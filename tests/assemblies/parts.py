"""Single bodies, meshed by Gmsh. Sections lie in the xy-plane, and solids extend along z."""

from dataclasses import dataclass, replace

import gmsh
import numpy as np

# Gmsh's type: CalculiX's name, Gmsh's nodes in its order, and the corners of faces S1, S2, ...
_TET = [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]
_HEX = [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
_WEDGE = [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)]
_TRIANGLE, _QUAD = [(0, 1), (1, 2), (2, 0)], [(0, 1), (1, 2), (2, 3), (3, 0)]
_TYPES = {
    2: ("CPE3", range(3), _TRIANGLE),
    9: ("CPE6", range(6), _TRIANGLE),
    3: ("CPE4", range(4), _QUAD),
    16: ("CPE8", range(8), _QUAD),
    4: ("C3D4", range(4), _TET),
    11: ("C3D10", [*range(8), 9, 8], _TET),
    5: ("C3D8", range(8), _HEX),
    17: ("C3D20", [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15], _HEX),
    6: ("C3D6", range(6), _WEDGE),
}


@dataclass(frozen=True)
class Meshing:
    axes: int
    order: int
    cells: str  # "simplex", "brick", or in 3D "wedge"
    size: float
    finer: tuple = ()  # (x, y, size): lines along z where cells are smaller


@dataclass(frozen=True)
class Part:
    points: np.ndarray  # (node, 3)
    blocks: list  # (CalculiX's type, nodes, the corners of its faces)

    def faces(self, where):
        """(cell, side) of the outer faces whose corners all pass the test of x, y and z."""
        passes, found, first = where(*self.points.T), {}, 0
        for _, cells, sides in self.blocks:
            for side, corners in enumerate(sides):
                for cell in np.flatnonzero(passes[cells[:, corners]].all(1)):
                    key = frozenset(cells[cell, corners].tolist())
                    found[key] = None if key in found else (first + int(cell), side)
            first += len(cells)
        return [face for face in found.values() if face]


def block(meshing, low, high):
    def section(cad):
        return cad.addRectangle(*low[:2], low[2] * (meshing.axes == 3), *np.subtract(high, low)[:2])

    return _prism(meshing, section, high[2] - low[2])


def ring(meshing, centre, inner, outer, length, turn):
    """A disc if inner is 0. turn moves its seam, so that no node need lie where it touches."""

    def section(cad):
        x, y, z = *centre[:2], centre[2] * (meshing.axes == 3)
        disc = cad.addDisk(x, y, z, outer, outer)
        if inner:
            disc = cad.cut([(2, disc)], [(2, cad.addDisk(x, y, z, inner, inner))])[0][0][1]
        cad.rotate([(2, disc)], x, y, z, 0, 0, 1, turn)
        return disc

    return _prism(meshing, section, length)


def rounded_punch(meshing, radius, height, fillet):
    """Half a section, whose flat end lies in y = 0."""

    def section(cad):
        whole = cad.addRectangle(-radius, 0, 0, 2 * radius, 2 * height, roundedRadius=fillet)
        cad.intersect([(2, whole)], [(2, cad.addRectangle(0, -1, 0, 2 * radius, height + 1))])

    return _meshed(meshing, section)


def ball(meshing, centre, radius, turn):
    def solid(cad):
        cad.rotate([(3, cad.addSphere(*centre, radius))], *centre, 1, 2, 3, turn)

    return _meshed(meshing, solid)


def socket(meshing, radius, wall):
    """A block with a hemispherical seat, whose centre is the origin and whose top is y = 0."""

    def solid(cad):
        side = radius + wall
        box = cad.addBox(-side, -side, -side, 2 * side, side, 2 * side)
        cad.cut([(3, box)], [(3, cad.addSphere(0, 0, 0, radius))])

    return _meshed(meshing, solid)


def _prism(meshing, section, length):
    def solid(cad):
        face = [(2, section(cad))]
        if meshing.axes == 3 and meshing.cells == "simplex":
            cad.extrude(face, 0, 0, length)
        elif meshing.axes == 3:
            cad.extrude(face, 0, 0, length, [max(2, round(length / meshing.size))], recombine=True)

    try:
        return _meshed(meshing, solid)
    except Exception:  # Gmsh cannot fill every section with quadrilaterals
        meshing = replace(meshing, cells="simplex")
        return _meshed(meshing, solid)


def _meshed(meshing, build):
    gmsh.initialize(interruptible=False)
    try:
        options = {
            "General.Terminal": 0,
            "Mesh.MeshSizeMax": meshing.size,
            "Mesh.MeshSizeFromCurvature": 10,
            "Mesh.MeshSizeExtendFromBoundary": 0,
            "Mesh.ElementOrder": meshing.order,
            "Mesh.SecondOrderIncomplete": 1,
            "Mesh.RecombineAll": meshing.cells == "brick",
            "Mesh.RecombinationAlgorithm": 3,
        }
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: min(
                [size, *(fine + 0.5 * np.hypot(x - a, y - b) for a, b, fine in meshing.finer)]
            )
        )
        gmsh.model.mesh.generate(meshing.axes)
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        types, tags_of, nodes = gmsh.model.mesh.getElements(meshing.axes)
        is_tangled = min(gmsh.model.mesh.getElementQualities(np.concatenate(tags_of), "minSJ")) <= 0
    finally:
        gmsh.finalize()
    if is_tangled:  # a curved cell that is thinner than its bulge
        return _meshed(replace(meshing, size=0.8 * meshing.size), build)
    used = np.unique(np.concatenate(nodes))
    points = coordinates.reshape(-1, 3)[np.argsort(tags)][np.searchsorted(np.sort(tags), used)]
    blocks = []
    for kind, cells in zip(types, nodes, strict=True):
        name, order, sides = _TYPES[kind]
        cells = np.searchsorted(used, cells).reshape(-1, len(order))
        blocks.append((name, cells[:, list(order)], sides))
    return Part(points, blocks)
