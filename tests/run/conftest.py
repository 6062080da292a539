import pytest
from bodies import arrays, whole
from cases import STEEL
from mesh_files import with_file

import ddmprgp
from subdomains.mesh.mesh import Mesh


@pytest.fixture
def solve_mesh(comm, shared_path):
    """Solves a case on a Mesh, which must converge. Gives the summary and all nodal fields."""

    def solve(case, mesh, **decomposition):
        comm.barrier()
        result = ddmprgp.solve(with_file(case, mesh, shared_path, comm, **decomposition), comm)
        assert result.converged, result.summary["message"]
        return result.summary, whole(comm, result)

    return solve


@pytest.fixture
def solved(comm):
    """Solves a case of steel, which must converge. Gives the summary and all nodal fields."""

    def solve(mesh, physics="elasticity", solver=(), **sections):
        case = {"mesh": arrays(mesh) if isinstance(mesh, Mesh) else mesh, "material": STEEL}
        case |= {"model": {"physics": physics}, "solver": {"rtol": 1e-9} | dict(solver)}
        result = ddmprgp.solve(case | sections, comm)
        assert result.converged, result.summary["message"]
        return result.summary, whole(comm, result)

    return solve
