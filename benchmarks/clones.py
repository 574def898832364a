"""Many units for the price of one: copies of a simulated channel under other headers."""

from dataclasses import replace
from pathlib import Path
from unittest import mock

from pdc_dask.formats.fits.cards import card
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel
from pdc_dask.simulation.schedule import OBSERVATORIES

CHANNELS = 84


def simulated_unit(folder: Path, stars: int, days: float) -> Path:
    """The folder of a new unit's files."""
    return write_channel(simulate_channel(stars, days=days), folder)[0].parent


def tess_unit(folder: Path, stars: int, days: float, seconds: int) -> Path:
    """The same for TESS, at any of its cadences."""
    tess = OBSERVATORIES["tess"]
    cadences = round(tess.period_cadences * tess.cadence_days * 86400 / seconds)
    faster = replace(tess, cadence_days=seconds / 86400, period_cadences=cadences)
    with mock.patch.dict(OBSERVATORIES, tess=faster):
        return write_channel(simulate_channel(stars, mission="tess", days=days), folder)[0].parent


def clone_unit(model: Path, folder: Path, count: int) -> list[Path]:
    """A subfolder of `folder` for each copy, which has a quarter and channel of its own."""
    clones = [folder / f"{index:04d}" for index in range(count)]
    for clone in clones:
        clone.mkdir(parents=True)
    for file in model.iterdir():
        content = bytearray(file.read_bytes())
        for index, clone in enumerate(clones):
            quarter, channel = 1 + index // CHANNELS, 1 + index % CHANNELS
            place = {"MODULE": module_of("kepler", channel), "OUTPUT": 1 + (channel - 1) % 4}
            for keyword, value in {"QUARTER": quarter, "CHANNEL": channel, **place}.items():
                start = content.index(f"{keyword:<8}=".encode())
                content[start : start + 80] = card(keyword, value)
            (clone / file.name).write_bytes(content)
    return clones
