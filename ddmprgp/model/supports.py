"""The case's supports: prescribed unknowns, and equations where a direction is slanted."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddmprgp.case.schema import Support, factor_at
from ddmprgp.model.domain import ON_AXIS, Domain
from ddmprgp.model.joints.couplings import Fits
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.model.spreads import spread_over
from ddmprgp.model.surfaces.normals import nodal_normals
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints, unknowns_of
from subdomains.contact.smooth import MOST_FANS
from subdomains.fem.frames import Cylindrical
from subdomains.fem.physics import Physics

_UPRIGHT = 1e-6  # a direction this near an axis is that axis, but for rounded coordinates
_SAME_WAY = 1e-3  # in radians: a direction so near those already held is none of its own
_SAME_VALUE = 1e-9


@dataclass(frozen=True)
class Supports:
    """The unknowns that this rank reports: each once over all ranks."""

    entries: list[Support]  # the case's, and then those that its bolts or its axis stand for
    unknowns: Ints  # node · components + component, with the whole mesh's node numbers
    values: Floats  # at a factor of 1
    holders: Ints  # the entry that gives each its value
    entry: Ints  # (copy, component): the first entry that holds it, or -1
    slanted: list[Equations]
    centres: list[Floats]  # of the case's entries


class _Hold(NamedTuple):
    """direction · u = value at these copies, each of which stands only once."""

    key: str  # in the case
    copies: Ints
    directions: Floats | int  # (copy, axis), or one component for all
    values: Floats


def gather_supports(domain: Domain, fits: Fits) -> Supports:
    """Collective."""
    case = domain.case
    given = [(support, list(_holds(domain, support, fits))) for support in case.supports]
    given += _implied(domain)
    entries, stages = [support for support, _ in given], range(1, len(case.increments) + 1)
    paths = np.array([[factor_at(support.factors, end) for end in stages] for support in entries])
    entry = np.full((len(domain.mesh.points), case.physics.components), -1, np.int16)
    values, slanted = np.zeros(entry.shape), []
    for index, (_, holds) in enumerate(given):
        for hold in holds:
            for key, copies, component, own in _upright(hold):
                assert isinstance(component, int)
                holder = entry[copies, component]
                before, now = (
                    values[copies, component, None] * paths[holder],
                    np.outer(own, paths[index]),
                )
                clashes = (holder >= 0) & ~np.isclose(before, now, _SAME_VALUE, 0).all(1)
                rival = int(domain.comm.max(holder[clashes].max(initial=-1)))
                if rival >= 0:
                    where = copies[clashes & (holder == rival)]
                    value = domain.comm.max(values[where, component].max(initial=-np.inf))
                    staged = "" if (paths[rival] == paths[index]).all() else ", with other factors,"
                    said = "" if "rotation" in key else f" to {value:g}"
                    cause = f"which sets it{said}{staged} at their common node {{point}}"
                    cause = f"this contradicts {entries[rival].place}, {cause}."
                    domain.refuse_if(key, cause, domain.mesh.points[where])
                entry[copies[holder < 0], component] = index
                values[copies[holder < 0], component] = own[holder < 0]
            if not isinstance(hold.directions, int):
                slanted.append((index, _only(hold, ~_is_upright(hold.directions))))
    copy, axis = np.nonzero((entry >= 0) & domain.copies.owned[:, None])
    return Supports(
        entries=entries,
        unknowns=domain.torn.numbers[copy] * entry.shape[1] + axis,
        values=values[copy, axis],
        holders=entry[copy, axis],
        entry=entry,
        slanted=_slanted_equations(domain, entries, paths, slanted, entry, values),
        centres=[_centre(domain, support, fits) for support in case.supports],
    )


def _centre(domain: Domain, support: Support, fits: Fits) -> Floats:
    if support.on in fits:
        return fits[support.on].point
    return spread_over(domain, domain.group(support)).centre


def _holds(domain: Domain, support: Support, fits: Fits) -> Iterator[_Hold]:
    case, key = domain.case, f"{support.place}.displacement"
    axes, coupling = case.physics.components, case.coupling_named(support.on)
    if support.normal is not None:
        for copies, normals in nodal_normals(domain, support):
            yield _Hold(f"{key}.normal", copies, normals, np.full(len(copies), support.normal))
        return
    if coupling:
        copies, turning = domain.references.copies_of(coupling)
        for axis, angle in support.rotation.items():
            arcs = np.full(len(turning), angle * fits[support.on].length)
            yield _Hold(f"{support.place}.rotation", turning, axis, arcs)
        if case.physics is Physics.AXISYMMETRIC and support.displacement.get(0):
            raise agreed(domain.error(key, "an axisymmetric coupling moves only along y."))
    else:
        copies = domain.group(support).nodes
    points, given = domain.mesh.points[copies], support.displacement
    if support.function:
        with domain.comm.together():
            field = support.function(points)
        yield from (_Hold(key, copies, axis, field[:, axis]) for axis in range(axes))
    elif support.frame is None:
        for axis, value in given.items():
            named = f"{key}.{'xyz'[-1 if axes == 1 else axis]} = {value:g}"
            yield _Hold(named, copies, axis, np.full(len(copies), value))
    else:
        yield from _in_frame(domain, support, copies)


def _in_frame(domain: Domain, support: Support, copies: Ints) -> Iterator[_Hold]:
    frame, given, points = support.frame, support.displacement, domain.mesh.points[copies]
    key, axes = f"{support.place}.displacement", points.shape[1]
    assert frame is not None
    if (
        isinstance(frame, Cylindrical)
        and given.keys() & {0, 1}
        and (given.get(0), given.get(1)) != (0, 0)
    ):
        cause = "the node at {point} lies on the axis, where no direction is radial or tangential."
        domain.refuse_if(
            key, f"{cause} Leave it out of the group.", points[frame.is_on_axis(points)]
        )
    directions = np.broadcast_to(frame.axes_at(points), (len(points), 3, 3))[:, :axes, :axes]
    if len(given) == axes:
        field = np.array([given[axis] for axis in range(axes)]) @ directions
        yield from (_Hold(key, copies, axis, field[:, axis]) for axis in range(axes))
    else:
        yield from (
            _Hold(key, copies, directions[:, i], np.full(len(copies), given[i])) for i in given
        )


def _implied(domain: Domain) -> list[tuple[Support, list[_Hold]]]:
    implied = []
    for bolt in domain.case.bolts:
        if bolt.shortening is not None and domain.cuts:
            (copies,) = domain.references.copies_of(bolt)
            hold = _Hold(bolt.place, copies, 0, np.full(len(copies), bolt.shortening))
            implied.append((Support(bolt.place, bolt.on, {}), [hold]))
    if domain.case.physics is Physics.AXISYMMETRIC:
        copies = np.flatnonzero(domain.mesh.points[domain.real, 0] <= ON_AXIS * domain.diameter)
        hold = _Hold("the axis, whose nodes stay on it", copies, 0, np.zeros(len(copies)))
        implied.append((Support("the axis", "", {}), [hold]))
    return implied


def _is_upright(directions: Floats) -> Floats:
    return np.sum(np.abs(directions) > _UPRIGHT, 1) == 1


def _only(hold: _Hold, chosen: Floats) -> _Hold:
    assert not isinstance(hold.directions, int)
    return _Hold(hold.key, hold.copies[chosen], hold.directions[chosen], hold.values[chosen])


def _upright(hold: _Hold) -> list[_Hold]:
    """Its parts along each axis."""
    if isinstance(hold.directions, int):
        return [hold]
    signs = np.round(hold.directions) * _is_upright(hold.directions)[:, None]
    return [
        _Hold(hold.key, hold.copies[own != 0], axis, (hold.values * own)[own != 0] + 0.0)
        for axis, own in enumerate(signs.T)
    ]


def _slanted_equations(
    domain: Domain,
    entries: list[Support],
    paths: Floats,
    holds: list[tuple[int, _Hold]],
    entry: Ints,
    values: Floats,
) -> list[Equations]:
    """Node by node, without the directions that earlier ones decide. Those must agree."""
    comm, axes = domain.comm, entry.shape[1]
    holds = [(index, _only(hold, domain.copies.owned[hold.copies])) for index, hold in holds]
    touched = np.unique(np.concatenate([entry[:0, 0], *(hold.copies for _, hold in holds)]))
    is_held = entry[touched] >= 0
    held = is_held[:, None] * np.eye(axes)  # the projector onto the directions that are held
    known = (values[touched] * is_held)[..., None] * paths[entry[touched]] if holds else held
    latest, kept = entry[touched].max(1), dict[int, list[_Hold]]()
    for index, hold in holds:
        at, directions = np.searchsorted(touched, hold.copies), np.asarray(hold.directions)
        new = directions - np.einsum("nij,nj->ni", held[at], directions)
        sizes = np.linalg.norm(new, axis=1)
        misses = np.outer(hold.values, paths[index]) - np.einsum(
            "ni,nis->ns", directions, known[at]
        )
        allowed = _SAME_WAY * np.linalg.norm(known[at], axis=1)
        is_new = sizes > _SAME_WAY
        clashes = ~is_new & (np.abs(misses) > allowed).any(1)
        rival = int(comm.max(latest[at][clashes].max(initial=-1)))
        if rival >= 0:
            cause = f"this contradicts {entries[rival].place} at their common node {{point}}."
            domain.refuse_if(hold.key, cause, domain.mesh.points[hold.copies[clashes]])
        at, new = at[is_new], new[is_new] / sizes[is_new, None]
        held[at] += new[:, None] * new[..., None]
        known[at] += new[..., None] * (misses / sizes.clip(_SAME_WAY)[:, None])[is_new, None]
        latest[at] = index
        if comm.any(is_new.any()):
            kept.setdefault(index, []).append(_only(hold, is_new))
    return [_equations(domain, entries[index], own) for index, own in kept.items()]


def _equations(domain: Domain, support: Support, holds: list[_Hold]) -> Equations:
    copies, directions, values = (np.concatenate([hold[i] for hold in holds]) for i in (1, 2, 3))
    nodes, count = domain.copies.numbers[copies].astype(np.int64), len(copies)
    unknowns = unknowns_of(nodes, directions.shape[1])
    return Equations(
        support.place,
        rows_of(domain, count, np.arange(count)[:, None], unknowns, directions),
        nodes * MOST_FANS + np.arange(len(holds)).repeat([len(hold.copies) for hold in holds]),
        values,
        support.factors,
        entry=support,
        directions=directions,
        points=domain.mesh.points[copies],
    )
