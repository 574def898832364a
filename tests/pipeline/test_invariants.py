from dataclasses import fields, is_dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.missions import KEPLER
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import correct_unit
from pdc_dask.settings.convert import build_settings
from tests.pipeline.channels import corrected, simulated

METHODS = st.sampled_from(["multiscale", "map", "ls"]).map("cotrend.method={}".format)
QUICK = settings(max_examples=6)


def channel_of(seed):
    return simulated(24, seed, days=20, step_share=0.2)


@QUICK
@given(st.integers(0, 3), METHODS, st.integers(1, 23))
def test_the_block_size_changes_nothing(seed, method, block):
    whole, parts = (corrected(channel_of(seed), method, block=size) for size in (24, block))
    np.testing.assert_array_equal(parts.series.flags, whole.series.flags)
    for name in ("flux", "flux_err", "filled_flux"):
        np.testing.assert_allclose(
            getattr(parts.series, name), getattr(whole.series, name), rtol=1e-5
        )
    np.testing.assert_allclose(
        parts.solution.goodness.goodness, whole.solution.goodness.goodness, atol=1e-3
    )


@QUICK
@given(st.integers(0, 3), METHODS, st.permutations(range(24)))
def test_the_order_of_stars_changes_nothing(seed, method, order):
    channel = channel_of(seed)
    shuffled = corrected(channel, method, stars=channel.stars.take(np.array(order)), block=10)
    np.testing.assert_allclose(
        shuffled.series.flux, corrected(channel, method).series.flux[order], rtol=1e-5
    )


@QUICK
@given(st.integers(0, 3), METHODS, st.floats(1e-3, 1e3))
def test_the_flux_scale_only_scales_the_result(seed, method, scale):
    channel, scale = channel_of(seed), np.float32(scale)
    stars = channel.stars
    scaled = corrected(channel, method, flux=stars.flux * scale, flux_err=stars.flux_err * scale)
    np.testing.assert_allclose(
        scaled.series.flux / scale, corrected(channel, method).series.flux, rtol=2e-5
    )


@pytest.mark.parametrize("method", ["multiscale", "map", "ls"])
def test_the_stored_parts_add_up_to_the_corrected_flux(method):
    result = corrected(
        simulated(24, 0, days=20, step_share=0.2, tweak=True), f"cotrend.method={method}"
    )
    series, summary, gaps = result.series, result.summary, result.series.flags & Flag.GAP != 0
    assert summary.steps_corrected.any()
    cotrended = np.where(gaps, np.nan, series.raw_flux - series.step_correction - series.trend)
    neighbours = (1 - summary.crowding) * np.nanmedian(cotrended, axis=1)
    expected = (cotrended - neighbours[:, None]) / summary.flux_fraction[:, None]
    np.testing.assert_allclose(series.flux, expected, rtol=2e-6)
    assert np.isfinite(series.filled_flux).all()
    untouched = series.flags & (Flag.GAP | Flag.OUTLIER) == 0
    np.testing.assert_array_equal(series.filled_flux[untouched], series.flux[untouched])


def test_the_flags_of_nasas_correction_are_never_read():
    channel = channel_of(0)
    marked = channel.stars.quality | np.int32(1024 | 2048) * (channel.grid.cadence % 5 == 0)
    every_bit = f"input.gap_bits={2**31 - 1}"
    ours = corrected(channel, every_bit, quality=marked.astype(np.int32))
    np.testing.assert_array_equal(ours.series.flux, corrected(channel, every_bit).series.flux)


@pytest.mark.parametrize("harmonics", [False, True])
@pytest.mark.parametrize("method", ["multiscale", "map", "ls", "solo"])
def test_no_stage_changes_its_inputs(method, harmonics):
    """A task may run twice, and other tasks read the same inputs."""
    channel = simulated(24, 0, days=20, step_share=0.2)
    chosen = build_settings({"harmonics": {"enabled": harmonics}}, method=method)
    changed = []

    def call(stage, *arguments):
        before = [array.copy() for array in arrays_in(arguments)]
        result = stage(*arguments)
        pairs = zip(before, arrays_in(arguments), strict=True)
        changed.extend(stage.__name__ for old, new in pairs if old.tobytes() != new.tobytes())
        return result

    blocks = [channel.stars.take(rows) for rows in (slice(10), slice(10, None))]
    correct_unit(blocks, UnitSpec("the unit", KEPLER, channel.grid, chosen), call=call)
    assert changed == []


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        yield from arrays_in([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from arrays_in(item)
