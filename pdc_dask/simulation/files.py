"""A simulated channel as the archive would deliver it, with its truth beside it."""

import csv
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.datamodels.missions import MISSIONS, MJD_ZERO
from pdc_dask.formats.fits.cards import card
from pdc_dask.formats.fits.layout import BLOCK, padded
from pdc_dask.formats.focal_plane import output_of
from pdc_dask.simulation.channel import Channel

CREATOR = "pdc-dask lightcurve simulator"  # lightkurve looks for the middle word
TABLES = ("truth-transits.csv", "truth-temperature.csv", "truth-apertures.csv")
FITS_TYPES = {"D": ">f8", "E": ">f4", "J": ">i4"}
Cards = Mapping[str, str | float | bool]


def write_channel(channel: Channel, out: Path) -> list[Path]:
    """Write `out/fits/*.fits`, `out/truth.npz` and the channel's tables as `out/truth-*.csv`.

    An earlier simulation in `out` is replaced whole. If `out/fits` holds anything else, nothing
    is touched and OutputError is raised. Returns the light curves' paths, in the stars' order.
    """
    out = Path(out)
    paths = [out / "fits" / name for name in _file_names(channel)]
    try:
        _clear(out)
        _write_light_curves(channel, paths)
        _write_tables(channel, out)
        truth = {field.name: getattr(channel.truth, field.name) for field in fields(channel.truth)}
        truth |= {"names": [path.name for path in paths], "target": channel.stars.target}
        np.savez(out / "truth.npz", **{k: v for k, v in truth.items() if v is not None})
    except OSError as error:
        raise OutputError(f"cannot write to {out}: {error}. Choose another folder.") from error
    return paths


def _clear(out: Path) -> None:
    (out / "fits").mkdir(parents=True, exist_ok=True)
    earlier = [path for path in (out / "fits").iterdir() if not path.name.startswith(".")]
    for path in earlier:
        if not _is_simulated(path):
            raise OutputError(
                f"{path} is not from an earlier simulation, and would be mixed with this one. "
                "Choose an empty folder."
            )
    for path in [out / "truth.npz", *(out / name for name in TABLES), *earlier]:
        path.unlink(missing_ok=True)


def _is_simulated(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(BLOCK)
    # An interrupted simulation can leave an empty file.
    return card("CREATOR", CREATOR) in start or (not start and path.suffix == ".fits")


def _file_names(channel: Channel) -> list[str]:
    key, targets = channel.key, channel.stars.target
    end = MISSIONS[key.mission].time_zero + np.nanmax(channel.stars.time[0]) - MJD_ZERO
    stamp = f"{datetime(1858, 11, 17) + timedelta(days=end):%Y%j%H%M%S}"
    ending = "slc" if key.is_short_cadence else "llc"
    if key.mission == "tess":
        return [f"tess{stamp}-s{key.period:04d}-{target:016d}-0000-s_lc.fits" for target in targets]
    if key.mission == "k2":
        return [f"ktwo{target:09d}-c{key.period:02d}_{ending}.fits" for target in targets]
    return [f"kplr{target:09d}-{stamp}_{ending}.fits" for target in targets]


def _columns(channel: Channel) -> list[tuple[str, str, str]]:
    """The archive's columns: name, FITS type and unit."""
    mission = MISSIONS[channel.key.mission]
    columns = [
        ("TIME", "D", f"BJD - {mission.time_zero:.0f}"),
        ("TIMECORR", "E", "d"),
        ("CADENCENO", "J", ""),
    ]
    for name in ("SAP_FLUX", "SAP_BKG", "PDCSAP_FLUX"):
        columns += [(name, "E", "e-/s"), (f"{name}_ERR", "E", "e-/s")]
    columns.append((mission.quality_column, "J", ""))
    for name in ("PSF_CENTR1", "PSF_CENTR2", "MOM_CENTR1", "MOM_CENTR2"):
        columns += [(name, "D", "pixel"), (f"{name}_ERR", "E", "pixel")]
    return [*columns, ("POS_CORR1", "E", "pixels"), ("POS_CORR2", "E", "pixels")]


def _write_light_curves(channel: Channel, paths: list[Path]) -> None:
    stars, grid, mission = channel.stars, channel.grid, MISSIONS[channel.key.mission]
    columns = _columns(channel)
    table = np.zeros(grid.length, [(name, FITS_TYPES[form]) for name, form, _ in columns])
    layout: dict[str, str | float] = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2}
    layout |= {"NAXIS1": table.itemsize, "NAXIS2": grid.length, "PCOUNT": 0, "GCOUNT": 1}
    layout["TFIELDS"] = len(columns)
    for number, (name, form, unit) in enumerate(columns, 1):
        layout |= {f"TTYPE{number}": name, f"TFORM{number}": form}
        if unit:
            layout[f"TUNIT{number}"] = unit
        if form != "J":
            table[name] = np.nan
    table["CADENCENO"] = grid.cadence
    layout |= {"EXTNAME": "LIGHTCURVE", "EXTVER": 1, "TIMEREF": "SOLARSYSTEM", "TIMESYS": "TDB"}
    layout |= {"BJDREFI": int(mission.time_zero), "BJDREFF": 0.0, "TIMEUNIT": "d"}
    layout["TIMEDEL"] = grid.cadence_days
    table_start, primary_start = _cards(layout), _cards(_primary_cards(channel))
    aperture = _aperture_extension()

    for row, path in enumerate(paths):
        table["TIME"], table["TIMECORR"] = stars.time[row], stars.time_correction[row]
        table["SAP_FLUX"], table["SAP_FLUX_ERR"] = stars.flux[row], stars.flux_err[row]
        table[mission.quality_column] = stars.quality[row]
        for axis, motion in enumerate(stars.motion[row], 1):
            table[f"POS_CORR{axis}"], table[f"MOM_CENTR{axis}"] = motion, motion + np.float64(500)
        identity: Cards = {
            "OBJECT": f"{mission.catalogue} {stars.target[row]}",
            mission.target_keyword: stars.target[row],
            "RA_OBJ": stars.ra[row],
            "DEC_OBJ": stars.dec[row],
        }
        photometry = {
            "TSTART": np.nanmin(stars.time[row]) - grid.cadence_days / 2,
            "TSTOP": np.nanmax(stars.time[row]) + grid.cadence_days / 2,
            "CROWDSAP": stars.crowding[row],
            "FLFRCSAP": stars.flux_fraction[row],
        }
        magnitude = card(mission.magnitude_keyword, stars.magnitude[row])
        with path.open("wb") as file:
            file.write(_header(primary_start + _cards(identity) + magnitude))
            file.write(_header(table_start + _cards({**identity, **photometry})))
            file.write(table.data)
            file.write(bytes(-table.nbytes % BLOCK) + aperture)


def _primary_cards(channel: Channel) -> Cards:
    key, mission = channel.key, MISSIONS[channel.key.mission]
    telescope = "TESS" if key.mission == "tess" else "Kepler"
    output = output_of(key.channel)
    cards: dict[str, str | float] = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}
    cards |= {"NEXTEND": 2, "EXTNAME": "PRIMARY", "EXTVER": 1}
    cards |= {"SIMDATA": True, "ORIGIN": "simulated by pdc-dask", "CREATOR": CREATOR}
    cards |= {"TELESCOP": telescope, "INSTRUME": f"{telescope} Photometer"}
    cards |= {"MISSION": mission.name, mission.period_keyword: key.period, "DATA_REL": 0}
    if key.mission == "tess":
        return cards | {"CAMERA": key.module, "CCD": output}
    mode = "short cadence" if key.is_short_cadence else "long cadence"
    return cards | {"CHANNEL": key.channel, "MODULE": key.module, "OUTPUT": output, "OBSMODE": mode}


def _aperture_extension() -> bytes:
    pixels = np.pad(np.full((3, 3), 3), 1, constant_values=1).astype(">i4")
    cards: dict[str, str | float] = {"XTENSION": "IMAGE", "BITPIX": 32, "NAXIS": 2}
    cards |= {"NAXIS1": 5, "NAXIS2": 5, "PCOUNT": 0, "GCOUNT": 1, "EXTNAME": "APERTURE"}
    return _header(_cards(cards)) + pixels.tobytes().ljust(BLOCK, b"\0")


def _cards(cards: Cards) -> bytes:
    return b"".join(card(keyword, value) for keyword, value in cards.items())


def _header(cards: bytes) -> bytes:
    text = cards + b"END"
    return text.ljust(padded(len(text)))


def _write_tables(channel: Channel, out: Path) -> None:
    tables = channel.tables
    transits, temperature, apertures = (out / name for name in TABLES)
    if tables.transits:
        planets = ((t, p.period, p.epoch, p.duration) for t, (p,) in tables.transits.items())
        _write_csv(transits, ("target", "period", "epoch", "duration"), planets)
    if series := tables.ancillary:
        samples = np.column_stack([series.time, series.values.T]).round(6).tolist()
        _write_csv(temperature, ("time", *series.names), samples)
    if tables.apertures:
        rows = (
            (target, time, *values)
            for target, series in tables.apertures.items()
            for time, values in zip(series.time, series.values.T, strict=True)
        )
        _write_csv(apertures, ("target", "time", "crowding", "flux_fraction"), rows)


def _write_csv(path: Path, names: Iterable[str], rows: Iterable[Iterable[float]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        writer.writerows(rows)
