"""A tree of bounding boxes, searched for many slanted boxes at once."""

import numpy as np

from subdomains.arrays import Floats, Ints, joined

_BATCH = 4096  # queries at a time, which bounds the memory


class BoxTree:
    def __init__(self, corners: Floats) -> None:
        """corners are (item, corner, axis)."""
        self.visits, self._levels = 0, list[tuple[Floats, Floats]]()
        if len(corners) == 0:
            return
        depth = int(len(corners) - 1).bit_length()
        # Repeating items up to a power of two makes the tree a set of plain arrays.
        items = np.arange(2**depth) * len(corners) // 2**depth
        centres = corners.mean(1)
        for level in range(depth):
            groups = items.reshape(2**level, -1)
            longest = np.ptp(centres[groups], axis=1).argmax(1)
            order = np.argsort(centres[groups, longest[:, None]], axis=1, kind="stable")
            items = np.take_along_axis(groups, order, 1).ravel()
        self._items = items
        self._is_first = np.zeros(len(items), bool)
        self._is_first[np.unique(items, return_index=True)[1]] = True
        low = corners.min(1)[items]
        high = corners.max(1)[items]
        self._levels = [((low + high) / 2, (high - low) / 2)]
        while len(low) > 1:
            low = np.minimum(low[::2], low[1::2])
            high = np.maximum(high[::2], high[1::2])
            self._levels.insert(0, ((low + high) / 2, (high - low) / 2))

    def meeting(
        self,
        centres: Floats,
        frames: Floats,
        reaches: Floats,
        *,
        ranks: Ints | None = None,
        item_ranks: Ints | None = None,
    ) -> tuple[Ints, Ints]:
        """Pairs of a query and an item that may meet it.

        A query reaches so far from its centre, both ways, along each row of its frame. With ranks,
        it meets only the items of a higher one.
        """
        found, highest = [], []
        if item_ranks is not None and self._levels:
            highest = [
                item_ranks[self._items].reshape(len(own), -1).max(1) for own, _ in self._levels
            ]
        for start in range(0, len(centres) if self._levels else 0, _BATCH):
            queries = np.arange(start, min(start + _BATCH, len(centres)))
            boxes = np.zeros_like(queries)
            for level, (middles, halves) in enumerate(self._levels):
                if level:
                    queries = queries.repeat(2)
                    boxes = (2 * boxes[:, None] + [0, 1]).ravel()
                if ranks is not None:
                    is_higher = highest[level][boxes] > ranks[queries]
                    queries, boxes = queries[is_higher], boxes[is_higher]
                axes = frames[queries]
                apart = np.abs(np.einsum("qij,qj->qi", axes, middles[boxes] - centres[queries]))
                extents = np.einsum("qij,qj->qi", np.abs(axes), halves[boxes])
                near = (apart <= extents + reaches[queries]).all(1)
                self.visits += len(near)
                queries, boxes = queries[near], boxes[near]
            once = self._is_first[boxes]
            found.append((queries[once], self._items[boxes[once]]))
        return joined((q for q, _ in found), np.intp), joined((i for _, i in found), np.intp)
