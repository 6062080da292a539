"""From the freedoms of a deck's nodes to the model's unknowns.

A freedom is row · 6 + 0 to 5. Those of nodes that no cell uses, and all rotations, become the
components of reference nodes, measured along their nodes' own axes.
"""

import numpy as np

from ddmprgp.case.decks.frames import Transforms
from ddmprgp.case.decks.source import Source
from ddmprgp.case.decks.tables import Reference
from subdomains.arrays import Floats, Ints, Mask

PER_NODE = 6


class Freedoms:
    def __init__(self, source: Source, transforms: Transforms, joined: Ints, held: Ints) -> None:
        """joined are the freedoms in equations. Only their nodes get reference nodes."""
        self._source, self._transforms = source, transforms
        extra = joined[~self.are_in_mesh(joined)]
        self._keys = np.unique(extra // source.axes)
        self._used = np.union1d(extra, held[np.isin(held // source.axes, self._keys)])
        self._numbers = np.cumsum(source.in_mesh) - 1

    def are_in_mesh(self, freedoms: Ints) -> Mask:
        return are_in_mesh(self._source, freedoms)

    def exist(self, freedoms: Ints) -> Mask:
        return self.are_in_mesh(freedoms) | np.isin(freedoms, self._used)

    def nodes(self, freedoms: Ints) -> Ints:
        of_references = -1 - np.searchsorted(self._keys, freedoms // self._source.axes)
        of_mesh = self._numbers[freedoms // PER_NODE]
        return np.where(self.are_in_mesh(freedoms), of_mesh, of_references)

    def directions(self, freedoms: Ints) -> Floats:
        """(freedom, component) on its node."""
        axes, in_mesh = self._source.axes, self.are_in_mesh(freedoms)
        directions, (rows, own) = np.eye(axes)[freedoms % axes], np.divmod(freedoms[in_mesh], 6)
        directions[in_mesh] = self._transforms.axes_at(rows)[np.arange(len(rows)), own, :axes]
        return directions

    def references(self) -> tuple[Reference, ...]:
        scope, axes = self._source.scope, self._source.axes
        rows, firsts = np.divmod(self._keys * axes, PER_NODE)
        is_used = np.isin(self._keys[:, None] * axes + np.arange(axes), self._used)
        return tuple(
            Reference(
                int(scope.node_labels[row]),
                int(row),
                int(first),
                tuple(used.tolist()),
                tuple(scope.points[row, :axes].tolist()),
                tuple(map(tuple, own.tolist())),
            )
            for row, first, used, own in zip(
                rows, firsts, is_used, self._transforms.axes_at(rows), strict=True
            )
        )


def are_in_mesh(source: Source, freedoms: Ints) -> Mask:
    return source.in_mesh[freedoms // PER_NODE] & (freedoms % PER_NODE < source.axes)
