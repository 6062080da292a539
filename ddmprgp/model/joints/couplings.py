"""Couplings: a point whose motion is the rigid one that fits a group's displacement best.

A load on it spreads over the group as the transpose of that fit. A rigid coupling also keeps each
node to the fit. Only where equations need its motion does that get reference nodes.
"""

import numpy as np

from ddmprgp.case.schema import Coupling, CouplingKind
from ddmprgp.model.domain import Domain
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.model.spreads import spread_over
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints, unknowns_of
from subdomains.fem.physics import Physics
from subdomains.mesh.mesh import Group

_COLLINEAR = 1e-10  # a group's least moment of inertia over its largest
_LOST = 1e-6  # of a load, that nodes on one line may fail to carry


class RigidFit:
    """A motion is the translations, and then the rotations times `length`. All is collective."""

    def __init__(self, domain: Domain, group: Group, point: tuple[float, ...] | None) -> None:
        self._domain, comm, spread = domain, domain.comm, spread_over(domain, group)
        self.copies, self.point = spread.copies, spread.centre if point is None else np.array(point)
        places = domain.mesh.points[self.copies]
        reach = comm.max(np.linalg.norm(places - self.point, axis=1).max(initial=0))
        self.length = float(reach) or domain.diameter
        # It is found about the centre, where a distant point costs no digits.
        size = float(comm.max(np.abs(places - spread.centre).max(initial=0))) or 1
        modes = self._modes(np.ones(len(places)), (places - spread.centre) / size)
        weighted = self._modes(spread.shares, spread.arms / size)
        gram = comm.sum(np.einsum("nam,nak->mk", modes, weighted))
        count, axes = len(gram), places.shape[1]
        to_point = np.eye(count) * self.length / size
        to_point[: min(axes, count)] = self._modes(
            np.ones(1), (self.point - spread.centre)[None] / size
        )[0, -min(axes, count) :]
        inverse = np.linalg.pinv(gram, _COLLINEAR, hermitian=True)
        self.weights = weighted @ inverse @ to_point.T  # (copy, component, part of the motion)

    @property
    def translations(self) -> list[int]:
        """The components that it has."""
        physics = self._domain.case.physics
        return [1] if physics is Physics.AXISYMMETRIC else list(range(physics.components))

    def modes(self, copies: Ints) -> Floats:
        """(copy, component, part of the motion). Not collective."""
        arms = (self._domain.mesh.points[copies] - self.point) / self.length
        return self._modes(np.ones(len(copies)), arms)

    def motion(self, displacement: Floats) -> tuple[Floats, Floats]:
        """The point's displacement and rotation."""
        parts = self._domain.comm.sum(
            np.einsum("nam,na->m", self.weights, displacement[self.copies])
        )
        moved, count = np.zeros(len(self.point)), len(self.translations)
        moved[self.translations] = parts[:count]
        return moved, parts[count:] / self.length

    def forces(self, place: str, force: Floats, moment: Floats) -> Floats:
        """(copy, component), of a load at the point. The moment has no entries in axisymmetry."""
        domain, load = self._domain, np.append(force[self.translations], moment / self.length)
        forces = np.zeros(domain.mesh.points.shape)
        forces[self.copies] = self.weights @ load
        carried = domain.comm.sum(
            np.einsum("nam,na->m", self.modes(self.copies), forces[self.copies])
        )
        if np.delete(force, self.translations).any():
            raise agreed(
                domain.error(place, "an axisymmetric coupling takes a force only along y.")
            )
        if np.linalg.norm(carried - load) > _LOST * np.linalg.norm(load):
            cause = "its nodes lie on one line or point, and cannot carry a moment about that"
            raise agreed(domain.error(place, f"{cause}. Use a surface."))
        return forces

    def _modes(self, weights: Floats, arms: Floats) -> Floats:
        """It is linear in both, which may so be integrals."""
        axes = arms.shape[1]
        shifts = weights[:, None, None] * np.eye(axes)[:, self.translations]
        if self._domain.case.physics is Physics.AXISYMMETRIC:
            return shifts
        if axes == 2:
            return np.concatenate([shifts, (arms[:, ::-1] * (-1, 1))[..., None]], 2)
        return np.concatenate([shifts, np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)], 2)


Fits = dict[str, RigidFit]  # by the couplings' names


def fit_couplings(domain: Domain) -> Fits:
    """Collective."""
    fits = {}
    for coupling in domain.case.couplings:
        fit = fits[coupling.name] = RigidFit(domain, domain.group(coupling), coupling.point)
        domain.references.place(domain.mesh.points, coupling, fit.point)
    return fits


def coupling_equations(domain: Domain, fits: Fits) -> list[Equations]:
    """Collective."""
    return [
        (_rigid if coupling.kind is CouplingKind.RIGID else _distributing)(
            domain, coupling, fits[coupling.name]
        )
        for coupling in domain.case.couplings
        if domain.references.has(coupling)
    ]


def _reference_unknowns(domain: Domain, coupling: Coupling, fit: RigidFit) -> Ints:
    """Of each part of its motion."""
    moving, turning = unknowns_of(
        domain.references.nodes_of(coupling), domain.case.physics.components
    )
    rotations = fit.weights.shape[2] - len(fit.translations)
    return np.append(moving[fit.translations], turning[:rotations])


def _rigid(domain: Domain, coupling: Coupling, fit: RigidFit) -> Equations:
    copies = fit.copies[domain.copies.owned[fit.copies]]
    own = unknowns_of(domain.copies.numbers[copies].astype(np.int64), len(fit.point)).ravel()
    reference = _reference_unknowns(domain, coupling, fit)
    unknowns = np.column_stack([own, np.tile(reference, (len(own), 1))])
    values = np.column_stack(
        [np.ones(len(own)), -fit.modes(copies).reshape(len(own), len(reference))]
    )
    rows = rows_of(domain, len(own), np.arange(len(own))[:, None], unknowns, values)
    return Equations(coupling.place, rows, own, np.zeros(len(own)))


def _distributing(domain: Domain, coupling: Coupling, fit: RigidFit) -> Equations:
    """Its few long rows are on the rank of the reference nodes."""
    comm, reference = domain.comm, _reference_unknowns(domain, coupling, fit)
    nodes = domain.copies.numbers[fit.copies].astype(np.int64)
    nodes, weights = comm.send(np.zeros(len(nodes), np.int32), nodes, fit.weights)
    if comm.rank > 0:
        reference, weights = reference[:0], weights[..., :0]
    count, unknowns = len(reference), unknowns_of(nodes, len(fit.point))[..., None]
    rows = rows_of(domain, count, np.arange(count), reference, np.ones(count))
    rows = rows - rows_of(domain, count, np.arange(count), unknowns, weights)
    return Equations(coupling.place, rows, reference, np.zeros(count))
