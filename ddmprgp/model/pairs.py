"""The case's contact pairs. Rank 0 couples their surfaces while it holds the whole mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ddmprgp.case.schema import Case, Pair, Side
from ddmprgp.case.wording import refusal
from ddmprgp.model.contact import Contact
from ddmprgp.model.domain import Domain
from ddmprgp.model.mortar import Integrated, deal, integrated, mortar_contact
from ddmprgp.model.supports import Supports
from subdomains.arrays import Ints
from subdomains.contact.meeting import Meeting, compacted
from subdomains.contact.overlap import facing_faces
from subdomains.contact.surface import Surface
from subdomains.mesh.checks import MAX_SIDES
from subdomains.mesh.mesh import Group, Mesh
from subdomains.mesh.names import group_for
from subdomains.mesh.topology import Topology

# How much coarser a side counts for being clamped. Its nodes cannot follow the other side, which
# must outweigh any usual difference between two meshes.
_HELD = 100


@dataclass(frozen=True)
class Coupled:
    """What rank 0 found for one pair."""

    meeting: Meeting | None  # None if no part of one side faces the other
    side: int  # 1 if the first surface is the slave, else −1


def couple_pairs(case: Case, mesh: Mesh, topology: Topology, rounding: float) -> list[Coupled]:
    whole_surface = cache(lambda: Surface(mesh.points, mesh.face_blocks(topology.outer)))
    result = []
    for index, pair in enumerate(case.pairs):
        groups = [_group(mesh, side.on) for side in pair.sides]
        if not all(len(group.faces) for group in groups):  # which all ranks refuse later
            result.append(Coupled(None, 1))
            continue
        _refuse_bonded(case, pair, groups, topology)
        _refuse_repeated(case, mesh, pair, case.pairs[:index])
        numbers, blocks = compacted([mesh.face_blocks(group.faces) for group in groups])
        surfaces = [Surface(mesh.points[numbers], faces) for faces in blocks]
        first = choose_slave(case, mesh, numbers, pair, groups, surfaces, whole_surface())
        slave, master = surfaces[first], surfaces[1 - first]
        facing = facing_faces(slave, master, whole_surface())
        meeting = None
        if len(facing.slaves):
            meeting = Meeting.of_pair(numbers, slave, master, facing, rounding)
        result.append(Coupled(meeting, 1 - 2 * first))
    return result


def pair_contacts(domain: Domain, supports: Supports, coupled: Sequence[Coupled]) -> list[Contact]:
    """Collective. coupled are rank 0's, and none for a box, whose sides face no other."""
    pairs = domain.case.pairs
    for side in (side for pair in pairs for side in pair.sides):
        domain.group(side, "faces")
    coupled = coupled or [Coupled(None, 1)] * len(pairs)
    found = integrated(domain, supports, [own.meeting for own in coupled])
    return [
        _pair_contact(domain, pair, domain.comm.broadcast(own.side), rows)
        for pair, own, rows in zip(pairs, coupled, found, strict=True)
    ]


def _pair_contact(domain: Domain, pair: Pair, sign: int, found: Integrated) -> Contact:
    names = [side.on for side in pair.sides]
    description = {"between": names, "slave": names[sign < 0]}
    contact = mortar_contact(domain, pair, description, found)
    if not contact.has_geometry:
        cause = "can never touch: no part of one faces the other"
        domain.remarks.append(f'{pair.place}: "{names[0]}" and "{names[1]}" {cause}.')
    return _with_held_edges(domain, replace(contact, side=sign))


def _with_held_edges(domain: Domain, contact: Contact) -> Contact:
    """Where a support ends under the other side, it is a rigid edge, and gets rows of points.

    A mean would let that edge sink in, and make up for it by levering the free nodes beside it.
    """
    geometry, rows = contact.geometry, None
    with domain.comm.together():
        if geometry:
            meeting, held = geometry.meeting, geometry.supported.held
            edges = [side.held_edge(held) for side in meeting.probes]
            rows = meeting.point_rows(edges, np.zeros(held.shape), held, geometry.row_nodes)
    if not domain.comm.any(rows is not None):
        return contact
    own, _ = deal(domain, geometry.meeting if geometry else None, rows)
    return replace(contact.with_points(domain.comm, own), held_edges=len(own))


def _group(mesh: Mesh, name: str) -> Group:
    return group_for(mesh.groups, name, "faces") or Group(np.empty(0, np.int64))


def _face_numbers(faces: Ints) -> Ints:
    """One number for each (cell, side)."""
    return faces @ [MAX_SIDES, 1]


def _refuse_bonded(case: Case, pair: Pair, groups: list[Group], topology: Topology) -> None:
    """A mesher that merges the parts' nodes leaves no two surfaces to touch."""
    one, other = (np.isin(topology.neighbours, group.cells) for group in groups)
    is_bonded = (one & other[:, ::-1]).any()
    for group in groups:
        is_bonded |= not np.isin(_face_numbers(group.faces), _face_numbers(topology.outer)).all()
    if is_bonded:
        cause = "the cells on both sides share their nodes, so the parts are bonded"
        raise refusal(case.source, f"{pair.place}: {cause}. Mesh each with nodes of its own.")


def _refuse_repeated(case: Case, mesh: Mesh, pair: Pair, earlier: Sequence[Pair]) -> None:
    """Two sets of rows would share the normal force, and with it change the friction."""

    def meet(one: Side, other: Side) -> bool:
        first, second = (_face_numbers(_group(mesh, side.on).faces) for side in (one, other))
        return bool(np.isin(first, second).any())

    for other in earlier:
        if any(all(map(meet, pair.sides, sides)) for sides in (other.sides, other.sides[::-1])):
            cause = f"it pairs faces that {other.place} pairs already, in one order or the other"
            raise refusal(case.source, f"{pair.place}: {cause}. Name them only once.")


def choose_slave(
    case: Case,
    mesh: Mesh,
    numbers: Ints,
    pair: Pair,
    groups: list[Group],
    surfaces: list[Surface],
    outer: Surface,
) -> int:
    """The finer and the softer side, near the other, has rows that are independent."""
    from scipy.spatial import cKDTree

    moduli = np.ones(mesh.cell_count)
    held = np.zeros(mesh.points.shape, bool)
    for entry in case.materials:
        region = mesh.groups.get(entry.on or "")
        moduli[region.cells if region else slice(None)] = entry.material.modulus
    for support in case.supports:
        held[_group(mesh, support.on).nodes[:, None], list(support.displacement)] = True
    logs = []
    for group, own, other in zip(groups, surfaces, surfaces[::-1], strict=True):
        nearness = (cKDTree(other.centres).query(own.centres)[0] + own.sizes) ** -2
        is_held = np.sum(own.normals**2 * held[numbers[own.nodes]].all(1), axis=1) > 1 - 1e-9
        coarseness = np.average(np.log(own.spacings) + is_held * np.log(_HELD), weights=nearness)
        # By the cube root, a side must be eight times as soft to make up for cells twice as large.
        logs.append((coarseness, np.log(moduli[group.faces[:, 0]]).mean() / 3))
    coarser, stiffer = np.subtract(logs[0], logs[1])
    # Rounded, so that between equal sides the names decide, and not rounding error.
    finer, slave = (
        int((round(lead, 6), pair.sides[0].on) > (0, pair.sides[1].on))
        for lead in (coarser, coarser + stiffer)
    )
    if slave != finer:  # a few rows could not hold a small punch upright
        facing = facing_faces(surfaces[slave], surfaces[finer], outer)
        if np.sum(facing.areas / surfaces[slave].areas[facing.slaves]) < 2 ** (held.shape[1] - 1):
            return finer
    return slave
