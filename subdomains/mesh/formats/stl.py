"""STL files, as text or binary. The order of a triangle's corners counts, and not its normal."""

import re
from pathlib import Path

import numpy as np

from subdomains.arrays import Floats
from subdomains.mesh.flaws import Flaw, check_file, damaged

_HEADER = 84
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_VERTEX = re.compile(rb"^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_FARTHEST = 1e30


def read_stl(path: Path) -> Floats:
    """(triangle, corner, axis). Raises Flaw or OSError."""
    check_file(path)
    data = path.read_bytes()
    # A binary file may start with "solid" too, so its length decides.
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if len(data) == _HEADER + count * _TRIANGLE.itemsize:
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, _TRIANGLE, count, _HEADER)["corners"].astype(float)
    else:
        corners = _from_text(data.replace(b"\r", b"\n"))
    if not (np.abs(corners) < _FARTHEST).all():
        raise damaged("a vertex is not finite")
    return corners


def _from_text(data: bytes) -> Floats:
    words = _VERTEX.findall(data)
    if not words:
        raise Flaw("it is no STL file, or a binary one that is cut short. Export it again.")
    if len(words) % 3 or b"endsolid" not in data[data.lower().rfind(b"vertex") :].lower():
        raise damaged('it ends within a triangle, or has no "endsolid"')
    try:
        return np.array(words, float).reshape(-1, 3, 3)
    except ValueError:
        raise damaged("a vertex has something that is not a number") from None
