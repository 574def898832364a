"""From the command line to an exit status."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from pdc_dask.cli.parser import build_parser
from pdc_dask.datamodels.errors import ClusterError, PdcError
from pdc_dask.workflow.fetch.result import ArchiveError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    options = build_parser().parse_args(arguments)
    if arguments is None:
        # The process is ours alone, and the objects that imports make are never garbage:
        # searching them again and again, and once more at exit, would take half a second.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name need not be valid text
        sys.stdout.reconfigure(errors="backslashreplace")
    module, _, function = options.action.partition(":")
    try:
        with _stoppable(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int = getattr(import_module(f"pdc_dask.cli.{module}"), function)(options)
            sys.stdout.flush()
            return status
    except BrokenPipeError:  # as in `pdc status RUN | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (PdcError, OSError) as error:
        print(f"pdc: error: {error}", file=sys.stderr)
        return 1 if isinstance(error, ArchiveError | ClusterError) else 2
    except KeyboardInterrupt as interrupt:
        print("pdc: interrupted. The same command resumes.", file=sys.stderr)
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"pdc: warning: {message}", file=sys.stderr)


@contextmanager
def _stoppable() -> Iterator[None]:
    """Clean up after a walltime or a closed terminal just as after Ctrl-C."""

    def interrupt(number: int, _: object) -> None:
        for stop in stops:  # a second signal must not cut short the cancelling of jobs
            signal.signal(stop, signal.SIG_IGN)
        raise KeyboardInterrupt(number)

    on_main = threading.current_thread() is threading.main_thread()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if on_main else ()
    candidates = [getattr(signal, name) for name in names if hasattr(signal, name)]
    stops = [stop for stop in candidates if signal.getsignal(stop) is not signal.SIG_IGN]  # nohup
    earlier = {stop: signal.signal(stop, interrupt) for stop in stops}
    try:
        yield
    finally:
        for stop, handler in earlier.items():
            signal.signal(stop, handler)
