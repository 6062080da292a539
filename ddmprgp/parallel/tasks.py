"""Sharing out work that rank 0 alone knows of."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ddmprgp.parallel.comm import Comm

Result = TypeVar("Result")


def shared_out(
    comm: Comm, tasks: Sequence[Callable[[], Result]], costs: Sequence[float]
) -> list[Result]:
    """Collective. The results of rank 0's tasks, there. Tasks and results must pickle."""
    shares: list[dict[int, Callable[[], Result]]] = [{} for _ in range(comm.size)]
    loads = np.zeros(comm.size)
    for index in np.argsort(np.negative(costs), kind="stable").tolist():
        rank = int(np.argmin(loads))
        shares[rank][index] = tasks[index]
        loads[rank] += costs[index]
    own = comm.scatter([{}, *shares[1:]]) or shares[0]  # rank 0's own need no pickling
    with comm.together():
        done = {index: task() for index, task in own.items()}
    found = {index: result for part in comm.gather(done) for index, result in part.items()}
    return [found[index] for index in range(len(tasks))]
