"""Text as cards: a keyword line, and the data lines under it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from subdomains.mesh.raw import MeshError

# The parameters of the keywords that are read. Another one could change what the data mean.
PARAMETERS = {
    "INCLUDE": ("INPUT",),
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT", "FREQUENCY"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT"),
    "INSTANCE": ("NAME", "PART"),
}
_FLAGS = ("GENERATE", "INTERNAL", "UNSORTED")
_NEXT_LINE = re.compile(r"(?:[ \t]*+(?:\*\*.*+)?\n)*+(.*)\n")  # past comments and blank lines


class Place(NamedTuple):
    path: Path
    line: int

    def __str__(self) -> str:
        return f"{self.path}, line {self.line}"

    def error(self, cause: str) -> MeshError:
        return MeshError("".join(c if c.isprintable() else "?" for c in f"{self}: {cause}"))


class Data(NamedTuple):
    """Whole lines, with no comment or keyword among them."""

    place: Place
    text: str


@dataclass(frozen=True)
class Card:
    place: Place
    title: str  # such as "*SOLID SECTION"
    keyword: str  # such as "SOLIDSECTION"
    parameters: dict[str, str]
    data: list[Data] = field(default_factory=list)
    instance: str = ""  # whose names and numbers it uses, if it stands in a part

    def required(self, parameter: str) -> str:
        value = self.parameters.get(parameter)
        if not value:
            raise self.place.error(f"{self.title} needs {parameter}=.")
        return value

    def text(self) -> str:
        return "".join(data.text for data in self.data)

    def lines(self) -> Iterator[tuple[Place, str]]:
        """Those that are not blank."""
        for (path, first), text in self.data:
            for number, line in enumerate(text.split("\n"), first):
                if line.strip():
                    yield Place(path, number), line

    def place_of(self, index: int) -> Place:
        """That of one of lines()."""
        return next(islice(self.lines(), index, None))[0]


def quoted(word: str) -> str:
    return f'"{word}"' if len(word) <= 100 else f'"{word[:100]}…"'


def fields_of(line: str) -> list[str]:
    """What stands between commas, without quotes, and without the blank fields at the end."""
    if '"' in line:
        parts = line.split('"')
        parts[::2] = [outside.replace(",", "\n") for outside in parts[::2]]
        fields = [word.strip() for word in "".join(parts).split("\n")]
    else:
        fields = [word.strip() for word in line.split(",")]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def scan(path: Path, text: str) -> Iterator[Card | Data]:
    """Keyword lines and runs of data, in order. It jumps from star to star, over the bulk."""
    text += "\n"
    start = search = 0
    line = 1  # at start
    while (star := text.find("*", search)) >= 0:
        begin, search = text.rfind("\n", 0, star) + 1, text.index("\n", star) + 1
        # Files joined end to end keep their byte-order marks.
        if text[begin:star].replace("\ufeff", "").strip():
            continue
        if begin > start:
            yield Data(Place(path, line), text[start:begin])
            line += text.count("\n", start, begin)
        if text[star + 1] != "*":
            lines = [text[star + 1 : search].strip()]
            while lines[-1].endswith(",") and (more := _NEXT_LINE.match(text, search)):
                if not _holds_parameters(more[1]):
                    break
                lines.append(more[1].strip())
                search = more.end()
            words = fields_of("".join(lines))
            if words:
                yield _card(Place(path, line), words)
        line += text.count("\n", begin, search)
        start = search
    yield Data(Place(path, line), text[start:])


def _holds_parameters(line: str) -> bool:
    """Writers also leave a comma on a keyword line that does not go on."""
    first = line.partition(",")[0].strip().upper()
    return first in _FLAGS or ("=" in first and not first.startswith(("*", '"')))


def _card(place: Place, words: list[str]) -> Card:
    title, keyword = "*" + " ".join(words[0].upper().split()), "".join(words[0].upper().split())
    if "=" in keyword:
        raise place.error(f"{quoted('*' + words[0])} needs a comma before its parameters.")
    parameters = {}
    for word in filter(None, words[1:]):
        name, _, value = word.partition("=")
        name = "".join(name.upper().split())
        if keyword in PARAMETERS:
            meant = [full for full in PARAMETERS[keyword] if full.startswith(name)]
            name = meant[0] if len(meant) == 1 else name  # names may be cut short
        parameters[name] = value.strip()
    return Card(place, title, keyword, parameters)
