"""The block Schur complement: this rank's subdomains as one operator on their interfaces."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ddmprgp.constraints.copies import InterfaceCopies
from ddmprgp.errors import InputError
from ddmprgp.feti.factors import multifrontal
from ddmprgp.feti.local.choice import local_solver
from ddmprgp.feti.local.kernels import fixing_rows
from ddmprgp.feti.local.protocol import LocalSolver
from ddmprgp.feti.local.reference import ReferenceNode
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.feti.local.sparse import Factorise
from ddmprgp.feti.subdomain import Subdomain
from ddmprgp.parallel.comm import Comm, Vector
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.serial_factor import library_factoriser
from subdomains.arrays import Floats, Ints, joined, offsets_of, unknowns_of

_BATCH = 1_500_000  # unknowns of a family that are worked on at once, which bounds the work arrays


@dataclass(frozen=True)
class _Family:
    """Subdomains that share a local solver."""

    local: LocalSolver
    numbers: list[int]
    copies: Ints  # (member, node)
    span: slice  # in an interface vector

    def columns(self, vector: Vector) -> Floats:
        return vector[self.span].reshape(len(self.numbers), -1).T

    def gather(self, whole: Floats) -> Floats:
        return whole.take(self.copies, axis=0).reshape(len(self.numbers), -1).T


class BlockSchur:
    """Whole vectors are (copy, component) and unscaled; interface vectors are flat and scaled."""

    def __init__(
        self,
        comm: Comm,
        subdomains: Sequence[Subdomain],
        components: int,
        constrained: Ints,
        nodal_scaling: bool = True,
        single: bool = False,
        copies: Copies | None = None,
    ) -> None:
        """Collective. constrained lists global nodes that must be kept though not shared.

        Without nodal scaling, one scale for all only takes the units out. single allows factors in
        single precision. copies are those of the subdomains' nodes in turn, if they are at hand.
        """
        self.components = components
        offsets = offsets_of([len(subdomain.nodes) for subdomain in subdomains])
        self.copies = copies or Copies(comm, joined([own.nodes for own in subdomains], np.int64))
        shared = self.copies.multiplicity > 1
        shared |= self.copies.collect(constrained, np.ones(len(constrained))) > 0
        self.weights = np.empty(offsets[-1])  # the stiffness of each copy
        self._families: list[_Family] = []
        kept, end = [], 0
        factorise = library_factoriser(comm) or multifrontal.factorise
        if not nodal_scaling:
            uniform = comm.max(max((s.stiffness.diagonal().mean() for s in subdomains), default=0))
        with comm.together():
            for members in _sharing_stiffness(subdomains):
                first = subdomains[members[0]]
                places = offsets[members, None] + np.arange(len(first.nodes))
                weights = first.stiffness.diagonal().reshape(-1, components).mean(1)
                if first.weight or not nodal_scaling:
                    weights[:] = first.weight or uniform
                self.weights[places] = weights
                local, nodes = _factorise(first, weights, shared[places], single, factorise)
                kept.append(places[:, nodes].ravel())
                numbers = [subdomains[member].number for member in members]
                batches = -(-places.size * components // _BATCH)
                for batch in np.array_split(np.arange(len(members)), min(batches, len(members))):
                    span = slice(end, end + len(batch) * len(nodes) * components)
                    end, own = span.stop, slice(batch[0], batch[-1] + 1)
                    self._families.append(_Family(local, numbers[own], places[own], span))
        self.kept = joined(kept, np.int64)  # the copy behind each interface node
        self._numbers, self._offsets = np.array([own.number for own in subdomains]), offsets
        self._references = offsets[np.flatnonzero([own.weight for own in subdomains])]
        self.size = end
        self.R = RigidModes([(family.local.kernel, family.numbers) for family in self._families])

    def interface_copies(self) -> InterfaceCopies:
        copies = self.copies
        is_glued = copies.owned & (copies.multiplicity > 1)
        return InterfaceCopies(
            components=self.components,
            numbers=copies.numbers[self.kept],
            subdomains=self._numbers.repeat(np.diff(self._offsets))[self.kept],
            stiffness=self.weights[self.kept],
            shared_nodes=copies.numbers[is_glued],
            multiplicities=copies.multiplicity[is_glued],
            owners=copies.owners,
            references=np.flatnonzero(np.isin(self.kept, self._references)),
        )

    def flexibility(self, forces: Vector) -> Vector:
        return self._map(lambda local, part: local.flexibility(part), forces)

    def stiffness(self, displacements: Vector) -> Vector:
        return self._map(lambda local, part: local.stiffness(part), displacements)

    def lumped_stiffness(self, displacements: Vector) -> Vector:
        return self._map(lambda local, part: local.lumped_stiffness(part), displacements)

    def condense(self, loads: Floats) -> tuple[Vector, Vector]:
        """The interface forces that stand for the loads, and their exact resultants Rᵀf."""
        forces, resultants = np.empty(self.size), []
        for family in self._families:
            local = family.local
            scaled = family.gather(loads) * local.scale
            unit = _unit(scaled)
            family.columns(forces)[:] = local.condense(scaled / unit) * unit
            resultants.append((scaled.T @ local.modes).ravel())
        return forces, joined(resultants, float)

    def displace(self, loads: Floats, condensed: Vector, pulls: Vector) -> tuple[Floats, int]:
        """K⁺(loads − pulls) as a whole vector, exact in double, and the most solves it took."""
        whole, most = np.empty(loads.shape), 1
        for family in self._families:
            local, pull = family.local, family.columns(pulls)
            net = family.gather(loads) * local.scale
            net[local.interface] -= pull
            unit = _unit(net)
            moved, solves = local.displace(net / unit, (family.columns(condensed) - pull) / unit)
            self._put(whole, family, moved * (unit * local.scale))
            most = max(most, solves)
        return whole, most

    def trace(self, displacements: Floats) -> Vector:
        """The interface vector of whole displacements."""
        return (displacements[self.kept] * np.sqrt(self.weights[self.kept, None])).ravel()

    def spread(self, forces: Vector) -> Floats:
        """The whole forces of an interface vector. It is the transpose of `trace`."""
        whole = np.zeros((len(self.weights), self.components))
        whole[self.kept] = forces.reshape(-1, self.components)
        return whole * np.sqrt(self.weights[:, None])

    def rigid(self, amplitudes: Vector) -> Floats:
        """The whole displacements of these amplitudes of the kernel."""
        whole, end = np.empty((len(self.weights), self.components)), 0
        for family in self._families:
            modes, members = family.local.modes, len(family.numbers)
            start, end = end, end + members * modes.shape[1]
            own = amplitudes[start:end].reshape(members, -1)
            self._put(whole, family, modes @ own.T * family.local.scale)
        return whole

    def holding_unknowns(self, motions: Floats) -> Ints:
        """Collective. This rank's share of as few global unknowns as hold these rigid motions.

        motions are amplitudes of the kernel, in columns.
        """
        comm, copies = self.copies.comm, self.kept[self.copies.owned[self.kept]]
        unknowns = unknowns_of(
            self.copies.numbers[copies].astype(np.int64), self.components
        ).ravel()
        values = np.empty((len(unknowns), motions.shape[1]))
        for column, amplitudes in zip(values.T, motions.T, strict=True):
            column[:] = self.rigid(amplitudes)[copies].ravel()
        # A reference node has no stiffness to scale a spring by, so it is the last choice.
        values[np.isin(copies, self._references).repeat(self.components)] *= 1e-3
        return np.sort(unknowns[fixing_rows(comm, values)])

    def internal_forces(self, displacements: Floats) -> Floats:
        forces = np.empty(displacements.shape)
        for family in self._families:
            self._put(forces, family, family.local.matrix @ family.gather(displacements))
        return forces

    def _map(self, apply: Callable[[LocalSolver, Floats], Floats], vector: Vector) -> Vector:
        result = np.empty(len(vector))
        for family in self._families:
            part = family.columns(vector)
            unit = _unit(part)
            scaled = np.divide(part, unit, out=np.empty_like(part, family.local.precision))
            np.multiply(apply(family.local, scaled), unit, out=family.columns(result), dtype=float)
        return result

    def _put(self, whole: Floats, family: _Family, columns: Floats) -> None:
        whole[family.copies.ravel()] = columns.T.reshape(-1, self.components)


def _unit(values: Floats) -> float:
    """Dividing by this keeps any units within the range of single precision."""
    return float(max(values.max(initial=0), -values.min(initial=0))) or 1.0


def _sharing_stiffness(subdomains: Sequence[Subdomain]) -> list[list[int]]:
    found: dict[int, list[int]] = {}
    for index, subdomain in enumerate(subdomains):
        found.setdefault(id(subdomain.stiffness), []).append(index)
    return list(found.values())


def _factorise(
    subdomain: Subdomain, weights: Floats, shared: Any, single: bool, factorise: Factorise
) -> tuple[LocalSolver, Ints]:
    if subdomain.weight:
        return ReferenceNode(subdomain.stiffness, subdomain.weight, subdomain.kernel), np.arange(1)
    try:
        if not (weights > 0).all():
            raise LinAlgError
        stiffness, kernel = subdomain.stiffness, subdomain.kernel
        return local_solver(
            stiffness, weights**-0.5, shared.any(0), kernel, len(shared), single, factorise
        )
    except LinAlgError:
        raise InputError(
            f"subdomain {subdomain.number}: its stiffness is not positive definite apart from the"
            " kernel. It has a mechanism, or stiffnesses too far apart for double precision."
        ) from None
