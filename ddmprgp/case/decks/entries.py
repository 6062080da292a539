"""The case that a deck is turning into: what a case file would hold, and what it could not."""

from typing import Any

from ddmprgp.case.decks.source import origin
from subdomains.arrays import Floats
from subdomains.mesh.formats.abaqus.cards import Card


class Entries:
    def __init__(self) -> None:
        self.content: dict[str, Any] = {}
        self.traits: dict[str, dict[str, Any]] = {}  # by place: fields that no key sets
        self.origins: dict[str, str] = {}

    def add(self, section: str, card: Card, keys: dict[str, Any], **traits: Any) -> None:
        entries = self.content.setdefault(section, [])
        place = f"{section}[{len(entries)}]"
        entries.append({key: value for key, value in keys.items() if value is not None})
        self.origins[place], self.traits[place] = origin(card), traits


def factors_key(path: Floats) -> list[float] | None:
    return None if (path == 1).all() else path.tolist()
