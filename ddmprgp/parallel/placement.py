"""This process's place in a parallel launch, as the launcher's variables tell it."""

import os
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass

# Slurm numbers its own steps (the batch script, the shell of salloc) from here up.
_FIRST_SPECIAL_SLURM_STEP = 0xFFFFFFF0
# Launchers that tell the size only to the MPI library: a name, the rank, and this machine's ranks.
_SIZELESS = [
    ("MPICH", "PMI_ID", "MPI_LOCALNRANKS"),  # with -pmi-port
    ("PMIx", "PMIX_RANK", ""),
    ("PALS", "PALS_RANKID", "PALS_LOCAL_SIZE"),
    ("ALPS", "ALPS_APP_PE", ""),
]


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int
    launcher: str
    size_is_known: bool = True
    fewest: int = 1  # ranks that there are sure to be, where the size is not known

    def fits(self, size: int) -> bool:
        """Whether a world of this size can be the one that was launched."""
        return size == self.size if self.size_is_known else size >= max(self.rank + 1, self.fewest)


def launched(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """None if this process was started plainly."""
    environment = dict(environment)
    forget_the_shells_launch(environment)
    in_srun = _is_in_srun(environment)
    by_hydra = "MPI_LOCALNRANKS" in environment or not in_srun
    # mpirun starts its daemons with srun, so its own variables outrank Slurm's.
    variables = [
        ("Open MPI", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
        ("MVAPICH", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
        ("MPICH" if by_hydra else "Slurm", "PMI_RANK", "PMI_SIZE"),
    ]
    if in_srun and "PMI_ID" not in environment:
        variables.append(("Slurm", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
    for launcher, rank_name, size_name in variables:
        rank, size = _number(environment, rank_name), _number(environment, size_name)
        if rank is not None and size is not None:
            return Launch(rank, size, launcher)
    for launcher, rank_name, local_name in _SIZELESS:
        rank, fewest = _number(environment, rank_name), _number(environment, local_name) or 1
        if rank is not None:
            # Assume several, so that a missing PETSc is refused and not taken for a serial run.
            return Launch(rank, max(rank + 1, fewest, 2), launcher, False, fewest)
    return None


def forget_the_shells_launch(environment: MutableMapping[str, str] = os.environ) -> None:
    """A command typed in `srun --pty bash` is no task of that step, but inherits its variables.

    MPI would abort on them, or wait for tasks that never start it.
    """
    has_own_launcher = {"OMPI_COMM_WORLD_RANK", "MPI_LOCALNRANKS"} & environment.keys()
    if has_own_launcher or not ("SLURM_PTY_PORT" in environment and _is_in_srun(environment)):
        return
    if _number(environment, "SLURM_STEP_NUM_TASKS") == 1 or _is_job_of_a_shell(environment):
        for name in list(environment):
            if name.startswith(("SLURM_STEP", "PMI_", "PMIX_")):
                del environment[name]


def _is_job_of_a_shell(environment: Mapping[str, str]) -> bool:
    """An interactive shell gives each command a process group of its own, on its terminal."""
    task = _number(environment, "SLURM_TASK_PID")
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
        return task is not None and os.getpgid(task) != os.getpgrp()
    except OSError:
        return False


def _is_in_srun(environment: Mapping[str, str]) -> bool:
    step = _number(environment, "SLURM_STEP_ID")
    return step is not None and step < _FIRST_SPECIAL_SLURM_STEP


def _number(environment: Mapping[str, str], name: str) -> int | None:
    text = environment.get(name, "")
    return int(text) if text.isdecimal() else None
