"""How the report tests' runs are made, and what the main one holds."""

from contextlib import nullcontext
from unittest import mock

import pdc_dask
from pdc_dask.workflow import driver
from pdc_dask.workflow.runner import Runner

UNIT, THIN_UNIT = "kepler-q09-ch32", "kepler-q09-ch01"
FIRST_STAR, DEAD_STAR = 4200000, 4200005
STAR_NAME = "<img src=x onerror=document.title=1><!--<script> é.fits"
BROKEN_NAME = "<b id=bold>&amp;=1+1.fits"


def run_here(inputs, out, **options):
    """The real workflow in this process: starting workers would take most of the tests' time."""
    with mock.patch.object(driver, "start_runner", return_value=nullcontext(Runner())):
        return pdc_dask.run(inputs, out, **options)
