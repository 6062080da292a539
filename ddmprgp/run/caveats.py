"""Warnings of where the mesh, or the assumption of small displacements, limits an answer."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ddmprgp.case.schema import Method
from ddmprgp.model.contact import Contact, Geometry
from ddmprgp.model.domain import Domain
from ddmprgp.model.model import Model
from ddmprgp.run.contacts import Outcome, State
from ddmprgp.run.inspection import Inspection, on_surfaces
from subdomains.arrays import Floats, Mask
from subdomains.contact.obstacles import Plane

_RUBBER = 0.25  # the denting factor of a Poisson's ratio of about 0.475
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
    if _locks(domain):
        found["locking"] = (
            "Linear cells of a nearly incompressible material lock: they are too stiff, and forces"
            " come out too large. Use quadratic cells."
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
        if contact.geometry and seen:
            closed, forces, on_points = at_nodes[:, 0] > 0, at_nodes[:, 1], at_nodes[:, 2]
            own = {
                "narrow": _narrow(contact.geometry, closed, forces, on_points > 0),
                "edge": _on_held_edge(on_edges, total),
                "facets": _faceted(contact.geometry, seen),
                "slip": _far_slip(contact, contact.geometry, seen, closed),
            }
            place = contact.place
            found |= {f"{place} {key}": f"{place}: {text}" for key, text in own.items() if text}
    return domain.comm.broadcast(found)


def _locks(domain: Domain) -> bool:
    """Collective."""
    physics, mesh = domain.case.physics, domain.mesh
    is_rubber = np.array([m.denting_factor(physics) < _RUBBER for m in domain.materials])
    linear = [
        c
        for b, c in zip(mesh.blocks, mesh.block_cells(), strict=True)
        if not b.element.is_quadratic
    ]
    locks = any(is_rubber[domain.material_of[cells]].any() for cells in linear)
    return domain.case.method is Method.FEM and domain.comm.any(locks)


def _narrow(geometry: Geometry, closed: Mask, forces: Floats, has_point: Mask) -> str:
    """A zone is two cells wide if it holds all the faces round some node. A point row is none."""
    meeting = geometry.meeting
    facets, is_facing = meeting.outlooks[0].own.facets, meeting.is_facing[0]
    has_row = np.isin(np.arange(len(closed)), geometry.row_nodes)
    counts = closed | (geometry.supported.held.any(1) & ~has_row)
    is_full = counts[facets.nodes].all(1) & closed[facets.nodes].any(1)
    is_inner = np.isin(np.arange(len(closed)), facets.corner_nodes[is_full])
    is_inner[facets.corner_nodes[~is_full & is_facing]] = False

    faces, nodes = np.nonzero(counts[facets.nodes])
    touches = sp.csr_array(
        (np.ones(len(faces)), (faces, facets.nodes[faces, nodes])), (len(facets), len(closed))
    )
    zones = connected_components(touches.T @ touches, directed=False)[1]
    is_narrow = closed & ~np.isin(zones, zones[is_inner]) | has_point
    if forces[is_narrow].sum() <= _NARROW_SHARE * forces.sum():
        return ""
    cell = np.median(facets.sizes[is_narrow[facets.nodes].any(1)])
    share = forces[is_narrow].sum() / forces.sum()
    return (
        f"{share:.0%} of its force acts on {is_narrow.sum()} node(s), in zones narrower than two"
        f" cells of {cell:.3g}. The true peak pressure is higher, and the contact softer, than this"
        " mesh can show. Refine it there."
    )


def _on_held_edge(force: float, total: float) -> str:
    if force <= _NARROW_SHARE * total:
        return ""
    return (
        f"{force / total:.0%} of its force acts on the edge of a support, which is rigid. Such a"
        " force keeps falling as the mesh is refined. Move the support away from the contact, or"
        " model the part that holds it."
    )


def _faceted(geometry: Geometry, seen: Inspection) -> str:
    state, error, turn, sag = seen.state, 0.0, 0.0, 0.0
    dents = np.linalg.norm(state.forces * ~state.held, axis=1) / state.stiffness
    for side in geometry.meeting.probes:
        surface = side.outlook.own
        lowest, dips = side.lowest(state.displacement)
        touches = lowest - dips <= surface.errors + state.tolerance
        error = max(error, surface.errors[touches & ~surface.is_fitted].max(initial=0))
        is_facet = touches & (surface.sags > surface.turns * surface.facets.sizes / 32)
        is_facet &= dents[surface.facets.nodes].max(1) > state.tolerance
        turn = max(turn, surface.turns[is_facet].max(initial=0))
        sag = max(sag, surface.sags[is_facet].max(initial=0))
    dent = dents.max() * (dents.max() > state.tolerance)
    if error > _UNCERTAIN * dent + state.tolerance:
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


def _far_slip(contact: Contact, geometry: Geometry, seen: Inspection, closed: Mask) -> str:
    if isinstance(contact.shape, Plane):  # which is the same everywhere
        return ""
    side = geometry.meeting.probes[0]
    slid = side.sight.relative(seen.state.displacement)
    slid -= side.sight.normals * np.sum(slid * side.sight.normals, 1, keepdims=True)
    lengths = np.linalg.norm(slid, axis=1) * side.is_inside
    of_faces = (lengths[side.of_face[:, : side.facets.width]] * closed[side.facets.nodes]).max(1)
    worst = np.argmax(of_faces / side.facets.spacings)
    if of_faces[worst] <= side.facets.spacings[worst]:
        return ""
    return (
        f"it slips by {of_faces[worst]:.3g} where its nodes are {side.facets.spacings[worst]:.3g}"
        " apart. That is beyond small sliding: points keep the partners that they had at first."
    )
