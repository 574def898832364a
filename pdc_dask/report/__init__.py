"""Write a run's report: ``pdc_dask.report(run)``, the twin of `pdc report`.

Parameters
----------
run : path, Run, RunResult or JoinResult
    The run folder, or what `open_run`, `run`, `apply` or `join` returned for it.

Returns
-------
pathlib.Path
    The first page, ``run/report/index.html``.

Examples
--------
>>> import pdc_dask
>>> pdc_dask.report("run").name
'index.html'
"""

import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from pdc_dask.datamodels.errors import InputError


class _CallablePackage(ModuleType):
    """Importing any module of this package binds `pdc_dask.report` to it, over any function."""

    def __call__(self, run: Any) -> Path:
        path = run if isinstance(run, str | os.PathLike) else getattr(run, "path", None)
        if path is None:
            raise InputError(
                f"a report is made of a run folder, not of a {type(run).__name__}. A result in "
                "memory has `summary()` and `plot()`."
            )
        from pdc_dask.report.html import write_report

        return write_report(path)


sys.modules[__name__].__class__ = _CallablePackage
