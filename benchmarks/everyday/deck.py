"""Mesh an assembly with Gmsh, and write it both as a CalculiX deck and as a case file."""

import json
from collections.abc import Callable
from pathlib import Path

import gmsh
import numpy as np

Where = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
TET_FACES = [
    (0, 1, 2, 4, 5, 6),
    (0, 3, 1, 7, 8, 4),
    (1, 3, 2, 8, 9, 5),
    (2, 3, 0, 9, 7, 6),
]  # S1 to S4


class Assembly:
    """Bodies of tet10 cells. Surfaces are the outer faces of a body whose nodes all pass a test."""

    def __init__(self, name: str) -> None:
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        self.name, self.cad = name, gmsh.model.occ
        self.surfaces: dict[str, list[tuple[int, int]]] = {}
        self.node_sets: dict[str, np.ndarray] = {}
        self.case: dict[str, list[dict]] = {
            k: [] for k in ("material", "support", "load", "contact")
        }
        self.model_cards: list[str] = []
        self.step_cards: list[str] = []

    def mesh(self, bodies: dict[str, int], size: float, around: int = 16) -> None:
        """around is the number of cells on a full circle."""
        self.cad.synchronize()
        for key, value in {
            "MeshSizeMax": size,
            "MeshSizeFromCurvature": around,
            "ElementOrder": 2,
            "HighOrderOptimize": 1,
        }.items():
            gmsh.option.setNumber("Mesh." + key, value)
        gmsh.model.mesh.generate(3)
        tags, xyz, _ = gmsh.model.mesh.getNodes()
        self.points = np.zeros((int(tags.max()) + 1, 3))
        self.points[tags] = xyz.reshape(-1, 3)
        self.cells, self.first, count = {}, {}, 1
        for body, tag in bodies.items():
            cells = gmsh.model.mesh.getElementsByType(11, tag)[1].reshape(-1, 10).astype(int)
            self.cells[body], self.first[body] = cells[:, [0, 1, 2, 3, 4, 5, 6, 7, 9, 8]], count
            count += len(cells)
        gmsh.finalize()

    def surface(self, name: str, body: str, where: Where) -> str:
        faces = self.cells[body][:, TET_FACES].reshape(-1, 6)
        _, which, counts = np.unique(
            np.sort(faces[:, :3]), axis=0, return_inverse=True, return_counts=True
        )
        chosen = np.flatnonzero(
            (counts[which.ravel()] == 1) & where(*self.points.T)[faces].all(axis=1)
        )
        assert len(chosen), f"{name} is empty"
        self.surfaces[name] = [(self.first[body] + f // 4, f % 4 + 1) for f in chosen]
        self.node_sets[name] = np.unique(faces[chosen])
        return name

    def material(self, body: str, young: float = 210e3, poisson: float = 0.3) -> None:
        self.case["material"].append({"on": body, "young": young, "poisson": poisson})
        self.model_cards += [
            f"*MATERIAL, NAME=M_{body}",
            "*ELASTIC",
            f"{young}, {poisson}",
            f"*SOLID SECTION, ELSET={body}, MATERIAL=M_{body}",
        ]

    def support(self, surface: str, **values: float) -> None:
        self.case["support"].append({"on": surface, "displacement": values})
        self.step_cards += ["*BOUNDARY"] + [
            f"N_{surface}, {'xyz'.index(k) + 1}, {'xyz'.index(k) + 1}, {v}"
            for k, v in values.items()
        ]

    def pressure(self, surface: str, value: float) -> None:
        self.case["load"].append({"on": surface, "pressure": value})
        self.step_cards += ["*DLOAD"] + [f"{e}, P{f}, {value}" for e, f in self.surfaces[surface]]

    def contact(self, slave: str, master: str, friction: float = 0, penalty: float = 5e6) -> None:
        name = f"I{len(self.case['contact'])}"
        self.case["contact"].append(
            {"between": [slave, master]} | ({"friction": {"coulomb": friction}} if friction else {})
        )
        self.model_cards += [
            f"*SURFACE INTERACTION, NAME={name}",
            "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR",
            f"{penalty}",
        ]
        self.model_cards += ["*FRICTION", f"{friction}, {penalty / 10}"] if friction else []
        self.model_cards += [
            f"*CONTACT PAIR, INTERACTION={name}, TYPE=SURFACE TO SURFACE",
            f"{slave}, {master}",
        ]

    def cut(self, lower: str, upper: str, node: int) -> list[str]:
        """Parts two bodies, which then overlap along z by this node's first freedom.

        CalculiX's own *PRE-TENSION SECTION leaves the tetrahedra that touch it by an edge uncut.
        """
        shared, twins = (
            np.intersect1d(self.cells[lower], self.cells[upper]),
            np.arange(len(self.points)),
        )
        twins[shared] = len(self.points) + np.arange(len(shared))
        self.points, self.cells[lower] = (
            np.vstack([self.points, self.points[shared]]),
            twins[self.cells[lower]],
        )
        cards = ["*EQUATION"]
        for old, new in zip(shared, twins[shared], strict=True):
            cards += [f"2\n{new}, {axis}, 1., {old}, {axis}, -1." for axis in (1, 2)]
            cards.append(f"3\n{new}, 3, 1., {old}, 3, -1., {node}, 1, -1.")
        return cards

    def mesh_cards(self) -> list[str]:
        used = np.unique(np.concatenate([c.ravel() for c in self.cells.values()]))
        lines = ["*NODE, NSET=NALL"] + [
            f"{n}, " + ", ".join(f"{v:.12g}" for v in self.points[n]) for n in used
        ]
        for body, cells in self.cells.items():
            lines.append(f"*ELEMENT, TYPE=C3D10, ELSET={body}")
            lines += [
                f"{e}, " + ", ".join(map(str, c)) for e, c in enumerate(cells, self.first[body])
            ]
        for name, faces in self.surfaces.items():
            lines += [f"*SURFACE, NAME={name}, TYPE=ELEMENT"] + [f"{e}, S{f}" for e, f in faces]
            lines += [f"*NSET, NSET=N_{name}"] + [f"{n}," for n in self.node_sets[name]]
        return lines

    def write(self, folder: Path) -> None:
        lines = [
            *self.mesh_cards(),
            *self.model_cards,
            "*STEP, INC=1000",
            "*STATIC",
            *self.step_cards,
            "*NODE FILE",
            "U",
            "*EL FILE",
            "S",
            "*NODE PRINT, NSET=NALL",
            "U",
        ]
        for support in self.case["support"]:
            lines += [f"*NODE PRINT, NSET=N_{support['on']}, TOTALS=ONLY", "RF"]
        (folder / f"{self.name}.inp").write_text("\n".join([*lines, "*END STEP", ""]))
        text = ["[mesh]", f'file = "{self.name}.inp"']
        for section, entries in self.case.items():
            for entry in entries:
                text += ["", f"[[{section}]]"] + [f"{k} = {_toml(v)}" for k, v in entry.items()]
        (folder / f"{self.name}.toml").write_text("\n".join([*text, ""]))


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{k} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value)


def at(values: np.ndarray, target: float) -> np.ndarray:
    return abs(values - target) < 1e-3
