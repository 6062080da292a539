"""`within`: finding a case's ties and pairs in the whole mesh. Rank 0 does this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ddmprgp.case.schema import Case, Pair, Side, Tie
from ddmprgp.case.wording import refusal
from ddmprgp.model.bodies import spelt_point
from subdomains.arrays import Ints, Mask, positions_in
from subdomains.contact.nearby import Assembly, Neighbours
from subdomains.contact.rounding import rounding_error
from subdomains.mesh.checks import MAX_SIDES
from subdomains.mesh.loading import LoadedMesh
from subdomains.mesh.mesh import Mesh
from subdomains.mesh.names import group_for

# Of the smaller body's diameter. Loads may close such gaps, so a found pair takes them in too.
_MAY_CLOSE = 0.02
_PLACE = 0.01  # of a body's diameter: finer digits of its place would show only its mesh
_Entry = TypeVar("_Entry", Pair, Tie)
SideFaces = dict[str, Ints]  # (cell, side), by the `on` of each side of the pairs and ties


class Finding(NamedTuple):
    """Two bodies that an entry's `within` has found."""

    place: str
    bodies: tuple[str, str]
    gap: float  # the least
    area: float  # over which they are so near


@dataclass(frozen=True)
class Found:
    case: Case  # whose pairs and ties all have sides
    faces: SideFaces
    findings: list[Finding]
    remarks: list[str]


def with_file_ties(case: Case, loaded: LoadedMesh) -> Case:
    """Those of the mesh's own file too, unless the case ties the same two surfaces."""
    named = [{loaded.own_name(side.on) for side in tie.sides} for tie in case.ties]
    more = [
        Tie(tie.place, tuple(Side(tie.place, name) for name in tie.surfaces), tie.tolerance)
        for tie in loaded.ties
        if set(tie.surfaces) not in named
    ]
    return replace(case, ties=(*case.ties, *more))


def named_faces(case: Case, mesh: Mesh) -> SideFaces:
    names = {side.on for entry in case.pairs_and_ties() for side in entry.sides}
    groups = {name: group_for(mesh.groups, name, "faces") for name in names}
    return {
        name: group.faces if group else np.empty((0, 2), np.int64) for name, group in groups.items()
    }


class Finder:
    """mesh has all its groups, by which the bodies are named."""

    def __init__(self, mesh: Mesh, assembly: Assembly) -> None:
        self._mesh, self._assembly = mesh, assembly

    @classmethod
    def of(cls, loaded: LoadedMesh) -> "Finder":
        mesh = loaded.mesh
        return cls(mesh, Assembly.of(mesh, loaded.topology, rounding_error(mesh.points)))

    def near(self, within: float) -> list[Finding]:
        """Every two bodies that face each other so nearly."""
        found = self._assembly.neighbours(np.full(len(self._assembly.diameters), within))
        return [self._finding("", own, own.are_within(within)) for own in found if len(own.gaps)]

    def search(self, case: Case, faces: SideFaces) -> Found:
        """faces are those of the named sides. Named entries go first, and then ties."""
        searches = [entry for entry in case.pairs_and_ties() if not entry.sides]
        reaches = np.full(len(self._assembly.diameters), max(own.within or 0 for own in searches))
        if any(isinstance(entry, Pair) for entry in searches):
            reaches = np.maximum(reaches, _MAY_CLOSE * self._assembly.diameters)
        left = [_not_named(case, faces, own) for own in self._assembly.neighbours(reaches)]
        found = Found(case, dict(faces), [], [])
        ties = tuple(tie for entry in case.ties for tie in self._resolved(entry, left, found))
        pairs = tuple(pair for entry in case.pairs for pair in self._resolved(entry, left, found))
        return replace(found, case=replace(case, ties=ties, pairs=pairs))

    def _resolved(self, entry: _Entry, left: list[Neighbours], found: Found) -> list[_Entry]:
        """It takes its faces out of those that are left, and adds to what is found."""
        if entry.sides or entry.within is None:
            return [entry]
        result: list[_Entry] = []
        for index, own in enumerate(left):
            is_near = own.are_within(entry.within)
            if isinstance(entry, Tie):
                is_near &= own.gaps >= -entry.within - own.errors
            if not is_near.any():
                continue
            takes_all = isinstance(entry, Pair) and entry.clearance is None
            taken = is_near | takes_all
            finding = self._finding(f"{entry.place}#{len(result) + 1}", own, is_near)
            sides = tuple(
                Side(finding.place, f"\0{finding.place} {side}", body)  # as no group is named
                for side, body in enumerate(finding.bodies)
            )
            for side, faces in zip(sides, own.faces[taken].swapaxes(0, 1), strict=True):
                found.faces[side.on] = np.unique(faces, axis=0)
            found.findings.append(finding)
            result.append(replace(entry, place=finding.place, sides=sides))
            left[index] = own.only(~taken)
        if not result:
            self._report_none(entry, left, found)
        return result

    def _report_none(self, entry: Pair | Tie, left: list[Neighbours], found: Found) -> None:
        cause = "no two bodies face each other so nearly, but where another entry acts"
        nearest = min((np.abs(own.gaps).min(initial=np.inf) for own in left), default=np.inf)
        if len(self._assembly.diameters) == 1:
            cause = "the mesh has only one body, since all its parts share their nodes"
        elif nearest < np.inf:
            cause += f". The nearest are {nearest:.3g} apart"
        message = f"{entry.place}.within = {entry.within:g}: it finds nothing: {cause}."
        if isinstance(entry, Tie):
            raise refusal(found.case.source, message)
        found.remarks.append(message)

    def _finding(self, place: str, own: Neighbours, is_near: Mask) -> Finding:
        one, other = (self._names[body] for body in own.bodies)
        gap, error = own.gaps[is_near].min(), own.errors[is_near].min()
        return Finding(
            place, (one, other), float(gap * (abs(gap) > error)), float(own.areas[is_near].sum())
        )

    @cached_property
    def _names(self) -> list[str]:
        """By the smallest group that holds the whole body, and its place if that holds others."""
        body_of = self._assembly.body_of
        sizes = np.bincount(body_of)
        steps = 10 ** np.floor(np.log10(_PLACE * self._assembly.diameters))[:, None]
        places = [
            spelt_point(centre) for centre in steps * np.round(self._assembly.centres / steps)
        ]
        names = [f"the body at {place}" for place in places]
        groups = list(self._mesh.groups.items())[::-1]
        for name, group in sorted(
            groups, key=lambda item: (not item[0].isdigit(), -len(item[1].cells))
        ):
            bodies, counts = np.unique(body_of[group.cells], return_counts=True)
            for body in bodies[counts == sizes[bodies]]:
                names[body] = name if len(bodies) == 1 else f"{name} at {places[body]}"
        return names


def _not_named(case: Case, faces: SideFaces, own: Neighbours) -> Neighbours:
    """Without the pairs of faces on which a named pair or tie acts."""
    numbers, is_named = own.faces @ [MAX_SIDES, 1], np.zeros(len(own.gaps), bool)
    for entry in (entry for entry in case.pairs_and_ties() if entry.sides):
        first, second = (
            positions_in(np.sort(faces[side.on] @ [MAX_SIDES, 1]), numbers) >= 0
            for side in entry.sides
        )
        is_between = (first & second[:, ::-1]).any(1)
        if isinstance(entry, Tie) and is_between.any():  # it leaves the wider gaps
            least = np.abs(own.gaps[is_between]).min()
            is_between &= own.are_within(2 * least if entry.within is None else entry.within)
        is_named |= is_between
    return own.only(~is_named)
