"""Correct one channel in one quarter on this machine, and list its worst stars.

Usage: python one_channel.py INPUT RUN QUARTER CHANNEL
"""

import sys

import pdc_dask

if len(sys.argv) != 5:
    sys.exit(__doc__)
inputs, out, quarter, channel = sys.argv[1:]

result = pdc_dask.run(
    inputs, out, quarters=int(quarter), channels=int(channel), fits=True, progress=True
)
if not result.ok:
    sys.exit(1)

stars = pdc_dask.open_run(out).summary()
stars.sort("goodness")
print(stars["target", "magnitude", "goodness"][:10])
