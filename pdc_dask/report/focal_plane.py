"""Where each channel lies, and the maps that the report's first page draws from that."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

from matplotlib import colormaps
from matplotlib.colors import to_hex

from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.focal_plane import channel_of

# Column and row in a module or camera. Outputs and CCDs are numbered anticlockwise.
CORNERS = ((0, 1), (1, 1), (1, 0), (0, 0))
# The corner of each Kepler module's first output, with modules 2 to 4 at the top.
KEPLER_FIRST_CORNER = {
    **dict.fromkeys((2, 3, 4, 7, 8), 0),
    **dict.fromkeys((6, 11, 12, 13, 16, 17), 1),
    **dict.fromkeys((18, 19, 22, 23, 24), 2),
    **dict.fromkeys((9, 10, 14, 15, 20), 3),
}
TESS_FIRST_CORNER = {1: 2, 2: 2, 3: 0, 4: 0}
CELL, PITCH = 24, 52  # pixels: a channel, and from one module to the next
LOWEST_GOODNESS = 0.5  # of the colour scale


@dataclass(frozen=True)
class Tile:
    """A unit as the first page shows it."""

    key: UnitKey
    state: str  # "done", "failed" or "pending"
    goodness: float | None = None
    has_page: bool = False

    @property
    def colour(self) -> str | None:
        return None if self.goodness is None else goodness_colour(self.goodness)


@dataclass(frozen=True)
class Cell:
    """A channel, or a pooled module, in pixels; without a tile it is not in the run."""

    x: int
    y: int
    size: int
    label: str
    tile: Tile | None = None


@dataclass(frozen=True)
class Plane:
    """The focal plane in one period and cadence."""

    title: str
    width: int
    height: int
    cells: list[Cell]


def goodness_colour(goodness: float) -> str:
    """Dark for poor, bright for good."""
    share = (goodness - LOWEST_GOODNESS) / (1 - LOWEST_GOODNESS)
    return to_hex(colormaps["viridis"](float(share)))


def draw_planes(tiles: Iterable[Tile]) -> list[Plane]:
    """One map for each period and cadence; the months or halves of a channel get one each."""
    maps: dict[tuple[str, int, int, int], dict[tuple[int, int], Tile]] = defaultdict(dict)
    placed = (tile for tile in tiles if tile.key.module)  # some files name no channel
    for tile in sorted(placed, key=lambda tile: tile.key.part):
        key, part = tile.key, 0
        while (key.module, key.channel) in maps[
            key.mission, key.period, -key.cadence_seconds, part
        ]:
            part += 1
        maps[key.mission, key.period, -key.cadence_seconds, part][key.module, key.channel] = tile
    return [_plane(maps[period], part=period[-1]) for period in sorted(maps)]


def describe_period(key: UnitKey) -> str:
    """Such as "Kepler quarter 9"."""
    mission = MISSIONS[key.mission]
    title = f"{mission.name} {mission.period_keyword.lower()} {key.period}"
    if key.mission == "tess":
        return f"{title}, {key.cadence_seconds} s"
    return f"{title}, short cadence" if key.is_short_cadence else title


def _plane(tiles: dict[tuple[int, int], Tile], part: int) -> Plane:
    key = next(iter(tiles.values())).key
    tess = key.mission == "tess"
    first_corner = TESS_FIRST_CORNER if tess else KEPLER_FIRST_CORNER
    cells = []
    for module, output in product(sorted(first_corner), range(4)):
        row, column = divmod(module - 1, 5)
        x, y = column * PITCH, row * PITCH
        if pooled := tiles.get((module, 0)):
            if output == 0:
                cells.append(Cell(x, y, 2 * CELL, f"{'cam' if tess else 'mod'} {module}", pooled))
            continue
        right, down = CORNERS[(first_corner[module] + output) % 4]
        channel = channel_of(key.mission, module, output + 1)
        label = f"{module}.{output + 1}" if tess else str(channel)
        tile = tiles.get((module, channel))
        cells.append(Cell(x + right * CELL, y + down * CELL, CELL, label, tile))
    title = describe_period(key) + (f", part {part + 1}" if part else "")
    return Plane(title, (4 if tess else 5) * PITCH, (1 if tess else 5) * PITCH, cells)
