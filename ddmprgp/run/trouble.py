"""Where the error of a solve lies that did not converge."""

import numpy as np

from ddmprgp.feti.dual.recovery import Fields
from ddmprgp.feti.solver import Solution, TotalFeti
from ddmprgp.model.bodies import Bodies, spelt_point
from ddmprgp.model.model import Model
from ddmprgp.qp.results import Reason
from subdomains.arrays import Floats

_ROUNDING = 1e-10  # a residual under this may be all that double precision allows


def trouble(model: Model, feti: TotalFeti, bodies: Bodies, solution: Solution) -> str:
    """Collective. For the message of a solve that ran out of steps, or stopped gaining."""
    if solution.fields is None or not solution.history:
        return ""
    residual = max(solution.history[-1].gradient, solution.history[-1].infeasibility)
    if solution.reason is Reason.STAGNATED and residual < _ROUNDING:
        return "Rounding errors keep it there. Raise solver.rtol."
    return f"The residual is {residual:.1e}. {_largest_error(model, feti, bodies, solution.fields)}"


def _largest_error(model: Model, feti: TotalFeti, bodies: Bodies, fields: Fields) -> str:
    """Of all bodies and contacts, in the solver's own norm."""
    comm, rows = model.domain.comm, feti.B.contact_rows
    apart = fields.torn_displacement - fields.displacement
    jumps = feti.schur.weights * np.sum(apart**2, 1)
    gaps = np.where(fields.contact_forces > 0, fields.gaps, np.minimum(fields.gaps, 0))
    misfits = np.zeros(len(gaps))
    misfits[rows.origins] = (gaps[rows.origins] * rows.scales) ** 2

    in_bodies = bodies.sums(jumps[:, None], np.arange(len(jumps)))[:, 0]
    in_contacts = comm.sum([misfits[own].sum() for _, own in model.contact_rows()])
    if in_contacts.max(initial=0) > in_bodies.max():
        contact, own = model.contact_rows()[int(np.argmax(in_contacts))]
        place = _worst(model, misfits[own], contact.rows.points)
        return (
            f"The largest error is in the gaps of {contact.place}, around {place}. Look there for"
            " a contact narrower than a cell, or for supports and contacts that work against it."
        )
    body = int(np.argmax(in_bodies))
    place = _worst(model, jumps * (bodies.of_copy == body), model.domain.mesh.points)
    return (
        f"The largest error is in the jumps between the subdomains of {bodies.names[body]}, around"
        f" {place}. If it is thin or nearly incompressible there, fewer subdomains or"
        ' solver.direct = "always" may help.'
    )


def _worst(model: Model, errors: Floats, points: Floats) -> str:
    own = (errors.max(), tuple(points[np.argmax(errors)])) if len(errors) else (-1.0, ())
    return spelt_point(model.domain.comm.fold(own, max)[1])
