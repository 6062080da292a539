"""Typed access to a parsed case. Every value knows its place, and so can word its own error."""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ddmprgp.case.schema import Vector
from ddmprgp.case.wording import Keys, place_of, refusal, shortened, spelt
from ddmprgp.errors import InputError, suggestion

# Squares of numbers in this range, and their products, are still ordinary floats.
LARGEST = 1e100
SMALLEST = 1e-100

_LONGEST_LIST = 20_000  # a larger array belongs to a mesh, and stays one
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_Name = TypeVar("_Name", bound=str)


def plain(raw: object) -> object:
    """Tuples and NumPy values as the lists and scalars that TOML would give, one level deep."""
    if isinstance(raw, np.ndarray) and raw.size <= _LONGEST_LIST:
        raw = np.asarray(raw).tolist()
    if isinstance(raw, np.generic):
        return raw.item()
    return list(raw) if isinstance(raw, tuple) else raw


@dataclass(frozen=True)
class Value:
    raw: object
    source: str
    overridden: tuple[Keys, ...] = ()  # all the places that --set wrote
    keys: Keys = ()

    @property
    def place(self) -> str:
        return place_of(self.keys)

    def child(self, key: str | int, raw: object) -> "Value":
        return replace(self, raw=plain(raw), keys=(*self.keys, key))

    def error(self, cause: str, *, quote: bool = True) -> InputError:
        subject = f"{self.place} = {spelt(self.raw)}" if quote else self.place
        # Either --set wrote a part of this value, or this value is a part of what it wrote.
        shared = (zip(keys, self.keys, strict=False) for keys in self.overridden)
        if self.keys and any(all(a == b for a, b in pairs) for pairs in shared):
            subject += " (from --set)"
        return refusal(self.source, f"{subject}: {cause}" if subject else cause)

    def number(self) -> float:
        if isinstance(self.raw, bool) or not isinstance(self.raw, numbers.Real):
            mend = " Write one such as 0.3 or 2.1e5, without quotes or units."
            raise self.error(f"expected a number.{mend if isinstance(self.raw, str) else ''}")
        try:
            number = float(self.raw)
        except OverflowError:
            number = 2 * LARGEST
        if not math.isfinite(number):
            raise self.error("expected a finite number.")
        if abs(number) > LARGEST:
            raise self.error(
                f"too large to compute with. Choose units that keep it below {LARGEST}."
            )
        return number

    def positive(self) -> float:
        number = self.number()
        if number <= 0:
            raise self.error("must be greater than 0.")
        if number < SMALLEST:
            raise self.error(f"too small to compute with. Keep it above {SMALLEST}.")
        return number

    def not_negative(self) -> float:
        if self.number() < 0:
            raise self.error("cannot be negative.")
        return self.number()

    def count(self) -> int:
        """A whole number from 1. It may be written as a float, as in 1e4."""
        number = self.number()
        if number < 1 or not number.is_integer():
            raise self.error("expected a whole number, 1 or more.")
        if number >= 2**53:
            raise self.error("too large for a count.")
        return int(number)

    def flag(self) -> bool:
        if not isinstance(self.raw, bool):
            raise self.error("expected true or false.")
        return self.raw

    def choice(self, names: Iterable[_Name]) -> _Name:
        """One of the names, which may be the members of a StrEnum."""
        known = {str(name): name for name in names}
        if not isinstance(self.raw, str):
            raise self.error(f"expected a name. {suggestion('', known)}")
        if self.raw not in known:
            raise self.error(f"not a known choice. {suggestion(shortened(self.raw), known)}")
        return known[self.raw]

    def group(self) -> str:
        """A mesh group's name. Some formats only number their groups."""
        if isinstance(self.raw, int) and not isinstance(self.raw, bool) and abs(self.raw) < 2**63:
            return str(self.raw)
        if not isinstance(self.raw, str) or not self.raw.strip():
            raise self.error("expected the name or number of one mesh group.")
        if _CONTROL_CHARACTER.search(self.raw):
            raise self.error("a group's name cannot hold control characters.")
        return self.raw

    def path(self, folder: Path) -> Path:
        name = os.fspath(self.raw) if isinstance(self.raw, os.PathLike) else self.raw
        if not isinstance(name, str) or not name.strip():
            raise self.error("expected a file's name.")
        if _CONTROL_CHARACTER.search(name):
            raise self.error("the name holds a control character. Write / between folders.")
        # Path's own methods would raise on a name like ~old.msh, or on a loop of links.
        return Path(os.path.realpath(folder / os.path.expanduser(name)))  # noqa: PTH111

    def items(self, *lengths: int) -> list["Value"]:
        """The entries of a list of numbers that has one of the lengths."""
        if not isinstance(self.raw, list) or len(self.raw) not in lengths:
            noun = "number" if lengths == (1,) else "numbers"
            raise self.error(f"expected a list of {' or '.join(map(str, lengths))} {noun}.")
        return [self.child(index, raw) for index, raw in enumerate(self.raw)]

    def vector(self, length: int) -> Vector:
        """A list of numbers. A list of one may be written as the number alone."""
        if length == 1 and not isinstance(self.raw, list):
            return (self.number(),)
        return tuple(item.number() for item in self.items(length))

    def direction(self, length: int) -> Vector:
        vector = self.vector(length)
        if not any(vector):
            raise self.error("a direction cannot be zero.")
        return vector

    def table(self, *known: str) -> "Table":
        if not isinstance(self.raw, Mapping):
            raise self.error(f"expected a table, with keys among {', '.join(known)}.")
        for key in self.raw:
            if not isinstance(key, str) or key not in known:
                name = key if isinstance(key, str) else spelt(key)
                kind = "key" if self.keys else "section"
                cause = f"unknown {kind}. {suggestion(shortened(name), known)}"
                raise self.child(name, None).error(cause, quote=False)
        given = {key: self.child(key, raw) for key, raw in self.raw.items() if raw is not None}
        return Table(self, given)


@dataclass(frozen=True)
class Table:
    """A table whose keys are all known. A key set to None counts as left out."""

    whole: Value
    given: Mapping[str, Value]

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def __getitem__(self, key: str) -> Value:
        return self.require(key)

    def error(self, cause: str) -> InputError:
        return self.whole.error(cause, quote=False)

    def require(self, key: str, mend: str = "") -> Value:
        if key not in self.given:
            raise self.error(f"{key} is missing. {mend}".rstrip())
        return self.given[key]

    def get(self, key: str, default: object) -> Value:
        return self.given.get(key, self.whole.child(key, default))

    def forbid(self, key: str, cause: str) -> None:
        if key in self.given:
            raise self.given[key].error(cause)

    def one_of(self, keys: Collection[_Name]) -> _Name:
        found = [key for key in keys if key in self.given]
        if len(found) != 1:
            but = f", but has {' and '.join(found)}" if found else ""
            raise self.error(f"needs exactly one of {', '.join(keys)}{but}.")
        return found[0]

    def entries(self, key: str) -> list[Value]:
        """The entries of [[key]]. A lone [key] is taken as the only one."""
        section = self.get(key, [])
        entries = [section.raw] if isinstance(section.raw, Mapping) else section.raw
        if not isinstance(entries, list):
            raise section.error(f"expected tables. Begin each with a line [[{key}]].")
        return [section.child(index, raw) for index, raw in enumerate(entries)]
