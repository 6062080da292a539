"""From multipliers back to displacements and forces, with checks made on those."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.block import Kind
from ddmprgp.constraints.given import Constraints, Loading
from ddmprgp.feti.dual.problem import ProjectedDual
from ddmprgp.feti.local.block_schur import BlockSchur
from ddmprgp.parallel.comm import Vector
from ddmprgp.parallel.copies import Copies
from ddmprgp.qp.discs import on_rim
from subdomains.arrays import Floats, Ints, Mask, row_sums


@dataclass(frozen=True)
class Fields:
    """Nodal fields are (copy, component)."""

    displacement: Floats  # equal on all copies of a node
    torn_displacement: Floats  # each subdomain's own, whose stress is in equilibrium
    reactions: Floats  # of the supports on the node, repeated on its copies
    pushes: Floats  # the same of contact
    needed_forces: Floats  # K u − f: what the displacement needs of all constraints, likewise
    contact_forces: Floats  # of each contact row
    friction_forces: Floats  # (contact row, tangent)
    sticks: Mask  # of each contact row
    gaps: Floats  # of each contact row, after the deformation and its own yielding
    bonds: Floats  # the force of each equation, which acts against its row
    equilibrium: float  # the unbalanced nodal forces over the external ones
    # Both over the largest displacement: the farthest a copy is from its node, and the deepest.
    interface_jump: float
    penetration: float


def recover(
    dual: ProjectedDual,
    constraints: Constraints,
    loading: Loading,
    multipliers: Vector,
    torn: Floats,
    slip_bounds: Floats,
) -> Fields:
    """Collective. torn is the displacement of each subdomain's own copies."""
    comm, schur, B = dual.comm, dual.schur, dual.B
    copies, components = schur.copies, schur.components
    torn = _without_kernel(schur, dual.Q.kernel, torn)
    share = (schur.weights / copies.sum(schur.weights))[:, None]
    mean = copies.sum(share * torn)

    contact, contact_forces = constraints.contact, B.contact_rows.forces(multipliers[B.contact])
    pushes = on_nodes(copies, contact, -contact_forces, components)
    friction_forces = np.zeros((len(contact_forces), components - 1))
    sticks = np.zeros(len(contact_forces), bool)
    if B.friction_rows:
        friction, scaled = B.friction_rows, multipliers[B.friction]
        given = friction.given
        friction_forces[given.of] = friction.forces(scaled)
        pushes += on_nodes(copies, given.rows, -friction_forces[given.of].ravel(), components)
        sticks[given.of[friction.kept]] = ~on_rim(scaled.reshape(-1, friction.count), slip_bounds)
    exerted, bonds = pushes, np.empty(0)
    if B.equality_rows and constraints.equalities:
        bonds = B.equality_rows.forces(multipliers[B.span(Kind.EQUALITY)])
        exerted = pushes + on_nodes(copies, constraints.equalities.rows, -bonds, components)
    support_forces = B.support_rows.forces(multipliers[B.span(Kind.SUPPORT)])
    is_free = _spread(copies, constraints.fixed, np.ones(len(support_forces)), components) == 0
    reactions = _spread(copies, constraints.fixed, -support_forces, components)
    # The other rows leave the supported unknowns out, so the supports' own carry their part too.
    reactions -= exerted
    reactions[is_free] = 0

    needed = copies.sum(schur.internal_forces(torn) - loading.forces)
    squares = comm.sum(
        [
            _squared(copies, needed - reactions - exerted),
            _squared(copies, copies.sum(loading.forces)),
            _squared(copies, reactions),
            _squared(copies, exerted),
        ]
    )
    gaps = loading.gaps - row_values(copies, contact, mean)
    if constraints.compliances is not None:
        gaps += constraints.compliances * contact_forces
    # After unloading, all that is left is the rounding error of earlier load steps.
    residue, roots = 1e-13 * dual.peak, np.sqrt(schur.weights)
    sizes = (
        _largest_component(torn - mean) - residue / roots,
        -gaps[B.contact_rows.is_movable],
        np.array([mean.max(initial=0), -mean.min(initial=0)]),
        roots,
    )
    jump, depth, largest, root = comm.max([size.max(initial=0) for size in sizes])
    # Where a body only moves rigidly, there are no forces but the rounding error of K u.
    rounding = 1e-14 * largest * comm.norm(schur.weights) + residue * root
    unexplained = max(np.sqrt(squares[0]) - rounding, 0)
    applied = np.sqrt(squares[1:].sum())
    return Fields(
        displacement=mean,
        torn_displacement=torn,
        reactions=reactions,
        pushes=pushes,
        needed_forces=needed,
        contact_forces=contact_forces,
        friction_forces=friction_forces,
        sticks=sticks,
        gaps=gaps,
        bonds=bonds,
        equilibrium=float(unexplained / (max(applied, rounding) or 1)),
        interface_jump=float(jump / (largest or 1)),
        penetration=float(depth / (largest or 1)),
    )


def on_nodes(copies: Copies, rows: sp.csr_array, forces: Floats, components: int) -> Floats:
    """Collective. rowsᵀ · forces as a nodal field."""
    values = rows.data * np.repeat(forces, np.diff(rows.indptr))
    return _spread(copies, rows.indices, values, components)


def row_values(copies: Copies, rows: sp.csr_array, field: Floats) -> Floats:
    """Collective. rows · field, for a nodal field."""
    nodes, component = np.divmod(rows.indices, field.shape[1])
    entries = copies.at(nodes, field)[np.arange(len(nodes)), component]
    return row_sums(rows, rows.data * entries)


def _squared(copies: Copies, field: Floats) -> float:
    """This rank's part of the square of its norm."""
    return float(np.einsum("na,na->n", field, field) @ copies.owned)


def _largest_component(field: Floats) -> Floats:
    """It overwrites the field. NumPy is slow to reduce along so short an axis."""
    return reduce(np.maximum, np.abs(field, out=field).T)


def _spread(copies: Copies, unknowns: Ints, values: Floats, components: int) -> Floats:
    nodes, component = np.divmod(unknowns, components)
    return copies.collect(nodes, values[:, None] * np.eye(components)[component])


def _without_kernel(schur: BlockSchur, kernel: Floats, torn: Floats) -> Floats:
    """Of all equally valid answers the least, so that the choice is not the partition's."""
    if kernel.shape[1] == 0:
        return torn
    modes = np.array([schur.rigid(z) for z in kernel.T])
    weighted = (modes / schur.copies.multiplicity[:, None]).reshape(len(modes), -1)
    comm = schur.copies.comm
    gram = comm.sum(weighted @ modes.reshape(len(modes), -1).T)
    amplitudes = np.linalg.solve(gram, comm.sum(weighted @ torn.ravel()))
    return torn - np.tensordot(amplitudes, modes, 1)
