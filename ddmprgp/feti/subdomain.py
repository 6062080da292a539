"""What FETI is told about a subdomain."""

from dataclasses import dataclass
from typing import Any

from subdomains.arrays import Floats, Ints


@dataclass(frozen=True)
class Subdomain:
    """A floating subdomain, with its unknowns numbered node by node.

    Subdomains that hold the very same stiffness object share one factorisation.
    """

    number: int  # among all ranks' subdomains
    stiffness: Any  # a SciPy sparse matrix or a NumPy array
    kernel: Floats  # (unknown, mode)
    nodes: Ints  # global numbers; equal numbers are glued
    # Only of a reference node, which has no cells: the stiffness of what equations join it to.
    weight: float = 0
