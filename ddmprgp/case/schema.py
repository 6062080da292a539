"""A checked case, as plain data. Each entry remembers its place in the file for later messages."""

from bisect import bisect_right
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

import numpy as np

from ddmprgp.case.decks.tables import Deck
from ddmprgp.case.python_values import OnFirstRank, PositionFunction
from ddmprgp.feti.options import FetiOptions
from subdomains.arrays import Floats
from subdomains.contact.obstacles import Implicit, Motion, Shape
from subdomains.fem.frames import Cylindrical, Frame
from subdomains.fem.materials import Material
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box
from subdomains.mesh.partition import Partitioner

Vector = tuple[float, ...]


class Method(StrEnum):
    FEM = "fem"
    BEM = "bem"


class LoadKind(StrEnum):
    BODY_FORCE = "body_force"
    TRACTION = "traction"
    PRESSURE = "pressure"
    FORCE = "force"
    MOMENT = "moment"
    TEMPERATURE = "temperature"
    GRAVITY = "gravity"
    SPIN = "spin"


class CouplingKind(StrEnum):
    RIGID = "rigid"
    DISTRIBUTING = "distributing"


@dataclass(frozen=True)
class MaterialEntry:
    place: str  # such as "material[0]"
    on: str | None  # None is everywhere; a later entry overrides an earlier one
    material: Material


@dataclass(frozen=True)
class Support:
    place: str
    on: str
    displacement: dict[int, float]  # by component; a membrane has only component 0
    factors: Vector | None = None  # at the end of each stage; None is 1 at all of them
    frame: Frame | None = None  # of those components
    # In place of components: the displacement along the outward normal, or all of it by position.
    normal: float | None = None
    function: PositionFunction | None = None
    rotation: dict[int, float] = field(default_factory=dict)  # of a coupling; in a plane, only 0
    # Of a deck. For each stage: whether it holds, and the share that it keeps of the displacement
    # which it found. Or all that for each node, as a HoldTable in place of the group.
    acts: tuple[bool, ...] | None = None
    recall: Vector | None = None
    table: OnFirstRank | None = None


@dataclass(frozen=True)
class Spring:
    place: str
    on: str
    stiffness: dict[int, float]  # by component
    normal: float | None  # in place of that
    per_area: bool  # or else it is the total of the group


@dataclass(frozen=True)
class Coupling:
    place: str
    name: str
    on: str
    point: Vector | None  # None is the group's centre
    kind: CouplingKind


@dataclass(frozen=True)
class Term:
    place: str
    on: str | None  # a group or a coupling
    at: Vector | None  # or else the point of a node
    coefficients: dict[int, float]
    rotation: dict[int, float]


@dataclass(frozen=True)
class Equation:
    place: str
    terms: tuple[Term, ...]
    value: float
    factors: Vector | None


@dataclass(frozen=True)
class Bolt:
    """As it is read, it stands for each connected part of its group."""

    place: str
    on: str
    axis: Vector | None
    point: Vector | None  # that the cut passes through
    force: float | None
    shortening: float | None


@dataclass(frozen=True)
class NodalField:
    """A number at each node: the name of the mesh's own array, a table's file, or the values."""

    source: str | Path | OnFirstRank


@dataclass(frozen=True)
class Load:
    place: str
    on: str | None
    kind: LoadKind
    value: Vector  # one entry a component; a pressure, a temperature or a speed has one entry
    factors: Vector | None = None
    function: PositionFunction | None = None  # in place of the value
    field: NodalField | None = None  # likewise; the mesh then carries it under the load's place
    axis: Cylindrical | None = None  # of a spin
    table: OnFirstRank | None = None  # a deck's ForceTable, in place of the group and the value


@dataclass(frozen=True)
class FrictionLaw:
    coulomb: float = 0  # the coefficient of friction
    tresca: float = 0  # a stress
    across_gaps: bool = False  # whether Tresca friction acts where the contact is open too


@dataclass(frozen=True)
class Obstacle:
    place: str
    on: str | None  # None is every node, which only a membrane allows
    shape: Shape
    friction: FrictionLaw | None = None
    stiffness: float | None = None  # pressure per overlap
    motion: Motion | None = None  # at a factor of 1
    factors: Vector | None = None

    def motion_at(self, time: float) -> Motion | None:
        return self.motion.times(factor_at(self.factors, time)) if self.motion else None


@dataclass(frozen=True)
class Side:
    place: str  # such as "contact[0].between[1]"
    on: str
    body: str | None = None  # whose it is, if it was found. It is then no group of the mesh

    @property
    def label(self) -> str:
        return self.body or self.on


@dataclass(frozen=True)
class Pair:
    place: str
    sides: tuple[Side, ...]  # two, or none where `within` is still to find the pairs
    friction: FrictionLaw | None = None
    within: float | None = None
    clearance: float | None = None
    stiffness: float | None = None
    # Of a deck.
    acts: tuple[bool, ...] | None = None  # in each stage
    adjust: float | None = None  # gaps up to this count as closed, and so do all overlaps
    stick_slope: float | None = None  # the shear for a unit of elastic slip; None sticks rigidly
    exponential: tuple[float, float] | None = None  # c₀ and p₀ of a law that is solved as hard


@dataclass(frozen=True)
class Tie:
    place: str
    sides: tuple[Side, ...]  # as a pair's
    within: float | None = None  # the widest gap that it bridges
    stiffness: tuple[float, float] | None = None  # of a deck's: normal and tangential, for an area


@dataclass(frozen=True)
class Case:
    source: str  # the file's name as the user gave it, or "case" for a dict
    mesh: Box | Path | OnFirstRank  # the last holds a function that gives a RawMesh
    physics: Physics
    method: Method
    thickness: float  # of a plane solid; otherwise 1
    subdomains: int | tuple[int, ...] | None  # a count, a box's count along each axis, or automatic
    partitioner: Partitioner
    materials: tuple[MaterialEntry, ...]
    supports: tuple[Support, ...]
    loads: tuple[Load, ...]
    obstacles: tuple[Obstacle, ...]
    pairs: tuple[Pair, ...]
    increments: tuple[int, ...]  # the load steps of each stage
    solver: FetiOptions
    refine: int = 0  # how often each cell of a mesh file is split
    ties: tuple[Tie, ...] = ()
    bolts: tuple[Bolt, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    equations: tuple[Equation, ...] = ()
    springs: tuple[Spring, ...] = ()
    deck: Deck | None = None  # if it was read from one

    @property
    def mesh_name(self) -> str:
        return self.mesh.name if isinstance(self.mesh, Path) else "the mesh"

    def girth(self, points: Floats) -> Floats:
        """(point, 1): the length across a plane model, or round an axisymmetric one. Else 1."""
        if self.physics is Physics.AXISYMMETRIC:
            return 2 * np.pi * points[:, :1]
        return np.full((len(points), 1), self.thickness)

    def coupling_named(self, name: str | None) -> Coupling | None:
        return next((coupling for coupling in self.couplings if coupling.name == name), None)

    def functions(self) -> list[PositionFunction]:
        entries: list[Support | Load] = [*self.supports, *self.loads]
        shapes = [own.shape for own in self.obstacles if isinstance(own.shape, Implicit)]
        found = [entry.function for entry in entries] + [shape.function for shape in shapes]
        return [function for function in found if isinstance(function, PositionFunction)]

    @property
    def has_friction(self) -> bool:
        entries: list[Obstacle | Pair] = [*self.obstacles, *self.pairs]
        return any(entry.friction for entry in entries)

    def times(self) -> list[float]:
        """Of the load steps. Stage k runs from time k to k + 1."""
        stages = enumerate(self.increments)
        return [stage + step / count for stage, count in stages for step in range(1, count + 1)]

    def phase_of(self, stage: int) -> range:
        """The stages around this one in which the same supports and pairs act."""
        ends = [*(self.deck.phases if self.deck else [0]), len(self.increments)]
        index = bisect_right(ends, stage)
        return range(ends[index - 1], ends[index])

    def extreme_times(self, stage: int = 0) -> list[float]:
        """The first load step of its phase, and each stage's end. In between, all is linear."""
        stages = self.phase_of(stage)
        first = stages.start + 1 / self.increments[stages.start]
        return sorted({first, *(own + 1 for own in stages)})

    def pairs_and_ties(self) -> list[Pair | Tie]:
        return [*self.pairs, *self.ties]

    def groups(self) -> set[str | None]:
        """The names that its entries refer to."""
        sides = [side for pair in self.pairs_and_ties() for side in pair.sides if not side.body]
        terms = [term for equation in self.equations for term in equation.terms]
        kinds = (
            *(self.materials, self.supports, self.loads, self.obstacles, sides),
            *(self.bolts, self.couplings, self.springs, terms),
        )
        return {entry.on for entries in kinds for entry in entries}


def factor_at(factors: Vector | None, time: float) -> float:
    """It rises from 0, linearly within each stage."""
    path = (0, *(factors or (1,)))
    return float(np.interp(time, range(len(path)), path))
