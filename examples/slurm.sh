#!/bin/bash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=12:00:00

# Load the MPI that mpi4py was built with, and activate the environment, here.
export ESCODEGEN_CACHE="$SLURM_SUBMIT_DIR/kernel-cache"

# The run writes a checkpoint and stops before the job's limit. Submit this again to continue.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" escodegen run case.toml --resume --max-walltime 11:55:00
