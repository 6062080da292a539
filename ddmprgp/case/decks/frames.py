"""*TRANSFORM and *ORIENTATION."""

from typing import Any

import numpy as np

from ddmprgp.case.decks.source import Source, choice, first_line, lines_of, parameter
from subdomains.arrays import Floats, Ints
from subdomains.fem.frames import Cartesian, Cylindrical, Frame
from subdomains.mesh.formats.abaqus.cards import Card, quoted
from subdomains.mesh.formats.abaqus.placement import placed
from subdomains.mesh.names import deck_key

_PARALLEL = 1e-6


class Transforms:
    """The axes in which each node's supports, loads and equations are given."""

    def __init__(self, source: Source) -> None:
        cards, points = source.cards("TRANSFORM"), source.scope.points
        self.frames = [_frame(source, card, "TYPE") for card in cards]
        self.frame_of = np.full(len(points), -1)
        members = [source.rows("node", parameter(card, "NSET")) for card in cards]
        for index, rows in enumerate(members):
            self.frame_of[rows] = index
        self._turned = np.flatnonzero(self.frame_of >= 0)
        self._axes = np.empty((len(self._turned), 3, 3))
        for card, frame, rows in zip(cards, self.frames, members, strict=True):
            axes = self._axes[np.searchsorted(self._turned, rows)] = frame.axes_at(points[rows])
            if source.axes == 2 and (np.abs(axes[..., 2, :2]) > _PARALLEL).any():
                raise card.place.error("in a plane model, the third local axis must lie along z.")

    def axes_at(self, rows: Ints) -> Floats:
        """(row, own axis, mesh's axis). Nodes that came later have the mesh's."""
        axes, is_turned = np.tile(np.eye(3), (len(rows), 1, 1)), np.isin(rows, self._turned)
        axes[is_turned] = self._axes[np.searchsorted(self._turned, rows[is_turned])]
        return axes


class Orientations:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._cards = {
            (card.instance, deck_key(card.required("NAME"))): card
            for card in source.cards("ORIENTATION")
        }

    def of(self, card: Card) -> Frame | None:
        """The one that this card names."""
        if "ORIENTATION" not in card.parameters:
            return None
        name = card.required("ORIENTATION")
        key = deck_key(name)
        found = self._cards.get((card.instance, key)) or self._cards.get(("", key))
        if found is None:
            raise card.place.error(f"there is no *ORIENTATION {quoted(name)}.")
        return _turned(self._source, found, _frame(self._source, found, "SYSTEM"))


def instance_axes(source: Source, instance: str) -> Frame | None:
    """The part's own, if the instance turns them."""
    origin, x, y = _placed(source, instance, np.eye(3, k=-1))
    is_upright = np.allclose([x - origin, y - origin], np.eye(3)[:2], 0, 1e-12)
    return None if is_upright else Cartesian(_plain(x - origin), _plain(y - origin))


def frame_keys(frame: Frame, axes: int) -> dict[str, Any] | None:
    """As a case file gives it. None if a plane model cannot have it."""
    if isinstance(frame, Cylindrical):
        if axes == 3:
            return {"point": frame.point, "axis": frame.axis}
        return None if any(frame.axis[:2]) else {"point": frame.point[:2], "axis": frame.axis}
    if axes == 3:
        return {"x": frame.x, "y": frame.y}
    return {"x": frame.x[:2]} if frame.axes_at(np.zeros(3))[2, 2] > 1 - 1e-12 else None


def _frame(source: Source, card: Card, kind: str) -> Frame:
    line = first_line(card, "two points")
    a, b, origin = _placed(source, card.instance, line.reals(0, 9).reshape(3, 3))
    if choice(card, kind).startswith("C"):
        if (a == b).all():
            raise line.place.error("the two points of the axis coincide.")
        return Cylindrical(_plain(a), _plain(b - a))
    x, y = a - origin, b - origin
    if np.linalg.norm(np.cross(x, y)) <= _PARALLEL * np.linalg.norm(x) * np.linalg.norm(y):
        raise line.place.error("the two points lie on one line with the origin.")
    return Cartesian(_plain(x), _plain(y))


def _turned(source: Source, card: Card, frame: Frame) -> Frame:
    """By the further rotation on its second line."""
    for line in list(lines_of(card))[1:]:
        axis, angle = line.whole(0, "an axis", 3) - 1, np.radians(line.real(1))
        if angle and isinstance(frame, Cylindrical):
            source.lacks.add(line.place, "a cylindrical *ORIENTATION with a further rotation")
        elif angle:
            axes, others = frame.axes_at(np.zeros(3)), [(axis + 1) % 3, (axis + 2) % 3]
            cos, sin = np.cos(angle), np.sin(angle)
            axes[others] = np.array([[cos, sin], [-sin, cos]]) @ axes[others]
            frame = Cartesian(_plain(axes[0]), _plain(axes[1]))
    return frame


def _placed(source: Source, instance: str, points: Floats) -> Floats:
    return placed(points, source.instances[instance]) if instance else points


def _plain(vector: Floats) -> tuple[float, ...]:
    return tuple(vector.tolist())
