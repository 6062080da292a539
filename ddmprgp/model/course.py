"""Values that change linearly within each stage."""

from typing import NamedTuple

import numpy as np

from subdomains.arrays import Floats


class Course(NamedTuple):
    start: int  # the time of the first column; before it and after the last, nothing changes
    values: Floats  # (line, time)

    def at(self, time: float) -> Floats:
        last = self.values.shape[1] - 1
        time = min(max(time - self.start, 0), last)
        after = max(int(np.ceil(time)), 1)
        return self.values[:, after - 1 : after + 1] @ [after - time, time + 1 - after]
