"""Linear equations between the unknowns of a model, which is what every joint comes down to."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ddmprgp.case.schema import Vector, factor_at
from ddmprgp.constraints.given import Equalities
from ddmprgp.model.course import Course
from ddmprgp.model.domain import Domain
from subdomains.arrays import Floats, Ints, joined, offsets_of
from subdomains.contact.smooth import MOST_FANS


@dataclass(frozen=True, eq=False)
class Equations:
    """This rank's share of those of one entry of the case: rows · u = values · its factor."""

    place: str  # such as "tie[0]"
    rows: sp.csr_array  # (row, node · components + component), with global node numbers
    names: Ints  # (row): under unknowns · MOST_FANS, distinct, and the same on any rank count
    values: Floats  # (row)
    factors: Vector | None = None
    compliances: Floats | None = None  # (row), of springs
    # For the summary: the entry, what else to say of it, and the line of each row's force.
    entry: object = None
    facts: dict[str, Any] = field(default_factory=dict)
    directions: Floats | None = None  # (row, axis)
    points: Floats | None = None
    course: Course | None = None  # in place of the values and their factors

    def values_at(self, time: float) -> Floats:
        return self.course.at(time) if self.course else self.values * factor_at(self.factors, time)


def rows_of(domain: Domain, count: int, rows: Ints, unknowns: Ints, values: Floats) -> sp.csr_array:
    """From entries, whose three arrays broadcast. Repeated ones add up."""
    rows, unknowns, values = (part.ravel() for part in np.broadcast_arrays(rows, unknowns, values))
    order = np.flatnonzero(values)[np.argsort(rows[values != 0], kind="stable")]
    starts = offsets_of(np.bincount(rows[order], minlength=count))
    entries = values[order].astype(float), unknowns[order].astype(np.int64), starts
    result = sp.csr_array(entries, (count, domain.unknowns))
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def stacked(parts: list[sp.csr_array], unknowns: int) -> sp.csr_array:
    return sp.csr_array(sp.vstack([sp.csr_array((0, unknowns)), *parts], format="csr"))


def equalities(domain: Domain, equations: list[Equations]) -> Equalities | None:
    if not equations:
        return None
    stride = domain.unknowns * MOST_FANS
    compliances = (
        0 * own.values if own.compliances is None else own.compliances for own in equations
    )
    return Equalities(
        rows=stacked([own.rows for own in equations], domain.unknowns),
        names=joined(own.names + index * stride for index, own in enumerate(equations)),
        stride=stride,
        source=domain.case.source,
        places=[own.place for own in equations],
        compliances=joined(compliances, float),
    )
