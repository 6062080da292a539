"""Adding to a case, which was read from a deck's entries, what no key of a case file can say."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ddmprgp.case.decks.source import origin
from ddmprgp.case.decks.translation import Translation
from ddmprgp.case.python_values import OnFirstRank
from ddmprgp.case.schema import Case, Load, LoadKind, Support
from ddmprgp.case.wording import refusal


def completed(case: Case, translation: Translation) -> Case:
    deck, traits = translation.deck, translation.entries.traits
    increments, stages = case.increments, len(deck.stages)
    if len(increments) not in (1, stages):
        cause = f"the deck has {stages} stage(s), so give that many counts, or one for all"
        raise refusal(case.source, f"steps.increments: {cause}.")
    if not isinstance(case.mesh, Path) or case.mesh.name != Path(case.source).name:
        raise refusal(case.source, "mesh: a deck that is solved whole has its own.")

    def with_traits(entries: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(replace(entry, **traits.get(entry.place, {})) for entry in entries)

    supports = with_traits(case.supports)
    if len(translation.holds.nodes):
        supports += (Support("*BOUNDARY", "", {}, table=OnFirstRank(translation.holds)),)
    loads = tuple(
        Load(origin(card), None, LoadKind.FORCE, (), tuple(path.tolist()), table=OnFirstRank(table))
        for card, table, path in translation.loads
    )
    if case.refine:
        _refuse_refinement(case, translation)
    return replace(
        case,
        materials=tuple(
            replace(entry, material=replace(entry.material, **traits.get(entry.place, {})))
            for entry in case.materials
        ),
        supports=supports,
        loads=case.loads + loads,
        pairs=with_traits(case.pairs),
        ties=with_traits(case.ties),
        increments=increments * (stages // len(increments)),
        deck=deck,
    )


def _refuse_refinement(case: Case, translation: Translation) -> None:
    places = [block.place for block in translation.deck.equation_blocks]
    places += ["*BOUNDARY"] * bool(len(translation.holds.nodes))
    places += [origin(load.card) for load in translation.loads if load.card.keyword != "CLOAD"]
    for place in places[:1]:
        cause = f"{place} acts node by node, and would miss the new nodes"
        raise refusal(case.source, f"mesh.refine = {case.refine}: {cause}. Refine in the mesher.")
