"""Presearch Data Conditioning for Kepler, K2 and TESS light curves.

`correct` works on light curves in memory. `fetch` downloads archive files, `run` and `apply` work
on them, `join` makes each star's quarters one light curve, `open_run` reads what they wrote, and
`report` draws it. The names in `__all__` are the whole public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdc_dask.datamodels.errors import (
    ClusterError,
    InputError,
    OutputError,
    PdcError,
    ThinEnsembleError,
)
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.version import __version__

if TYPE_CHECKING:
    from collections.abc import Callable
    from pathlib import Path

    from pdc_dask.api.apply import apply
    from pdc_dask.api.correct import correct
    from pdc_dask.api.correction import Correction
    from pdc_dask.api.corrections import Corrections
    from pdc_dask.api.fetch import fetch
    from pdc_dask.api.join import join
    from pdc_dask.api.run import run
    from pdc_dask.formats.joined.curve import JoinedCurve
    from pdc_dask.formats.results.run import Run, open_run
    from pdc_dask.formats.results.star import Star
    from pdc_dask.workflow.fetch.result import ArchiveError, FetchResult
    from pdc_dask.workflow.join.result import JoinResult
    from pdc_dask.workflow.run.result import RunResult

    report: Callable[[Any], Path]

__all__ = [
    "ArchiveError",
    "ClusterError",
    "Correction",
    "Corrections",
    "FetchResult",
    "Flag",
    "InputError",
    "JoinResult",
    "JoinedCurve",
    "Note",
    "OutputError",
    "PdcError",
    "Run",
    "RunResult",
    "Star",
    "ThinEnsembleError",
    "__version__",
    "apply",
    "correct",
    "fetch",
    "join",
    "open_run",
    "report",
    "run",
]

# Imported on first use, so that the command and the workers start quickly.
_MODULES = {
    "ArchiveError": "workflow.fetch.result",
    "Correction": "api.correction",
    "Corrections": "api.corrections",
    "FetchResult": "workflow.fetch.result",
    "JoinResult": "workflow.join.result",
    "JoinedCurve": "formats.joined.curve",
    "Run": "formats.results.run",
    "RunResult": "workflow.run.result",
    "Star": "formats.results.star",
    "apply": "api.apply",
    "correct": "api.correct",
    "fetch": "api.fetch",
    "join": "api.join",
    "open_run": "formats.results.run",
    "run": "api.run",
}


def __getattr__(name: str) -> Any:
    if name == "report":  # a subpackage that can be called
        return import_module(f"{__name__}.report")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
