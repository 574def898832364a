"""What the archive lists, in the same form for every mission."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.workflow.fetch.connection import BadReply

_CADENCE_SECONDS = {"kepler": 1765, "k2": 1765, "tess": 120}


class Place(NamedTuple):
    """One channel in one quarter, campaign or sector."""

    mission: str
    period: int
    channel: int

    @property
    def name(self) -> str:
        """That of the unit which its light curves form."""
        mission, period, channel = self
        module = module_of(mission, channel)
        return UnitKey(mission, period, module, channel, _CADENCE_SECONDS[mission]).name


@dataclass(frozen=True)
class Entry:
    """One light curve. Its name and URL are built from numbers, never from a server's text."""

    place: Place
    target: int
    name: str
    url: str
    ra: float  # degrees; NaN if unknown
    dec: float
    is_star: bool = True  # and not a custom aperture, such as one tile of a cluster


@dataclass
class Remarks:
    """What the user must hear of: see `FetchResult`."""

    failed: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


class Catalogue(Protocol):
    """One mission's listings. Both methods raise ArchiveError rather than return a part."""

    def find(self, target: int, periods: frozenset[int] | None) -> list[Entry]:
        """A star's light curves in these periods, or in all."""

    def list_place(self, place: Place) -> list[Entry]:
        """Every light curve of one channel and period."""


def as_text(body: bytes) -> str:
    """A listing's text; BadReply if it is empty or a web page."""
    text = body.decode("utf-8-sig", "replace").strip()
    if not text:
        raise BadReply("the reply is empty")
    if text.startswith("<"):
        raise BadReply("the reply is a web page, not a listing")
    return text


def as_degrees(value: object, per_unit: float = 1) -> float:
    """An angle, decimal or sexagesimal with `per_unit` degrees in its first part; else NaN."""
    text = str(value).strip()
    if parts := re.fullmatch(r"([+-]?)(\d+)[ :](\d+)[ :](\d+\.?\d*)", text):
        size = int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600
        return per_unit * (-size if parts[1] == "-" else size)
    try:
        return float(text) if abs(float(text)) <= 360 else math.nan
    except ValueError:
        return math.nan
