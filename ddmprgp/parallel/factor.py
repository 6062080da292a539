"""A sparse Cholesky factor spread over the ranks, by one of PETSc's external packages."""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from ddmprgp.errors import InputError
from ddmprgp.parallel.comm import Comm, Vector, agreed
from ddmprgp.parallel.petsc import PetscComm

# Of the last two, PETSc has only LU for an AIJ matrix.
_PACKAGES = {"mumps": "cholesky", "mkl_cpardiso": "lu", "superlu_dist": "lu"}


def parallel_package(comm: Comm) -> str | None:
    if not isinstance(comm, PetscComm):
        return None
    return next((name for name in _PACKAGES if comm.PETSc.Sys.hasExternalPackage(name)), None)


class ParallelFactor:
    """All is collective. PETSc options with the prefix -coarse_ apply to it."""

    def __init__(self, comm: Comm, rows: sp.csr_array) -> None:
        """Raises LinAlgError on all ranks if the matrix is singular."""
        package = parallel_package(comm)
        assert isinstance(comm, PetscComm)
        assert package
        self._matrix = comm.matrix(rows, rows.shape[0])
        self._matrix.mat.setOption(comm.PETSc.Mat.Option.SYMMETRIC, True)
        ksp = self._ksp = comm.PETSc.KSP().create(comm.mpi)
        ksp.setOptionsPrefix("coarse_")
        ksp.setOperators(self._matrix.mat)
        ksp.setType("preonly")
        pc = ksp.getPC()
        pc.setType(_PACKAGES[package])
        pc.setFactorSolverType(package)
        try:
            ksp.setFromOptions()
            ksp.setUp()
        except comm.PETSc.Error as error:
            cause = f"PETSc cannot set up the coarse solver (its error {error.ierr})"
            raise agreed(InputError(f"{cause}. Check its memory and -coarse_ options.")) from None
        pc.destroy()  # only this handle
        # A factorisation that has failed says so only in a solve.
        if comm.any(not np.isfinite(self.solve(np.ones(rows.shape[0]))).all()):
            self.close()
            raise agreed(LinAlgError("singular"))

    def solve(self, right: Vector) -> Vector:
        solution = self._matrix.through(self._ksp.solve, right)
        return solution if self._ksp.getConvergedReason() > 0 else np.full(len(right), np.nan)

    def close(self) -> None:
        self._ksp.destroy()
        self._matrix.close()
