"""Write cotrending basis vectors in the archive's layout, under names that lightkurve finds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.missions import MISSIONS, MJD_ZERO
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.exports.keywords import origin_keywords
from pdc_dask.formats.fits.cards import Buffer, Keywords, as_cards, primary_hdu, table_hdu
from pdc_dask.formats.focal_plane import channels_of, module_of, output_of
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.store.unit import Store
from pdc_dask.version import __version__

_ARCHIVE_VECTORS = 16  # readers ask for columns by number, so zeros fill those that we lack
_USUAL_TESS_SECONDS = 120


@dataclass(frozen=True)
class _Basis:
    """One unit's vectors."""

    key: UnitKey
    method: str
    cadence: Array
    time: Array
    covered: Array
    vectors: Array


def write_cbv_files(store_paths: Iterable[StrPath], folder: StrPath) -> list[Path]:
    """Write one file for each quarter or campaign, and for each CCD of a TESS sector.

    Units without vectors of their own (PDC-LS and short cadence) or a channel are left out.

    Returns
    -------
    list of Path
        The files written.
    """
    # By file name, then by channel; a channel has two units in a campaign that came in halves.
    files: dict[str, dict[int, list[tuple[UnitKey, StrPath]]]] = defaultdict(dict)
    for path in store_paths:
        store = Store(path)
        key = store.record.unit
        if store.arrays["basis"]["shape"][0] and key.module and not key.is_short_cadence:
            for channel in channels_of(key):
                files[_file_name(key, channel)].setdefault(channel, []).append((key, path))
    written = []
    for name, channels in sorted(files.items()):
        bases = {channel: _load(channels[channel]) for channel in sorted(channels)}
        key = next(iter(bases.values()))[0].key
        destination = Path(folder) / _subfolder(key, name, files) / name
        make_folder(destination.parent, parents=True)
        write_whole(destination, *_file(key, bases))
        written.append(destination)
    return written


def extension_name(mission: str, channel: int, kind: str = "single-scale") -> str:
    """The name of a channel's table in a CBV file."""
    module, output = module_of(mission, channel), output_of(channel)
    return f"CBV.{kind}.{module}.{output}" if mission == "tess" else f"MODOUT_{module}_{output}"


def _file_name(key: UnitKey, channel: int) -> str:
    if key.mission == "tess":
        place = f"s{key.period:04d}-{key.module}-{output_of(channel)}"
        return f"tess-{place}-{key.cadence_seconds:04d}s-pdc-dask_cbv.fits"
    # lightkurve looks for "-d25" whatever the data release.
    period = f"ktwo-c{key.period:02d}" if key.mission == "k2" else f"kplr-q{key.period:02d}-d25"
    return f"{period}-pdc-dask_lcbv.fits"


def _subfolder(key: UnitKey, name: str, names: Iterable[str]) -> str:
    """Keep a CCD's cadences apart: lightkurve takes any file of a CCD, whatever its cadence."""
    if key.mission != "tess" or key.cadence_seconds == _USUAL_TESS_SECONDS:
        return ""
    ccd = name.rpartition(f"{key.cadence_seconds:04d}s-")[0]
    shared = any(other != name and other.startswith(ccd) for other in names)
    return f"{key.cadence_seconds}s" if shared else ""


def _load(units: Sequence[tuple[UnitKey, StrPath]]) -> list[_Basis]:
    """One basis for each part of the period, in order; a channel's own before its module's."""
    chosen = {key.part: path for key, path in sorted(units, key=lambda unit: unit[0].channel)}
    bases = []
    for part in sorted(chosen):
        store = Store(chosen[part])
        arrays = map(store.read, ("cadence", "spacecraft_time", "covered", "basis"))
        bases.append(_Basis(store.record.unit, store.record.method, *arrays))
    return bases


def _file(key: UnitKey, bases: Mapping[int, Sequence[_Basis]]) -> list[Buffer]:
    mission = MISSIONS[key.mission]
    keywords: Keywords = {
        **origin_keywords(__version__, "BasisVectors"),
        "TELESCOP": ("TESS" if key.mission == "tess" else "Kepler", "telescope"),
        "MISSION": (mission.name, "mission"),
        mission.period_keyword: (key.period, "observing period"),
    }
    parts = primary_hdu(as_cards(keywords))
    for channel, halves in bases.items():
        parts += _table(channel, halves, "single-scale")
        if key.mission == "tess":
            # We separate no spikes, but lightkurve's CBVCorrector fails without their table.
            parts += _table(channel, halves, "spike")
    return parts


def _table(channel: int, halves: Sequence[_Basis], kind: str) -> list[Buffer]:
    key = halves[0].key
    cadence = np.concatenate([half.cadence for half in halves]).astype(np.int32)
    time = np.concatenate([half.time for half in halves])
    gaps = np.concatenate([~half.covered for half in halves]).astype(np.int32)
    order = 0 if kind == "spike" else max(len(half.vectors) for half in halves)
    vectors = np.zeros((max(order, _ARCHIVE_VECTORS), len(cadence)), np.float32)
    keywords: Keywords = {
        "EXTNAME": (extension_name(key.mission, channel, kind), "name of extension"),
        "BVVER": (f"pdc-dask {__version__}", "software that made the vectors"),
        "PDCMETHD": (halves[0].method, "method that made them"),
        "PDCUNIT": (key.name, "unit of work"),
        "MAPORDER": (order, "vectors in use; the others are zero"),
    }
    start = 0
    for number, half in enumerate(halves if order else (), 1):
        vectors[: len(half.vectors), start : start + len(half.cadence)] = half.vectors
        start += len(half.cadence)
        if len(halves) > 1:
            keywords[f"PDCPART{number}"] = (int(half.cadence[0]), "first cadence of a half")
    if key.mission == "tess":
        keywords["CAMERA"], keywords["CCD"] = (key.module, "camera"), (output_of(channel), "CCD")
        columns = {"TIME": time, "CADENCENO": cadence, "GAP": gaps}
    else:
        mjd = time + (MISSIONS[key.mission].time_zero - MJD_ZERO)
        keywords |= {
            "MODULE": (key.module, "CCD module"),
            "OUTPUT": (output_of(channel), "CCD output"),
            "CHANNEL": (channel, "CCD channel"),
            "LC_START": (mjd[0], "[MJD] middle of the first cadence"),
            "LC_END": (mjd[-1], "[MJD] middle of the last cadence"),
            "TELAPSE": (mjd[-1] - mjd[0], "[d] LC_END - LC_START"),
        }
        columns = {"TIME_MJD": mjd, "CADENCENO": cadence, "GAPFLAG": gaps}
    columns |= {f"VECTOR_{number}": vector for number, vector in enumerate(vectors, 1)}
    return table_hdu(columns, {}, as_cards(keywords))
