"""Kepler's and K2's long-cadence light curves, as MAST's data search lists them."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pdc_dask.datamodels.missions import K2
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.formats.inputs.identity import whole_period
from pdc_dask.workflow.fetch.addresses import Addresses
from pdc_dask.workflow.fetch.connection import BadReply, Connection
from pdc_dask.workflow.fetch.listing import Entry, Place, Remarks, as_degrees, as_text
from pdc_dask.workflow.fetch.result import ArchiveError

_MOST_ROWS = 25_000
_LAST_ID = 999_999_999
_ID_COLUMN = {"kepler": "ktc_kepler_id", "k2": "ktc_k2_id"}
_PERIOD_COLUMN = {"kepler": "sci_data_quarter", "k2": "sci_campaign"}
_DATASET = {
    "kepler": re.compile(r"KPLR([0-9]{9})-([0-9]{13})"),
    "k2": re.compile(r"KTWO([0-9]{9})-C([0-9]{2,3})"),
}
_CUSTOM_APERTURES = {"kepler": range(100_000_000, _LAST_ID), "k2": range(200_000_000, 201_000_000)}
_LABELS = ("Dataset Name", "Channel", "RA (J2000)", "Dec (J2000)")


class DataSearch:
    """The `Catalogue` of Kepler or K2."""

    def __init__(
        self, mission: str, addresses: Addresses, connection: Connection, remarks: Remarks
    ) -> None:
        self._mission, self._connection, self._remarks = mission, connection, remarks
        self._url = f"{addresses.archive}/{mission}/data_search/search.php"
        files = addresses.files or f"{addresses.archive}/missions/{{mission}}"
        self._files = f"{files.replace('{mission}', mission)}/lightcurves"

    def find(self, target: int, periods: frozenset[int] | None) -> list[Entry]:
        found = self._search({_ID_COLUMN[self._mission]: target})
        own = {entry.name: entry for entry in found if entry.target == target}.values()
        return [entry for entry in own if periods is None or entry.place.period in periods]

    def list_place(self, place: Place) -> list[Entry]:
        numbers = [place.period]
        if self._mission == "k2" and place.period in K2.split_periods:
            numbers += [10 * place.period + 1, 10 * place.period + 2]
        found: dict[str, Entry] = {}
        for number in numbers:
            terms = {_PERIOD_COLUMN[self._mission]: number, "sci_channel": place.channel}
            found |= self._search_to_the_end(terms)
        return [entry for entry in found.values() if entry.place == place]

    def _search_to_the_end(self, terms: Mapping[str, Any]) -> dict[str, Entry]:
        # A reply does not say that it was cut, and MAST's default limit, 2,000 rows, is also the
        # size of a usual channel. So ask for the rows from its last on, until none is new.
        page = self._search(terms)
        found = {entry.name: entry for entry in page}
        while targets := [entry.target for entry in page]:
            last = max(targets)
            page = self._search({**terms, _ID_COLUMN[self._mission]: f"{last}..{_LAST_ID}"})
            new = {entry.name: entry for entry in page if entry.name not in found}
            is_sequel = bool(page) and page[0].target == last and targets == sorted(targets)
            if not is_sequel and (new or _is_a_limit(len(targets))):
                raise ArchiveError(
                    f"{self._url}: the listing may be truncated after {len(found):,} rows, and the "
                    "server does not give the rest in order. Repeat the command later."
                )
            if not new:
                break
            found |= new
        return found

    def _search(self, terms: Mapping[str, Any]) -> list[Entry]:
        columns = f"sci_data_set_name,sci_channel,sci_ra,sci_dec,{_PERIOD_COLUMN[self._mission]}"
        query = {
            "action": "Search",
            "ktc_target_type": "LC",
            "outputformat": "JSON",
            "coordformat": "dec",
            "selectedColumnsCsv": f"{_ID_COLUMN[self._mission]},{columns}",
            "ordercolumn1": _ID_COLUMN[self._mission],
            "max_records": _MOST_ROWS,
        }
        entries = []
        for row in self._connection.get(self._url, _rows, query | dict(terms)):
            if entry := self._entry(row):
                entries.append(entry)
            else:
                notice = f"left out a row that names no light curve: {str(row)[:200]}"
                self._remarks.notices.append(notice)
        return entries

    def _entry(self, row: Mapping[str, Any]) -> Entry | None:
        dataset, channel, ra, dec = (str(row[label]).strip() for label in _LABELS)
        named = _DATASET[self._mission].fullmatch(dataset.upper())
        if not (named and channel.isdecimal() and module_of(self._mission, int(channel))):
            return None
        star, ending = named.groups()
        if self._mission == "k2":
            period = whole_period(K2, int(ending))
            folder, name = f"c{int(ending)}/{star[:4]}00000/{star[4:6]}000", f"ktwo{star}-c{ending}"
        elif (quarter := str(row.get("Quarter")).strip()).isdecimal():
            period, folder, name = int(quarter), f"{star[:4]}/{star}", f"kplr{star}-{ending}"
        else:
            return None
        return Entry(
            Place(self._mission, period, int(channel)),
            int(star),
            f"{name}_llc.fits",
            f"{self._files}/{folder}/{name}_llc.fits",
            as_degrees(ra, 15),
            as_degrees(dec),
            is_star=int(star) not in _CUSTOM_APERTURES[self._mission],
        )


def _is_a_limit(rows: int) -> bool:
    return rows >= 1000 and rows % 1000 <= 1  # such as 2,000 or 50,001


def _rows(body: bytes) -> list[dict[str, Any]]:
    try:
        rows = json.loads(as_text(body))
    except (ValueError, BadReply) as error:
        if b"no rows" in body.lower():
            return []
        if isinstance(error, BadReply):
            raise
        raise BadReply("the listing is truncated, or is not JSON") from None
    if not isinstance(rows, list) or not all(
        isinstance(row, dict) and row.keys() >= set(_LABELS) for row in rows
    ):
        raise BadReply(f"the listing lacks one of the columns {', '.join(_LABELS)}")
    return rows
