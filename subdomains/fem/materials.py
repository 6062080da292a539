"""Linear materials. Nothing outside this module knows which constants describe one.

Stresses and strains stand as xx, yy, zz, xy, yz, xz. The strains' shears are the engineering ones.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subdomains.arrays import Floats, Ints
from subdomains.fem.elements import Formulation
from subdomains.fem.frames import Frame
from subdomains.fem.physics import Physics

# The indices i and j of the six components, and the component of each i and j.
ROWS, COLUMNS = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]
COMPONENT = np.array([[0, 3, 5], [3, 1, 4], [5, 4, 2]])
SHEARS_DOUBLED = np.array([1.0, 1, 1, 2, 2, 2])
_IN_PLANE, _OUT_OF_PLANE = [0, 1, 3], [2, 4, 5]


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """Equal materials act alike, and their subdomains may share factors."""

    orientation: Frame | None = None  # its own axes; None is the mesh's
    expansion: tuple[float, ...] | None = None  # the strain of a degree, in its own axes
    density: float | None = None
    formulation: Formulation | None = None  # of its bricks, in place of their own
    depth: float = 1  # of its plane cells, over the model's thickness
    lowers_temperatures: bool = False  # to the order of its cells' strains, as CalculiX does

    @property
    @abstractmethod
    def own_stiffness(self) -> Floats:
        """From strain to stress in its own axes, (6, 6)."""

    @property
    @abstractmethod
    def modulus(self) -> float:
        """One representative stiffness, to tell the softer side of a contact."""

    @property
    def is_uniform(self) -> bool:
        """Whether its axes are the same everywhere."""
        return self.orientation is None or self.orientation.is_uniform

    def stiffness(self, physics: Physics, points: Floats) -> Floats:
        """In the mesh's axes: (6, 6) if it is uniform, and else (…, 6, 6) at these points.

        A plane model has all six too, since plane strain leaves a stress along z. For plane
        stress it is condensed, so that it gives none.
        """
        C = self.own_stiffness
        if self.orientation:
            turn = _stress_turn(self.orientation.axes_at(points))
            C = turn @ C @ turn.swapaxes(-1, -2)
        if physics is not Physics.PLANE_STRESS:
            return C
        coupling, held = C[..., _OUT_OF_PLANE], C[..., _OUT_OF_PLANE, :][..., _OUT_OF_PLANE]
        condensed = C - coupling @ np.linalg.solve(held, coupling.swapaxes(-1, -2))
        is_kept = np.isin(np.arange(6), _IN_PLANE)
        return condensed * np.outer(is_kept, is_kept)

    def tensor(self, physics: Physics) -> Floats:
        """Of a uniform material: C in σᵢⱼ = Cᵢⱼₖₗ ∂ₗuₖ, as (3, 3, 3, 3)."""
        return self._tensors[physics]

    def thermal_strain(self, points: Floats) -> Floats:
        """That of a degree in the mesh's axes, (6) or (…, 6)."""
        own = np.array(self.expansion or [0.0] * 6)
        if self.orientation is None:
            return own
        return (
            _stress_turn(self.orientation.axes_at(points)) @ (own / SHEARS_DOUBLED) * SHEARS_DOUBLED
        )

    def elastic_strain(self, stresses: Floats, points: Floats) -> Floats:
        """Both are (point, 6). It has the parts that a plane model leaves free, too."""
        compliance = np.linalg.inv(self.stiffness(Physics.ELASTICITY, points))
        return (
            stresses @ compliance if self.is_uniform else (compliance @ stresses[..., None])[..., 0]
        )

    def denting_factor(self, physics: Physics) -> float:
        """The share of K's diagonal that resists a dent, which changes no volume. At most 1."""
        return 1.0

    @cached_property
    def _tensors(self) -> dict[Physics, Floats]:
        return {
            physics: self.stiffness(physics, np.zeros(3))[COMPONENT[:, :, None, None], COMPONENT]
            for physics in Physics
        }


@dataclass(frozen=True)
class Isotropic(Material):
    young: float
    poisson: float

    @property
    def shear(self) -> float:
        """Lamé's μ."""
        return self.young / (2 * (1 + self.poisson))

    @property
    def lame_over_shear(self) -> float:
        """λ / μ."""
        return 2 * self.poisson / (1 - 2 * self.poisson)

    @property
    def own_stiffness(self) -> Floats:
        is_normal = np.arange(6) < 3
        lame = self.shear * self.lame_over_shear
        return lame * np.outer(is_normal, is_normal) + self.shear * np.diag(1.0 + is_normal)

    @property
    def modulus(self) -> float:
        return self.young

    def denting_factor(self, physics: Physics) -> float:
        if physics is Physics.PLANE_STRESS:  # its λ never exceeds 2μ
            return 1.0
        # The diagonal goes as λ + 4μ. Of λ, a dent feels at most 2μ, as in a metal with ν = 1/3.
        return min(1.0, 6 / (4 + self.lame_over_shear))


@dataclass(frozen=True)
class Anisotropic(Material):
    constants: tuple[tuple[float, ...], ...]  # (6, 6)

    @property
    def own_stiffness(self) -> Floats:
        return np.array(self.constants)

    @property
    def modulus(self) -> float:
        return float(1 / np.linalg.inv(self.own_stiffness).diagonal()[:3].mean())

    def denting_factor(self, physics: Physics) -> float:
        # Along the weakest axis, the stiff fibres across it count for little.
        normal = self.own_stiffness.diagonal()[:3]
        return float(normal.min() / normal.mean())


@dataclass(frozen=True)
class Membrane(Material):
    tension: float  # a force per length

    @property
    def own_stiffness(self) -> Floats:
        raise TypeError("a membrane has no stress")

    def tensor(self, physics: Physics) -> Floats:
        """As (1, 2, 1, 2)."""
        return self.tension * np.eye(2).reshape(1, 2, 1, 2)

    @property
    def modulus(self) -> float:
        return self.tension


def orthotropic_compliance(
    young: Sequence[float], poisson: Sequence[float], shear: Sequence[float]
) -> Floats:
    """From E₁, E₂, E₃, from ν₁₂, ν₁₃, ν₂₃, and from G₁₂, G₁₃, G₂₃."""
    g12, g13, g23 = shear
    compliance = np.diag(1 / np.array([*young, g12, g23, g13]))
    for (i, j), ratio in zip(((0, 1), (0, 2), (1, 2)), poisson, strict=True):
        compliance[i, j] = compliance[j, i] = -ratio / young[i]
    return compliance


def first_alike(materials: Sequence[Material]) -> list[int]:
    """For each material, the index of the first one that equals it."""
    return [materials.index(material) for material in materials]


def by_material(
    materials: Sequence[Material], material_of: Ints | None, cells: slice
) -> list[tuple[Material, Ints | slice]]:
    """Each material among a block's cells, and its rows in the block.

    material_of is each cell's index in materials. None gives all cells the first.
    """
    if material_of is None:
        return [(materials[0], slice(None))]
    indices = material_of[cells]
    present = np.unique(indices)
    if len(present) == 1:  # the usual case, in which a slice spares copies
        return [(materials[present[0]], slice(None))]
    return [(materials[index], np.flatnonzero(indices == index)) for index in present]


def _stress_turn(axes: Floats) -> Floats:
    """(…, 6, 6): from a stress in these axes, (…, own axis, mesh's axis), to the mesh's."""
    i, j = axes[..., ROWS].swapaxes(-1, -2), axes[..., COLUMNS].swapaxes(-1, -2)
    both_ways = i[..., ROWS] * j[..., COLUMNS] + i[..., COLUMNS] * j[..., ROWS]
    return both_ways * SHEARS_DOUBLED / 2
