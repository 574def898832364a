#!/usr/bin/env bash
# The driver as a small, long batch job, so that a run does not depend on your login:
#
#     sbatch driver.sh pdc run kepler --out run --cluster slurm.toml
#     sbatch driver.sh python whole_mission.py kepler run slurm.toml
#
# PBS passes no arguments: put your command in the last lines, then `qsub driver.sh`.
#
# If it meets its walltime, submit it again: the run resumes. The driver submits the workers'
# jobs, so your site must allow that from a compute node.
#
# Without the first line, sbatch would obey the PBS lines too, and prefer them.
#SBATCH --ignore-pbs
#SBATCH --job-name=pdc-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#PBS -N pdc-driver
#PBS -l select=1:ncpus=2:mem=4gb
#PBS -l walltime=12:00:00
#PBS -V
set -eo pipefail

# Make `pdc` available here if it was not when you submitted, as with:
# source ~/envs/pdc/bin/activate

cd "${PBS_O_WORKDIR:-.}"

# With exec, `pdc` itself gets the signal at walltime, and cancels its workers' jobs.
if (($#)); then
  exec "$@"
fi
exec pdc run kepler --out run --fits --cluster pbs.toml
