"""What each support asks of each node. All is collective."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddmprgp.case.schema import Support
from ddmprgp.model.domain import ON_AXIS, Domain
from ddmprgp.model.joints.couplings import Fits
from ddmprgp.model.surfaces.normals import nodal_normals
from ddmprgp.parallel.comm import agreed
from subdomains.arrays import Floats, Ints
from subdomains.fem.frames import Cylindrical
from subdomains.fem.physics import Physics


class Hold(NamedTuple):
    """direction · u = value at these copies, each of which stands only once."""

    key: str  # in the case
    copies: Ints
    directions: Floats | int  # (copy, axis), or one component for all
    values: Floats  # (copy) at a factor of 1, or (copy, time)

    def along(self, field: Floats) -> Floats:
        if isinstance(self.directions, int):
            return field[self.copies, self.directions]
        return np.einsum("na,na->n", field[self.copies], self.directions)


def given_holds(domain: Domain, support: Support, fits: Fits) -> Iterator[Hold]:
    case, key = domain.case, f"{support.place}.displacement"
    axes, coupling = case.physics.components, case.coupling_named(support.on)
    if support.normal is not None:
        for copies, normals in nodal_normals(domain, support):
            yield Hold(f"{key}.normal", copies, normals, np.full(len(copies), support.normal))
        return
    if coupling:
        copies, turning = domain.references.copies_of(coupling)
        for axis, angle in support.rotation.items():
            arcs = np.full(len(turning), angle * fits[support.on].length)
            yield Hold(f"{support.place}.rotation", turning, axis, arcs)
        if case.physics is Physics.AXISYMMETRIC and support.displacement.get(0):
            raise agreed(domain.error(key, "an axisymmetric coupling moves only along y."))
    else:
        copies = domain.group(support).nodes
    points, given = domain.mesh.points[copies], support.displacement
    if support.function:
        with domain.comm.together():
            field = support.function(points)
        yield from (Hold(key, copies, axis, field[:, axis]) for axis in range(axes))
    elif support.frame is None:
        for axis, value in given.items():
            named = f"{key}.{'xyz'[-1 if axes == 1 else axis]} = {value:g}"
            yield Hold(named, copies, axis, np.full(len(copies), value))
    else:
        yield from _in_frame(domain, support, copies)


def _in_frame(domain: Domain, support: Support, copies: Ints) -> Iterator[Hold]:
    frame, given, points = support.frame, support.displacement, domain.mesh.points[copies]
    key, axes = f"{support.place}.displacement", points.shape[1]
    assert frame is not None
    if (
        isinstance(frame, Cylindrical)
        and given.keys() & {0, 1}
        and (given.get(0), given.get(1)) != (0, 0)
    ):
        cause = "the node at {point} lies on the axis, where no direction is radial or tangential."
        domain.refuse_if(
            key, f"{cause} Leave it out of the group.", points[frame.is_on_axis(points)]
        )
    directions = np.broadcast_to(frame.axes_at(points), (len(points), 3, 3))[:, :axes, :axes]
    if len(given) == axes:
        field = np.array([given[axis] for axis in range(axes)]) @ directions
        yield from (Hold(key, copies, axis, field[:, axis]) for axis in range(axes))
    else:
        yield from (
            Hold(key, copies, directions[:, i], np.full(len(copies), given[i])) for i in given
        )


def implied_holds(domain: Domain) -> list[tuple[Support, list[Hold]]]:
    implied = []
    for bolt in domain.case.bolts:
        if bolt.shortening is not None and domain.cuts:
            (copies,) = domain.references.copies_of(bolt)
            hold = Hold(bolt.place, copies, 0, np.full(len(copies), bolt.shortening))
            implied.append((Support(bolt.place, bolt.on, {}), [hold]))
    if domain.case.physics is Physics.AXISYMMETRIC:
        copies = np.flatnonzero(domain.mesh.points[domain.real, 0] <= ON_AXIS * domain.diameter)
        hold = Hold("the axis, whose nodes stay on it", copies, 0, np.zeros(len(copies)))
        implied.append((Support("the axis", "", {}), [hold]))
    return implied
