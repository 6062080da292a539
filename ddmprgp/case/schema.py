"""A checked case, as plain data. Each entry remembers its place in the file for later messages."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import numpy as np

from ddmprgp.feti.options import FetiOptions
from subdomains.contact.obstacles import Shape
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


@dataclass(frozen=True)
class Load:
    place: str
    on: str | None
    kind: LoadKind
    value: Vector  # one entry a component; a pressure has one entry
    factors: Vector | None = None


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


@dataclass(frozen=True)
class Side:
    place: str  # such as "contact[0].between[1]"
    on: str


@dataclass(frozen=True)
class Pair:
    place: str
    sides: tuple[Side, Side]
    friction: FrictionLaw | None = None


@dataclass(frozen=True)
class Case:
    source: str  # the file's name as the user gave it, or "case" for a dict
    mesh: Box | Path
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

    @property
    def has_friction(self) -> bool:
        entries: list[Obstacle | Pair] = [*self.obstacles, *self.pairs]
        return any(entry.friction for entry in entries)

    def times(self) -> list[float]:
        """Of the load steps. Stage k runs from time k to k + 1."""
        stages = enumerate(self.increments)
        return [stage + step / count for stage, count in stages for step in range(1, count + 1)]

    def extreme_times(self) -> list[float]:
        """The first load step and the end of each stage. In between, all changes linearly."""
        return sorted({self.times()[0], *range(1, len(self.increments) + 1)})

    def groups(self) -> set[str | None]:
        """The names that its entries refer to."""
        sides = [side for pair in self.pairs for side in pair.sides]
        kinds = self.materials, self.supports, self.loads, self.obstacles, sides
        return {entry.on for entries in kinds for entry in entries}


def factor_at(factors: Vector | None, time: float) -> float:
    """It rises from 0, linearly within each stage."""
    path = (0, *(factors or (1,)))
    return float(np.interp(time, range(len(path)), path))
