"""Small archive-style files, written by astropy so that they owe nothing to our own writer."""

import io
import tarfile

import numpy as np
from astropy.io import fits

from pdc_dask.datamodels.missions import KEPLER_LONG_CADENCE_DAYS
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.inputs.scan import scan

KEPLER_CARDS = {
    "TELESCOP": "Kepler",
    "CREATOR": "1 FluxExporter2PipelineModule",
    "QUARTER": 9,
    "CHANNEL": 32,
    "MODULE": 10,
    "OUTPUT": 4,
    "DATA_REL": 25,
    "RA_OBJ": 291.5,
    "DEC_OBJ": 36.5,
    "KEPMAG": 12.25,
}
FORMS = {"TIME": "D", "CADENCENO": "J", "SAP_QUALITY": "J", "QUALITY": "J", "MOM_CENTR1": "D"}


def flux_at(cadence, target=1):
    """The flux that `light_curve` gives a star: it tells both the star and the cadence."""
    return 10_000.0 * target + np.asarray(cadence) % 1000


def light_curve(
    target=1, cadence=range(100, 140), *, days=KEPLER_LONG_CADENCE_DAYS, cards=(), table=(), **data
):
    """A file's bytes. `cards`, `table` and `data` replace keywords and columns; None drops one."""
    cadence = np.asarray(cadence)
    columns = {
        "TIME": 108.9 + cadence * days,
        "TIMECORR": np.full(len(cadence), 0.001),
        "CADENCENO": cadence,
        "SAP_FLUX": flux_at(cadence, target),
        "SAP_FLUX_ERR": np.full(len(cadence), 2.0),
        "PDCSAP_FLUX": -flux_at(cadence, target),
        "SAP_QUALITY": np.zeros(len(cadence), int),
        "POS_CORR1": 0.001 * cadence,
        "POS_CORR2": -0.001 * cadence,
    } | data
    primary = fits.PrimaryHDU()
    extension = fits.BinTableHDU.from_columns(
        [
            values
            if isinstance(values, fits.Column)
            else fits.Column(name, FORMS.get(name, "E"), array=values)
            for name, values in columns.items()
            if values is not None
        ],
        name="LIGHTCURVE",
    )
    for hdu, keywords in (
        (primary, KEPLER_CARDS | {"KEPLERID": target} | dict(cards)),
        (extension, {"TIMEDEL": days, "CROWDSAP": 0.9, "FLFRCSAP": 0.8} | dict(table)),
    ):
        hdu.header.update({key: value for key, value in keywords.items() if value is not None})
    return as_bytes(primary, extension, fits.ImageHDU(np.ones((3, 3), np.int32), name="APERTURE"))


def as_bytes(*hdus):
    stream = io.BytesIO()
    fits.HDUList(list(hdus)).writeto(stream)
    return stream.getvalue()


def with_card(data, keyword, value):
    """The file with the first such card overwritten, whether or not that makes sense."""
    at = data.index(f"{keyword:8}=".encode())
    return data[:at] + f"{keyword:8}= {value:>20}".ljust(80).encode() + data[at + 80 :]


def tar_of(members, mode="w"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return stream.getvalue()


def save(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def scan_files(folder, files):
    return scan(expand([save(folder, files)]).files)


def read_files(folder, *contents):
    """The grid and the stars of files that form one unit."""
    found = scan_files(folder, {f"{index}.fits": data for index, data in enumerate(contents)})
    assert not found.set_aside
    (unit,) = group(found.records).units
    return grid_of(unit), read_stars(unit.files, grid_of(unit))
