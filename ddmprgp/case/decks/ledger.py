"""How values that cards set, replace and remove go on through the steps.

An item is a number for whatever has a value, such as a node's freedom or a face.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.clock import RAMP, Clock
from ddmprgp.case.decks.source import Line, choice
from subdomains.arrays import Floats, Ints, Mask, joined, sum_by
from subdomains.mesh.formats.abaqus.cards import Card

FIXED = -1  # in place of a path: it stays where it is


class Settings(NamedTuple):
    """Of one step, in the order of their lines."""

    items: Ints
    values: Floats
    paths: Ints
    line_of: Callable[[int], Line]  # of each of those
    clears: bool  # what earlier steps have set


class Term(NamedTuple):
    values: Floats  # of each item
    factors: Floats  # of each stage


class Courses(NamedTuple):
    """Of supports, as (item, stage)."""

    values: Floats
    recalls: Floats  # the share of the displacement that it had when it was first held
    acts: Mask


def clears(cards: Sequence[Card]) -> bool:
    """Only the first card's OP counts."""
    return bool(cards) and choice(cards[0], "OP") == "NEW"


class Ledger:
    def __init__(self, clock: Clock, steps: Sequence[Settings]) -> None:
        self._clock, self._steps = clock, steps
        self.items = np.unique(joined(settings.items for settings in steps))

    def line_of(self, item: int) -> Line:
        """The first that sets it."""
        settings = next(own for own in self._steps if item in own.items)
        return settings.line_of(int(np.argmax(settings.items == item)))

    def terms(self, initial: Floats | None = None) -> list[Term]:
        """Their sum is each item's value in each stage.

        Loads of one step add up. With initial values they are temperatures, and the last counts.
        """
        clock, found = self._clock, dict[bytes, Term]()
        rest = np.zeros(len(self.items)) if initial is None else initial
        now, targets, paths = rest.copy(), rest.copy(), np.full(len(rest), RAMP)
        for step, settings in enumerate(self._steps):
            lasts = np.array(clock.lasts)[paths] & (not settings.clears)
            targets = np.where(lasts, targets, rest if settings.clears else now)
            paths = np.where(lasts, paths, RAMP)
            at, targets_here, paths_here = self._merged(settings, adds=initial is None)
            targets[at], paths[at] = targets_here, paths_here
            during, parts = clock.during(step), [(now * (paths == RAMP), 1 - clock.paths[RAMP])]
            parts += [(targets * (paths == path), clock.paths[path]) for path in np.unique(paths)]
            now = np.zeros(len(rest))
            for values, path in parts:
                now = now + values * path[during][-1]
                if values.any() and path[during].any():
                    term = found.setdefault((values + 0.0).tobytes(), Term(values, 0 * path))
                    term.factors[during] += path[during]
        return list(found.values())

    def courses(self) -> Courses:
        clock, count = self._clock, len(self.items)
        shape = count, len(clock.stages)
        result = Courses(np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
        now, recalls, acts = np.zeros(count), np.zeros(count), np.zeros(count, bool)
        targets, paths = np.zeros(count), np.full(count, FIXED)
        for step, settings in enumerate(self._steps):
            now, recalls = now * acts, np.where(acts, recalls, step > 0)
            acts = acts & (not settings.clears)
            paths = np.where(np.array([*clock.lasts, False])[paths], paths, FIXED)
            at, targets_here, paths_here = self._merged(settings, adds=False)
            targets[at], paths[at], acts[at] = targets_here, paths_here, True
            during = clock.during(step)
            reached = np.array([*clock.paths, 0 * clock.paths[RAMP]])[:, during][paths]
            left = np.where(paths[:, None] <= RAMP, 1 - reached, 0)
            stays = (paths == RAMP) & (targets == now)  # spared the rounding of the two shares
            values = targets[:, None] * reached + now[:, None] * left
            result.values[:, during] = np.where(stays[:, None], now[:, None], values)
            result.recalls[:, during] = recalls[:, None] * left
            result.acts[:, during] = acts[:, None]
            now, recalls = result.values[:, during][:, -1], result.recalls[:, during][:, -1]
        return Courses(result.values * result.acts, result.recalls * result.acts, result.acts)

    def _merged(self, settings: Settings, adds: bool) -> tuple[Ints, Floats, Ints]:
        """Where the step's items stand, each once, with their values and paths."""
        at, which = np.unique(np.searchsorted(self.items, settings.items), return_inverse=True)
        last = np.zeros(len(at), np.int64)
        np.maximum.at(last, which, np.arange(len(which)))
        paths = settings.paths[last]
        if not adds:
            return at, settings.values[last], paths
        for index in np.flatnonzero(settings.paths != paths[which])[:1]:
            cause = "a later line of this step adds to this load with another amplitude"
            raise settings.line_of(index).place.error(f"{cause}. Give both the same one.")
        return at, sum_by(which, settings.values, len(at)), paths


def distinct(values: Floats) -> Iterator[tuple[float, Ints]]:
    """Each value but zero, and where it stands."""
    order = np.argsort(values, kind="stable")
    levels, firsts = np.unique(values[order], return_index=True)
    for level, positions in zip(levels.tolist(), np.split(order, firsts[1:]), strict=False):
        if level:
            yield level, positions
