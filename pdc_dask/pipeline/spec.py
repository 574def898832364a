"""What every stage of one unit is told."""

from dataclasses import dataclass, field

from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.results import Model
from pdc_dask.datamodels.stars import Grid, Tables
from pdc_dask.settings import Settings

ALONE = ("solo", "ls")  # the methods that need no ensemble


@dataclass(frozen=True, eq=False)
class UnitSpec:
    """One unit's description, without its light curves."""

    name: str  # for messages
    mission: Mission
    grid: Grid
    settings: Settings
    tables: Tables = field(default_factory=Tables)
    # Too few stars are observed at short cadence for an ensemble: without a model, each is alone.
    short_cadence: bool = False

    def method(self, model: Model | None) -> str:
        """The cotrending method used, unless the ensemble turns out too thin."""
        if model is not None and model.cbvs.method != "cbv":
            return model.cbvs.method
        asked = self.settings.cotrend.method
        if model is None and self.short_cadence and asked not in ALONE:
            # Only PDC-LS reads engineering series.
            return "ls" if asked == "map" or self.tables.ancillary else "solo"
        return asked
