"""CalculiX's result file, in its text format of fixed columns."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import NamedTuple, TextIO

import numpy as np

from subdomains.arrays import Floats, Ints

LARGEST_LABEL = 2**31 - 1  # that its readers hold
_TEXT_WIDTH = 66
_LINES_AT_ONCE = 20_000
_BRICK, _WEDGE = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15], [*range(9), 12, 13, 14, 9, 10, 11]
_PYRAMID = [0, 1, 2, 3, 4, 4, 4, 4]  # it has none, so that is a collapsed brick
# The file's type for each kind, and its nodes among ours.
_TYPES: dict[str, tuple[int, Sequence[int]]] = {
    "hex8": (1, range(8)), "wedge6": (2, range(6)), "tet4": (3, range(4)), "hex20": (4, _BRICK),
    "hex27": (4, _BRICK), "wedge15": (5, _WEDGE), "wedge18": (5, _WEDGE), "tet10": (6, range(10)),
    "tri3": (7, range(3)), "tri6": (8, range(6)), "quad4": (9, range(4)), "quad8": (10, range(8)),
    "quad9": (10, range(8)), "pyramid5": (1, _PYRAMID),
    "pyramid13": (4, [*_PYRAMID, *range(5, 13), 4, 4, 4, 4]),
}  # fmt: skip
_COMPONENTS = {
    "DISP": "D1 D2 D3",
    "FORC": "F1 F2 F3",
    "STRESS": "SXX SYY SZZ SXY SYZ SZX",
    "TOSTRAIN": "EXX EYY EZZ EXY EYZ EZX",
    "CONTACT": "COPEN CSLIP1 CSLIP2 CPRESS CSHEAR1 CSHEAR2",
}
_TENSOR_INDICES = (1, 1), (2, 2), (3, 3), (1, 2), (2, 3), (3, 1)


class Cells(NamedTuple):
    kind: str
    labels: Ints
    nodes: Ints  # their labels


class Frame(NamedTuple):
    """Results at one time."""

    step: int  # from 1, as the increment
    increment: int
    time: float
    fields: dict[str, Floats]  # (node, component), by the file's names


def plain_text(text: str) -> str:
    """On one line, and in ASCII, which a reader in any locale can decode."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)


def write_mesh(
    file: TextIO, heading: Sequence[str], labels: Ints, points: Floats, cells: Sequence[Cells]
) -> None:
    file.write("    1C\n")
    about = "PGM               ddmprgp", f"VERSION           {version('ddmprgp')}"
    for line in (*heading, *about):
        file.write(f"    1U{plain_text(line.strip())[:_TEXT_WIDTH]:{_TEXT_WIDTH}}\n")
    file.write(f"    2C{len(labels):30}{1:38}\n")
    _write_values(file, labels, points)
    file.write(f"    3C{sum(len(own.labels) for own in cells):30}{1:38}\n")
    for kind, numbers, nodes in cells:
        type_, order = _TYPES[kind]
        lines = [f" -2{'%10d' * len(order[first:][:10])}\n" for first in range(0, len(order), 10)]
        layout = f" -1%10d{type_:5}    0    1\n{''.join(lines)}"
        file.writelines(formatted(layout, np.column_stack([numbers, nodes[:, order]])))
    file.write(" -3\n")


def write_frame(file: TextIO, labels: Ints, frame: Frame, number: int) -> None:
    """number counts the file's frames, from 1."""
    time = f"{frame.time:.10f}"[:11] if 1e-3 <= frame.time < 1e9 else f"{frame.time:.5E}"
    for index, (name, values) in enumerate(frame.fields.items(), 1):
        components, block = _COMPONENTS[name].split(), (number - 1) * len(frame.fields) + index
        is_vector = len(components) == 3
        file.write(f"    1PSTEP{block:26}{frame.increment:12}{frame.step:12}{'':10}\n")
        file.write(f"  100CL{100 + number:5}{time:>12}{len(labels):12}{0:22}{number:5}{1:12}\n")
        file.write(f" -4  {name:8}{len(components) + is_vector:5}    1\n")
        for position, component in enumerate(components):
            kind, (i, j) = (2, (position + 1, 0)) if is_vector else (4, _TENSOR_INDICES[position])
            file.write(f" -5  {component:8}    1{kind:5}{i:5}{j:5}\n")
        if is_vector:
            file.write(" -5  ALL         1    2    0    0    1ALL\n")
        _write_values(file, labels, values)


def write_end(file: TextIO) -> None:
    file.write(" 9999\n")


def formatted(layout: str, table: Floats) -> Iterator[str]:
    """Each of the table's lines in this layout."""
    for first in range(0, len(table), _LINES_AT_ONCE):
        part = table[first : first + _LINES_AT_ONCE]
        yield layout * len(part) % tuple(part.ravel().tolist())


def within_columns(values: Floats) -> Floats:
    """An exponent has room for two digits."""
    return np.where(np.abs(values) < 1e-99, 0, values).clip(-9.9e99, 9.9e99)


def _write_values(file: TextIO, labels: Ints, values: Floats) -> None:
    layout = f" -1%10d{'%12.5E' * values.shape[1]}\n"
    file.writelines(formatted(layout, np.column_stack([labels, within_columns(values)])))
    file.write(" -3\n")
