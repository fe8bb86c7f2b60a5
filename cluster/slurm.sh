#!/usr/bin/env bash
#SBATCH --job-name=distbb
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --signal=B:TERM@60
#
# sbatch cluster/slurm.sh RUN_DIR INPUT [SOLVE FLAGS]
#
# Solves on every node of the allocation. If RUN_DIR holds a checkpoint of the same problem, the search goes on from
# there. One of another problem is refused.
# distbb must be on PATH, and the home folder, which carries the token, must be shared between the nodes.
set -euo pipefail

run_dir=${1:?name a run folder and an input}
shift
: "${1:?name an input after the run folder}"
cores=${SLURM_CPUS_PER_TASK:-1}
mapfile -t hosts < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + 2 * (SLURM_JOB_ID % 5000)))  # so that two allocations can share a machine

mkdir -p "$HOME/.distbb"
DISTBB_HOME=$(mktemp -d "$HOME/.distbb/slurm-$SLURM_JOB_ID-XXXX")
export DISTBB_HOME RAY_AUTH_TOKEN_PATH=$DISTBB_HOME/token
members=()
clean_up() {
    kill "${members[@]}" 2>/dev/null || true
    distbb cluster down
    wait
    rm -rf "$DISTBB_HOME"
}
trap clean_up EXIT

# The driver gets two of the head's cores.
# The others get the address that it chose, since its own name may resolve to loopback.
up=$(distbb cluster up --host "${hosts[0]}" --port "$port" --jobs-port $((port + 1)) \
    --cpus $((cores > 2 ? cores - 2 : 1)) --json)
head=$(sed -E 's/.*"address": "([^"]+)".*/\1/' <<<"$up")
for host in "${hosts[@]:1}"; do
    srun --nodes=1 --ntasks=1 --cpus-per-task="$cores" --nodelist="$host" \
        distbb cluster join "$head" --cpus "$cores" --block &
    members+=($!)
done

if [ -e "$run_dir/checkpoint.arrow" ] || [ -e "$run_dir/checkpoint.previous.arrow" ]; then
    stated=()
    while (($#)); do
        case $1 in  # these two say only how a search begins
            --initial) shift ;;
            --initial=* | --overwrite) ;;
            *) stated+=("$1") ;;
        esac
        shift
    done
    distbb resume "$run_dir" "${stated[@]}" --address "$head" &
else
    distbb solve "$@" --out "$run_dir" --address "$head" &
fi
solver=$!

# A minute before the time runs out, have the solver write its best portfolio and a last checkpoint.
trap 'kill -TERM "$solver"; wait "$solver"; exit' TERM
wait "$solver"
