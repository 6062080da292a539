"""The case's supports: prescribed unknowns, and equations where a direction is slanted."""

from dataclasses import dataclass

import numpy as np

from ddmprgp.case.schema import Support, factor_at
from ddmprgp.model.course import Course
from ddmprgp.model.deck_tables import tabled_holds, tabled_nodes
from ddmprgp.model.domain import Domain
from ddmprgp.model.holds import Hold, given_holds, implied_holds
from ddmprgp.model.joints.couplings import Fits
from ddmprgp.model.joints.equations import Equations, rows_of
from ddmprgp.model.spreads import spread_over
from subdomains.arrays import Floats, Ints, joined, unknowns_of
from subdomains.contact.smooth import MOST_FANS
from subdomains.mesh.mesh import Group

_UPRIGHT = 1e-6  # a direction this near an axis is that axis, but for rounded coordinates
_SAME_WAY = 1e-3  # in radians: a direction so near those already held is none of its own
_SAME_VALUE = 1e-9


@dataclass(frozen=True)
class Supports:
    """Those of one phase. The unknowns are those that this rank reports: each once over all."""

    entries: list[Support]  # the case's, and then those that its bolts or its axis stand for
    stage: int  # the phase's first
    unknowns: Ints  # node · components + component, with the whole mesh's node numbers
    course: Course  # of their values
    entry: Ints  # (copy, component): the first entry that holds it, or -1
    slanted: list[Equations]
    centres: list[Floats]  # of the case's entries


class _Held:
    """The copies' components that are held so far, and their values at each time."""

    def __init__(self, domain: Domain, times: int) -> None:
        self.entry = np.full(
            (len(domain.mesh.points), domain.case.physics.components), -1, np.int16
        )
        self._line = np.zeros(self.entry.shape, np.int32)
        self._values = np.zeros((1, times))

    def values(self, copies: Ints, components: Ints | int | slice) -> Floats:
        """Zero where it is free."""
        return self._values[self._line[copies, components]]

    def add(self, entry: int, copies: Ints, component: int, values: Floats) -> None:
        self.entry[copies, component] = entry
        self._line[copies, component] = len(self._values) + np.arange(len(copies))
        self._values = np.vstack([self._values, values])


def gather_supports(domain: Domain, fits: Fits, stage: int, start: Floats | None) -> Supports:
    """Collective. Of the phase that begins with this stage, at that displacement or at rest."""
    case, stages = domain.case, domain.case.phase_of(stage)
    given = [(own, _holds_of(domain, own, fits, stage)) for own in case.supports]
    given += implied_holds(domain)
    given += [(own, []) for own in _on_references(domain)]
    entries, held, slanted = [own for own, _ in given], _Held(domain, 1 + len(stages)), []
    for index, (support, holds) in enumerate(given):
        timed = [_timed(hold, support, stages, start) for hold in holds]
        for hold in tabled_holds(domain, support, stages, start) if support.table else timed:
            for part in _upright(hold):
                _refuse_clash(domain, entries, index, held, part, stages)
                _, copies, component, values = part
                assert isinstance(component, int)
                is_free = held.entry[copies, component] < 0
                held.add(index, copies[is_free], component, values[is_free])
            if not isinstance(hold.directions, int):
                slanted.append((index, _only(hold, ~_is_upright(hold.directions))))
    copy, axis = np.nonzero((held.entry >= 0) & domain.copies.owned[:, None])
    return Supports(
        entries=entries,
        stage=stage,
        unknowns=domain.torn.numbers[copy] * held.entry.shape[1] + axis,
        course=Course(stage, held.values(copy, axis)),
        entry=held.entry,
        slanted=_slanted_equations(domain, entries, stage, slanted, held),
        centres=[_centre(domain, support, fits) for support in case.supports],
    )


def supported_ever(domain: Domain) -> Ints:
    """Collective. Nodes that a deck's supports hold in any stage. Each is given by some rank."""
    case, numbers = domain.case, domain.torn.numbers
    return joined(
        tabled_nodes(domain, own) if own.table else numbers[domain.group(own).nodes]
        for own in [*case.supports, *_on_references(domain)]
        if not case.coupling_named(own.on)
    )


def _on_references(domain: Domain) -> list[Support]:
    table = domain.case.deck and domain.case.deck.reference_holds
    return [Support("*BOUNDARY", "", {}, table=table)] if table else []


def _holds_of(domain: Domain, support: Support, fits: Fits, stage: int) -> list[Hold]:
    is_idle = support.table or (support.acts and not support.acts[stage])
    return [] if is_idle else list(given_holds(domain, support, fits))


def _path(support: Support, stages: range) -> Floats:
    return np.array([factor_at(support.factors, stage + 1) for stage in stages])


def _timed(hold: Hold, support: Support, stages: range, start: Floats | None) -> Hold:
    """With its values at the phase's start, and at the end of each of its stages."""
    values = np.outer(hold.values, [0, *_path(support, stages)])
    if start is not None:
        recall = [support.recall[stage] if support.recall else 0 for stage in stages]
        values += np.outer(hold.along(start), [1, *recall])
    return hold._replace(values=values)


def _refuse_clash(
    domain: Domain, entries: list[Support], index: int, held: _Held, hold: Hold, stages: range
) -> None:
    key, copies, component, values = hold
    assert isinstance(component, int)
    holder, before = held.entry[copies, component], held.values(copies, component)[:, 1:]
    clashes = (holder >= 0) & ~np.isclose(before, values[:, 1:], _SAME_VALUE, 0).all(1)
    rival = int(domain.comm.max(holder[clashes].max(initial=-1)))
    if rival < 0:
        return
    where, path = clashes & (holder == rival), _path(entries[rival], stages)
    value = domain.comm.max((before[where] @ path).max(initial=-np.inf)) / (path @ path or 1)
    staged = "" if (path == _path(entries[index], stages)).all() else ", with other factors,"
    said = "" if "rotation" in key else f" to {value:g}"
    cause = f"which sets it{said}{staged} at their common node {{point}}"
    cause = f"this contradicts {entries[rival].place}, {cause}."
    domain.refuse_if(key, cause, domain.mesh.points[copies[where]])


def _centre(domain: Domain, support: Support, fits: Fits) -> Floats:
    if support.on in fits:
        return fits[support.on].point
    if support.table:
        nodes = tabled_nodes(domain, support)
        copies = np.flatnonzero(domain.copies.collect(nodes, np.ones(len(nodes))))
        return spread_over(domain, Group(copies)).centre
    return spread_over(domain, domain.group(support)).centre


def _is_upright(directions: Floats) -> Floats:
    return np.sum(np.abs(directions) > _UPRIGHT, 1) == 1


def _only(hold: Hold, chosen: Floats) -> Hold:
    assert not isinstance(hold.directions, int)
    return Hold(hold.key, hold.copies[chosen], hold.directions[chosen], hold.values[chosen])


def _upright(hold: Hold) -> list[Hold]:
    """Its parts along each axis."""
    if isinstance(hold.directions, int):
        return [hold]
    signs = np.round(hold.directions) * _is_upright(hold.directions)[:, None]
    return [
        Hold(hold.key, hold.copies[own != 0], axis, (hold.values * own[:, None])[own != 0] + 0.0)
        for axis, own in enumerate(signs.T)
    ]


def _slanted_equations(
    domain: Domain,
    entries: list[Support],
    stage: int,
    holds: list[tuple[int, Hold]],
    upright: _Held,
) -> list[Equations]:
    """Node by node, without the directions that earlier ones decide. Those must agree."""
    comm, entry = domain.comm, upright.entry
    holds = [(index, _only(hold, domain.copies.owned[hold.copies])) for index, hold in holds]
    touched = np.unique(joined(hold.copies for _, hold in holds))
    # The projector onto the directions that are held, and the displacement along those.
    held = (entry[touched] >= 0)[:, None] * np.eye(entry.shape[1])
    known = upright.values(touched, slice(None))[..., 1:]
    latest, kept = entry[touched].max(1), dict[int, list[Hold]]()
    for index, hold in holds:
        at, directions = np.searchsorted(touched, hold.copies), np.asarray(hold.directions)
        new = directions - np.einsum("nij,nj->ni", held[at], directions)
        sizes = np.linalg.norm(new, axis=1)
        misses = hold.values[:, 1:] - np.einsum("ni,nis->ns", directions, known[at])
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
    return [_equations(domain, entries[index], stage, own) for index, own in kept.items()]


def _equations(domain: Domain, support: Support, stage: int, holds: list[Hold]) -> Equations:
    copies, directions, values = (np.concatenate([hold[i] for hold in holds]) for i in (1, 2, 3))
    nodes, count = domain.copies.numbers[copies].astype(np.int64), len(copies)
    unknowns = unknowns_of(nodes, directions.shape[1])
    return Equations(
        support.place,
        rows_of(domain, count, np.arange(count)[:, None], unknowns, directions),
        nodes * MOST_FANS + np.arange(len(holds)).repeat([len(hold.copies) for hold in holds]),
        np.zeros(count),
        course=Course(stage, values),
        entry=support,
        directions=directions,
        points=domain.mesh.points[copies],
    )
