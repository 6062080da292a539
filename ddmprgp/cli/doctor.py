"""Show what is installed, whether it fits together, and how to mend it."""

import argparse
import importlib
import importlib.metadata
import importlib.util
import platform
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from ddmprgp.parallel.launch import PetscMissingError, require_packages
from ddmprgp.parallel.placement import Launch, launched
from ddmprgp.parallel.probe import Finding, probe, probe_here

# For each dependency, a module that loads its compiled parts.
_DEPENDENCIES = {
    "numpy": "numpy",
    "scipy": "scipy.linalg",
    "threadpoolctl": "threadpoolctl",
    "matplotlib": "matplotlib.figure",
    "pymetis": "pymetis",
    "h5py": "h5py",
}


@dataclass(frozen=True)
class Check:
    verdict: Literal["ok", "note", "FAIL"]
    subject: str
    text: str

    def __str__(self) -> str:
        head = f"{self.verdict:<5} {self.subject:<14} "
        return head + self.text.replace("\n", "\n" + " " * len(head))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=float,
        default=60,
        metavar="SECONDS",
        help="how long to wait for each trial of MPI (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> int:
    launch = launched()
    if launch and launch.rank > 0:
        # Rank 0 gives the status. A failure here would have the launcher end it mid-report.
        probe_here()
        return 0

    # Under a launcher MPI comes first, since the other ranks are waiting in it.
    parallel = [_this_launch(launch)] if launch else _trial_launches(arguments.timeout)
    failures = 0
    for checks in (_software(), parallel):
        for check in checks:
            print(check, flush=True)
            failures += check.verdict == "FAIL"
    print(f"\n{failures} to mend." if failures else "\nNothing to mend.", flush=True)
    return 1 if failures else 0


def _software() -> Iterator[Check]:
    yield Check("ok", "ddmprgp", _version("ddmprgp"))
    yield Check("ok", "Python", f"{platform.python_version()}, {sys.executable}")
    dependencies = {name: _dependency(name, module) for name, module in _DEPENDENCIES.items()}
    yield from dependencies.values()
    if dependencies["threadpoolctl"].verdict == "ok":
        yield _blas()


def _version(distribution: str) -> str:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return "of unknown version"


def _dependency(name: str, module: str) -> Check:
    if name == "pymetis" and importlib.util.find_spec(name) is None:
        mend = "With a C++ compiler: pip install pymetis"
        return Check("note", name, f"Not installed. It has no wheel for Linux on ARM. {mend}")
    try:
        importlib.import_module(module)
    except Exception as error:
        mend = f"{sys.executable} -m pip install --upgrade {name}"
        return Check("FAIL", name, f"It does not load: {error}\nMend it with: {mend}")
    return Check("ok", name, _version(name))


def _blas() -> Check:
    from threadpoolctl import threadpool_info

    libraries = {
        " ".join(filter(None, map(pool.get, ("internal_api", "version", "architecture"))))
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    }
    if libraries:
        return Check("ok", "BLAS", ", ".join(sorted(libraries)))
    return Check(
        "note",
        "BLAS",
        "No OpenBLAS, MKL or BLIS is loaded. The reference BLAS is many times slower: use the"
        " wheels of NumPy and SciPy, or install libopenblas0-pthread on Debian or Ubuntu.",
    )


def _trial_launches(seconds: float) -> Iterator[Check]:
    missing = _missing_petsc()
    if missing:
        yield missing
        return
    alone = probe(seconds=seconds)
    yield _judged("PETSc", alone)
    if alone.works:
        yield _judged("mpirun -n 2", probe(2, seconds))


def _this_launch(launch: Launch) -> Check:
    missing = _missing_petsc() if launch.size == 1 else None
    if missing:
        return missing
    return _judged("this launch", probe_here())


def _missing_petsc() -> Check | None:
    """One process needs no PETSc, so its absence is no failure."""
    try:
        require_packages()
    except PetscMissingError as error:
        return Check("note", "PETSc", str(error))
    return None


def _judged(subject: str, finding: Finding) -> Check:
    return Check("ok" if finding.works else "FAIL", subject, finding.text)
