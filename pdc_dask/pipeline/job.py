"""What every stage of one unit is told."""

from dataclasses import dataclass, field

from pdc_dask.model.missions import Mission
from pdc_dask.model.results import Guide
from pdc_dask.model.stars import Aids, Grid
from pdc_dask.settings import Settings


@dataclass(frozen=True, eq=False)
class Job:
    """One unit's description, without its light curves."""

    name: str  # for messages
    mission: Mission
    grid: Grid
    settings: Settings
    aids: Aids = field(default_factory=Aids)
    # Too few stars are observed at short cadence for an ensemble: without a guide, use PDC-LS.
    short_cadence: bool = False

    def method(self, guide: Guide | None) -> str:
        """The cotrending method really used."""
        if guide is not None and guide.model.method != "cbv":
            return guide.model.method
        return "ls" if guide is None and self.short_cadence else self.settings.cotrend.method
