"""Correct the same files with several settings, and compare the results.

Usage: python sweep.py INPUT FOLDER [SCHEDULER_FILE]

Each variant is a run of its own in FOLDER, so a sweep resumes and can grow. Less noise is not
always better: a fit can also remove the stars' own signals. Look at the reports as well.
"""

import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from distributed import Client

import pdc_dask

# `pdc config` lists every setting.
VARIANTS = {
    "default": {},
    "map-8": {"cotrend.method": "map", "map.vectors": 8},
    "map-4": {"cotrend.method": "map", "map.vectors": 4},
}

if len(sys.argv) not in (3, 4):
    sys.exit(__doc__)
inputs, folder, *scheduler_file = sys.argv[1:]

print("variant    goodness  transit noise (medians)")
with Client(scheduler_file=scheduler_file[0]) if scheduler_file else nullcontext() as client:
    for name, settings in VARIANTS.items():
        result = pdc_dask.run(inputs, Path(folder) / name, settings=settings, client=client)
        if not result.ok:
            sys.exit(1)
        stars = pdc_dask.open_run(result.path).summary()
        goodness, noise = (np.nanmedian(stars[column]) for column in ("goodness", "transit_noise"))
        print(f"{name:<10} {goodness:8.3f} {noise:14.4g}")
