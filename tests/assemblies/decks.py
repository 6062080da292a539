"""A design in some pose and units, as a case of ours and as a deck that CalculiX solves."""

import os
import re
import subprocess
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from assemblies.designs import EXPANSION

_PENALTY = 200  # times the softer modulus, for a unit of length: overlaps of about 0.1% of a dent
_WITHIN = 0.05
_BOLT_NODE = 99_999
_AT_NODES = 100  # times that, since one node on an edge may carry all the force


@dataclass(frozen=True)
class Pose:
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))
    shift: np.ndarray = field(default_factory=lambda: np.zeros(3))
    length: float = 1  # of the design's unit, in the file's
    stress: float = 1
    digits: int = 12

    @classmethod
    def random(cls, seed, axes):
        rng = np.random.default_rng([seed, 1])
        turn = (
            Rotation.random(random_state=rng)
            if axes == 3
            else Rotation.from_euler("z", rng.uniform(0, 6))
        )
        length, stress = [(1, 1), (1e-3, 1e6), (1 / 25.4, 145.0)][rng.integers(3)]
        shift = rng.uniform(-10, 10, 3) * (np.arange(3) < axes)
        return cls(turn.as_matrix(), shift, length, stress, int(rng.choice([6, 8, 12])))

    def force(self, vector, axes):
        """Back in the design's frame and units."""
        return (
            np.pad(vector, (0, 3 - len(vector)))
            @ self.turn
            / self.stress
            / self.length ** (axes - 1)
        )


def write_case(design, pose, folder, share=1.0):
    """The case as a dict, with that share of the drive."""
    path = folder / "mesh.inp"
    path.write_text("\n".join([*_mesh_cards(design, pose), ""]))
    supports = [{"on": name, "displacement": [0] * design.axes} for name in design.clamps]
    loads = [{"on": "DRIVEN", "pressure": share * design.pressure * pose.stress}]
    if design.drive is not None:
        drive = share * pose.length * pose.turn @ design.drive
        supports, loads = (
            [*supports, {"on": "DRIVEN", "displacement": drive[: design.axes].tolist()}],
            [],
        )
    case = {
        "mesh": {"file": path},
        "model": {"physics": "elasticity" if design.axes == 3 else "plane-strain"},
        "material": [
            {"on": f"B{index}", "young": young * pose.stress, "poisson": poisson}
            for index, (_, young, poisson) in enumerate(design.bodies)
        ],
        "support": supports,
        "load": loads,
        "contact": [
            {"between": [one, other]} | ({"friction": {"coulomb": mu}} if mu else {})
            for one, other, mu in design.pairs
        ],
    }
    return _with_joints(case, design, pose)


def _with_joints(case, design, pose):
    driven = case["support"][-1]
    case["tie"] = [{"between": list(sides)} for sides in design.ties]
    if design.finds:
        law = {key: value for key, value in case["contact"][0].items() if key != "between"}
        case["contact"] = [{"within": _WITHIN * pose.length} | law]
    if design.is_gripped:
        case["coupling"] = [{"name": "grip", "on": "DRIVEN"}]
        driven |= {"on": "grip", "rotation": [0] * (2 * design.axes - 3)}
    if design.heat:
        case["material"][0]["expansion"] = EXPANSION
        case["load"].append({"on": "B0", "temperature": design.heat})
    if design.bolt:
        body, _, force = design.bolt
        case["bolt"] = [{"on": f"B{body}", "force": force * pose.stress * pose.length**2}]
        driven["factors"] = [0, 1]
    return case


def calculix_force(design, folder, seconds, at_nodes=False):
    """The force that drives the design, or None if CalculiX finds none in that time.

    It holds contact at Gauss points, or else at the nodes of both sides, which catches edges.
    """
    cards = _mesh_cards(design, Pose())
    for index, (_, young, poisson) in enumerate(design.bodies):
        cards += [f"*MATERIAL, NAME=M{index}", "*ELASTIC", f"{young}, {poisson}"]
        cards += ["*EXPANSION", f"{EXPANSION * (index == 0)}"] if design.heat else []
        cards += [f"*SOLID SECTION, ELSET=B{index}, MATERIAL=M{index}"] + ["1."] * (
            design.axes == 2
        )
    for index, (one, other, mu) in enumerate(design.pairs):
        penalty = _PENALTY * min(
            design.bodies[design.surfaces[side][0]][1] for side in (one, other)
        )
        cards += [f"*SURFACE INTERACTION, NAME=I{index}"]
        cards += [
            "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR",
            f"{penalty * (_AT_NODES if at_nodes else 1)}, 1e-3",
        ]
        cards += ["*FRICTION", f"{mu}, {penalty / 10}"] if mu else []
        kind = "NODE TO SURFACE" if at_nodes else "SURFACE TO SURFACE"
        pair = f"*CONTACT PAIR, INTERACTION=I{index}, TYPE={kind}"
        cards += [pair, f"{one}, {other}"] + [pair, f"{other}, {one}"] * at_nodes
    for index, (one, other) in enumerate(design.ties):
        cards += [f"*TIE, NAME=T{index}, POSITION TOLERANCE={_WITHIN}", f"{one}, {other}"]
    cards += _step_cards(design, at_nodes)
    (folder / "peer.inp").write_text("\n".join(cards))
    try:
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        run = subprocess.run(
            ["ccx", "peer"], cwd=folder, env=environment, capture_output=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return None
    if b"Job finished" not in run.stdout:
        return None
    totals = re.findall(
        r"total force .* time +(\S+)\s+(\S+) +(\S+) +(\S+)", (folder / "peer.dat").read_text()
    )
    is_done = totals and float(totals[-1][0]) == (2 if design.bolt else 1)
    return np.array(totals[-1][1:], float) if is_done else None


def calculix_bolt_force(folder):
    """In the last step of the last run there. Its RF at the bolt's node is not that force."""
    text = (folder / "peer.dat").read_text()
    return float(re.findall(r"total surface force.*\s+\S+ +\S+ +(\S+)", text)[-1])


def _step_cards(design, at_nodes):
    cards, start = [], ["*STEP, INC=100", "*STATIC", *["0.1, 1"] * at_nodes]
    held = ["*BOUNDARY", *(f"N{name}, 1, {design.axes}" for name in design.clamps)]
    if design.heat:
        cards += ["*NSET, NSET=WARM, GENERATE", f"1, {len(design.bodies[0][0].points)}"]
        cards += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL, 0"]
        held += ["*TEMPERATURE", f"WARM, {design.heat:.10e}"]
    if design.bolt:
        cards += [*_cut_cards(design), *start, *held, "*BOUNDARY", "NDRIVEN, 1, 3"]
        cards += ["*CLOAD", f"NBOLT, 1, {design.bolt[2]:.10e}", "*END STEP"]
        held = [
            "*CLOAD, OP=NEW",
            "*BOUNDARY, FIXED",
            "NBOLT, 1, 1",
            "*SECTION PRINT, SURFACE=CUT, NAME=SHANK",
            "SOF",
        ]
    cards += [*start, *held, "*BOUNDARY"]
    cards += [f"NDRIVEN, {i + 1}, {i + 1}, {design.drive[i]:.10e}" for i in range(design.axes)]
    return [*cards, "*NODE PRINT, NSET=NDRIVEN, TOTALS=ONLY", "RF", "*END STEP", ""]


def _cut_cards(design):
    """Between the layers of cells that lie nearest to the bolt's height."""
    body, height, _ = design.bolt
    part = design.bodies[body][0]
    first = 1 + sum(len(cells) for own, *_ in design.bodies[:body] for _, cells, _ in own.blocks)
    ((_, cells, sides),) = part.blocks
    tops = part.points[cells[:, sides[1]], 2].mean(1)
    is_under = np.isclose(tops, tops[np.abs(tops - height).argmin()])
    return [
        *("*NODE, NSET=NBOLT", f"{_BOLT_NODE}, 0, 0, 0", "*SURFACE, NAME=CUT"),
        *(f"{first + cell}, S2" for cell in np.flatnonzero(is_under)),
        *(f"*PRE-TENSION SECTION, SURFACE=CUT, NODE={_BOLT_NODE}", "0, 0, 1"),
    ]


def _mesh_cards(design, pose):
    cards, firsts, nodes, cells = [], [], 1, 1
    for index, (part, *_) in enumerate(design.bodies):
        firsts.append((nodes, cells))
        points = pose.length * (part.points @ pose.turn.T + pose.shift)
        cards.append("*NODE, NSET=NALL")
        for number, point in enumerate(points, nodes):
            cards.append(f"{number}, " + ", ".join(f"{x:.{pose.digits}g}" for x in point))
        for name, members, _ in part.blocks:
            cards.append(f"*ELEMENT, TYPE={name}, ELSET=B{index}")
            for number, cell in enumerate(members + nodes, cells):
                words = [str(number), *map(str, cell)]
                cards.append(
                    ",\n".join(", ".join(words[i : i + 16]) for i in range(0, len(words), 16))
                )
            cells += len(members)
        nodes += len(points)
    for name, (body, faces, members) in design.surfaces.items():
        first_node, first_cell = firsts[body]
        cards += [
            f"*SURFACE, NAME={name}",
            *(f"{cell + first_cell}, S{side + 1}" for cell, side in faces),
        ]
        cards += [f"*NSET, NSET=N{name}", *(f"{node + first_node}," for node in members)]
    return cards
