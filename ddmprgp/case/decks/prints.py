"""What a deck asks to have printed."""

import numpy as np

from ddmprgp.case.decks.frames import Transforms
from ddmprgp.case.decks.sections import LINKS
from ddmprgp.case.decks.source import Source, choice, lines_of, origin, parameter
from ddmprgp.case.decks.survey import squeezed
from ddmprgp.case.decks.tables import Listing, NodePrint
from subdomains.arrays import joined
from subdomains.mesh.formats.abaqus.cards import Card

_PRINTED = "U", "RF"


def listing(source: Source, transforms: Transforms) -> Listing:
    """A step with no *NODE PRINT keeps those of the step before."""
    scope, prints, unwritten = source.scope, [list[NodePrint]()], []
    for step in source.steps:
        cards = [card for card in step.with_keyword("NODEPRINT") if "NSET" in card.parameters]
        prints.append([_print(source, transforms, card) for card in cards] or prints[-1])
    for card in source.cards("NODEPRINT", "ELPRINT", "CONTACTPRINT", "SECTIONPRINT"):
        left = [name for name in _variables(card) if name not in _PRINTED]
        unwritten += [f"{', '.join(left)[:60]} ({origin(card)})"] * bool(left)
    linked = np.unique(joined(b.nodes.ravel() for b in scope.blocks if b.type.name in LINKS))
    on_links = linked[~source.in_mesh[linked]]
    return Listing(scope.node_labels, scope.points, on_links, prints[1:], unwritten)


def _variables(card: Card) -> list[str]:
    return [squeezed(word) for line in lines_of(card) for word in line.words if word]


def _print(source: Source, transforms: Transforms, card: Card) -> NodePrint:
    name, rows = source.find("node", parameter(card, "NSET")) or ("", joined([]))
    if not name:
        source.notes.append(f"{origin(card)}: there is no such node set, so nothing is printed")
    turned = np.flatnonzero(transforms.frame_of[rows] >= 0)
    local = None if choice(card, "GLOBAL") == "YES" else (turned, transforms.axes_at(rows[turned]))
    variables = tuple(own for own in _variables(card) if own in _PRINTED and name)
    return NodePrint(name, rows, variables, choice(card, "TOTALS", "NO"), local)
