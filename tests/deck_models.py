"""Small decks, written as text."""
# ruff: noqa: E501

import numpy as np
from lattices import lattice_mesh

_KINDS = {"8": "hex8", "20": "hex20", "10": "tet10", "15": "wedge15", "4": "tet4", "6": "wedge6"}
_PLANE_KINDS = {"4": "quad4", "8": "quad8", "6": "tri6", "3": "tri3"}
_FACES = {
    (2, 3): "12 23 31",
    (2, 4): "12 23 34 41",
    (3, 4): "123 142 243 341",
    (3, 6): "123 456 1254 2365 3146",
    (3, 8): "1234 5876 1562 2673 3784 4851",
}
STEEL = "*MATERIAL, NAME=STEEL\n*ELASTIC\n210000, 0.3\n*DENSITY\n7.8e-9\n*EXPANSION\n1.2e-5\n"


def brick(name, type_, cells, low, high, first=1, warp=None):
    """The element set NAME, and node sets and surfaces from NAME_XMIN to NAME_ZMAX.

    Nodes and elements are numbered from first. NAME_MID lies in the middle of the last axis.
    """
    count = "".join(filter(str.isdigit, type_[3:]))
    mesh = lattice_mesh((_KINDS if len(cells) == 3 else _PLANE_KINDS)[count], cells)
    (block,), unit = mesh.blocks, mesh.points
    points = np.add(low, unit * np.subtract(high, low))
    lines = [f"*NODE, NSET=N{name}"]
    for label, point in enumerate(warp(points) if warp else points, first):
        lines.append(f"{label}, " + ", ".join(f"{x:.12g}" for x in point))
    lines.append(f"*ELEMENT, TYPE={type_}, ELSET={name}")
    for label, nodes in enumerate(block.nodes + first, first):
        words = list(map(str, [label, *nodes]))
        lines.append(",\n".join(", ".join(words[i : i + 16]) for i in range(0, len(words), 16)))
    sides = [
        (f"{x}{end}", i, level)
        for i, x in enumerate("XYZ"[: len(cells)])
        for end, level in (("MIN", 0), ("MAX", 1))
    ]
    for side, axis, level in [*sides, ("MID", len(cells) - 1, 0.5)]:
        on_side = np.isclose(unit[:, axis], level)
        is_under = (unit[block.nodes, axis].mean(1) < 0.5) | (side != "MID")
        faces = [
            f"{first + cell}, S{number}"
            for number, face in enumerate(_FACES[len(cells), block.element.corners].split(), 1)
            for cell in np.flatnonzero(
                on_side[block.nodes[:, [int(c) - 1 for c in face]]].all(1) & is_under
            )
        ]
        if faces:
            lines += [f"*NSET, NSET={name}_{side}", *map(str, first + np.flatnonzero(on_side))]
            lines += [f"*SURFACE, NAME={name}_{side}", *faces]
    return "\n".join([*lines, ""])


def steel(*sets, thickness=""):
    return STEEL + "".join(
        f"*SOLID SECTION, ELSET={s}, MATERIAL=STEEL\n{thickness}\n" for s in sets
    )


def step(cards, head="", times=""):
    return f"*STEP{head}\n*STATIC\n{times}\n{cards}\n*END STEP\n"


def beam(type_="C3D20R", cells=(2, 2, 4)):
    """1 × 1 × 4, clamped at z = 0."""
    return brick("A", type_, cells, 0, (1, 1, 4)) + steel("A") + "*BOUNDARY\nA_ZMIN, 1, 3\n"


def stack(gap=0.0, upper=(3, 3, 1)):
    """The unit cube B stands on A, which is clamped below."""
    bricks = brick("A", "C3D8", (2, 2, 2), 0, 1)
    bricks += brick("B", "C3D8", upper, (0, 0, 1 + gap), (1, 1, 2 + gap), 1001)
    return bricks + steel("A", "B") + "*BOUNDARY\nA_ZMIN, 1, 3\n"


def pair(law="HARD", more="", options=""):
    behaviour = (
        f"*SURFACE INTERACTION, NAME=I\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE={law}\n{more}"
    )
    return f"{behaviour}\n*CONTACT PAIR, INTERACTION=I, TYPE=SURFACE TO SURFACE{options}\nB_ZMIN, A_ZMAX\n"


def _sector(points):
    angle = points[:, 1] * np.pi / 6
    return np.column_stack(
        [points[:, 0] * np.cos(angle), points[:, 0] * np.sin(angle), points[:, 2]]
    )


_TIP = "*NODE, NSET=REF\n9001, 0.5, 0.5, 5\n*NODE, NSET=ROT\n9002, 0, 0, 1\n"
_BEND = "*CLOAD\nA_ZMAX, 1, 1."
_PRESS = "*BOUNDARY\nB_ZMAX, 1, 2\n*DSLOAD\nB_ZMAX, P, 100"
_HEAT = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNA, 20\n"
_WARM = "*TEMPERATURE\nNA, 50\nA_XMAX, 120"
_SECTOR = brick("A", "C3D20", (2, 2, 1), (1, 0, 0), (2, 1, 1), warp=_sector) + steel("A")
_AROUND = "*TRANSFORM, NSET=NA, TYPE=C\n0, 0, 0, 0, 0, 1\n"
_ANISOTROPIC = (
    "*ELASTIC, TYPE=ANISO\n3e5, 1e5, 2e5, 9e4, 8e4, 4e5, 1e4, 2e4\n"
    "3e3, 7e4, 5e3, 6e3, 7e3, 8e3, 9e4, 1e3\n2e3, 3e3, 4e3, 5e3, 6e4\n"
    "*EXPANSION, TYPE=ANISO\n1e-5, 2e-5, 3e-5, 4e-6, 5e-6, 6e-6\n"
)


def _oriented(constants, system):
    return (
        f"{brick('A', 'C3D20', (2, 2, 2), 1, 2)}{_HEAT}*MATERIAL, NAME=M\n{constants}"
        f"*ORIENTATION, NAME=O{system}\n*SOLID SECTION, ELSET=A, MATERIAL=M, ORIENTATION=O\n"
    ) + step(f"*BOUNDARY\nA_ZMIN, 1, 3\n{_BEND}\n{_WARM}")


# Decks whose every step CalculiX solves with the same equations.
EXACT = {
    **{
        type_: beam(type_) + _HEAT + step(f"{_BEND}\n*DLOAD\nA, GRAV, 1e9, 0, 1, 0\n*TEMPERATURE\nNA, 25")
        for type_ in ("C3D4", "C3D8", "C3D8I", "C3D10", "C3D20", "C3D20R")
    },
    "uneven heat": beam("C3D8") + _HEAT + step(_WARM) + step("*TEMPERATURE, OP=NEW\nA_YMAX, 90"),
    "plane strain": brick("A", "CPE8", (4, 2), 0, (4, 1))
    + "*ELSET, ELSET=THICK\n1, 2\n"
    + steel("A", thickness=0.5)
    + "*SOLID SECTION, ELSET=THICK, MATERIAL=STEEL\n2.\n"
    + step("*BOUNDARY\nA_XMIN, 1, 3\n*DLOAD\n1, P1, 5\n3, P1, 2\nA, GRAV, 1e8, 1, 0, 0\n*CLOAD\nA_XMAX, 2, 1"),
    "anisotropic": _oriented(_ANISOTROPIC, "\n1, 1, 0, 0, 1, 1\n3, 25."),
    "wound": _oriented(
        "*ELASTIC, TYPE=ENGINEERING CONSTANTS\n1e4, 9e4, 2e4, .03, .2, .3, 4e3, 5e3\n6e3\n"
        "*EXPANSION, TYPE=ORTHO\n1e-5, 2e-6, 3e-5\n",
        ", SYSTEM=CYLINDRICAL\n0, 0, 0, 0, 0, 1",
    ),
    "steps": beam()
    + "*AMPLITUDE, NAME=UP, TIME=TOTAL TIME\n0, 0, 4, 2\n*AMPLITUDE, NAME=HALF\n0, 1, 1, .5\n"
    + step(f"{_BEND}\nA_ZMAX, 1, .5\n*DLOAD, AMPLITUDE=UP\nA, CENTRIF, 1e9, 0, 0, 0, 1, 0, 0")
    + step("*BOUNDARY, FIXED\nA_ZMAX, 1, 1\n*CLOAD, OP=NEW, AMPLITUDE=HALF\nA_MID, 1, -4")
    + step("*BOUNDARY\nA_ZMAX, 2, 2, .001\n*CLOAD\nA_MID, 1, 3")
    + step("*BOUNDARY, OP=NEW\nA_ZMIN, 1, 3\nA_MID, 2, 3"),
    "node by node": beam("C3D8", (3, 3, 12))
    + step(
        "*BOUNDARY\n" + "".join(f"{n}, 1, 1, {1e-6 * n:.3e}\n" for n in range(20, 200, 4))
        + "*DLOAD\n" + "".join(f"{n}, P2, {n}\n" for n in range(1, 100))
    )
    + step("*BOUNDARY\n" + "".join(f"{n}, 2, 2, {1e-6 * n:.3e}\n" for n in range(21, 200, 4))),
    "transform": _SECTOR + _AROUND + step("*BOUNDARY\nA_YMIN, 2\nA_YMAX, 2, 2, 1e-4\nA_ZMIN, 3\n*CLOAD\nA_XMIN, 1, 5"),
    "cyclic": _SECTOR
    + "*NSET, NSET=PIN\n14\n"
    + "*TIE, NAME=T, CYCLIC SYMMETRY\nA_YMAX, A_YMIN\n*CYCLIC SYMMETRY MODEL, N=12, TIE=T\n0, 0, 0, 0, 0, 1\n"
    + step("*BOUNDARY\nPIN, 1, 3\n*DSLOAD\nA_XMIN, P, 10"),
    "equations": beam() + _TIP + "*EQUATION\n3\n5, 1, 1., 9001, 1, -2., 20, 2, .5\n"
    + step(f"{_BEND}\n*BOUNDARY\n9001, 1, 1, 1e-4"),
    "rigid body": beam() + _TIP + "*RIGID BODY, NSET=A_ZMAX, REF NODE=9001, ROT NODE=9002\n"
    + step("*CLOAD\nREF, 1, 5\nROT, 3, 4\n*BOUNDARY\nROT, 1, 1, 1e-5"),
    "kinematic": beam() + _TIP + "*COUPLING, REF NODE=9001, SURFACE=A_ZMAX, CONSTRAINT NAME=C\n*KINEMATIC\n1, 3\n"
    + step("*CLOAD\nREF, 1, 5\nREF, 6, 4"),
    "distributing": beam() + _TIP + "*COUPLING, REF NODE=9001, SURFACE=A_ZMAX, CONSTRAINT NAME=C\n*DISTRIBUTING\n1, 6\n"
    + step("*CLOAD\n9001, 1, 5\n9001, 6, 4"),
    "springs": beam("C3D8") + _TIP
    + "*ELEMENT, TYPE=SPRINGA, ELSET=SA\n9001, 9001, 45\n*SPRING, ELSET=SA\n\n5.e3\n"
    + "*ELEMENT, TYPE=SPRING1, ELSET=S1\n9002, 44\n*SPRING, ELSET=S1\n1\n2.e2\n"
    + "*ELEMENT, TYPE=SPRING2, ELSET=S2\n9003, 43, 20\n*SPRING, ELSET=S2\n1, 2\n3.e2\n"
    + step(f"{_BEND}\n*BOUNDARY\nREF, 1, 3"),
    "pre-tension": beam("C3D20") + _TIP + "*PRE-TENSION SECTION, SURFACE=A_MID, NODE=9001\n0, 0, 1\n"
    + step("*BOUNDARY\nA_ZMAX, 3\n*CLOAD\nREF, 1, 100")
    + step("*CLOAD, OP=NEW\n*BOUNDARY, FIXED\nREF, 1, 1\n*BOUNDARY\nA_ZMAX, 3, 3, .001"),
    "tie": stack(0.01) + "*TIE, NAME=T, POSITION TOLERANCE=.05\nB_ZMIN, A_ZMAX\n" + step("*CLOAD\nB_ZMAX, 1, 1"),
    "overhanging tie": brick("A", "C3D8", (2, 2, 2), 0, 1) + brick("B", "C3D8", (4, 3, 1), (0, 0, 1), (1.2, 1, 1.3), 1001)
    + steel("A", "B") + "*BOUNDARY\nA_ZMIN, 1, 3\n*TIE, NAME=T, POSITION TOLERANCE=.25\nB_ZMIN, A_ZMAX\n" + step("*CLOAD\nB_XMAX, 3, 1"),
}  # fmt: skip
WITH_CONTACT = {
    "soft": stack() + pair("LINEAR\n2e5") + step(_PRESS),
    "clearance": stack(0.01) + pair("LINEAR\n1e7")
    + "*CLEARANCE, MASTER=A_ZMAX, SLAVE=B_ZMIN, VALUE=-.001\n" + step("*BOUNDARY\nB_ZMAX, 1, 3"),
    "adjust": stack(-0.002) + pair("LINEAR\n1e7", options=", ADJUST=0") + step(_PRESS),
    "glued": stack() + pair("TIED\n3e5", "*FRICTION\n1, 1e5") + step("*CLOAD\nB_ZMAX, 1, 1"),
    "creep and slip": stack(upper=(2, 2, 1)) + pair("LINEAR\n1e7", "*FRICTION\n.2, 2e4")
    + step("*BOUNDARY\nB_ZMAX, 1, 2\nB_ZMAX, 3, 3, -.001")
    + step("*BOUNDARY\nB_ZMAX, 1, 1, .005", times=".25, 1")
    + step("*BOUNDARY\nB_ZMAX, 1, 1, .003", times=".25, 1"),
    "removed": stack() + pair("LINEAR\n1e7")
    + step("*BOUNDARY\nB_ZMAX, 1, 2\nB_ZMAX, 3, 3, -.001\n*MODEL CHANGE, TYPE=CONTACT PAIR, REMOVE\nB_ZMIN, A_ZMAX")
    + step("*MODEL CHANGE, TYPE=CONTACT PAIR, ADD\nB_ZMIN, A_ZMAX")
    + step("*MODEL CHANGE, TYPE=CONTACT PAIR, REMOVE\nB_ZMIN, A_ZMAX"),
}  # fmt: skip
