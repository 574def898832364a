"""What an exported file holds, and so whether another can take its place without loss."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.formats.exports.stand_in import NO_INPUT
from pdc_dask.formats.fits.layout import iter_hdus
from pdc_dask.formats.inputs.identity import identify

_HEAD_BYTES = (1 << 16, 1 << 20)  # the archive's two headers, and the longest allowed


@dataclass(frozen=True)
class Exported:
    """What the headers of an exported light curve say."""

    unit: str
    target: int
    fingerprint: str
    has_no_input: bool


def read_exported(path: Path) -> Exported | None:
    """None for anything but a light curve that this package exported."""
    with suppress(OSError, InputError, KeyError):
        for length in _HEAD_BYTES if path.is_file() else ():
            with path.open("rb") as file:
                hdus = list(islice(iter_hdus(file.read(length), partial=True), 2))
            if len(hdus) == 2 and (unit := hdus[0].header.text("PDCUNIT")):
                primary, table = (hdu.header for hdu in hdus)
                mission = MISSIONS[unit.partition("-")[0]]
                target = identify(mission, primary, table, guess=lambda keyword: 0).target
                return Exported(unit, target, primary.text("PDCINPUT"), bool(primary.get(NO_INPUT)))
    return None


def covers_cbv(new: Path, old: Path) -> bool:
    """Whether one CBV file has every channel of another, and as many cadences of each."""
    try:
        ours, theirs = _tables(new), _tables(old)
    except (OSError, InputError):
        return False
    return all(ours.get(name, -1) >= rows for name, rows in theirs.items())


def _tables(path: Path) -> dict[str, int]:
    _, *tables = iter_hdus(path.read_bytes())
    return {hdu.header.text("EXTNAME"): hdu.header.count("NAXIS2") for hdu in tables}
