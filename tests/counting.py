"""Counting a run's traffic with Open MPI's own monitor, which sees every message.

As a script, it is that run: counting.py CASE FOLDER.
"""

import json
import pickle
import shutil
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from bodies import body, together
from cases import CLAMPED, cube, held
from mesh_files import with_file

from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.launcher import find_launcher, run_limited, shared_cores_environment

SOLVER = {"rtol": 1e-6, "clusters": "always"}


def box(across, folder=None, cells=4, subdomains=4):
    """The paper's cube, for across³ ranks. Each gets subdomains³ of cells³."""
    return cube(across * subdomains * cells, [across * subdomains] * 3, **SOLVER)


def two_bodies(across, folder, refine=2, coarse=3, each=1):
    """A block pressed onto another that it does not match. Each rank gets coarse³ cells to refine.

    Each of those makes so many subdomains.
    """
    count = across * coarse
    below = min(3 * coarse // 2, count - 1)  # the contact runs through one layer of ranks
    lower = body("hex8", [count, count, below], high=[count, count, below])
    upper = body(
        "hex8",
        [count, count, count - below],
        low=[0.3, 0.2, below],
        high=[count - 0.1, count - 0.3, count],
    )
    case = {
        "material": [{"young": 210e3, "poisson": 0.3}],
        "support": [held("lower_zmin", **CLAMPED), held("upper_zmax", x=0, y=0, z=-1e-3 * count)],
        "contact": [{"between": ["upper_zmin", "lower_zmax"]}],
        "solver": SOLVER,
    }
    mesh = together(upper=upper, lower=lower)
    case = with_file(case, mesh, folder, subdomains=each * count**3)
    return case | {"mesh": {"file": str(case["mesh"]["file"]), "refine": refine}}


def counted(model, across, folder):
    """Each count's largest over the ranks. Messages and bytes are those sent and received."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    ranks, case = across**3, folder / "case.json"
    case.write_text(json.dumps(model(across, folder)))
    environment = shared_cores_environment(ranks) | {
        "OMPI_MCA_pml_monitoring_enable": "2",  # which tells the collectives' messages apart
        # One algorithm for all rank counts, and the one that PETSc takes by itself on many.
        "OMPI_MCA_coll_tuned_use_dynamic_rules": "1",
        "OMPI_MCA_coll_tuned_allreduce_algorithm": "recursive_doubling",
        "PETSC_OPTIONS": "-build_twosided ibarrier",
        "OMPI_MCA_pml_monitoring_enable_output": "3",
        "OMPI_MCA_pml_monitoring_filename": str(folder / "traffic"),
    }
    command = [*find_launcher(), "-n", str(ranks), sys.executable, __file__, str(case), str(folder)]
    run = run_limited(command, 900, environment)
    assert run.returncode == 0, run.stderr
    totals = {kind: np.zeros((ranks, 2)) for kind in "EI"}
    for path in folder.glob("traffic.*.prof"):
        for kind, *words in map(str.split, filter(None, path.read_text().splitlines())):
            if kind in totals:
                source, target, size, _, messages = words[:5]
                totals[kind][[int(source), int(target)]] += int(size), int(messages)
    counts = json.loads((folder / "counts.json").read_text())
    for name, both in (
        ("", sum(totals.values())),
        ("direct ", totals["E"]),
        ("collective ", totals["I"]),
    ):
        counts[f"{name}bytes"], counts[f"{name}messages"] = both.max(0)
    return counts


def _count_calls(counts, owner, method, name, payload=lambda result: 0):
    original = getattr(owner, method)

    def counting(*arguments):
        result = original(*arguments)
        counts.update({name: 1, f"{name} payload": payload(result)})
        return result

    setattr(owner, method, counting)


class _ThroughFiles(Comm):
    """For the coarse problem's solver, whose traffic the monitor then does not see."""

    def __init__(self, comm, folder):
        super().__init__()
        self.rank, self.size, self._folder, self._round = comm.rank, comm.size, folder, 0

    def allgather(self, value):
        self._round += 1
        self._put(self.rank, value)
        if self.rank == 0:
            self._put("all", [self._get(rank) for rank in range(self.size)])
        return self._get("all")

    def stack(self, values):
        return np.array(self.allgather(values))

    def concatenate(self, local, offsets):
        return np.concatenate(self.allgather(local))

    def _reduce(self, values, operation):
        return getattr(np, operation)(self.stack(values), axis=0)

    def _put(self, name, value):
        draft = self._folder / f"draft-{self.rank}"
        draft.write_bytes(pickle.dumps(value))
        draft.rename(self._folder / f"coarse-{self._round}-{name}")

    def _get(self, name):
        path = self._folder / f"coarse-{self._round}-{name}"
        while not path.exists():
            time.sleep(0.01)
        return pickle.loads(path.read_bytes())


def _run(case, folder):
    from ddmprgp.feti.coarse.solvers import Replicated
    from ddmprgp.parallel.machine import peak_memory_mb
    from ddmprgp.parallel.petsc import PetscComm
    from ddmprgp.parallel.petsc_star import PetscStar
    from ddmprgp.parallel.world import world
    from ddmprgp.run.pipeline import solve

    counts, comm = Counter(), world()
    for method in ("allgather", "gather", "scatter", "alltoall"):
        _count_calls(counts, PetscComm, method, "pickled gathers", lambda r: len(pickle.dumps(r)))
    for method in ("stack", "concatenate"):
        _count_calls(counts, PetscComm, method, "gathers", lambda result: result.nbytes)
    for method in ("_reduce", "fold", "broadcast", "barrier"):
        _count_calls(counts, PetscComm, method, "reductions")
    _count_calls(counts, PetscStar, "__init__", "stars")
    aside, create = _ThroughFiles(comm, folder), Replicated.__init__
    Replicated.__init__ = lambda solver, _, *given: create(solver, aside, *given)
    _count_calls(counts, Replicated, "plus", "coarse factorisations")
    _count_calls(counts, Replicated, "_solve", "coarse solves")
    before = peak_memory_mb(comm)
    summary = solve(json.loads(case.read_text()), output=folder / "out").summary
    assert summary["converged"]
    busiest = comm.fold(counts, Counter.__or__) | Counter(summary["sizes"])
    busiest["products"] = summary["steps"]["dual_products"]
    busiest["memory"], busiest["added memory"] = (
        summary["peak_memory_mb"],
        summary["peak_memory_mb"] - before,
    )
    if comm.rank == 0:
        (folder / "counts.json").write_text(json.dumps(busiest))


if __name__ == "__main__":
    _run(*map(Path, sys.argv[1:]))
