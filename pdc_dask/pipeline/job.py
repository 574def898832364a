"""What every stage of one unit is told."""

from dataclasses import dataclass, field

from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.results import Guide
from pdc_dask.datamodels.stars import Aids, Grid
from pdc_dask.settings import Settings

ALONE = ("solo", "ls")  # the methods that need no ensemble


@dataclass(frozen=True, eq=False)
class Job:
    """One unit's description, without its light curves."""

    name: str  # for messages
    mission: Mission
    grid: Grid
    settings: Settings
    aids: Aids = field(default_factory=Aids)
    # Too few stars are observed at short cadence for an ensemble: without a guide, each is alone.
    short_cadence: bool = False

    def method(self, guide: Guide | None) -> str:
        """The cotrending method used, unless the ensemble turns out too thin."""
        if guide is not None and guide.cbvs.method != "cbv":
            return guide.cbvs.method
        asked = self.settings.cotrend.method
        if guide is None and self.short_cadence and asked not in ALONE:
            # Only PDC-LS reads engineering series.
            return "ls" if asked == "map" or self.aids.ancillary else "solo"
        return asked
