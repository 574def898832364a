"""``python -m pdc_dask`` is the `pdc` command."""

import sys

from pdc_dask.cli import main

sys.exit(main())
