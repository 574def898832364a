"""Periods and cadence numbers from times alone, against what real files state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask.datamodels.missions import TESS
from pdc_dask.formats.inputs.curve_file import parse_curve
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.inputs.sources import read_bytes
from pdc_dask.formats.inputs.timetable import barycentric_correction, number_by_time, periods_of


@pytest.mark.parametrize("pattern", ["tess_alone/*", "k2/*", "years/**/*2015616*"])
def test_times_give_the_period_and_the_numbers_that_the_archive_states(more_data, pattern):
    records = scan([str(path) for path in more_data.glob(pattern)]).records
    assert len(records) > 5
    for record in records:
        curve = parse_curve(read_bytes(record.source))
        time, timed = curve.columns["TIME"], np.isfinite(curve.columns["TIME"])
        assert list(periods_of(time, curve.mission)) == [record.period]
        correction = barycentric_correction(time, *curve.position(), curve.mission)
        if curve.mission is TESS:
            assert_allclose(correction[timed], curve.columns["TIMECORR"][timed], atol=2 / 86400)
        found = number_by_time(time, correction, curve.mission)
        assert found.is_exact
        assert_array_equal(found.cadence[timed], curve.columns["CADENCENO"][timed])


def test_short_cadences_without_a_position_are_not_called_exact():
    steps = np.r_[0:500, 900:1500]
    found = number_by_time(1330 + steps / 720, None, TESS)
    assert not found.is_exact
    assert_array_equal(found.cadence - found.cadence[0], steps)
