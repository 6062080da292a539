"""Materials, and the temperatures that strain them."""

from typing import Any, NamedTuple

import numpy as np

from ddmprgp.case.decks.clock import RAMP, Clock
from ddmprgp.case.decks.entries import Entries, factors_key
from ddmprgp.case.decks.frames import frame_keys
from ddmprgp.case.decks.ledger import Ledger, Settings, Term, clears, distinct
from ddmprgp.case.decks.sections import Region, Sections
from ddmprgp.case.decks.source import Source, choice, lines_of, origin, parameter
from subdomains.arrays import Floats, joined
from subdomains.mesh.formats.abaqus.cards import Card

_PER_LINE = 8
_ELASTIC_COUNTS = {"ISO": 2, "ORT": 9, "ENG": 9, "ANI": 21}
_EXPANSION_COUNTS = {"ISO": 1, "ORT": 3, "ANI": 6}
_OUR_ORDER = [0, 1, 2, 3, 5, 4]  # a deck has 13 before 23
_MOST_BANDS = 40  # of one material, each of which is divided into subdomains on its own
_ALIKE = 1e-3  # a constant that varies by less over the model's temperatures counts as constant


class Table(NamedTuple):
    """Constants against the temperature."""

    card: Card
    temperatures: Floats
    constants: Floats  # (temperature, constant)

    def at(self, temperatures: Floats) -> Floats:
        columns = [np.interp(temperatures, self.temperatures, own) for own in self.constants.T]
        return np.stack(columns, -1)

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.constants, axis=0).any())


class Heat(NamedTuple):
    initial: Floats  # at each node
    states: list[Term]  # the temperatures that it passes through, and how much each counts when


def add_materials(source: Source, clock: Clock, sections: Sections, entries: Entries) -> None:
    heat = _heat(source, clock)
    expansions = [_expansion(region) for region in sections.regions]
    for region, expansion in zip(sections.regions, expansions, strict=True):
        elastic, density = region.options["ELASTIC"], region.options.get("DENSITY")
        kind, keys = choice(elastic, "TYPE", "ISO")[:3], dict[str, Any]()
        tables = [
            _table(elastic, _ELASTIC_COUNTS[kind]),
            *([_table(density, 1)] if density else []),
        ]
        strain = _largest(expansion).tolist() if expansion else [0.0]
        if any(expansions):
            ordered = [strain[index] for index in _OUR_ORDER[: len(strain)]]
            keys["expansion"] = ordered if strain[1:] else strain[0]
        frame = region.section.orientation
        if frame and (kind != "ISO" or strain[1:]):
            keys["orientation"] = frame_keys(frame, source.axes)
            if keys["orientation"] is None:
                source.lacks.add(region.card.place, "an *ORIENTATION out of a plane model's plane")
        for on, temperature in _bands(source, region, tables, heat):
            constants, *densities = (table.at(np.array(temperature)).tolist() for table in tables)
            own = {"on": on, "density": densities[0][0] if densities else None}
            depth = region.section.thickness / sections.thickness
            own |= _elastic_keys(kind, constants) | keys
            entries.add("material", elastic, own, depth=depth, lowers_temperatures=True)
    if source.cards("TEMPERATURE") and any(expansions):
        if not any(table and table.varies for table in expansions):
            return _add_heating(source, entries, heat, None, None)
        for region, expansion in zip(sections.regions, expansions, strict=True):
            if expansion:
                _add_heating(source, entries, heat, region, expansion)


def _table(card: Card, count: int) -> Table:
    """A set of constants ends with its temperature, and may take several lines."""
    lines, length = list(lines_of(card)), 1 + count // _PER_LINE
    if not lines or len(lines) % length:
        raise card.place.error(f"{card.title} needs {count} constant(s) on {length} line(s).")
    rows = np.array([line.reals(0, _PER_LINE) for line in lines]).reshape(len(lines) // length, -1)
    if (np.diff(rows[:, count]) <= 0).any():
        raise card.place.error(f"the temperatures of {card.title} must rise from set to set.")
    return Table(card, rows[:, count], rows[:, :count])


def _bands(
    source: Source, region: Region, tables: list[Table], heat: Heat
) -> list[tuple[str, float]]:
    """Groups of its cells whose constants are alike, and the temperature of each."""
    if not any(table.varies for table in tables):
        return [(region.on, 0)]
    at = np.searchsorted(source.solids, region.cells)
    means = np.array([_cell_means(source, state.values)[at] for state in heat.states])
    card = next(table.card for table in tables if table.varies)
    constants = np.concatenate([table.at(means) for table in tables], -1)
    scales = np.abs(constants).max((0, 1)).clip(1e-300)
    if (np.ptp(constants, axis=0) > _ALIKE * scales).any():
        source.lacks.add(card.place, f"{card.title} that changes from step to step")
    count = min(int((np.ptp(constants[-1], axis=0) / scales).max() / _ALIKE), _MOST_BANDS)
    if count == 0:
        return [(region.on, float(means[-1].mean()))]
    cause = f"each cell has the constants of its mean temperature, in up to {count + 1} bands"
    cause += ". That is coarse where they change by more than a tenth within a cell"
    source.notes.append(f"{origin(card)}: {cause}")
    bands = np.rint(count * (means[-1] - means[-1].min()) / np.ptp(means[-1]))
    return [
        (source.group("element", region.on, region.cells[own]), float(means[-1, own].mean()))
        for _, own in distinct(bands + 1)
    ]


def _cell_means(source: Source, temperatures: Floats) -> Floats:
    rules = [(block.nodes, block.element.rule) for block in source.mesh.blocks]
    means = (temperatures[nodes] @ (r.weights @ r.values) / r.weights.sum() for nodes, r in rules)
    return joined(means, float)


def _elastic_keys(kind: str, constants: list[float]) -> dict[str, Any]:
    if kind == "ISO":
        return {"young": constants[0], "poisson": constants[1]}
    if kind == "ENG":
        return {"young": constants[:3], "poisson": constants[3:6], "shear": constants[6:]}
    lower = np.diag([0, 0, 0, *constants[6:9]])
    count = 6 if kind == "ANI" else 3
    lower[np.tril_indices(count)] = constants[: count * (count + 1) // 2]
    matrix = lower + np.tril(lower, -1).T
    return {"stiffness": matrix[np.ix_(_OUR_ORDER, _OUR_ORDER)].tolist()}


def _expansion(region: Region) -> Table | None:
    card = region.options.get("EXPANSION")
    table = card and _table(card, _EXPANSION_COUNTS[choice(card, "TYPE", "ISO")[:3]])
    return table if table and table.constants.any() else None


def _largest(table: Table) -> Floats:
    return table.constants[np.abs(table.constants).max(1).argmax()]


def _add_heating(
    source: Source, entries: Entries, heat: Heat, region: Region | None, table: Table | None
) -> None:
    """Where the expansion varies, as the change that would strain its largest value alike."""

    def equivalent(temperatures: Floats) -> Floats:
        if table is None:
            return temperatures
        card, largest = table.card, _largest(table)
        zero = parameter(card, "ZERO").real(0) if "ZERO" in card.parameters else 0
        shares = table.constants @ largest / (largest @ largest)
        if not np.allclose(np.outer(shares, largest), table.constants, _ALIKE, 0):
            source.lacks.add(card.place, "*EXPANSION that varies differently along each axis")
        return np.interp(temperatures, table.temperatures, shares) * (temperatures - zero)

    for state in heat.states:
        change, name = equivalent(state.values) - equivalent(heat.initial), len(source.fields)
        if change.any():
            source.fields[f"temperature {name}"] = change
            keys = {"on": region and region.on, "temperature": f"temperature {name}"}
            keys_timed = keys | {"factors": factors_key(state.factors)}
            entries.add("load", source.cards("TEMPERATURE")[0], keys_timed)


def _heat(source: Source, clock: Clock) -> Heat:
    initial = np.zeros(len(source.origins))
    cards = [card for card in source.cards("INITIALCONDITIONS") if choice(card, "TYPE")[:1] != "V"]
    given = _temperatures(source, cards, [RAMP] * len(cards))
    initial[given.items] = given.values
    steps = []
    for step in source.steps:
        cards = step.with_keyword("TEMPERATURE")
        steps.append(_temperatures(source, cards, [clock.path_of(card, step) for card in cards]))
    ledger = Ledger(clock, steps)
    terms, states = ledger.terms(initial[ledger.items]), dict[bytes, Term]()
    # In between the ends of steps, the temperature is linear unless an amplitude says otherwise.
    is_linear = all((settings.paths == RAMP).all() for settings in steps)
    knots = [i for i, stage in enumerate(clock.stages) if stage.share == 1 or not is_linear]
    times = np.array([stage.total_time for stage in clock.stages])
    for knot in knots:
        values = initial.copy()
        values[ledger.items] = sum(term.values * term.factors[knot] for term in terms)
        hat = np.interp(times, [0, *times[knots]], [0, *np.equal(knots, knot)])
        state = states.setdefault(
            values.tobytes(), Term(values[source.origins], np.zeros(len(hat)))
        )
        state.factors[:] += hat
    return Heat(initial[source.origins], list(states.values()))


def _temperatures(source: Source, cards: list[Card], paths: list[int]) -> Settings:
    timed = [
        (line, path) for card, path in zip(cards, paths, strict=True) for line in lines_of(card)
    ]
    which, rows = source.spread("node", [(line, 0) for line, _ in timed])
    values = np.array([line.real(1) for line, _ in timed])[which]
    of_rows = np.array([path for _, path in timed], int)[which]
    return Settings(rows, values, of_rows, lambda index: timed[which[index]][0], clears(cards))
