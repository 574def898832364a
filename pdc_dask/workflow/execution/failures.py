"""Say why a unit failed, in words that a user can act on."""

import traceback
from contextlib import suppress
from pathlib import Path

from pdc_dask.datamodels.errors import PdcError
from pdc_dask.workflow.execution.executor import WorkersDiedError

_MORE_MEMORY = "Give each worker more memory, or use more workers; --dry-run prints the need."


def explain_failure(name: str, error: Exception, logs: Path) -> str:
    """The cause and the remedy. The traceback of an error that we did not foresee goes to a log."""
    if isinstance(error, PdcError):
        return str(error)
    if isinstance(error, WorkersDiedError):
        return f"each worker that took it was killed, most likely for memory. {_MORE_MEMORY}"
    if isinstance(error, MemoryError):
        return f"a worker ran out of memory. {_MORE_MEMORY}"
    cause = f"{type(error).__name__}: {error}"
    log = logs / f"{name}.txt"
    with suppress(OSError):
        logs.mkdir(exist_ok=True)
        log.write_text("".join(traceback.format_exception(error)), errors="replace")
        return f"{cause}. If this recurs, please report it with {log}"
    return cause
