#!/bin/bash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00
# SIGTERM five minutes before the limit makes the run write a checkpoint. Submit this again to continue.
#SBATCH --signal=TERM@300

# Load the MPI that mpi4py was built with, and activate the environment, here.
export ESCODEGEN_CACHE="$SLURM_SUBMIT_DIR/kernel-cache"
export POCL_CACHE_DIR="${TMPDIR:-/tmp}/pocl-$SLURM_JOB_ID"

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" escodegen run case.toml --resume
