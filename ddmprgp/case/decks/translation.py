"""From a deck's file to the content of a case, and to what goes beyond that."""

import hashlib
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ddmprgp.case.decks.clock import Clock
from ddmprgp.case.decks.contacts import add_contacts
from ddmprgp.case.decks.couplings import Couplings
from ddmprgp.case.decks.entries import Entries
from ddmprgp.case.decks.equations import Equations
from ddmprgp.case.decks.frames import Transforms
from ddmprgp.case.decks.freedoms import Freedoms
from ddmprgp.case.decks.links import add_equations, add_mpcs, add_springs
from ddmprgp.case.decks.loads import DistributedLoads, NodalLoad, concentrated_loads
from ddmprgp.case.decks.materials import add_materials
from ddmprgp.case.decks.pretension import cut_mesh, join_cut
from ddmprgp.case.decks.prints import listing
from ddmprgp.case.decks.sections import LINKS, is_readable, read_sections
from ddmprgp.case.decks.source import Source, in_instance
from ddmprgp.case.decks.supports import Boundaries
from ddmprgp.case.decks.survey import Lacks, surveyed
from ddmprgp.case.decks.tables import Deck, HoldTable
from ddmprgp.case.decks.ties import add_ties
from ddmprgp.case.python_values import OnFirstRank
from subdomains.mesh.flaws import Flaw, check_file
from subdomains.mesh.formats.abaqus.assembly import assembled, raw_mesh
from subdomains.mesh.formats.abaqus.cards import Card
from subdomains.mesh.formats.abaqus.includes import read_cards
from subdomains.mesh.formats.abaqus.mechanics import mechanics_notes
from subdomains.mesh.formats.abaqus.outline import outline_of
from subdomains.mesh.loading import LoadedMesh, checked_mesh
from subdomains.mesh.mesh import Group
from subdomains.mesh.names import group_for, part_name
from subdomains.mesh.raw import MeshError


@dataclass(frozen=True)
class Translation:
    entries: Entries
    deck: Deck
    holds: HoldTable  # on the mesh's nodes
    loads: list[NodalLoad]


def translate(path: Path) -> Translation:
    """Raises MeshError. What is not supported goes before other faults, which it may cause."""
    lacks = Lacks()
    try:
        check_file(path)
        with np.errstate(all="ignore"):  # reading the case names what is not finite
            translation = _translated(path, read_cards(path), lacks)
    except Flaw as flaw:
        raise MeshError(f"{path}: {flaw}") from None
    except MeshError:
        if not lacks:
            raise
    if lacks:
        raise lacks.error()
    return translation


def _translated(path: Path, cards: list[Card], lacks: Lacks) -> Translation:
    cards = [card for card in cards if is_readable(card, lacks)]
    source, entries = _source(path, cards, lacks), Entries()
    sections = read_sections(source, [card for card in cards if card.keyword == "ELEMENT"])
    cuts = [cut_mesh(source, card) for card in source.cards("PRE-TENSIONSECTION")]
    clock, transforms = Clock(source), Transforms(source)
    boundaries, equations = Boundaries(source, clock, transforms), Equations(source, transforms)
    add_ties(source, entries, equations, boundaries.always_held)
    pairs_act = add_contacts(source, clock, sections, entries)
    for cut in cuts:
        join_cut(source, equations, cut)
    add_equations(source, equations, any("UNSORTED" in card.parameters for card in cards))
    add_springs(source, equations)
    add_mpcs(source, equations)
    Couplings(source, equations, sections.physics).add_all()
    add_materials(source, clock, sections, entries)
    loads = DistributedLoads(source, clock, sections, boundaries).add_to(entries)
    terms = equations.entries()
    freedoms = Freedoms(source, transforms, terms[1], boundaries.items)
    loads += concentrated_loads(source, clock, freedoms)
    holds, reference_holds = boundaries.add_to(entries, freedoms)
    if lacks:
        raise lacks.error()

    entries.content |= {
        "mesh": {"file": path.name},
        "model": sections.model_keys(),
        "steps": {"increments": [1] * len(clock.stages)},
    }
    acts = np.vstack([boundaries.courses.acts[freedoms.exist(boundaries.items)], *pairs_act])
    table, blocks = equations.table(terms, freedoms)
    listed = listing(source, transforms)
    deck = Deck(
        heading=tuple(text for card in source.cards("HEADING") for _, text in card.lines()),
        digest=_digest(cards),
        mesh=OnFirstRank(_with_exact_sets(source, _loaded(source, path), entries)),
        listing=OnFirstRank(listed),
        stages=tuple(clock.stages),
        phases=(0, *(1 + np.flatnonzero(np.diff(acts).any(0))).tolist()),
        phase_digest=zlib.crc32(acts.tobytes() + boundaries.courses.values.tobytes()),
        references=freedoms.references(),
        reference_holds=OnFirstRank(reference_holds) if len(reference_holds.nodes) else None,
        equations=OnFirstRank(table),
        equation_blocks=blocks,
        shortest_link=equations.shortest_link,
        origins=entries.origins,
    )
    return Translation(entries, deck, holds, loads)


def _source(path: Path, cards: list[Card], lacks: Lacks) -> Source:
    outline = outline_of(cards)
    sections = [*outline.parts.values(), *outline.instances.values()]
    for unread in [*(section.unread for section in sections), outline.unread]:
        unread[:] = filter(None, [surveyed(card, lacks) for card in unread])
    scope, instances, notes = assembled(outline)
    own = [
        card
        for instance in instances
        for card in in_instance(outline.part_of(instance).unread + instance.unread, instance.name)
    ]
    if not scope.blocks:
        raise MeshError(f"{path}: it has no *ELEMENT data. Is it cut short, or not a deck?")
    source = Source(scope, own + outline.unread, instances, lacks)
    if not source.steps:
        mend = "For its mesh alone, name it in a case file"
        raise MeshError(f"{path}: it has no *STEP, so there is nothing to solve. {mend}.")
    source.notes += [
        *notes,
        *(note for note in mechanics_notes(scope) if not note.startswith(LINKS)),
    ]
    return source


def _loaded(source: Source, path: Path) -> LoadedMesh:
    """Without the notes on nodes and names that only a case file could stumble over."""
    raw = replace(raw_mesh(source.scope), fields=source.fields)
    loaded = checked_mesh(lambda: raw, str(path))
    if len(loaded.raw_nodes) != source.in_mesh.sum():
        cause = "a collapsed element has a midside node of its own on an edge of no length"
        raise MeshError(f"{path}: {cause}. Repeat the corner there.")
    repairs = tuple(repair for repair in loaded.repairs if not repair.startswith("dropped"))
    notes = [note for note in loaded.notes if not note.startswith(('"', "dropped"))]
    return replace(loaded, repairs=repairs, notes=(*dict.fromkeys(source.notes), *notes))


def _with_exact_sets(source: Source, loaded: LoadedMesh, entries: Entries) -> LoadedMesh:
    """A group gets the midside nodes between its corners, which a deck's support leaves free."""
    groups = dict(loaded.mesh.groups)
    for name in {support["on"] for support in entries.content.get("support", ())}:
        rows, group = source.scope.members("node", name), group_for(groups, name, "nodes")
        assert rows is not None and group
        nodes = np.searchsorted(loaded.raw_nodes, rows[source.in_mesh[rows]])
        if not np.array_equal(nodes, group.nodes):
            groups.setdefault(part_name("faces", name), groups[name])
            groups[part_name("nodes", name)] = Group(nodes)
    return replace(loaded, mesh=replace(loaded.mesh, groups=groups))


def _digest(cards: list[Card]) -> str:
    digest = hashlib.sha256()
    for card in cards:
        digest.update(f"{card.keyword}{card.parameters}{card.text()}".encode(errors="replace"))
    return digest.hexdigest()
