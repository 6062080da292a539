"""Abaqus's element types, with their node orders and face labels."""

import re
from dataclasses import dataclass
from functools import cached_property

from subdomains.fem.elements import ELEMENTS, Formulation
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.names import deck_key

WHOLE_CELL = -1  # in place of a side: a shell or a line is itself the surface

_SOLIDS = {
    "4": "tet4", "5": "pyramid5", "6": "wedge6", "8": "hex8", "10": "tet10", "13": "pyramid13",
    "15": "wedge15", "20": "hex20", "27": "hex27",
}  # fmt: skip
# The letters after the node count, the one that decides first.
_FORMULATIONS = {
    "I": Formulation.INCOMPATIBLE,
    "R": Formulation.REDUCED,
    "H": Formulation.MEAN_DILATATION,
}
_FLAT = {"3": "tri3", "4": "quad4", "6": "tri6", "8": "quad8", "9": "quad9"}
_LINES = {"2": "line2", "3": "line3"}
# A pattern's group selects the kind. Suffixes choose a formulation: see mechanics.py.
_FAMILIES = {
    r"[DA]?C3D(\d+)[RIHMTSEP]*": _SOLIDS,
    r"(?:CPE|CPS|CAX|DCAX|DC2D|AC2D|M3D|SFM3D|R3D)(\d)[RIHMTEP]*": _FLAT,
    r"(?:T[23]D|R2D|RB[23]D|DC1D)(\d)[HTE]?": _LINES,
    r"(?:B|PIPE)[23](\d)(?:R|H|OS|OSH)?": {"1": "line2", "2": "line3", "3": "line2"},
    r"(SPRING[A2]|DASHPOT[A2]|CONN[23]D2|GAPUNI)": "line2",
    r"(MASS|ROTARYI|SPRING1|DASHPOT1|DCOUP[23]D)": "vertex",
}
_SHELLS = r"(?:D?S|STRI)(\d)[RSWT5]*"
# The corners of S1, S2, ..., counted from 1 as in the manuals, by dimension and corner count.
_FACES = {
    (2, 3): "12 23 31",
    (2, 4): "12 23 34 41",
    (3, 4): "123 142 243 341",
    (3, 5): "1234 125 235 345 415",
    (3, 6): "123 456 1254 2365 3146",
    (3, 8): "1234 5876 1562 2673 3784 4851",
}


@dataclass(frozen=True)
class ElementType:
    name: str
    kind: str
    is_shell: bool = False

    @property
    def dimension(self) -> int:
        return 0 if self.kind == "vertex" else ELEMENTS[self.kind].dimension

    @property
    def letters(self) -> str:
        """Those after the node count."""
        letters = re.split(r"\d", self.name)[-1]
        # C3D10I is the former name of C3D10HS.
        return letters.replace("I", "HS") if self.name.startswith("C3D10") else letters

    @property
    def formulation(self) -> Formulation:
        if self.dimension < 2 or self.is_shell:
            return Formulation.FULL
        wanted = next((own for key, own in _FORMULATIONS.items() if key in self.letters), None)
        return ELEMENTS[self.kind].formed(wanted).formulation

    @cached_property
    def order(self) -> list[int]:
        """Where each of the element's nodes stands in the file."""
        if self.kind == "vertex":
            return [0]
        element = ELEMENTS[self.kind]
        if element.dimension == 1 and element.is_quadratic:  # end, middle, end
            return [0, 2, 1]
        if element.dimension == 3 and element.has_centre:
            # After the edges come the centre, and then S1 to S6.
            return [*range(20), *(21 + self._sides.index(side) for side in range(6)), 20]
        return list(range(len(element.nodes)))

    @cached_property
    def faces(self) -> dict[str, int]:
        """The side that each face label means."""
        whole = [] if self.dimension == 3 else ["SPOS", "SNEG", "SP", "SN"]
        # CalculiX calls a shell's two faces S1 and S2, and its edges S3 to S6.
        numbered = [WHOLE_CELL] * (2 * self.is_shell) + self._sides
        edges = self._sides if self.dimension == 2 else []
        return {
            **{f"S{number}": side for number, side in enumerate(numbered, 1)},
            **{f"E{number}": side for number, side in enumerate(edges, 1)},
            **dict.fromkeys(whole, WHOLE_CELL),
        }

    @cached_property
    def _sides(self) -> list[int]:
        if self.dimension < 2:
            return []
        element = ELEMENTS[self.kind]
        sides = [set(corners) for corners in element.cell.sides]
        faces = _FACES[element.dimension, element.corners].split()
        return [sides.index({int(corner) - 1 for corner in face}) for face in faces]


def type_of(card: Card) -> ElementType:
    name = deck_key(card.required("TYPE")).upper()
    for pattern, kinds in (*_FAMILIES.items(), (_SHELLS, _FLAT)):
        match = re.fullmatch(pattern, name)
        if not match:
            continue
        kind = kinds.get(match[1]) if isinstance(kinds, dict) else str(kinds)
        if kind:
            return ElementType(name, kind, pattern == _SHELLS)
    cause = "is not supported. Use C3D4, 5, 6, 8, 10, 13, 15, 20 or 27, or CPE, CPS or CAX."
    raise card.place.error(f"element type {quoted(name)} {cause}")
