"""From parts and their instances to one mesh."""

from collections import Counter
from dataclasses import replace

import numpy as np

from subdomains.arrays import Ints, joined
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.formats.abaqus.geometry import read_elements, read_nodes
from subdomains.mesh.formats.abaqus.keywords import constraint_refusal, unread_notes
from subdomains.mesh.formats.abaqus.limits import Budget
from subdomains.mesh.formats.abaqus.mechanics import mechanics_notes, plane_physics
from subdomains.mesh.formats.abaqus.outline import Outline, Section, check_supported
from subdomains.mesh.formats.abaqus.placement import placed
from subdomains.mesh.formats.abaqus.scope import SIDES, Scope, Table
from subdomains.mesh.formats.abaqus.sets import SetReader
from subdomains.mesh.formats.abaqus.surfaces import SurfaceReader
from subdomains.mesh.formats.abaqus.ties import read_ties
from subdomains.mesh.names import deck_key
from subdomains.mesh.raw import RawBlock, RawMesh

# In members, so that what is empty does not multiply for free. Each is about its work in members.
_COST_OF_A_NAME = 20
_COST_OF_A_CARD = 200


def assembled(outline: Outline) -> tuple[Scope, list[Section], list[str]]:
    """The whole model, its instances, and notes."""
    budget, notes = Budget(), list(outline.notes)
    instances = _instances(outline, budget, notes)
    model = _side_by_side(instances)
    _read(model, outline.cards, budget, notes)
    _add_short_names(model, instances)
    return model, [section for section, _ in instances], notes


def assemble(outline: Outline) -> RawMesh:
    """The mesh alone."""
    model, instances, notes = assembled(outline)
    unread = _unread(outline, instances)
    ties = {id(card): read_ties(model, card) for card in outline.unread if card.keyword == "TIE"}
    unread = [card for card in unread if not ties.get(id(card))]
    notes += [*mechanics_notes(model), *unread_notes(unread)]
    return replace(
        raw_mesh(model),
        notes=tuple(dict.fromkeys(notes)),
        refusal=constraint_refusal(unread),
        ties=tuple(tie for own in ties.values() for tie in own),
    )


def _unread(outline: Outline, instances: list[Section]) -> list[Card]:
    """Those of a part with no instance are no part of the model."""
    used = {deck_key(instance.head.required("PART")) for instance in instances}
    parts = [part for key, part in outline.parts.items() if key in used]
    return [card for section in [*parts, *instances] for card in section.unread] + outline.unread


def _read(scope: Scope, cards: list[Card], budget: Budget, notes: list[str]) -> Scope:
    """Numbers may be used before they are defined. A set of sets takes them as they stand."""
    for card in cards:
        check_supported(card)
    defined = {
        "NODE": iter(read_nodes(scope, [card for card in cards if card.keyword == "NODE"])),
        "ELEMENT": iter(
            read_elements(scope, [card for card in cards if card.keyword == "ELEMENT"])
        ),
    }
    sets = SetReader(scope, budget, notes)
    for card in cards:
        if card.keyword in defined:
            rows = next(defined[card.keyword])
            budget.add_items(len(rows), card.place)
            name = card.parameters.get("NSET") or card.parameters.get("ELSET")
            if name:
                scope.add("node" if card.keyword == "NODE" else "element", name, rows)
        elif card.keyword in ("NSET", "ELSET"):
            sets.read(card)
    surfaces = SurfaceReader(sets)
    for card in cards:
        if card.keyword == "SURFACE":
            surfaces.read(card)
    return scope


def _instances(outline: Outline, budget: Budget, notes: list[str]) -> list[tuple[Section, Scope]]:
    """Each with its mesh, not yet placed. Nothing is copied before all are known to fit."""
    sections = list(outline.instances.values())
    if outline.parts and not sections and all(c.keyword != "ELEMENT" for c in outline.cards):
        notes.append("there is no *INSTANCE, so each part is taken once, where it stands")
        sections = [
            Section(replace(part.head, parameters={"PART": part.name}, data=[]), part.name)
            for part in outline.parts.values()
        ]
    instances, shared, unused = [], dict[str, Scope](), dict(outline.parts)
    for section in sections:
        name, place = section.head.required("PART"), section.head.place
        key = deck_key(name)
        part = outline.parts.get(key)
        if part is None:
            raise place.error(f"there is no part {quoted(name)}.")
        unused.pop(key, None)
        if section.cards:
            scope = _read(Scope(), part.cards + section.cards, budget, notes)
            budget.add_members(sum(_COST_OF_A_CARD + len(c.text()) // 8 for c in part.cards), place)
        elif key not in shared:
            scope = shared[key] = _read(Scope(), part.cards, budget, notes)
        else:
            scope = shared[key]
            budget.add_items(len(scope.points) + int(scope.offsets[-1]), place)
        sizes = (
            len(members) + _COST_OF_A_NAME for parts in scope.sets.values() for members in parts
        )
        budget.add_members(sum(sizes), place)
        instances.append((section, scope))
    if unused:
        notes.append(
            f"ignored parts with no instance: {', '.join(p.name for p in unused.values())}"
        )
    return instances


def _side_by_side(instances: list[tuple[Section, Scope]]) -> Scope:
    model, nodes, cells = Scope(), 0, 0
    for section, scope in instances:
        model.blocks += [block._replace(nodes=block.nodes + nodes) for block in scope.blocks]
        for (item, _), numbering in scope.numberings.items():
            shifted = numbering._replace(shift=nodes if item == "node" else cells)
            model.numberings[item, deck_key(section.name)] = shifted
        shifts = {"node": nodes, "element": cells, "face": cells * SIDES}
        for (table, key), parts in scope.sets.items():
            members = joined(parts) + shifts[table.removeprefix("surface ")]
            model.add(table, f"{section.name}.{scope.spellings[key]}", members)
        nodes, cells = nodes + len(scope.points), cells + int(scope.offsets[-1])
    points = [placed(scope.points, section.head) for section, scope in instances]
    model.points = np.concatenate([model.points, *points])
    model.node_labels = joined([scope.node_labels for _, scope in instances])
    return model


def _add_short_names(model: Scope, instances: list[tuple[Section, Scope]]) -> None:
    """Instances, and sets that only one instance has, unless the name means something already."""
    for section, scope in instances:
        key = deck_key(section.name)
        if scope.blocks and key not in model.spellings:
            start = model.numberings["element", key].shift
            model.add("element", section.name, start + np.arange(scope.offsets[-1]))
    owners = Counter(key for _, scope in instances for key in scope.spellings)
    free = {key for key, count in owners.items() if count == 1 and key not in model.spellings}
    for section, scope in instances:
        for table, key in scope.sets:
            if key in free:
                parts = model.sets[table, f"{deck_key(section.name)}.{key}"]
                model.add(table, scope.spellings[key], joined(parts))


def raw_mesh(model: Scope) -> RawMesh:
    def named(wanted: Table) -> dict[str, Ints]:
        return {
            model.spellings[key]: np.unique(joined(parts))
            for (table, key), parts in model.sets.items()
            if table == wanted
        }

    # A surface of nodes is as good as a node set, unless a node set has its name.
    node_sets, node_surfaces = named("node"), named("surface node")
    is_plane = model.dimension < 3 and not model.points[:, 2].any()
    return RawMesh(
        model.points[:, :2] if is_plane else model.points,
        model.node_labels,
        tuple(
            RawBlock(block.type.kind, block.nodes, block.labels, block.type.formulation)
            for block in model.blocks
        ),
        cell_sets=named("element"),
        node_sets=node_surfaces | node_sets,
        face_sets={
            name: np.stack(np.divmod(faces, SIDES), 1)
            for name, faces in named("surface face").items()
        },
        surface_cells=named("surface element"),
        surface_nodes={name: rows for name, rows in node_surfaces.items() if name in node_sets},
        plane_physics=plane_physics(model),
        has_deck_names=True,
    )
