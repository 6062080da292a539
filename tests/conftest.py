"""One suite, two kinds of run.

pytest                              the tests not marked `mpi`, in a process that starts no MPI
mpirun -n N pytest --only-mpi       the tests marked `mpi`, and those that use `comm`
"""

import os
import sys

# BLAS reads these when NumPy loads it. The processes that tests start inherit them.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"

import pytest
from hypothesis import HealthCheck, settings
from lockstep import Lockstep

from ddmprgp.parallel.launch import PetscUnusableError, start_petsc
from ddmprgp.parallel.placement import launched

# Every rank must draw the same examples, however slow it is and whatever failed before.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def is_mpi_run(config):
    return config.getoption("--only-mpi")


def pytest_addoption(parser):
    parser.addoption(
        "--any-ranks", action="store_true", help="run the odd_ranks tests on any count"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "odd_ranks: to save time, not run on an even rank count")
    if not is_mpi_run(config):
        if launched() or config.getoption("--with-mpi"):
            raise pytest.UsageError(
                "run the MPI tests with --only-mpi, and the rest without mpirun"
            )
        os.environ.pop("DDMPRGP_BACKEND", None)
        return
    os.environ["DDMPRGP_BACKEND"] = "petsc"
    try:
        MPI, _ = start_petsc()
    except PetscUnusableError as error:
        raise pytest.UsageError(str(error)) from error
    config.pluginmanager.register(Lockstep(MPI.COMM_WORLD))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    chosen, left_out = [], []
    is_even = is_mpi_run(config) and start_petsc()[0].COMM_WORLD.size % 2 == 0
    spares = is_even and not config.getoption("--any-ranks")
    for item in items:
        if is_mpi_run(config):
            if "comm" in item.fixturenames:
                item.add_marker(pytest.mark.mpi)
            # A signal's handler would never run in a rank that is blocked inside MPI.
            limit = item.get_closest_marker("timeout")
            if limit:
                item.add_marker(
                    pytest.mark.timeout(*limit.args[:1], **limit.kwargs | {"method": "thread"}),
                    append=False,
                )
            else:
                item.add_marker(pytest.mark.timeout(method="thread"))
        needs_mpi = item.get_closest_marker("mpi") is not None
        is_spared = spares and item.get_closest_marker("odd_ranks") is not None
        (chosen if needs_mpi == is_mpi_run(config) and not is_spared else left_out).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = chosen


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    if not is_mpi_run(item.config) and sys.modules.get("mpi4py.MPI"):
        pytest.exit(
            f"MPI was started by {item.nodeid} or by an import before it, so this process can no"
            " longer run mpirun. Mark the test `mpi`, or use tests/launching.py.",
            returncode=1,
        )
    return result


@pytest.fixture(scope="session")
def comm():
    """All ranks: the SciPy twin in the serial run, PETSc under mpirun."""
    from ddmprgp.parallel.world import world

    return world()


@pytest.fixture
def shared_path(request):
    """An empty temporary folder, the same on every rank."""
    return request.getfixturevalue("mpi_tmp_path" if is_mpi_run(request.config) else "tmp_path")
