"""Settings of the paper's two cotrending methods, harmonics, gap filling and goodness."""

from dataclasses import dataclass

from pdc_dask.settings.base import setting


@dataclass(frozen=True)
class MapSettings:
    """PDC-MAP (steps III and VII)."""

    vectors: int = setting(8, "Number of basis vectors.", minimum=1, maximum=64)


@dataclass(frozen=True)
class LsSettings:
    """PDC-LS."""


@dataclass(frozen=True)
class HarmonicSettings:
    """Harmonics removal and restoration (steps V and IX)."""

    enabled: bool = setting(False, "Remove harmonics before cotrending; output both light curves.")


@dataclass(frozen=True)
class GapFillSettings:
    """Gap filling for transit search (step VIII)."""


@dataclass(frozen=True)
class GoodnessSettings:
    """The goodness metric (step XI)."""
