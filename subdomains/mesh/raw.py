"""A mesh as a file gives it, before any check or repair."""

from dataclasses import dataclass, field
from typing import NamedTuple

from subdomains.arrays import Floats, Ints
from subdomains.fem.elements import Formulation
from subdomains.fem.physics import Physics


class MeshError(ValueError):
    """A mesh that cannot be used. The message names the file, the place in it and the cause."""


@dataclass(frozen=True)
class RawBlock:
    kind: str  # a name in ELEMENTS, or "vertex"
    nodes: Ints  # (cell, node): rows of the points, in the element's node order
    labels: Ints  # the file's own number of each cell, for messages
    formulation: Formulation = Formulation.FULL


class RawTie(NamedTuple):
    """One that the file itself asks for."""

    place: str
    surfaces: tuple[str, str]
    tolerance: float | None


@dataclass(frozen=True)
class RawMesh:
    """Cells of every dimension, counted through the blocks in turn.

    One name may stand for a set of cells, a set of nodes and a surface, which stay apart. The
    surface is all that face_sets, surface_cells and surface_nodes have under that name.
    """

    points: Floats  # (node, 2 or 3)
    node_labels: Ints  # the file's own number of each node, for messages
    blocks: tuple[RawBlock, ...]
    cell_sets: dict[str, Ints] = field(default_factory=dict)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    face_sets: dict[str, Ints] = field(default_factory=dict)  # (cell, index in its element's sides)
    surface_cells: dict[str, Ints] = field(default_factory=dict)
    surface_nodes: dict[str, Ints] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # such as what was ignored
    refusal: str | None = None  # why the mesh may be shown, but not solved
    plane_physics: dict[str, tuple[Physics, ...]] = field(default_factory=dict)  # by element type
    has_deck_names: bool = False  # blanks and letter case do not count in them
    fields: dict[str, Floats] = field(default_factory=dict)  # a number at each node, or NaN
    ties: tuple[RawTie, ...] = ()
