"""The `pdc` command."""

from pdc_dask.cli.entry import main

__all__ = ["main"]
