"""Errors that a user can act on. Each message names the culprit, the cause and the remedy."""


class PdcError(Exception):
    """Base class of every error that pdc-dask raises on purpose."""


class InputError(PdcError, ValueError):
    """A file, table, array or setting cannot be used as given."""


class ThinEnsembleError(InputError):
    """A unit has too few usable stars to learn trends from."""


class ClusterError(PdcError):
    """Workers cannot be started, reached or trusted to give the same result."""


class OutputError(PdcError):
    """The output cannot be written, or belongs to another run."""
