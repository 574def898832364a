"""The light curves of the stand-in archive: simulated, or any folder's."""

import gzip
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from astropy.io import fits

from pdc_dask.formats.focal_plane import module_of
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel

TARGET = 757450
SEASON_CHANNELS = (84, 32, 4, 56)  # the real star's, in quarters 4, 5, 6 and 7


@dataclass(frozen=True)
class Held:
    name: str
    data: bytes
    mission: str
    target: int
    period: int
    channel: int
    ra: float
    dec: float


def read_folder(folder):
    held = []
    for path in sorted(Path(folder).rglob("*lc.fits*")):
        data = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        cards = fits.Header.fromstring(data[: 10 * 2880])
        if "SECTOR" in cards:
            channel = 4 * (cards["CAMERA"] - 1) + cards["CCD"]
            place = "tess", cards["TICID"], cards["SECTOR"], channel
        elif "CAMPAIGN" in cards:
            place = "k2", cards["KEPLERID"], cards["CAMPAIGN"], cards["CHANNEL"]
        else:
            place = "kepler", cards["KEPLERID"], cards["QUARTER"], cards["CHANNEL"]
        name = path.name.removesuffix(".gz")
        held.append(Held(name, data, *place, cards["RA_OBJ"], cards["DEC_OBJ"]))
    return held


def held(channel):
    with tempfile.TemporaryDirectory() as folder:
        write_channel(channel, folder)
        return read_folder(folder)


def kepler_field(stars, quarters, days=None):
    """Simulated stars, numbered from TARGET, that change channel as the spacecraft rolls."""
    files = []
    for quarter in quarters:
        made, channel = simulate_channel(stars, period=quarter, days=days), channel_in(quarter)
        numbered = replace(made.stars, target=made.stars.target - made.stars.target[0] + TARGET)
        key = replace(made.key, channel=channel, module=module_of("kepler", channel))
        files += held(replace(made, stars=numbered, key=key))
    return files


def channel_in(quarter):
    return SEASON_CHANNELS[quarter % 4 if quarter else 1]
