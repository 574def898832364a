"""Correct, join and export everything in an archive, with workers in SLURM or PBS jobs.

Usage: python whole_mission.py INPUT RUN PROFILE.toml

Submit it with cluster/driver.sh. If that job ends early, submit it again: the run resumes.
"""

import sys

import pdc_dask

if len(sys.argv) != 4:
    sys.exit(__doc__)
inputs, out, profile = sys.argv[1:]

result = pdc_dask.run(inputs, out, cluster=profile, fits=True, progress=True)

print(result)
for unit, cause in result.failed.items():
    print(f"{unit}: {cause}")
if not result.done:
    sys.exit(1)

# A star that lacks a failed unit is noted, and is joined again once that unit is done.
joined = pdc_dask.join(result, cluster=profile, fits=True, progress=True)

print(joined)
for star, cause in joined.failed.items():
    print(f"{star}: {cause}")
sys.exit(0 if result.ok and joined.ok else 1)
