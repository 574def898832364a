"""Correct every channel of one quarter on a Dask scheduler that is already running.

Usage: python one_quarter.py INPUT RUN QUARTER SCHEDULER_FILE

The file is the one that `dask scheduler --scheduler-file` wrote. Give the scheduler TLS, in
Dask's configuration or with `security=` below: whoever reaches an open one can run code as you.
"""

import sys

from distributed import Client

import pdc_dask

if len(sys.argv) != 5:
    sys.exit(__doc__)
inputs, out, quarter, scheduler_file = sys.argv[1:]

with Client(scheduler_file=scheduler_file) as client:
    result = pdc_dask.run(inputs, out, quarters=int(quarter), client=client, progress=True)

print(result)
sys.exit(0 if result.ok else 1)
