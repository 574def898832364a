"""Input files and the units of work that they form. Imports nothing heavy."""

from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any


@dataclass(frozen=True, slots=True)
class Source:
    """Where a light curve's bytes are, and enough to notice that they have changed."""

    path: str  # absolute
    size: int  # of the file at `path`
    modified_ns: int
    member: str = ""  # its name inside a tar archive at `path`
    offset: int = 0  # of the member, in the unpacked archive
    length: int = 0  # of the member
    digest: str = ""  # of the light curve's unpacked bytes; empty in stores of version 0.1

    @property
    def stored_size(self) -> int:
        """The bytes of the file or member, still gzipped if it is stored so."""
        return self.length if self.member else self.size

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else self.path

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Source, source_values(self)  # a slotted dataclass's own way is several times slower


@dataclass(frozen=True, slots=True)
class SetAside:
    """A file that takes no part in a run."""

    file: str
    reason: str  # the cause, then the remedy


@dataclass(frozen=True, slots=True)
class FileRecord:
    """What the headers of one usable light curve say. A scan's is provisional without a digest."""

    source: Source
    mission: str  # a key of MISSIONS
    target: int
    period: int  # quarter, campaign or sector
    channel: int  # for TESS, 4 * (camera - 1) + CCD; 0, like the next two, if it is not stated
    module: int  # for TESS, the camera
    output: int  # for TESS, the CCD
    cadence_days: float
    first_cadence: int
    last_cadence: int
    data_release: int  # -1 if unknown
    clock_zero: float | None = None  # spacecraft time of cadence number 0, in the mission's days
    product: str = "archive"  # whose photometry it is
    flux_column: str = "SAP_FLUX"  # the column that is taken as raw flux
    in_electrons: bool = True  # a second; otherwise the flux is on a scale of its own

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return FileRecord, (self.source, *header_values(self))


source_values = attrgetter(*(field.name for field in fields(Source)))
header_values = attrgetter(*(field.name for field in fields(FileRecord)[1:]))


@dataclass(frozen=True, slots=True)
class UnitKey:
    """Which unit of work."""

    mission: str
    period: int
    module: int  # 0 for files that state no channel
    channel: int  # 0 when a module's channels are pooled
    cadence_seconds: int
    part: int = 0  # first cadence of a short-cadence month or half campaign; otherwise 0

    @property
    def is_short_cadence(self) -> bool:
        return self.mission in ("kepler", "k2") and self.cadence_seconds < 600

    @property
    def name(self) -> str:
        """Names the unit in folders, tables and messages."""
        if self.mission == "tess":
            ccd = f"-ccd{(self.channel - 1) % 4 + 1}" if self.channel else ""
            return f"tess-s{self.period:04d}-cam{self.module}{ccd}-{self.cadence_seconds}s"
        period = f"{'c' if self.mission == 'k2' else 'q'}{self.period:02d}"
        place = f"ch{self.channel:02d}" if self.channel else f"mod{self.module:02d}"
        speed = "-short" if self.is_short_cadence else ""
        return f"{self.mission}-{period}-{place}{speed}" + (f"-{self.part}" if self.part else "")


@dataclass(frozen=True, slots=True)
class Unit:
    """One unit's files, one for each star, in order of target."""

    key: UnitKey
    files: tuple[FileRecord, ...]
