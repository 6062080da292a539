"""The bodies of a model: the sets of cells that hang together through their nodes.

Each reference node is one too, and those come last.
"""

from functools import cached_property

import numpy as np

from ddmprgp.model.domain import Domain
from subdomains.arrays import Floats, Ints, sum_by
from subdomains.mesh.box import Box


class Bodies:
    """All is collective."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.count = 1
        self.of_copy: Ints = np.zeros(len(domain.mesh.points), np.intp)
        if domain.references.places or not isinstance(domain.case.mesh, Box):
            subdomains = domain.torn.subdomains.repeat(np.diff(domain.torn.node_offsets))
            self.count, self.of_copy = domain.copies.connected(subdomains)

    def sums(self, values: Floats, copies: Ints | slice) -> Floats:
        """(body, column), from the values of these copies on all ranks."""
        if self.count == 1:
            return self._domain.comm.sum(values.sum(0, keepdims=True))
        return self._domain.comm.sum(sum_by(self.of_copy[copies], values, self.count))

    @cached_property
    def centres(self) -> Floats:
        owned = np.flatnonzero(self._domain.copies.owned)
        points = self._domain.mesh.points[owned]
        totals = self.sums(np.column_stack([points, np.ones(len(owned))]), owned)
        return totals[:, :-1] / totals[:, -1:]

    @cached_property
    def names(self) -> list[str]:
        """For messages: by a group of the case that lies on that body alone, or by its place."""
        references = self._domain.references.places
        if self.count - len(references) == 1:
            return ["the body", *references]
        case, groups = self._domain.case, self._domain.mesh.groups
        sides = [side for pair in case.pairs_and_ties() for side in pair.sides]
        entries = case.materials, sides, case.obstacles, case.supports, case.loads
        used = [entry.on for kind in entries for entry in kind if entry.on in groups]
        used = list(dict.fromkeys(used))
        used.sort(key=lambda name: not self._domain.comm.any(len(groups[name].cells) > 0))
        names = [f"the body around {spelt_point(centre)}" for centre in self.centres]
        for name in reversed(used):
            own = self.of_copy[groups[name].nodes]
            last, first = self._domain.comm.max([own.max(initial=-1), (-own).max(initial=-1e9)])
            if last == -first:
                names[int(last)] = f'the body of "{name}"'
        return names[: self.count - len(references)] + references


def spelt_point(point: Floats | tuple[float, ...], digits: int = 4) -> str:
    noise = 1e-6 * np.abs(point).max(initial=0)
    return f"({', '.join(f'{0 if abs(x) < noise else x:.{digits}g}' for x in point)})"
