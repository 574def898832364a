import numpy as np

from pdc_dask.simulation.instrument import YEAR
from pdc_dask.simulation.slow_variables import SlowVariable
from pdc_dask.simulation.years import simulate_years


def test_trends_repeat_after_a_year_unless_the_aperture_changes():
    first, later = simulate_years(40, quarters=(5, 9))
    assert np.nanmedian(later.stars.time - first.stars.time).round() in (
        np.floor(YEAR),
        np.ceil(YEAR),
    )
    assert first.key.channel == later.key.channel
    same = first.stars.flux_fraction == later.stars.flux_fraction
    change = np.log(later.truth.trend / first.truth.trend).std(axis=1)
    assert 5 < same.sum() < 30
    assert np.median(change[same]) < np.median(change[~same]) / 3


def test_slow_light_runs_on_from_quarter_to_quarter():
    quarters = list(
        simulate_years(2, quarters=range(1, 7), variables=[SlowVariable("wave", 0.5, 300)])
    )
    light = np.concatenate([np.log(one.truth.clean) for one in quarters], axis=1)
    variable, other = (row[np.isfinite(row)] for row in light)
    assert 0.7 < np.ptp(variable) < 1.5
    assert np.abs(np.diff(variable)).max() < 0.06
    assert other.std() < 0.03
