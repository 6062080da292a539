"""*TIE, where it simply bonds surfaces."""

from subdomains.mesh.formats.abaqus.cards import Card, fields_of, quoted
from subdomains.mesh.formats.abaqus.numbers import real
from subdomains.mesh.formats.abaqus.scope import Scope
from subdomains.mesh.names import deck_key
from subdomains.mesh.raw import RawTie

# A tie here strains nothing across a gap, so moving the nodes, or not, changes nothing.
_PLAIN = {"NAME", "POSITIONTOLERANCE", "ADJUST", "TYPE", "NOROTATION", "NOTHICKNESS"}


def read_ties(model: Scope, card: Card) -> list[RawTie]:
    """None if the card asks for more, such as cyclic symmetry."""
    if not _PLAIN.issuperset(card.parameters):
        return []
    given, ties = card.parameters.get("POSITIONTOLERANCE"), []
    tolerance = abs(real(given, card.place)) if given else None
    for place, line in card.lines():
        names = fields_of(line)
        if len(names) != 2:
            raise place.error("*TIE takes two surfaces on a line.")
        for name in (name for name in names if deck_key(name) not in model.spellings):
            raise place.error(f"*TIE names the surface {quoted(name)}, which is not defined.")
        first, second = (model.spellings[deck_key(name)] for name in names)
        ties.append(
            RawTie(f"*TIE ({place.path.name}, line {place.line})", (first, second), tolerance)
        )
    return ties
