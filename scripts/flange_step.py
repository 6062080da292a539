"""Writes examples/flange.step, as a CAD program would. Units: mm."""

import re
from math import cos, pi, sin
from pathlib import Path

import gmsh

PATH = Path(__file__).resolve().parents[1] / "examples" / "flange.step"
HOLES = [(80 * cos(k * pi / 4), 80 * sin(k * pi / 4)) for k in range(8)]

gmsh.initialize()
cad = gmsh.model.occ


def cylinder(radius, low, high, centre=(0, 0)):
    return 3, cad.addCylinder(*centre, min(low, high), 0, 0, abs(high - low), radius)


for side in (-1, 1):
    flange = cad.fuse(
        [cylinder(100, 1.5 * side, 21.5 * side)], [cylinder(48, 21.5 * side, 70 * side)]
    )
    holes = [cylinder(9, -30, 30, centre) for centre in HOLES]
    cad.cut(flange[0], [cylinder(40, -80, 80), *holes])
cad.cut([cylinder(64, -1.5, 1.5)], [cylinder(40, -2, 2)])
for centre in HOLES:
    heads = [cylinder(13, 21.5 * side, 31.5 * side, centre) for side in (-1, 1)]
    cad.fuse([cylinder(8, -21.5, 21.5, centre)], heads)
cad.synchronize()
gmsh.write(str(PATH))
gmsh.finalize()
# With no date or path, so that writing it again changes nothing.
header = "FILE_NAME('flange','',(''),(''),'','','');"
PATH.write_text(re.sub(r"FILE_NAME\(.*?\);", header, PATH.read_text(), count=1, flags=re.DOTALL))
