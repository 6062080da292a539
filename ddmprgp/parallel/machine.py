"""The memory and the threads of the machine under this rank."""

import hashlib
import os
import platform
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ddmprgp.parallel.comm import Comm

_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def one_blas_thread() -> AbstractContextManager[object]:
    """Ranks already fill the cores, and small matrices gain nothing from threads."""
    chosen_by_user = any(os.environ.get(name) for name in _THREAD_SETTINGS)
    return nullcontext() if chosen_by_user else threadpool_limits(1, "blas")


def memory_per_rank(comm: Comm) -> float:
    """Collective. The bytes that a rank can count on, on the most crowded machine."""
    hosts = comm.stack(np.array(_host_number()))
    share = _machine_memory() / np.count_nonzero(hosts == hosts[comm.rank])
    return float(comm.min(min(share, _process_limit())))


def _host_number() -> float:
    return float(int.from_bytes(hashlib.sha256(platform.node().encode()).digest()[:6]))


def peak_memory_mb(comm: Comm) -> float:
    """Collective. Of the largest rank; 0 where the system does not tell."""
    peak = 0.0
    if sys.platform != "win32":
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    with suppress(OSError, IndexError):  # on Linux, ru_maxrss starts from the parent's peak
        peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return float(comm.max(peak)) / 1e6


def hardware(comm: Comm) -> dict[str, Any]:
    """Collective. A machine is oversubscribed if its ranks outnumber the cores they may use."""
    machines = comm.fold({platform.node(): (1, usable_cores())}, _merged).values()
    return {
        "processor": comm.broadcast(_processor()),
        "machines": len(machines),
        "cores": sum(len(cores) for _, cores in machines),
        "oversubscribed": any(ranks > len(cores) for ranks, cores in machines),
    }


def _merged(*parts: dict[str, tuple[int, set[int]]]) -> dict[str, tuple[int, set[int]]]:
    """Each machine's ranks, and the cores that they may use."""
    machines: dict[str, tuple[int, set[int]]] = {}
    for host, (ranks, cores) in (item for part in parts for item in part.items()):
        known = machines.get(host, (0, set()))
        machines[host] = known[0] + ranks, known[1] | cores
    return machines


def usable_cores() -> set[int]:
    has_affinity = hasattr(os, "sched_getaffinity")
    return os.sched_getaffinity(0) if has_affinity else set(range(os.cpu_count() or 1))


def _processor() -> str:
    with suppress(OSError, IndexError), Path("/proc/cpuinfo").open(errors="replace") as file:
        return file.read(4096).split("model name")[1].splitlines()[0].lstrip("\t :")
    return platform.machine()


def _machine_memory() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):  # a batch job or a container may have less than the machine
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            folder = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
            for level in (folder, *folder.parents):
                with suppress(OSError, ValueError):
                    limits.append(int((level / name).read_text()))
    return min(limits)


def _process_limit() -> float:
    if sys.platform == "win32":
        return float("inf")
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if limit == resource.RLIM_INFINITY else limit
