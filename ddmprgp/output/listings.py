"""CalculiX's .dat and .sta files."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddmprgp.case.decks.tables import NodePrint, Stage
from ddmprgp.output.frd import formatted, plain_text, within_columns
from subdomains.arrays import Floats, Ints

_TITLES = {"U": "displacements (vx,vy,vz)", "RF": "forces (fx,fy,fz)"}


def printed(
    request: NodePrint, time: float, labels: Ints, fields: dict[str, Floats]
) -> Iterator[str]:
    """labels and fields have a line for each of the deck's nodes."""
    where = f"for set {plain_text(request.name.upper())} and time  {_fortran(time, 7)}\n\n"
    for variable in request.variables:
        values = fields[variable][request.rows]
        total, is_turned = values.sum(0), np.zeros(len(values), bool)
        if request.local_axes:
            turned, axes = request.local_axes
            values[turned], is_turned[turned] = np.einsum("nia,na->ni", axes, values[turned]), True
        if variable != "RF" or request.totals != "ONLY":
            yield f"\n {_TITLES[variable]} {where}"
            table = np.column_stack([labels[request.rows], within_columns(values)])
            lines = "".join(formatted("%10d%14.6E%14.6E%14.6E\n", table)).splitlines()
            yield from (
                f"{line}{' L' * own}\n" for line, own in zip(lines, is_turned.tolist(), strict=True)
            )
        if variable == "RF" and request.totals in ("YES", "ONLY"):
            yield f"\n total force (fx,fy,fz) {where}"
            yield from formatted("      %14.6E%14.6E%14.6E\n", within_columns(total[None]))


def status_lines(stages: Sequence[Stage], iterations: Sequence[int]) -> Iterator[str]:
    """For the stages that were solved."""
    yield "SUMMARY OF JOB INFORMATION\n"
    yield "  STEP      INC     ATT  ITRS     TOT TIME     STEP TIME      INC TIME\n"
    increment, before = 0, None
    for stage, count in zip(stages, iterations, strict=False):
        increment = increment + 1 if before and before.step == stage.step else 1
        length = stage.total_time - (before.total_time if before else 0)
        times = "".join(
            f"{_fortran(t, 6):>14}" for t in (stage.total_time, stage.step_time, length)
        )
        yield f"{stage.step + 1:6}{increment:11}{1:6}{count:6}{times}\n"
        before = stage


def _fortran(value: float, digits: int) -> str:
    """A positive number, as in 0.1000E+01."""
    mantissa, exponent = f"{value:.{digits - 1}E}".split("E")
    return f"0.{mantissa.replace('.', '')}E{int(exponent) + 1:+03}"
