"""Choosing the communicator of a run."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ddmprgp.errors import InputError
from ddmprgp.parallel.comm import Comm, is_agreed
from ddmprgp.parallel.launch import start_petsc
from ddmprgp.parallel.petsc import PetscComm
from ddmprgp.parallel.placement import launched


def world(petsc_options: Sequence[str] = ()) -> Comm:
    """All ranks through PETSc under a launcher; otherwise this process alone, with no MPI."""
    launch = launched()
    required = (
        bool(petsc_options)
        or os.environ.get("DDMPRGP_BACKEND") == "petsc"
        or (launch is not None and launch.size > 1)
        or ranks_started() > 1
    )
    if launch is None and not required:
        return Comm()
    try:
        start_petsc(petsc_options)
    except InputError:
        if required:
            raise
        return Comm()
    return PetscComm()


def communicator(comm: Any) -> Comm:
    """What a caller's comm argument stands for."""
    if comm is None:
        return world()
    if isinstance(comm, Comm):
        return comm
    if not hasattr(comm, "Allreduce") and not hasattr(comm, "tompi4py"):
        raise InputError(f"comm = {comm!r}: expected an mpi4py or a petsc4py communicator.")
    return PetscComm(comm)


@contextmanager
def ending_all_ranks(comm: Comm) -> Iterator[None]:
    """For entry points: an error of one rank that the caller does not catch aborts the job.

    Otherwise that rank would wait in MPI_Finalize, and the others in their next collective.
    """
    try:
        yield
    except BaseException as error:
        if comm.size > 1 and not is_agreed(error):
            report = sys.excepthook

            def report_and_abort(*exception: Any) -> None:
                report(*exception)
                comm.abort(1)

            sys.excepthook = report_and_abort
        raise


def ranks_started() -> int:
    """The size of the world if MPI runs, which reveals even a launcher that we do not know."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.size if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else 1
