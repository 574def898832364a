"""Joined light curves as FITS files, written from their stores alone."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import describe_notes
from pdc_dask.datamodels.missions import K2, MISSIONS, TESS, Mission
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.exports.curves import with_our_bits
from pdc_dask.formats.exports.keywords import origin_keywords
from pdc_dask.formats.fits.cards import Buffer, Keywords, as_cards, primary_hdu, table_hdu
from pdc_dask.formats.joined.store import JoinedStore, open_joined

_NAMES = {"kepler": "kplr{:09d}", "k2": "ktwo{:09d}", "tess": "tess{:016d}"}
FILE_NAME = re.compile(r"(kplr|ktwo|tess)[0-9]+-joined_lc\.fits")


def file_name(mission: str, target: int) -> str:
    """The name of a star's joined file."""
    return f"{_NAMES[mission].format(target)}-joined_lc.fits"


def export_joined(path: Path, targets: Array, folder: Path) -> list[str]:
    """Write these stars of a store into `folder`, and return the files' names.

    A star without a cadence gets no file.
    """
    store, names = open_joined(path), []
    wanted = np.flatnonzero(np.isin(store.read("target"), targets) & (store.read("samples") > 0))
    make_folder(folder, parents=True)
    chunks = wanted // store.chunk_rows
    for chunk in np.unique(chunks):
        for star in store.stars(wanted[chunks == chunk]):
            names.append(file_name(store.mission, star["target"]))
            write_whole(folder / names[-1], *_hdus(store, star))
    return names


def note_keywords(notes: int) -> Keywords:
    """The notes as a number and in words."""
    keywords: Keywords = {"PDCNOTES": (notes, "one bit for each note")}
    for number, words in enumerate(describe_notes(notes), 1):
        keywords[f"PDCNOT{number}"] = (words, "")
    return keywords


def _hdus(store: JoinedStore, star: Mapping[str, Any]) -> list[Buffer]:
    mission, timed = MISSIONS[store.mission], np.isfinite(star["time"])
    columns = {
        "TIME": star["time"],
        "CADENCENO": star["cadence"].astype(np.int32),
        "PDCSAP_FLUX": star["flux"],
        "PDCSAP_FLUX_ERR": star["flux_err"],
        "PDC_SLOW_ERR": star["slow_err"],
        mission.quality_column: with_our_bits(star["quality"], star["flags"], mission),
        "PDC_FLAGS": star["flags"],
        mission.period_keyword: star["quarter"].astype(np.int32),
        "SEGMENT": star["segment"].astype(np.int32),
    }
    identity = _identity(mission, star)
    used = [store.attributes["units"][index] for index in np.unique(star["unit_index"])]
    primary = identity | origin_keywords(store.package_version, "joined LightCurve")
    primary |= {
        "PDCVER": (store.package_version, "version of pdc-dask that made the join"),
        "PDCJOIN": (True, "PDCSAP_FLUX is relative, and joined"),
        "PDCUNITS": (",".join(used), "units used"),
    }
    table = {"EXTNAME": ("LIGHTCURVE", "name of extension")} | identity
    table |= _time_keywords(mission, star["time"][timed]) | note_keywords(star["notes"])
    if star["target"] in store.doubts:
        table["PDCWARN"] = (store.doubts[star["target"]], "")
    rows = {name: values[timed] for name, values in columns.items()}
    return [*primary_hdu(as_cards(primary)), *table_hdu(rows, {"TIME": "d"}, as_cards(table))]


def _identity(mission: Mission, star: Mapping[str, Any]) -> Keywords:
    keywords: Keywords = {
        "TELESCOP": ("TESS" if mission is TESS else "Kepler", "telescope"),
        "MISSION": (mission.name, "mission"),
        "OBJECT": (f"{mission.catalogue} {star['target']}", "the star's name"),
        mission.target_keyword: (star["target"], "its number"),
        "RADESYS": ("ICRS", "frame of the coordinates"),
    }
    for keyword, name, comment in [
        ("RA_OBJ", "ra", "[deg] right ascension"),
        ("DEC_OBJ", "dec", "[deg] declination"),
        (mission.magnitude_keyword, "magnitude", "[mag]"),
    ]:
        if np.isfinite(star[name]):
            keywords[keyword] = (star[name], comment)
    if mission is K2:  # readers tell K2 from Kepler by this keyword
        keywords["CAMPAIGN"] = (int(star["quarter"][0]), "the first; the column has each cadence's")
    return keywords


def _time_keywords(mission: Mission, time: Array) -> Keywords:
    return {
        "TIMEREF": ("SOLARSYSTEM", "barycentric correction applied"),
        "TIMESYS": ("TDB", "time scale"),
        "BJDREFI": (int(mission.time_zero), "BJD at which TIME is 0"),
        "BJDREFF": (0.0, "its fraction of a day"),
        "TIMEUNIT": ("d", "unit of TIME, TSTART and TSTOP"),
        "TSTART": (float(time.min()), "first TIME"),
        "TSTOP": (float(time.max()), "last TIME"),
    }
