"""Reading and partitioning a mesh file on rank 0, and handing each rank its subdomains."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from ddmprgp.case.schema import Case
from ddmprgp.case.wording import refusal
from ddmprgp.model.capacity import refuse_large_refinement
from ddmprgp.model.domain import Domain
from ddmprgp.model.finding import Finder, Finding, named_faces, with_file_ties
from ddmprgp.model.joints.cutting import cut_share, plan_cuts
from ddmprgp.model.mesh_warnings import with_warnings_only
from ddmprgp.model.refinement import refined, subdivided
from ddmprgp.model.sides import choose_slaves
from ddmprgp.model.surfaces.own import OwnSurfaces
from ddmprgp.model.surfaces.survey import Survey, fitted_surfaces
from ddmprgp.model.temperatures import nodal_fields
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.machine import memory_per_rank
from subdomains.arrays import Ints, sum_by
from subdomains.contact.nearby import Assembly
from subdomains.contact.rounding import rounding_error
from subdomains.fem.materials import first_alike
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box
from subdomains.mesh.built_in import BOUNDARY, boundary_group, side_group, side_names
from subdomains.mesh.division import Division, planned_division
from subdomains.mesh.loading import LoadedMesh, checked_mesh, load_mesh
from subdomains.mesh.mesh import Group, Mesh
from subdomains.mesh.names import with_parts
from subdomains.mesh.partition import Partitioner, has_metis, partition
from subdomains.mesh.ranks import deal
from subdomains.mesh.raw import MeshError
from subdomains.mesh.shares import Dealer
from subdomains.mesh.splitting import refined_node_count


class Prepared(NamedTuple):
    """What rank 0 tells all about the whole mesh."""

    case: Case  # with the pairs, ties and bolts that it has found
    survey: Survey
    division: Division
    remarks: list[str]


def read_on_first_rank(comm: Comm, case: Case) -> LoadedMesh | None:
    """Collective. None on the other ranks."""
    with comm.together():
        loaded = read_mesh(case) if comm.rank == 0 else None
    return loaded


def distribute(comm: Comm, case: Case, loaded: LoadedMesh | None) -> Domain:
    """Collective."""
    memory = memory_per_rank(comm) if case.refine else 0
    with comm.together():
        dealer, known = prepared(case, loaded, comm.size, memory) if loaded else (None, None)
    # The case itself stays, since its functions are each rank's own.
    told = known and (known.case.pairs, known.case.ties, known.case.bolts, *known[1:])
    pairs, ties, bolts, survey, division, remarks = cast(tuple[Any, ...], comm.broadcast(told))
    case = replace(case, pairs=pairs, ties=ties, bolts=bolts)
    share, cuts = comm.hand_out(dealer.share if dealer else None), list[Ints]()
    del dealer
    if case.refine:
        share, more = refined(comm, case, share, survey.fits, division)
        remarks += [f"{case.mesh_name}: {remark}" for remark in more]
    if case.bolts:
        share, cuts = cut_share(comm, case, share)
    share = subdivided(comm, case, share, division)
    torn, surfaces = share.torn(by_use=case.refine > 0), OwnSurfaces.of(comm.rank, share, survey)
    return Domain(comm, case, torn, remarks, surfaces, cuts)


def prepared(case: Case, loaded: LoadedMesh, ranks: int, memory: float) -> tuple[Dealer, Prepared]:
    """Rank 0's work on the whole mesh."""
    case = with_file_ties(case, loaded)
    mesh, rounding = used_part(case, loaded), rounding_error(loaded.mesh.points)
    remarks = [f"{case.mesh_name}: {remark}" for remark in (*loaded.repairs, *loaded.notes)]
    topology, faces, slaves = loaded.topology, named_faces(case, mesh), {}
    if case.pairs or case.ties:
        assembly = Assembly.of(mesh, topology, rounding)
        if not all(entry.sides for entry in case.pairs_and_ties()):
            found = Finder(loaded.mesh, assembly).search(case, faces)
            case, faces, remarks = found.case, found.faces, remarks + found.remarks
        slaves = choose_slaves(case, mesh, topology, faces, assembly.surface)
    fits, marked = fitted_surfaces(case, mesh, topology, rounding, faces)
    if case.bolts:
        case, mesh, topology = plan_cuts(case, mesh, topology)
    labels, owners, division = _partition(case, replace(loaded, topology=topology), ranks, memory)
    dealer = Dealer(mesh, marked, labels, owners, ranks)
    return dealer, Prepared(case, Survey(fits, slaves, rounding), division, remarks)


def findings(case: Case, loaded: LoadedMesh) -> list[Finding]:
    """What the case's `within` keys would find in a solve."""
    case = with_file_ties(case, loaded)
    if all(entry.sides for entry in case.pairs_and_ties()):
        return []
    faces = named_faces(case, used_part(case, loaded))
    return Finder.of(loaded).search(case, faces).findings


def read_mesh(case: Case) -> LoadedMesh:
    """Of a case that has no box. Raises InputError."""
    source = case.mesh
    assert not isinstance(source, Box)
    try:
        if case.deck:
            loaded: LoadedMesh = case.deck.mesh.data
        elif isinstance(source, Path):
            loaded = load_mesh(source)
        else:
            loaded = checked_mesh(source.data, "mesh")
    except MeshError as error:
        raise refusal(case.source, f"{'mesh.file: ' * isinstance(source, Path)}{error}") from None
    if loaded.refusal:
        raise refusal(case.source, f"mesh.file: {loaded.refusal}")
    dimension, cells = loaded.mesh.points.shape[1], loaded.mesh.cell_count
    cells *= 2 ** (dimension * case.refine)
    if dimension != case.physics.dimension:
        fitting = " or ".join(f'"{other}"' for other in Physics if other.dimension == dimension)
        cause = f"{case.mesh_name} has only {dimension}D cells. Set it to {fitting}"
        hint = ", or save the mesh with its 3D cells." if dimension == 2 else "."
        raise refusal(case.source, f'model.physics = "{case.physics}": {cause}{hint}')
    if isinstance(case.subdomains, int) and case.subdomains > cells:
        cause = f"more subdomains than cells in the mesh. Use at most {cells}."
        raise refusal(case.source, f"decomposition.subdomains = {case.subdomains}: {cause}")
    if case.partitioner is Partitioner.METIS and not has_metis():
        cause = 'pymetis is not installed. Install it, or use "geometric".'
        raise refusal(case.source, f'decomposition.partitioner = "metis": {cause}')
    return with_warnings_only(case, _with_spellings_of(case, loaded))


def _used_names(case: Case) -> set[str]:
    return {name for name in case.groups() if name is not None}


def _with_spellings_of(case: Case, loaded: LoadedMesh) -> LoadedMesh:
    """A deck's groups, also under the names as the case spells them."""
    groups = dict(loaded.mesh.groups)
    # "xmin" stays a side of the bounding box where the deck has an "XMIN".
    for name in sorted(_used_names(case) - set(side_names(loaded.mesh))):
        for spelling in with_parts(name):
            own = loaded.own_name(spelling)
            if own:
                groups[spelling] = groups[own]
    return replace(loaded, mesh=replace(loaded.mesh, groups=groups))


def _partition(
    case: Case, loaded: LoadedMesh, ranks: int, memory: float
) -> tuple[Ints, Ints, Division]:
    """Each cell's part and rank, and how the parts are divided once they are refined."""
    mesh, count, division = loaded.mesh, case.subdomains, Division()
    assert not isinstance(count, tuple)
    materials = _material_numbers(case, loaded)
    if case.refine:
        refuse_large_refinement(case, mesh, refined_node_count(mesh, case.refine), ranks, memory)
        count, division = planned_division(mesh, case.refine, count)
    labels: Ints = np.arange(mesh.cell_count)
    if not case.refine or count != mesh.cell_count:
        labels = partition(mesh, loaded.topology, materials, count, case.partitioner)
    cells = np.bincount(labels)
    sizes = np.concatenate([np.full(len(b.nodes), b.nodes.shape[1]) for b in mesh.blocks])
    centres = sum_by(labels, mesh.centres(), len(cells)) / cells[:, None]
    # A dense interface operator costs the square of a size that grows like the surface.
    owners = deal(centres, np.bincount(labels, sizes) ** (4 / 3), ranks)
    return labels, owners[labels], division


def _material_numbers(case: Case, loaded: LoadedMesh) -> Ints:
    """A number for each cell that tells materials apart."""
    mesh = loaded.mesh
    numbers = first_alike([entry.material for entry in case.materials])
    result = np.full(mesh.cell_count, -1)
    for entry, number in zip(case.materials, numbers, strict=True):
        if entry.on is None:
            result[:] = number
        elif entry.on in mesh.groups and len(mesh.groups[entry.on].cells):
            result[mesh.groups[entry.on].cells] = number
        else:
            return result  # the group's own error, which all ranks raise later, says more
    bare = np.flatnonzero(result < 0)
    if len(bare):
        homes = [name for name, group in mesh.groups.items() if bare[0] in group.cells]
        mend = f'Give one for its group "{homes[0]}"' if homes else "Give one with no `on` first"
        more = f", nor have {len(bare) - 1:,} more" if len(bare) > 1 else ""
        cause = f"element {loaded.cell_labels[bare[0]]} has no material{more}"
        raise refusal(case.source, f"material: {cause}. {mend}.")
    return result


def used_part(case: Case, loaded: LoadedMesh) -> Mesh:
    """With the groups and fields that the case uses. The names of the others serve suggestions."""
    empty, outer = Group(np.empty(0, np.int64)), loaded.topology.outer
    used = {full for name in _used_names(case) for full in with_parts(name)}
    groups = {name: group if name in used else empty for name, group in loaded.mesh.groups.items()}
    for name in side_names(loaded.mesh):
        groups[name] = side_group(loaded.mesh, loaded.topology, name) if name in used else empty
    if not loaded.own_name(BOUNDARY):
        groups[BOUNDARY] = (
            boundary_group(loaded.mesh, loaded.topology) if BOUNDARY in used else empty
        )
    for name, group in groups.items():
        if len(group.cells) and not len(group.faces):  # a region stands for its outer surface too
            groups[name] = replace(group, faces=outer[np.isin(outer[:, 0], group.cells)])
    return replace(loaded.mesh, groups=groups, fields=nodal_fields(case, loaded))
