#!/bin/bash
# A weak scaling study in one allocation: a model that grows on 1, 2, 4, ... of its tasks.
#     sbatch --ntasks=64 --exclusive weak_scaling.sbatch CASE.toml [OPTIONS OF STUDY SCALING]
# Submitted again, it runs only the points that are left. A --ranks of your own overrides these.
#SBATCH --job-name=ddmprgp-weak
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@60
set -u

# Slurm may give only each node's tasks, as in 32(x2),16.
tasks=${SLURM_NTASKS:-$(($(tr 'x,' '*+' <<<"$SLURM_TASKS_PER_NODE" | tr -d '()')))}
ranks=$tasks
for ((count = 1; count < tasks; count *= 2)); do ranks+=,$count; done
exec "${DDMPRGP:-ddmprgp}" study scaling --weak --ranks "$ranks" "$@"
