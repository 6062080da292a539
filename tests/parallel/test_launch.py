import pytest
from fake_stack import fake_stack, linked_to, open_mpi_rank, without
from launching import require_petsc, run_python

from ddmprgp.parallel.placement import Launch, launched

SBATCH = {"SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_NTASKS": "8"}
SRUN = SBATCH | {"SLURM_STEP_ID": "0", "SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "4"}
LONE_TASK = SBATCH | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "1"}
PMI = {"PMI_RANK": "1", "PMI_SIZE": "6"}

START = """
from ddmprgp.errors import InputError
from ddmprgp.parallel.launch import start_petsc
try:
    start_petsc(["-log_view"])
except InputError as error:
    print(type(error).__name__, error)
"""


@pytest.fixture
def python(tmp_path):
    def run(code, **options):
        script = tmp_path / "script.py"
        script.write_text(code)
        done = run_python(script, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize(
    ("environment", "launch"),
    [
        ({}, None),
        (open_mpi_rank(2, 3) | {"PMIX_RANK": "2"}, Launch(2, 3, "Open MPI")),
        (PMI, Launch(1, 6, "MPICH")),
        ({"MV2_COMM_WORLD_RANK": "1", "MV2_COMM_WORLD_SIZE": "2"}, Launch(1, 2, "MVAPICH")),
        ({"PMIX_RANK": "0"}, Launch(0, 2, "PMIx", size_is_known=False)),
        ({"PMI_ID": "0", "MPI_LOCALNRANKS": "3"}, Launch(0, 3, "MPICH", False, fewest=3)),
        (SRUN | {"PMI_ID": "5", "MPI_LOCALNRANKS": "2"}, Launch(5, 6, "MPICH", False, fewest=2)),
        ({"ALPS_APP_PE": "4"}, Launch(4, 5, "ALPS", size_is_known=False)),
        ({"PALS_RANKID": "0"}, Launch(0, 2, "PALS", size_is_known=False)),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, None),
        (SRUN, Launch(3, 4, "Slurm")),
        (SRUN | {"PMIX_RANK": "3"}, Launch(3, 4, "Slurm")),
        (SRUN | {"PMI_RANK": "3", "PMI_SIZE": "4"}, Launch(3, 4, "Slurm")),
        (SRUN | open_mpi_rank(5, 8), Launch(5, 8, "Open MPI")),
        (SRUN | PMI | {"MPI_LOCALNRANKS": "3"}, Launch(1, 6, "MPICH")),
        (SBATCH, None),
        (LONE_TASK, Launch(0, 1, "Slurm")),
        (LONE_TASK | {"SLURM_STEP_ID": "4294967290"}, None),  # the shell of salloc
        (LONE_TASK | {"SLURM_STEP_ID": "-6"}, None),
        (LONE_TASK | {"SLURM_PTY_PORT": "4000"}, None),
        (LONE_TASK | {"SLURM_PTY_PORT": "4000", "PMIX_RANK": "0"}, None),
        (SRUN | {"SLURM_PTY_PORT": "4000"}, Launch(3, 4, "Slurm")),
    ],
)
def test_launch_is_read_from_the_environment(environment, launch):
    assert launched(environment) == launch


def test_the_checks_import_nothing_heavy(python):
    """The set-up script runs them in Pythons that have none of our dependencies."""
    loaded = python("import sys, ddmprgp.parallel.probe; print(*sys.modules)").split()
    assert not {"numpy", "scipy", "mpi4py", "petsc4py"} & set(loaded)


def test_a_sound_stack_starts_without_signal_handlers(python, tmp_path):
    environment = fake_stack(tmp_path, mpi_size=2, petsc_size=2) | open_mpi_rank(0, 2)
    assert python(START, env=environment).split()[-2:] == ["-no_signal_handler", "-log_view"]


@pytest.mark.parametrize("package", ["petsc4py", "mpi4py"])
def test_a_missing_package_is_named_with_the_ways_to_get_it(python, tmp_path, package):
    said = python(START, env=without(tmp_path, package))
    assert said.startswith("PetscMissingError")
    assert package in said.splitlines()[0]
    assert "conda install" in said


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"scalar": "complex128"}, "complex128, and ddmprgp needs real double"),
        ({"scalar": "float32"}, "float32, and ddmprgp needs real double"),
        ({"in_mpi": "raise ImportError('no libmpi.so')"}, "does not load: no libmpi.so"),
        ({"in_petsc": "raise ImportError('no libpetsc.so')"}, "check PETSC_DIR"),
        (
            {"in_petsc": "import numpy; raise ValueError('numpy.dtype size changed')"},
            "built for another NumPy",
        ),
        ({"in_mpi": "Is_finalized = lambda: True"}, "only once"),
    ],
)
def test_an_unfit_build_is_refused_before_petsc_starts(python, tmp_path, fault, words):
    said = python(START, env=fake_stack(tmp_path, **fault))
    assert said.startswith("PetscUnusableError")
    assert words in said


def test_petsc_without_mpi_is_refused_before_it_starts(python, tmp_path):
    serial = linked_to(tmp_path / "libpetsc.so", "Petsc_MPI_Init")
    said = python(START, env=fake_stack(tmp_path, in_petsc=serial))
    assert said.startswith("PetscUnusableError This PETSc was built without MPI")


def test_petsc_for_another_mpi_is_refused_before_it_starts(python, tmp_path):
    one, other = (linked_to(tmp_path / name, "PMPI_Init") for name in ("one.so", "other.so"))
    said = python(START, env=fake_stack(tmp_path, in_mpi=one, in_petsc=other))
    assert said.startswith("PetscUnusableError PETSc was built for another MPI")
    assert "one.so" in said
    assert "other.so" in said


def test_petsc_that_sees_fewer_ranks_than_mpi_is_refused(python, tmp_path):
    assert "PETSc sees 1 of the 4 ranks" in python(START, env=fake_stack(tmp_path, mpi_size=4))


@pytest.mark.parametrize(
    ("launch", "mend"),
    [(PMI, "mpiexec of Fake MPI 1.2.3"), (SRUN, "--mpi=list"), ({"PMIX_RANK": "1"}, "(PMIx)")],
)
def test_a_world_smaller_than_the_launch_is_refused(python, tmp_path, launch, mend):
    said = python(START, env=fake_stack(tmp_path) | launch)
    assert "another MPI than the launcher" in said
    assert mend in said


def test_mpich_under_open_mpis_launcher_is_refused_before_it_can_abort(python, tmp_path):
    mpich = "from os import abort as Init_thread; get_vendor = lambda: ('MPICH', (4, 2))"
    said = python(START, env=fake_stack(tmp_path, in_mpi=mpich) | open_mpi_rank(0, 2))
    assert "Use the mpirun or mpiexec of MPICH 4.2" in said


def test_a_pmix_launch_of_one_rank_starts(python, tmp_path):
    assert python(START, env=fake_stack(tmp_path) | {"PMIX_RANK": "0"}).startswith("PETSc started")


def test_real_ranks_agree_with_their_launcher_and_start_once(python):
    code = """
from ddmprgp.parallel.launch import start_petsc
from ddmprgp.parallel.placement import launched
MPI, PETSc = start_petsc(["-first", "1"])
assert start_petsc(["-second", "two words"]) == (MPI, PETSc)
assert (launched().rank, launched().size) == (MPI.COMM_WORLD.rank, PETSc.COMM_WORLD.size)
if launched().rank == 0:
    print(PETSc.COMM_WORLD.size, PETSc.Options()["first"], PETSc.Options()["second"])
"""
    assert python(code, ranks=2).strip() == "2 1 two words"


def test_a_petsc_that_the_caller_started_is_used_and_logs(python):
    require_petsc()
    said = python(
        "from ddmprgp.parallel.launch import require_packages\n"
        f"require_packages()\nfrom mpi4py import MPI\nfrom petsc4py import PETSc\n{START}"
    )
    assert "Performance Summary" in said
