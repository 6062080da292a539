"""A deck's steps as the stages of a case, and its amplitudes at the end of each."""

from typing import NamedTuple

import numpy as np

from ddmprgp.case.decks.source import Source, Step, choice, lines_of, parameter
from ddmprgp.case.decks.tables import Stage
from subdomains.arrays import Floats, Mask
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.names import deck_key

RAMP, AT_ONCE = 0, 1  # the first two paths
_MOST_INCREMENTS = 100  # of a step, besides the corners of its amplitudes
_GROWTH = 1.5  # of CalculiX's increments, while they converge well
_SAME_TIME = 1e-6  # of a step
_OUTPUTS = "NODEFILE", "ELFILE", "NODEPRINT", "ELPRINT", "NODEOUTPUT", "ELEMENTOUTPUT", "OUTPUT"


class Curve(NamedTuple):
    times: Floats
    values: Floats
    is_total: bool  # its time is that since the start, and not since the step's


class Clock:
    """A path is a number for each stage."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._curves = {_name(card): _amplitude(card) for card in source.cards("AMPLITUDE")}
        self._points = {_name(card): _time_points(card) for card in source.cards("TIMEPOINTS")}
        self.stages = self._stages()
        self.steps = np.array([stage.step for stage in self.stages])
        self.paths = [np.array([stage.share for stage in self.stages]), np.ones(len(self.stages))]
        self.lasts = [False, False]  # whether each path goes on acting in later steps
        self._known: dict[tuple[str, float], int] = {}

    def during(self, step: int) -> Mask:
        return self.steps == step

    def path_of(self, card: Card, step: Step) -> int:
        if "AMPLITUDE" not in card.parameters:
            return AT_ONCE if choice(step.head, "AMPLITUDE") == "STEP" else RAMP
        key = deck_key(card.required("AMPLITUDE")), _delay(card)
        if key not in self._known:
            curve, self._known[key] = self._curve(card), len(self.paths)
            times = [own.total_time if curve.is_total else own.step_time for own in self.stages]
            self.paths.append(np.interp(times, curve.times, curve.values))
            self.lasts.append(curve.is_total)
        return self._known[key]

    def _curve(self, card: Card) -> Curve:
        name = card.required("AMPLITUDE")
        if deck_key(name) not in self._curves:
            raise card.place.error(f"there is no *AMPLITUDE {quoted(name)}.")
        curve = self._curves[deck_key(name)]
        return curve._replace(times=curve.times + _delay(card))

    def _stages(self) -> list[Stage]:
        source, stages, start = self._source, [], 0.0
        is_nonlinear, frequency, curves = False, 1, list[Curve]()
        has_contact, has_friction = bool(source.cards("CONTACTPAIR")), _has_friction(source)
        for number, step in enumerate(source.steps):
            if "NLGEOM" in step.head.parameters:
                is_nonlinear = choice(step.head, "NLGEOM") != "NO"
            cards = (source.before_steps if number == 0 else []) + step.cards
            curves = [curve for curve in curves if curve.is_total]
            curves += self._curves_in(cards)
            for card in step.with_keyword(*_OUTPUTS):
                if "FREQUENCY" in card.parameters:
                    frequency = int(parameter(card, "FREQUENCY").real(0))
            period, count = _increments(source, step)
            shares = np.linspace(0, 1, (count if has_friction else 1) + 1)
            for curve in curves if has_contact or is_nonlinear else ():
                shares = np.append(shares, (curve.times - start * curve.is_total) / period)
            shares = np.unique(shares[(shares > _SAME_TIME) & (shares < 1 - _SAME_TIME)])
            shares = np.append(shares[np.diff(shares, prepend=0) > _SAME_TIME], 1)
            for index, share in enumerate(shares.tolist(), 1):
                is_written = share == 1 or (frequency > 0 and index % frequency == 0)
                time = share * period
                stages.append(Stage(number, share, time, start + time, is_nonlinear, is_written))
            start += period
        return stages

    def _curves_in(self, cards: list[Card]) -> list[Curve]:
        timed = {
            (card.parameters["AMPLITUDE"], _delay(card)): card
            for card in cards
            if "AMPLITUDE" in card.parameters
        }
        names = {deck_key(card.parameters.get("TIMEPOINTS", "")) for card in cards}
        points = [curve for name, curve in self._points.items() if name in names]
        return [*map(self._curve, timed.values()), *points]


def _name(card: Card) -> str:
    return deck_key(card.required("NAME"))


def _delay(card: Card) -> float:
    return _optional(card, "TIMEDELAY")


def _optional(card: Card, name: str) -> float:
    return parameter(card, name).real(0) if name in card.parameters else 0


def _numbers(card: Card) -> Floats:
    return np.array([line.real(i) for line in lines_of(card) for i in range(len(line.words))])


def _amplitude(card: Card) -> Curve:
    numbers = _numbers(card)
    if not len(numbers) or len(numbers) % 2 or (np.diff(numbers[::2]) < 0).any():
        raise card.place.error("*AMPLITUDE needs pairs of a time and a value, with rising times.")
    times, values = numbers[::2], numbers[1::2]
    is_total = choice(card, "TIME").startswith("TOTAL")
    return Curve(times + _optional(card, "SHIFTX"), values + _optional(card, "SHIFTY"), is_total)


def _time_points(card: Card) -> Curve:
    times = _numbers(card)
    if "GENERATE" in card.parameters:
        ranges = [line.reals(0, 3).tolist() for line in lines_of(card)]
        if any(step <= 0 or not 0 <= last - first <= 1e4 * step for first, last, step in ranges):
            raise card.place.error("GENERATE needs first, last and step, for up to 10,000 times.")
        times = np.array([time for a, b, step in ranges for time in (*np.arange(a, b, step), b)])
    return Curve(times, times, choice(card, "TIME").startswith("TOTAL"))


def _has_friction(source: Source) -> bool:
    return any(line.real(0) > 0 for card in source.cards("FRICTION") for line in lines_of(card))


def _increments(source: Source, step: Step) -> tuple[float, int]:
    """The step's period, and about as many increments as CalculiX would take."""
    procedures = step.with_keyword("STATIC")
    if len(procedures) != 1 and not source.lacks:
        raise step.head.place.error("a *STEP needs one *STATIC.")
    for line in (line for card in procedures for line in lines_of(card)):
        first, period, _, longest = line.reals(0, 4).tolist()
        if min(first, period, longest) < 0:
            raise line.place.error("a time of *STATIC cannot be negative.")
        period = period or 1
        growth = 1 if "DIRECT" in line.card.parameters else _GROWTH
        lengths = (first or period) * growth ** np.arange(-1, _MOST_INCREMENTS - 2).clip(0)
        ends = np.cumsum(lengths.clip(max=longest or period))
        return period, 1 + int(np.sum(ends < 0.99 * period))
    return 1.0, 1
