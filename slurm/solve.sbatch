#!/bin/bash
# One solve, which goes on from its checkpoint if it is submitted again:
#     sbatch --ntasks=64 --time=2:00:00 solve.sbatch CASE.toml DIR [OPTIONS OF SOLVE]
# DDMPRGP names the program, and DDMPRGP_MPIEXEC the launcher, such as "srun --mpi=pmix".
#SBATCH --job-name=ddmprgp
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
set -u

case_file=${1:?give the case file} folder=${2:?give the result folder}
shift 2
[[ ! -e $folder/checkpoint/checkpoint.json ]] || set -- --restart "$@"
read -ra launcher <<<"${DDMPRGP_MPIEXEC:-mpirun}"
# Slurm may give only each node's tasks, as in 32(x2),16.
tasks=${SLURM_NTASKS:-$(($(tr 'x,' '*+' <<<"$SLURM_TASKS_PER_NODE" | tr -d '()')))}

# Slurm signals this shell alone. A file tells the ranks, since the signal kills some launchers.
stop=$folder/.stop-$SLURM_JOB_ID
trap 'interrupted=1; mkdir -p -- "$folder" && : >"$stop"' USR1 TERM
trap 'rm -f -- "$stop"' EXIT
rm -f -- "$stop" # a job keeps its number when it is queued again
"${launcher[@]}" -n "$tasks" "${DDMPRGP:-ddmprgp}" solve "$case_file" \
    --output="$folder" --stop-file="$stop" "$@" &
job=$!
while interrupted=; wait "$job"; status=$?; [[ $interrupted ]]; do :; done
exit "$status"
