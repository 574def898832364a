"""TESS's two-minute light curves. MAST names a sector's files; only MIT says on which CCD."""

import csv
import re
from collections.abc import Collection
from typing import NamedTuple

from pdc_dask.formats.focal_plane import channel_of
from pdc_dask.workflow.fetch.addresses import Addresses
from pdc_dask.workflow.fetch.connection import BadReply, Connection, each
from pdc_dask.workflow.fetch.listing import Entry, Place, Remarks, as_degrees, as_text
from pdc_dask.workflow.fetch.portal import observations
from pdc_dask.workflow.fetch.result import ArchiveError

_OBSERVATION = re.compile(r"tess[0-9]{13}-s([0-9]{4})-([0-9]{16})-[0-9]{4}-s")
_FILE = re.compile(rf"{_OBSERVATION.pattern}_lc\.fits")
_COLUMNS = ("ticid", "camera", "ccd", "ra", "dec")
_MOST_UNMATCHED = 0.02  # a few targets get no light curve; more means that a list was cut


class _Position(NamedTuple):
    channel: int
    ra: float
    dec: float


class SectorLists:
    """The `Catalogue` of TESS. Given targets, it keeps only their CCDs of each large list."""

    def __init__(
        self,
        targets: Collection[int],
        addresses: Addresses,
        connection: Connection,
        remarks: Remarks,
    ) -> None:
        self._targets = targets
        self._addresses, self._connection, self._remarks = addresses, connection, remarks
        self._sectors: dict[int, dict[int, Entry] | ArchiveError] = {}

    def find(self, target: int, periods: frozenset[int] | None) -> list[Entry]:
        sectors = self._sectors_of(target) if periods is None else periods
        self._sectors.update(each(self._read_sector, sorted(sectors - self._sectors.keys())))
        found = []
        for sector in sorted(sectors):
            stars = self._sectors[sector]
            if isinstance(stars, ArchiveError):
                self._remarks.failed[f"sector {sector}"] = str(stars)
            elif target in stars:
                found.append(stars[target])
            elif periods is None:
                self._remarks.failed[f"TIC {target} in sector {sector}"] = (
                    "the portal has its light curve, but the sector's lists do not, and may be "
                    "truncated. Repeat the command later, or download this file by hand."
                )
        return found

    def list_place(self, place: Place) -> list[Entry]:
        if place.period not in self._sectors:
            self._sectors.update(each(self._read_sector, [place.period]))
        if isinstance(stars := self._sectors[place.period], ArchiveError):
            raise stars
        return [entry for entry in stars.values() if entry.place == place]

    def _sectors_of(self, target: int) -> frozenset[int]:
        terms = {"obs_collection": "TESS", "target_name": str(target)}
        rows = observations(self._connection, self._addresses.portal, terms)
        # The other rows are 20-second curves, and searches of several sectors for planets.
        named = (_OBSERVATION.fullmatch(str(row.get("obs_id"))) for row in rows)
        return frozenset(int(name[1]) for name in named if name and int(name[2]) == target)

    def _read_sector(self, sector: int) -> dict[int, Entry]:
        scripts = f"{self._addresses.archive}/missions/tess/download_scripts/sector"
        script = f"{scripts}/tesscurl_sector_{sector}_lc.sh"
        table = f"{self._addresses.tess_lists}/2m/all_targets_S{sector:03}_v1.csv"
        names = self._connection.get(script, lambda body: _file_names(body, sector))
        positions = self._connection.get(table, _positions)
        named, placed = set(names), set(positions)
        for url, ours, theirs in [(script, named, placed), (table, placed, named)]:
            if lacking := len(theirs - ours):
                cause = f"{url} lacks {lacking:,} of the sector's {len(theirs):,} stars"
                if lacking > _MOST_UNMATCHED * len(theirs):
                    advice = "It may be truncated; repeat the command later."
                    self._remarks.failed[f"sector {sector}"] = f"{cause}. {advice}"
                else:
                    self._remarks.notices.append(f"{cause}, which cannot be fetched")
        channels = {positions[star].channel for star in self._targets if star in positions}
        entries = {}
        for star in named & placed:
            (channel, ra, dec), name = positions[star], names[star]
            if channel in channels or not self._targets:
                url = self._url(sector, star, name)
                entries[star] = Entry(Place("tess", sector, channel), star, name, url, ra, dec)
        return entries

    def _url(self, sector: int, star: int, name: str) -> str:
        if not self._addresses.files:  # where MAST's own scripts go
            return f"{self._addresses.portal}/api/v0.1/Download/file/?uri=mast:TESS/product/{name}"
        folders = "/".join(re.findall("....", f"{star:016}"))
        files = self._addresses.files.replace("{mission}", "tess")
        return f"{files}/tid/s{sector:04}/{folders}/{name}"


def _file_names(body: bytes, sector: int) -> dict[int, str]:
    """The light curves that a script names, by star. It is only searched, never run."""
    text = as_text(body)
    names = {int(name[2]): name[0] for name in _FILE.finditer(text) if int(name[1]) == sector}
    last = text.rpartition("\n")[2]
    if not names or (last.startswith("curl") and not last.endswith(".fits")):
        raise BadReply("the list of files is truncated, or names no light curve")
    return names


def _positions(body: bytes) -> dict[int, _Position]:
    text = as_text(body).lower().replace(" ", "")
    lines = [line for line in text.splitlines() if line and not line.startswith("#")]
    positions = {}
    try:
        for row in csv.DictReader(lines):
            star, camera, ccd, ra, dec = (row[column].strip() for column in _COLUMNS)
            if {camera, ccd} <= set("1234"):
                channel = channel_of("tess", int(camera), int(ccd))
                positions[int(star)] = _Position(channel, as_degrees(ra), as_degrees(dec))
    except (KeyError, ValueError, AttributeError, csv.Error):
        positions = {}
    if not positions:
        raise BadReply("the list of targets is truncated, or lacks TICID, Camera, CCD, RA or Dec")
    return positions
