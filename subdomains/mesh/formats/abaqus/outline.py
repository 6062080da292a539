"""Which cards belong to which part, to which instance, and to the model itself."""

from dataclasses import dataclass, field

from subdomains.mesh.formats.abaqus.cards import PARAMETERS, Card, quoted
from subdomains.mesh.names import deck_key

_READ = {"NODE", "ELEMENT", "NSET", "ELSET", "SURFACE"}
_CHANGE_GEOMETRY = {
    *("SYSTEM", "NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "ADJUST", "IMPERFECTION"),
    *("IMPORT", "SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION"),
}


@dataclass
class Section:
    """A *PART or an *INSTANCE."""

    head: Card
    name: str
    cards: list[Card] = field(default_factory=list)
    unread: list[Card] = field(default_factory=list)  # those that do not define the mesh


@dataclass
class Outline:
    """Names are keyed by deck_key."""

    cards: list[Card] = field(default_factory=list)  # those outside parts and instances
    unread: list[Card] = field(default_factory=list)
    parts: dict[str, Section] = field(default_factory=dict)
    instances: dict[str, Section] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def part_of(self, instance: Section) -> Section:
        return self.parts[deck_key(instance.head.required("PART"))]


def outline_of(cards: list[Card]) -> Outline:
    outline = Outline()
    section: Section | None = None
    assembly: Card | None = None
    if next(cards[0].lines(), None):
        outline.notes.append("ignored the text above the first keyword")
    for card in cards[1:]:
        if card.keyword in ("PART", "INSTANCE"):
            if section:
                raise _unclosed(section.head)
            section = _open(card, outline.parts if card.keyword == "PART" else outline.instances)
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            if not section or card.keyword != "END" + section.head.keyword:
                raise card.place.error(f"{card.title} has no *{card.keyword[3:]} before it.")
            section = None
        elif card.keyword in ("ASSEMBLY", "ENDASSEMBLY"):
            assembly = card if card.keyword == "ASSEMBLY" else None
        elif card.keyword in _READ or card.keyword in _CHANGE_GEOMETRY:
            (section or outline).cards.append(card)
        else:
            (section or outline).unread.append(card)
    head = section.head if section else assembly
    if head:
        raise _unclosed(head)
    return outline


def check_supported(card: Card) -> None:
    """Refuse what would give another mesh if it were ignored."""
    mend = "Export the mesh with all its nodes and elements written out, in x, y and z."
    restores_global_axes = card.keyword == "SYSTEM" and not card.text().strip()
    if card.keyword in _CHANGE_GEOMETRY and not restores_global_axes:
        raise card.place.error(f"{card.title} changes the geometry and is not supported. {mend}")
    for name, value in card.parameters.items():
        if name not in PARAMETERS.get(card.keyword, (name,)):
            raise card.place.error(
                f"the parameter {quoted(name)} of {card.title} is not supported."
            )
        if (card.keyword, name) == ("NODE", "SYSTEM") and value.upper() not in ("R", "RC"):
            raise card.place.error(f"*NODE with SYSTEM={quoted(value)} is not supported. {mend}")


def _open(card: Card, sections: dict[str, Section]) -> Section:
    check_supported(card)
    section = Section(card, card.required("NAME"))
    first = sections.setdefault(deck_key(section.name), section)
    if first is not section:
        raise card.place.error(f"{card.title} {quoted(first.name)} is defined twice.")
    return section


def _unclosed(head: Card) -> Exception:
    return head.place.error(f"{head.title} has no *END {head.keyword}. Is the file cut short?")
