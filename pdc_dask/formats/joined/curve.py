"""One star's joined light curve, read from a run; never a stale one."""

import os
import warnings
from copy import copy
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.time import Time
from astropy.units import Quantity

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Note, describe_notes
from pdc_dask.datamodels.missions import MISSIONS, TESS
from pdc_dask.formats.exports.curves import with_our_bits
from pdc_dask.formats.joined.export import note_keywords
from pdc_dask.formats.joined.store import JoinedStore, open_joined
from pdc_dask.formats.joined.survey import Survey, star_name, survey
from pdc_dask.formats.results.plots import plot_joined
from pdc_dask.formats.results.to_lightkurve import import_lightkurve
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.version import __version__


@dataclass(frozen=True, eq=False, repr=False)
class JoinedCurve:
    """One star's joined light curve, as ``Run.star(target, join=True)`` returns it.

    The arrays have a value for every cadence of the units used, gaps included, in order of time.

    Attributes
    ----------
    target : int
        Its KIC, EPIC or TIC number.
    mission : str
        "Kepler", "K2" or "TESS".
    ra, dec, magnitude : float
        Its position in degrees, and its Kepler or TESS magnitude.
    notes : Note
        Those of the join and of the units used; `note_text` has them in words.
    cadence, time : numpy.ndarray
        Cadence number, and barycentric time in the mission's days (NaN in some gaps).
    flux, flux_err : numpy.ndarray
        Relative flux, with median 1, and its uncertainty at each cadence.
    slow_err : numpy.ndarray
        The uncertainty of the slow part of `flux`. Binning does not reduce it.
    quarter, unit : numpy.ndarray
        The quarter (campaign, sector) and the name of the unit that each cadence comes from.
    segment : numpy.ndarray
        Levels are comparable only between cadences of one segment.
    quality, flags : numpy.ndarray
        The mission's flags, and ours.
    """

    target: int
    mission: str
    ra: float
    dec: float
    magnitude: float
    notes: Note
    cadence: Array
    time: Array
    flux: Array
    flux_err: Array
    slow_err: Array
    quarter: Array
    unit: Array
    segment: Array
    quality: Array
    flags: Array
    _version: str

    plot = plot_joined

    @property
    def note_text(self) -> list[str]:
        """The meaning of each note."""
        return describe_notes(self.notes)

    def __repr__(self) -> str:
        name, units = star_name(self.mission.lower(), self.target), len(set(self.unit))
        return f"<JoinedCurve {name}: {len(self.time)} cadences from {units} units>"

    def to_lightkurve(self) -> Any:
        """The star as a lightkurve object, without the cadences that have no time.

        Returns
        -------
        lightkurve.LightCurve
            Besides `flux` and `flux_err` it has `pdc_slow_err`, `pdc_flags`, `segment`, and
            `quarter`, `campaign` or `sector`, as the joined FITS file has.
        """
        lightkurve, mission = import_lightkurve(), MISSIONS[self.mission.lower()]
        timed, is_tess = np.isfinite(self.time), mission is TESS
        kind = lightkurve.TessLightCurve if is_tess else lightkurve.KeplerLightCurve
        curve = kind(
            time=Time(self.time[timed], format="btjd" if is_tess else "bkjd", scale="tdb"),
            flux=Quantity(self.flux[timed]),
            flux_err=Quantity(self.flux_err[timed]),
        )
        for name, values in {
            "pdc_slow_err": Quantity(self.slow_err),
            "cadenceno": self.cadence,
            "quality": with_our_bits(self.quality, self.flags, mission),
            "pdc_flags": self.flags,
            mission.period_keyword.lower(): self.quarter,
            "segment": self.segment,
        }.items():
            curve[name] = values[timed]
        label = star_name(self.mission.lower(), self.target)
        curve.meta.update(
            {key: value for key, (value, _) in note_keywords(int(self.notes)).items()},
            **{mission.target_keyword: self.target, mission.magnitude_keyword: self.magnitude},
            **dict.fromkeys(("LABEL", "OBJECT"), label),
            **dict.fromkeys(("AUTHOR", "FLUX_ORIGIN"), "pdc-dask"),
        )
        curve.meta.update(TARGETID=self.target, RA=self.ra, DEC=self.dec, MISSION=mission.name)
        curve.meta.update(TELESCOP="TESS" if is_tess else "Kepler", NORMALIZED=True)
        curve.meta.update(PDCVER=self._version, PDCJOIN=True)
        return curve


def curve_of(store: JoinedStore, row: int) -> JoinedCurve:
    """One star of a store."""
    (star,) = store.stars(np.array([row]))
    star |= {
        "mission": store.attributes["mission"],
        "notes": Note(star["notes"]),
        "unit": np.array(store.attributes["units"], object)[star["unit_index"]],
        "_version": store.package_version,
    }
    # Copied, since a view would keep the padding alive.
    return JoinedCurve(**{field.name: copy(star[field.name]) for field in fields(JoinedCurve)})


def read_joined(run: RunFolder, mission: str, target: int) -> JoinedCurve:
    """A star's joined curve; InputError, naming the remedy, unless it follows from the units."""
    found, name = _survey(run.path, _stamp(run)), star_name(mission, target)
    remedy = f"Run {found.command}, or pdc_dask.join in Python."
    for block in (block for block in found.blocks if block.mission == mission):
        for row in np.flatnonzero(block.target == target):
            if not block.current[row]:
                raise InputError(
                    f"the joined curve of {name} is stale: its units have changed since. {remedy}"
                )
            if block.is_empty[row]:
                raise InputError(
                    f"{name} has no joined curve, as it was cotrended in none of its units. "
                    "Read it without the join to see their notes."
                )
            if block.package_version != __version__:
                made = f"{name} was joined by pdc-dask {block.package_version}"
                warnings.warn(f"{made}; {found.command} joins it anew", stacklevel=3)
            store = open_joined(block.path)
            if target in store.doubts:
                warnings.warn(store.doubts[target], stacklevel=3)
            return curve_of(store, int(row))
    if cause := found.failures().get(name):
        raise InputError(f"joining {name} failed: {cause.rstrip('.')}. {remedy}")
    raise InputError(f"{name} has not been joined. {remedy}")


@lru_cache(maxsize=1)  # a loop over stars must not survey a whole mission for each
def _survey(path: Path, _stamp: object) -> Survey:
    return survey(RunFolder(path), check=False)


def _stamp(run: RunFolder) -> object:
    """Changes when a unit, a joined store or a request does: each is renamed into place."""
    stamps = []
    for folder in (run.units, run.joined, run.state):
        if folder.is_dir():
            with os.scandir(folder) as entries:
                names = frozenset((entry.name, entry.inode()) for entry in entries)
            stamps.append((folder.stat().st_mtime_ns, names))
    return tuple(stamps)
