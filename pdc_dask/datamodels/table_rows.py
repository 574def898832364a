"""What must be kept of a table's rows until the stars to be corrected are known."""

from dataclasses import dataclass

from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.targets import Target, fits_mission

# Each side of mid-transit is masked for this many durations, as ephemerides are never exact.
MASKED_DURATIONS = 0.75


@dataclass(frozen=True)
class TableRow:
    """One row of a user's table, for messages about it."""

    table: str  # "transits" or "apertures"
    file: str
    place: str  # its line or row
    names: tuple[Target, ...]  # of its star, one for each catalogue that the table has
    is_published: bool = False  # in an archive's table, which the user did not write
    fault: str = ""  # why it is not used
    # Days. The errors are those stated, or else what rounding to the digits given allows.
    period: float = 0.0
    period_error: float = 0.0
    epoch: float = 0.0
    epoch_error: float = 0.0
    duration: float = 0.0
    lacks_period: bool = False

    def is_about(self, target: int, mission: Mission) -> bool:
        return any(n.number == target and fits_mission(n.catalogue, mission) for n in self.names)
