"""Compile the kernels once, or each of the many processes that the tests start would do so."""

import tempfile
from pathlib import Path

from pdc_dask.settings import METHODS
from tests.workflow.helpers import run_here, simulate

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate(folder / "in", step_share=0.3, tweak=True)
        simulate(folder / "in", stars=1, tweak=True, short_cadence=True)
        for method in METHODS:
            run_here(folder / "in", folder / method, method=method, fits=True)
