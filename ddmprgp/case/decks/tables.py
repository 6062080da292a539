"""What a deck says beyond the keys of a case file: node by node, and step by step.

Nodes have the mesh's numbers. The deck's k-th reference node is −1 − k.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ddmprgp.case.python_values import OnFirstRank
from subdomains.arrays import Floats, Ints, Mask


class HoldTable(NamedTuple):
    """direction · u = value + recall · what that was when the hold began, in each stage."""

    nodes: Ints
    freedoms: Ints  # a node has each only once
    directions: Floats  # (hold, axis)
    values: Floats  # (hold, stage)
    recalls: Floats
    acts: Mask


class ForceTable(NamedTuple):
    nodes: Ints
    forces: Floats  # (line, axis)


class EquationTable(NamedTuple):
    """Equations whose terms add up to zero, or to a spring's extension."""

    blocks: Ints  # (equation): its index in Deck.equation_blocks
    compliances: Floats
    equations: Ints  # (term), ascending
    nodes: Ints
    components: Ints
    coefficients: Floats


class EquationBlock(NamedTuple):
    place: str
    is_compliant: bool


class Reference(NamedTuple):
    """A reference node that carries some of the six freedoms of one of the deck's nodes."""

    label: int
    row: int  # among the deck's nodes
    first_freedom: int  # from 0
    is_used: tuple[bool, ...]  # of each component
    point: tuple[float, ...]
    axes: tuple[tuple[float, ...], ...]  # along which its freedoms are measured


class Stage(NamedTuple):
    """One increment of a deck's step."""

    step: int  # from 0
    share: float  # of the step that is done at its end
    step_time: float
    total_time: float
    is_nonlinear: bool  # the step has NLGEOM
    is_written: bool


class NodePrint(NamedTuple):
    name: str
    rows: Ints
    variables: tuple[str, ...]
    totals: str  # NO, YES or ONLY
    local_axes: tuple[Ints, Floats] | None  # which of the rows are printed in which axes


class Listing(NamedTuple):
    """For the result files. Rows are the deck's nodes, those that no cell uses too."""

    labels: Ints
    points: Floats
    on_links: Ints  # the rows that only springs and other elements with no volume use
    prints: list[list[NodePrint]]  # of each step
    unwritten: list[str]  # what else the deck asks to have printed


@dataclass(frozen=True)
class Deck:
    heading: tuple[str, ...]
    digest: str  # of all its cards
    mesh: OnFirstRank  # a LoadedMesh
    listing: OnFirstRank
    stages: tuple[Stage, ...]
    phases: tuple[int, ...]  # the stages at which supports or pairs come or go, from 0
    phase_digest: int  # of what they do then
    references: tuple[Reference, ...]
    reference_holds: OnFirstRank | None  # a HoldTable
    equations: OnFirstRank
    equation_blocks: tuple[EquationBlock, ...]
    shortest_link: float  # of the springs and constraints that keep their first direction
    origins: dict[str, str]  # the card of each entry, such as "contact[0]"
