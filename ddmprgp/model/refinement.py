"""`mesh.refine`: each rank splits the cells of its own share. All is collective."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ddmprgp.case.schema import Case
from ddmprgp.model.rounding_off import rounded_off
from ddmprgp.model.surfaces.survey import OUTER, SurfaceKey
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.copies import Copies
from ddmprgp.parallel.directory import by_ranges
from subdomains.arrays import Ints, Mask
from subdomains.contact.smooth import Fit
from subdomains.mesh.division import Division, divided
from subdomains.mesh.mesh import Group
from subdomains.mesh.shares import Share
from subdomains.mesh.splitting import Split, unique_pairs


def refined(
    comm: Comm, case: Case, share: Share, fits: Mapping[SurfaceKey, Fit], division: Division
) -> tuple[Share, list[str]]:
    """And remarks."""
    corners = [block.nodes[:, : block.element.corners].ravel() for block in share.mesh.blocks]
    corners, off_surface = np.unique(np.concatenate(corners)), 0
    for level in range(case.refine):
        split = Split(share.mesh, share.numbers)
        copies = Copies(
            comm, np.append(share.numbers, new_numbers(comm, share.numbers, split.keys))
        )
        outer = np.vstack([marked.faces for marked in share.surfaces.values()])
        is_outer = copies.sum(1.0 * split.nodes_in(outer[:0, 0], outer)) > 0
        groups = {
            name: _group(copies, split, group, is_outer)
            for name, group in share.mesh.groups.items()
        }
        surfaces = {key: split.marked(marked) for key, marked in share.surfaces.items()}
        shaped = [(surfaces[key], fit) for key, fit in fits.items() if key != OUTER]
        points, off_surface = rounded_off(copies, split, shaped, corners)
        labels = (split.numbered if level < division.levels else split.inherited)(share.labels)
        mesh = replace(split.mesh, points=points, groups=groups)
        share = Share(mesh, copies.numbers, labels, surfaces)
    remarks = []
    if off_surface:
        remarks.append(
            f"mesh.refine leaves {off_surface:,} new node(s) short of their curved surface, where"
            " they would turn flat cells inside out. A finer or better shaped mesh avoids that."
        )
    idle = comm.count(share.mesh.cell_count == 0)
    if idle and any(division):
        remarks.append(f"{idle} rank(s) have no work, since the file has too few cells.")
    return share, remarks


def subdivided(comm: Comm, case: Case, share: Share, division: Division) -> Share:
    """With the subdomains that the parts are divided into, once their cells are split."""
    if not division.density:
        return share
    with comm.together():
        within = divided(share, division.density, case.partitioner)
    most = int(comm.max(within.max(initial=0))) + 1
    return replace(share, labels=share.labels * most + within)


def new_numbers(comm: Comm, numbers: Ints, keys: Ints) -> Ints:
    """In the order of the keys, which makes them the same on any rank count."""
    homes = by_ranges(comm, numbers)(keys[:, 0])
    askers, asked = comm.send(homes, np.full(len(keys), comm.rank, np.int32), keys)
    distinct, places = unique_pairs(asked)
    first = int(comm.max(numbers.max(initial=0))) + 1 + comm.offsets(len(distinct))[comm.rank]
    return comm.send(askers, first + places)[0]  # keys and homes ascend, and so do the answers


def _group(copies: Copies, split: Split, group: Group, is_outer: Mask) -> Group:
    """One of nodes alone gets the edges, faces and cells that have no others.

    If all its nodes lie on the surface, it stays there.
    """
    has_nodes, has_parts, is_deep = copies.comm.max(
        [len(group.nodes), len(group.cells) + len(group.faces), not is_outer[group.nodes].all()]
    )
    if not has_nodes:
        return group
    old = np.zeros(len(is_outer), bool)
    old[group.nodes] = True
    if has_parts:
        new = split.nodes_in(group.cells, group.faces)
    else:
        new = split.nodes_among(old) & (is_outer | bool(is_deep))
    nodes = np.flatnonzero(copies.sum(1.0 * (old | new)))
    return Group(nodes, split.cells(group.cells), split.faces(group.faces))
