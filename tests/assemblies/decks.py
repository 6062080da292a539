"""A design in some pose and units, as a case of ours and as a deck that CalculiX solves."""

import os
import re
import subprocess
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

_PENALTY = 200  # times the softer modulus, for a unit of length: overlaps of about 0.1% of a dent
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
    return {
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


def calculix_force(design, folder, seconds, at_nodes=False):
    """The force that drives the design, or None if CalculiX finds none in that time.

    It holds contact at Gauss points, or else at the nodes of both sides, which catches edges.
    """
    cards = _mesh_cards(design, Pose())
    for index, (_, young, poisson) in enumerate(design.bodies):
        cards += [f"*MATERIAL, NAME=M{index}", "*ELASTIC", f"{young}, {poisson}"]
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
    cards += ["*STEP, INC=100", "*STATIC", *["0.1, 1"] * at_nodes, "*BOUNDARY"]
    cards += [f"N{name}, 1, {design.axes}" for name in design.clamps]
    cards += [f"NDRIVEN, {i + 1}, {i + 1}, {design.drive[i]:.10e}" for i in range(design.axes)]
    cards += ["*NODE PRINT, NSET=NDRIVEN, TOTALS=ONLY", "RF", "*END STEP", ""]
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
    return np.array(totals[-1][1:], float) if totals and float(totals[-1][0]) == 1 else None


def _mesh_cards(design, pose):
    cards, firsts, nodes, cells = [], [], 1, 1
    for index, (part, *_) in enumerate(design.bodies):
        firsts.append((nodes, cells))
        points = pose.length * (part.points @ pose.turn.T + pose.shift)
        cards.append("*NODE")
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
