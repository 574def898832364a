import numpy as np

from pdc_dask.datamodels.units import UnitKey
from pdc_dask.report.focal_plane import CELL, Tile, draw_planes, goodness_colour


def tile(*key):
    return Tile(UnitKey(*key), "done", 0.9)


def test_a_quarterly_roll_maps_each_output_onto_the_same_output():
    (plane,) = draw_planes([tile("kepler", 9, 10, 32, 1765)])
    assert [cell.label for cell in plane.cells if cell.tile] == ["32"]
    at = {(cell.x, cell.y): int(cell.label) for cell in plane.cells}
    assert sorted(at.values()) == list(range(1, 85))
    far = max(x for x, _ in at)
    rolled = {channel: at[far - y, x] for (x, y), channel in at.items()}
    # A star of real files: on channel 32 in quarter 9, and on channel 4 in quarter 10.
    assert rolled[4] == 32
    central = range(41, 45)
    assert all((a - b) % 4 == 0 for a, b in rolled.items() if a not in central)


def test_files_that_name_no_channel_get_no_map():
    assert draw_planes([tile("tess", 12, 0, 0, 1800)]) == []


def test_periods_months_and_missions_get_their_own_maps():
    planes = draw_planes(
        [
            tile("kepler", 10, 2, 1, 1765),
            tile("kepler", 9, 2, 1, 59, 2000),
            tile("kepler", 9, 2, 1, 59, 1000),
            tile("kepler", 9, 2, 2, 59, 1001),
            tile("kepler", 9, 2, 0, 1765),
            tile("tess", 1, 4, 14, 120),
        ]
    )
    assert {plane.title: [c.label for c in plane.cells if c.tile] for plane in planes} == {
        "Kepler quarter 9": ["mod 2"],
        "Kepler quarter 9, short cadence": ["1", "2"],
        "Kepler quarter 9, short cadence, part 2": ["1"],
        "Kepler quarter 10": ["1"],
        "TESS sector 1, 120 s": ["4.2"],
    }
    assert planes[0].cells[0].size == 2 * CELL


def test_better_is_brighter():
    colours = [goodness_colour(goodness) for goodness in (0.1, 0.5, 0.7, 0.9, 1)]
    assert colours[0] == colours[1]
    assert (np.diff([int(colour[3:5], 16) for colour in colours[1:]]) > 0).all()
