"""Every choice that changes a result. Imports nothing heavy."""

from dataclasses import dataclass, field

from pdc_dask.settings.base import setting
from pdc_dask.settings.conditioning import (
    ApertureSettings,
    CleaningSettings,
    EnsembleSettings,
    InputSettings,
    OutlierSettings,
    StepSettings,
)
from pdc_dask.settings.multiscale import MultiscaleSettings
from pdc_dask.settings.paper import (
    GapFillSettings,
    GoodnessSettings,
    HarmonicSettings,
    LsSettings,
    MapSettings,
)

METHODS = ("multiscale", "solo", "map", "ls")


@dataclass(frozen=True)
class CotrendSettings:
    """Removal of shared trends (steps III and VII)."""

    method: str = setting("multiscale", "The cotrending method.", choices=METHODS)


@dataclass(frozen=True)
class Settings:
    """All settings, one section for each step."""

    input: InputSettings = field(default_factory=InputSettings)
    ensemble: EnsembleSettings = field(default_factory=EnsembleSettings)
    cotrend: CotrendSettings = field(default_factory=CotrendSettings)
    multiscale: MultiscaleSettings = field(default_factory=MultiscaleSettings)
    map: MapSettings = field(default_factory=MapSettings)
    ls: LsSettings = field(default_factory=LsSettings)
    cleaning: CleaningSettings = field(default_factory=CleaningSettings)
    steps: StepSettings = field(default_factory=StepSettings)
    harmonics: HarmonicSettings = field(default_factory=HarmonicSettings)
    outliers: OutlierSettings = field(default_factory=OutlierSettings)
    gap_fill: GapFillSettings = field(default_factory=GapFillSettings)
    aperture: ApertureSettings = field(default_factory=ApertureSettings)
    goodness: GoodnessSettings = field(default_factory=GoodnessSettings)
