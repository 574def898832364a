"""Every setting has its effect, or earns a warning."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.pipeline.checks import check_settings
from pdc_dask.pipeline.prepare import prepare
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.settings.convert import build_settings
from tests.pipeline.channels import corrected, simulated, with_signal

LONG, SHORT = UnitKey("kepler", 9, 10, 32, 1765), UnitKey("kepler", 9, 10, 32, 59)


@pytest.mark.parametrize("mission", MISSIONS.values(), ids=MISSIONS)
def test_each_gap_bit_makes_a_gap_or_is_named(mission):
    channel = simulated(40, 10, days=20)
    star = channel.stars.take([0])
    at = np.flatnonzero(np.isfinite(star.flux[0]))[:32]
    star.quality[0, at] = (1 << np.arange(32)).astype(np.int32)
    for bit in range(32):
        settings = build_settings(assignments=[f"input.gap_bits={1 << bit}"])
        spec = UnitSpec("the unit", mission, channel.grid, settings)
        if mission.pdc_bits >> bit & 1:
            with pytest.warns(UserWarning, match=f"includes {1 << bit},"):
                check_settings(settings, [replace(LONG, mission=mission.name.lower())])
        else:
            assert np.flatnonzero(prepare(star, spec, None).flags[0, at] & Flag.GAP) == [bit]
    with pytest.raises(InputError, match="gap_bits"):
        build_settings(assignments=[f"input.gap_bits={1 << 32}"])


@pytest.mark.parametrize(
    ("assignments", "key", "models", "idle"),
    [
        ("map.vectors=4", LONG, [], True),
        ("map.vectors=4 cotrend.method=map", LONG, [], False),
        ("map.vectors=4", LONG, ["map"], True),
        ("map.vectors=4 cotrend.method=map", LONG, ["cbv"], False),
        ("map.prior_gain=2", LONG, ["map"], False),
        ("map.prior_gain=2 cotrend.method=map", LONG, ["cbv"], True),
        ("cotrend.method=ls", LONG, ["multiscale"], True),
        ("ensemble.max_stars=50", LONG, ["multiscale"], True),
        ("ls.motion_order=1", LONG, [], True),
        ("ls.motion_order=1", SHORT, [], False),
        ("harmonics.max_count=3", LONG, [], True),
        ("harmonics.max_count=3 cotrend.method=ls", LONG, [], False),
        ("cleaning.iterations=2", LONG, [], True),
        ("cleaning.iterations=2 harmonics.enabled=true", LONG, [], False),
        ("steps.margin=2 steps.enabled=false", LONG, [], True),
        ("outliers.threshold=4 outliers.enabled=false", LONG, [], True),
    ],
)
def test_a_changed_setting_that_nothing_reads_is_named(assignments, key, models, idle):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_settings(build_settings(assignments=assignments.split()), [key], models)
    named = [str(warning.message).split()[2] for warning in caught]
    assert named == [assignments.partition("=")[0]] * idle


def test_ls_sets_aside_as_many_harmonics_as_the_user_allows():
    channel = simulated(40, 10, days=20)
    time = np.nan_to_num(channel.stars.time[0])
    flux = with_signal(channel, [0], 0.01 * (np.sin(3 * time) + np.sin(7.3 * time)))
    star = {"stars": channel.stars.take([0]), "flux": flux[:1]}
    usual, one = (
        corrected(channel, "cotrend.method=ls", f"harmonics.max_count={count}", **star).series.trend
        for count in (25, 1)
    )
    assert not np.allclose(usual, one, rtol=0.01)
