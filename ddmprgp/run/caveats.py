"""Warnings of where the mesh, or the assumption of small displacements, limits an answer."""

import numpy as np

from ddmprgp.model.contact import Contact, Geometry
from ddmprgp.model.discretisation import FiniteElements
from ddmprgp.model.domain import Domain
from ddmprgp.model.model import Model
from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.labels import joined_labels
from ddmprgp.run.contacts import Outcome, State
from ddmprgp.run.inspection import Inspection, on_surfaces
from subdomains.arrays import Floats, Ints, Mask, linked_sets
from subdomains.contact.facets import Facets
from subdomains.contact.obstacles import Moved, Plane
from subdomains.fem.elements import Formulation
from subdomains.fem.materials import Isotropic

_RUBBER = 0.25  # the denting factor of a Poisson's ratio of about 0.475
_HOURGLASSING = 0.05  # of the strain energy of cells with reduced integration
_NARROW_SHARE = 0.25  # of a contact's force: less of it in narrow zones hardly matters
_UNCERTAIN = 0.1  # the share of the peak pressure that a guessed gap may change with no warning
_COARSE_FACET = np.radians(25)  # a polygon with such turns has 3% less area than its circle


def caveats(
    model: Model, outcomes: list[Outcome], inspections: list[Inspection | None], largest: float
) -> dict[str, str]:
    """Collective. By subject. largest is the displacement."""
    domain, found = model.domain, {}
    if largest > domain.diameter:
        found["size"] = (
            f"The displacement of {largest:.3g} exceeds the model's size of {domain.diameter:.3g},"
            " but the equations hold only for small ones. Check the units, loads and supports."
        )
    for index, (outcome, seen) in enumerate(zip(outcomes, inspections, strict=True)):
        contact, rows = outcome.contact, outcome.rows
        if not contact.has_geometry:
            continue
        of_rows = np.column_stack(
            [outcome.states != State.OPEN, outcome.pressing, outcome.on_points]
        )
        at_nodes = on_surfaces(model, [domain.copies.collect(rows.nodes, of_rows)])[index]
        on_edges, total = domain.comm.sum([outcome.on_held_edges, outcome.pressing.sum()])
        closed, forces, on_points = at_nodes[:, 0] > 0, at_nodes[:, 1], at_nodes[:, 2] > 0
        own = {
            "narrow": _narrow(domain, contact.geometry, closed, forces, on_points),
            "edge": _on_held_edge(on_edges, total),
            "facets": _faceted(domain.comm, contact.geometry, seen),
            "stl": _flat_triangles(domain.comm, contact, seen, closed),
            "slip": _far_slip(domain.comm, contact, seen, closed),
        }
        place = contact.place
        found |= {f"{place} {key}": f"{place}: {text}" for key, text in own.items() if text}
    return found


def cell_caveats(model: Model, displacement: Floats) -> dict[str, str]:
    """Collective. By subject."""
    domain, elements, found = model.domain, model.elements, {}
    if not isinstance(elements, FiniteElements):
        return {}
    mesh, physics, locks, is_reduced = domain.mesh, domain.case.physics, False, False
    for block, cells in zip(mesh.blocks, mesh.block_cells(), strict=True):
        for index in np.flatnonzero(np.bincount(domain.material_of[cells])):
            material = domain.materials[index]
            element = block.element.formed(material.formulation)
            is_rubber = (
                isinstance(material, Isotropic) and material.denting_factor(physics) < _RUBBER
            )
            locks |= (
                is_rubber and element.formulation is Formulation.FULL and not element.is_quadratic
            )
            is_reduced |= element.formulation is Formulation.REDUCED
    locks, is_reduced = domain.comm.max([locks, is_reduced])
    if locks:
        found["locking"] = (
            "Linear cells of a nearly incompressible material lock: they are too stiff, and forces"
            " come out too large. Use quadratic cells, or bricks with"
            ' formulation = "mean-dilatation".'
        )
    if not is_reduced:
        return found
    spurious, total, terms = domain.comm.sum(elements.hourglass_energies(displacement))
    if spurious > _HOURGLASSING * total + 1e-12 * terms:  # a rigid motion leaves rounding error
        found["hourglass"] = (
            f"Cells with reduced integration have {spurious / total:.0%} of their energy in modes"
            " that it misses, and so are far too soft. Use more cells across thin parts, or"
            ' formulation = "incompatible-modes".'
        )
    return found


def _narrow(
    domain: Domain, geometry: Geometry | None, closed: Mask, forces: Floats, has_point: Mask
) -> str:
    """Collective. A zone is two cells wide if it holds all the faces round some node.

    A point row is no zone.
    """
    comm, is_kept, sizes = domain.comm, closed[:0], forces[:0]
    numbers: Ints = np.empty(0, np.int64)
    zones, is_inner = numbers, closed[:0]
    if geometry:
        meeting = geometry.meeting
        numbers, is_kept, facets = (
            meeting.numbers,
            meeting.roles[0].is_kept,
            meeting.probes[0].facets,
        )
        zones, is_inner = _zones(geometry, closed)
        sizes = np.zeros(len(closed))
        np.maximum.at(sizes, facets.nodes, facets.sizes[:, None])
    zones = joined_labels(comm, numbers, zones, domain.copies.owners, zones)
    wide = comm.fold(np.unique(zones[is_inner & is_kept]), np.union1d)
    is_narrow = is_kept & (closed & ~np.isin(zones, wide) | has_point)
    force, total, count, cells = comm.sum(
        [forces[is_narrow].sum(), forces[is_kept].sum(), is_narrow.sum(), sizes[is_narrow].sum()]
    )
    if force <= _NARROW_SHARE * total:
        return ""
    return (
        f"{force / total:.0%} of its force acts on {count:.0f} node(s), in zones narrower than two"
        f" cells of {cells / count:.3g}. The true peak pressure is higher, and the contact softer,"
        " than this mesh can show. Refine it there."
    )


def _zones(geometry: Geometry, closed: Mask) -> tuple[Ints, Mask]:
    """For each node: the least number in its zone here, and whether its faces are all closed."""
    meeting = geometry.meeting
    facets, is_facing = meeting.outlooks[0].own.facets, meeting.roles[0].is_facing
    has_row = np.isin(np.arange(len(closed)), geometry.row_nodes)
    counts = closed | (geometry.supported.held.any(1) & ~has_row)
    is_full = counts[facets.nodes].all(1) & closed[facets.nodes].any(1)
    is_inner = np.isin(np.arange(len(closed)), facets.corner_nodes[is_full])
    is_inner[facets.corner_nodes[~is_full & is_facing]] = False
    faces, nodes = np.nonzero(counts[facets.nodes])
    sets = linked_sets(len(closed) + len(facets), len(closed) + faces, facets.nodes[faces, nodes])
    firsts = np.unique(sets, return_index=True)[1]
    return meeting.numbers[firsts[sets[: len(closed)]]], is_inner


def _on_held_edge(force: float, total: float) -> str:
    if force <= _NARROW_SHARE * total:
        return ""
    return (
        f"{force / total:.0%} of its force acts on the edge of a support, which is rigid. Such a"
        " force keeps falling as the mesh is refined. Move the support away from the contact, or"
        " model the part that holds it."
    )


def _facet_errors(geometry: Geometry, seen: Inspection) -> list[float]:
    """The largest of this rank: uncertainty of a gap, turn and sag of a facet, dent, tolerance."""
    state, error, turn, sag = seen.state, 0.0, 0.0, 0.0
    dents = np.linalg.norm(state.forces * ~state.held, axis=1) / state.stiffness
    for side in geometry.meeting.probes:
        surface = side.outlook.own
        lowest, dips = side.lowest(state.displacement)
        touches = (lowest - dips <= surface.errors + state.tolerance) & side.is_own
        error = max(error, surface.errors[touches & ~surface.is_fitted].max(initial=0))
        is_facet = touches & (surface.sags > surface.turns * surface.facets.sizes / 32)
        is_facet &= dents[surface.facets.nodes].max(1) > state.tolerance
        turn = max(turn, surface.turns[is_facet].max(initial=0))
        sag = max(sag, surface.sags[is_facet].max(initial=0))
    return [error, turn, sag, dents.max() * (dents.max() > state.tolerance), state.tolerance]


def _faceted(comm: Comm, geometry: Geometry | None, seen: Inspection | None) -> str:
    own = _facet_errors(geometry, seen) if geometry and seen else np.zeros(5)
    error, turn, sag, dent, tolerance = comm.max(own)
    if error > _UNCERTAIN * dent + tolerance:
        return (
            f"faceting leaves the gap uncertain by about {error:.2g}, since its nodes lie on no"
            " plane, cylinder, cone or sphere, and the pressure dents a cell by only"
            f" {dent:.2g}. Use quadratic or smaller cells there."
        )
    if turn > _COARSE_FACET:
        return (
            f"its flat facets turn by up to {np.degrees(turn):.0f} degrees and lie up to {sag:.2g}"
            " off the curved surface. Gaps allow for this faceting, but stiffness and stress do"
            " not. Use quadratic or smaller cells there."
        )
    return ""


def _flat_triangles(comm: Comm, contact: Contact, seen: Inspection | None, closed: Mask) -> str:
    shape = contact.shape.shape if isinstance(contact.shape, Moved) else contact.shape
    if not isinstance(shape, Facets):
        return ""
    own = [0.0, 0.0]
    if contact.geometry and seen and closed.any():
        points = contact.geometry.meeting.points[closed]
        sags = shape.sags(contact.motion.undone(points) if contact.motion else points)
        own = [sags.max(), _facet_errors(contact.geometry, seen)[3]]
    sag, dent = comm.max(own)
    if sag <= _UNCERTAIN * dent:
        return ""
    return (
        f"the flat triangles of its STL file lie up to {sag:.2g} off a curved surface, and the"
        f" pressure dents a cell by only {dent:.2g}. So the pressure shows them. Export it finer."
    )


def _far_slip(comm: Comm, contact: Contact, seen: Inspection | None, closed: Mask) -> str:
    if isinstance(contact.shape, Plane):  # which is the same everywhere
        return ""
    worst = 0.0, 0.0
    if contact.geometry and seen:
        side = contact.geometry.meeting.probes[0]
        slid = side.sight.relative(seen.state.displacement)
        slid -= side.sight.normals * np.sum(slid * side.sight.normals, 1, keepdims=True)
        lengths = np.linalg.norm(slid, axis=1) * side.is_inside
        of_faces = (lengths[side.of_face[:, : side.facets.width]] * closed[side.facets.nodes]).max(
            1
        )
        ratios = of_faces * side.is_own / side.facets.spacings
        worst = ratios.max(), side.facets.spacings[ratios.argmax()]
    ratio, spacing = comm.fold(worst, max)
    if ratio <= 1:
        return ""
    return (
        f"it slips by {ratio * spacing:.3g} where its nodes are {spacing:.3g}"
        " apart. That is beyond small sliding: points keep the partners that they had at first."
    )
