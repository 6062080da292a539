"""What the readers and checks raise, and the limits and words they share."""

from collections.abc import Sequence
from pathlib import Path

from subdomains.arrays import Ints

MAX_BYTES = 2**33  # of a file, and of an array once it is decompressed
_NAMED = 3  # enough to find the spot, in a message of one line


class Flaw(ValueError):
    """The place, the cause and the mend. load_mesh puts the file's name in front."""


def damaged(cause: str) -> Flaw:
    return Flaw(f"{cause}. The file is damaged or truncated: export or copy it again.")


def unsupported(element: object, kind: str) -> Flaw:
    return Flaw(
        f"element {element} is of an unsupported type, {kind}. Mesh with triangles, quadrilaterals,"
        " tetrahedra, pyramids, wedges or hexahedra, of order 1 or 2."
    )


def check_file(path: Path) -> None:
    """Refuse a pipe or a device, which may never end, and a file past the limit."""
    size = path.stat().st_size
    if not path.is_file():
        raise Flaw("it is not a regular file. Name the mesh file itself.")
    if size == 0:
        raise damaged("it is empty")
    check_size(size, "it")


def check_size(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise Flaw(
            f"{what} takes {size:,} bytes, past the limit of {MAX_BYTES >> 30} GiB."
            " Use a coarser mesh."
        )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(labels: Ints | Sequence[str]) -> str:
    """The first few."""
    return ", ".join(map(str, labels[:_NAMED])) + ", ..." * (len(labels) > _NAMED)
