"""Starting MPI and PETSc in this process. Importing this starts nothing.

An MPI library that does not understand its launcher makes every process a world of one, and a PETSc
built for another MPI crashes in its first call. Both are refused here, with the mend.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from ddmprgp.errors import InputError
from ddmprgp.parallel.linkage import library_defining
from ddmprgp.parallel.placement import Launch, forget_the_shells_launch, launched

WAYS_TO_GET_PETSC = """\
To get PETSc and MPI, take one of these:
  Debian, Ubuntu  run `make setup` in a checkout of ddmprgp, with the right to use sudo
  conda           conda install -c conda-forge petsc4py mpi4py
  a cluster       load the modules that provide petsc4py and mpi4py
  from source     with mpicc on PATH and a BLAS: pip install mpi4py petsc petsc4py"""

_REBUILD_MPI4PY = "pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
_MPICH_KIN = ("MPICH", "MVAPICH", "Intel MPI")

_DEBIAN_MODULES = "/usr/lib/python3/dist-packages"
_DEBIAN_PETSC_BUILDS = Path("/usr/lib/petscdir")


class PetscUnusableError(InputError):
    """MPI and PETSc cannot run here. The message gives the cause and the mend."""


class PetscMissingError(PetscUnusableError):
    """petsc4py or mpi4py is not installed, as opposed to installed and unfit."""


def start_petsc(options: Sequence[str] = ()) -> tuple[Any, Any]:
    """Start MPI and PETSc unless they run already, and return mpi4py.MPI and petsc4py.PETSc.

    Collective. Raises PetscUnusableError if they are missing or do not fit together.
    """
    require_packages()
    MPI = _start_mpi()
    PETSc = _load_petsc()
    _check_build(MPI, PETSc)
    if PETSc.Sys.isFinalized():
        raise PetscUnusableError("PETSc was finalised, and a process starts it only once.")
    if PETSc.Sys.isInitialized():
        _add_options(PETSc, options)
        return MPI, PETSc

    import petsc4py

    # PETSc's handlers would turn the scheduler's SIGTERM into an abort.
    petsc4py.init(["ddmprgp", "-no_signal_handler", *options])
    if PETSc.COMM_WORLD.getSize() != MPI.COMM_WORLD.Get_size():
        raise PetscUnusableError(
            f"PETSc sees {PETSc.COMM_WORLD.getSize()} of the {MPI.COMM_WORLD.Get_size()} ranks: it"
            f" was built without MPI, or for another MPI than mpi4py.\n{WAYS_TO_GET_PETSC}"
        )
    return MPI, PETSc


def require_packages() -> None:
    """Make petsc4py and mpi4py importable, without importing them, or raise PetscMissingError."""
    if not _installed("petsc4py"):
        folder = _debian_petsc4py()
        if folder:
            sys.path.append(str(folder))
    missing = [name for name in ("petsc4py", "mpi4py") if not _installed(name)]
    if missing:
        raise PetscMissingError(
            f"Running on several ranks needs {' and '.join(missing)}, which {sys.executable} does"
            f" not have. Without mpirun, ddmprgp solves in one process.\n{WAYS_TO_GET_PETSC}"
        )


def mpi_name(MPI: Any) -> str:
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _installed(package: str) -> bool:
    return sys.modules.get(package) is not None or importlib.util.find_spec(package) is not None


def _debian_petsc4py() -> Path | None:
    """Debian's own Python finds its petsc4py only with PETSC_DIR or libpetsc-real-dev."""
    if _DEBIAN_MODULES not in sys.path:
        return None
    pattern = f"*/*-real*/lib/python3/dist-packages/petsc4py/lib/PETSc{EXTENSION_SUFFIXES[0]}"
    extension = max(_DEBIAN_PETSC_BUILDS.glob(pattern), default=None)
    return extension.parents[2] if extension else None


def _start_mpi() -> Any:
    MPI, launch = _load_mpi(), launched()
    if MPI.Is_finalized():
        raise PetscUnusableError("MPI was finalised, and a process starts it only once.")
    if not MPI.Is_initialized():
        # MPICH and its kin abort in MPI_Init under this launcher, so refuse before that.
        if launch and launch.launcher == "Open MPI" and mpi_name(MPI).startswith(_MPICH_KIN):
            raise _wrong_launcher(MPI, launch)
        forget_the_shells_launch()
        MPI.Init_thread()
    if launch and not launch.fits(MPI.COMM_WORLD.Get_size()):
        raise _wrong_launcher(MPI, launch)
    return MPI


def _load_mpi() -> Any:
    """Load MPI without starting it."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc.initialize = False
            if mpi4py.rc.finalize is None:  # which stands for "only if mpi4py started it"
                mpi4py.rc.finalize = True
        from mpi4py import MPI
    except Exception as error:
        raise PetscUnusableError(
            f"mpi4py is installed but does not load: {error}\n"
            "Load or install the MPI that it was built for, or rebuild it for the one on PATH:"
            f" {_REBUILD_MPI4PY}"
        ) from error
    return MPI


def _load_petsc() -> Any:
    """Load PETSc without starting it."""
    try:
        from petsc4py.lib import ImportPETSc

        return sys.modules.get("petsc4py.PETSc") or ImportPETSc()
    except Exception as error:
        raise PetscUnusableError(
            f"petsc4py is installed but does not load: {error}\n{_petsc4py_mend(error)}"
        ) from error


def _petsc4py_mend(error: Exception) -> str:
    numpy = sys.modules.get("numpy")
    if numpy is None or "numpy" not in str(error).lower():
        return (
            "Load or install the PETSc that it was built for, and check PETSC_DIR and PETSC_ARCH."
            f"\n{WAYS_TO_GET_PETSC}"
        )
    wanted = "numpy>=2" if numpy.__version__.startswith("1.") else "numpy<2"
    return (
        f"It was built for another NumPy than {numpy.__version__}."
        f' Mend it with: {sys.executable} -m pip install "{wanted}" scipy'
    )


def _check_build(MPI: Any, PETSc: Any) -> None:
    scalar = PETSc.ScalarType.__name__
    if scalar != "float64":
        raise PetscUnusableError(
            f"This PETSc computes in {scalar}, and ddmprgp needs real double precision. Point"
            " PETSC_DIR and PETSC_ARCH at a real build: python3-petsc4py-real on Debian and"
            ' Ubuntu, "petsc=*=*real*" in conda.'
        )
    # A PETSc without MPI carries a one-process stand-in for it, under this prefix.
    if library_defining("Petsc_MPI_Init", PETSc):
        raise PetscUnusableError(
            "This PETSc was built without MPI, as pip does when mpicc is not on PATH. Remove it"
            " with `pip uninstall petsc petsc4py` and `pip cache remove 'petsc*'`."
            f"\n{WAYS_TO_GET_PETSC}"
        )
    of_mpi4py, of_petsc = library_defining("PMPI_Init", MPI), library_defining("PMPI_Init", PETSc)
    if of_mpi4py and of_petsc and of_mpi4py != of_petsc:
        raise PetscUnusableError(
            f"PETSc was built for another MPI than mpi4py: it uses {of_petsc}, and mpi4py uses"
            f" {of_mpi4py}. Take both from one source, or rebuild mpi4py with the mpicc of PETSc's"
            f" MPI on PATH: {_REBUILD_MPI4PY}"
        )


def _wrong_launcher(MPI: Any, launch: Launch) -> PetscUnusableError:
    mend = f"Use the mpirun or mpiexec of {mpi_name(MPI)}"
    if launch.launcher == "Slurm":
        mend += ", or give srun the --mpi option that suits it (`srun --mpi=list` names them)"
    return PetscUnusableError(
        f"mpi4py and PETSc were built for another MPI than the launcher ({launch.launcher}), so"
        f" the processes that it started cannot work as one. {mend}."
    )


def _add_options(PETSc: Any, options: Sequence[str]) -> None:
    if options:
        PETSc.Options().insertString(" ".join(f'"{o}"' if " " in o else o for o in options))
    if "-log_view" in options:
        PETSc.Log.begin()  # otherwise done only by PETSc's start
