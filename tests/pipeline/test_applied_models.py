"""One star, and short cadence, corrected by a finished solution."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scores import kept_share, relative
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.datamodels.stars import Grid
from tests.pipeline.channels import corrected, errors, simulated, with_signal

BOTH = pytest.mark.parametrize("method", ["cotrend.method=multiscale", "cotrend.method=map"])


def cut(channel, start, stop, shift=0):
    """The same stars on some of their cadences, numbered `shift` higher."""
    names = ("time", "time_correction", "flux", "flux_err", "quality", "motion")
    stars = replace(channel.stars, **{n: getattr(channel.stars, n)[..., start:stop] for n in names})
    grid = Grid(channel.grid.first + start + shift, stop - start, channel.grid.cadence_days)
    return replace(channel, stars=stars, grid=grid)


@BOTH
def test_a_star_left_out_and_applied_comes_out_as_it_did_inside(method):
    channel = simulated(400, 11, days=40)
    model = corrected(channel, method, stars=channel.stars.take(slice(20, None))).model()
    applied = corrected(channel, stars=channel.stars.take(slice(20)), model=model)
    apart = np.nanstd(applied.relative - corrected(channel, method).relative[:20], axis=1)
    assert np.median(apart / channel.truth.noise[:20]) < 0.2
    assert applied.solution.cbvs.method == model.cbvs.method


@BOTH
def test_a_model_is_joined_on_cadence_number_and_never_extrapolated(method):
    channel = simulated(40, 12, days=30)
    model = corrected(cut(channel, 0, 1100), method).model()
    later = cut(channel, 200, 1400)
    result = corrected(later, model=model)
    assert np.isnan(result.series.flux[:, 900:]).all()
    assert (result.summary.notes & Note.PARTLY_COVERED).all()
    assert (result.series.flags[:, 900:] & Flag.NO_BASIS).mean() > 0.8 * Flag.NO_BASIS
    truth = replace(channel.truth, clean=channel.truth.clean[:, 200:1400])
    assert np.median(errors(result, truth)[truth.kinds == "quiet"]) < 0.4


def test_no_overlap_and_shifted_cadence_numbers_are_errors():
    channel = simulated(40, 12, days=30)
    model = corrected(cut(channel, 0, 700)).model()
    with pytest.raises(InputError, match="shares no cadence with the model"):
        corrected(cut(channel, 800, 1400), model=model)
    with pytest.raises(InputError, match="days apart"):
        corrected(cut(channel, 0, 700, shift=3), model=model)


def both_cadences(**options):
    long = simulated(30, 13, days=12, step_share=0.3, **options)
    return long, simulated(30, 13, days=12, step_share=0.3, short_cadence=True, **options)


@BOTH
def test_short_cadence_takes_its_trend_and_steps_from_long_cadence(method):
    long, short = both_cadences()
    solved = corrected(long, method)
    truth = short.truth
    rows = np.flatnonzero(
        (solved.summary.steps_corrected == 1) & (truth.step_depth > 2 * truth.noise)
    )[:2]
    result = corrected(short, stars=short.stars.take(rows), model=solved.model())
    assert len(rows) > 0
    assert not result.summary.notes.any()
    found = np.argmax(result.series.flags & Flag.STEP, axis=1)
    np.testing.assert_allclose(found, truth.step_at[rows], atol=2)
    assert errors(result, truth.take(rows)).max() < 0.4


@BOTH
def test_a_bright_short_cadence_star_keeps_what_it_put_into_the_basis(method):
    long, short = both_cadences()
    row = np.argmin(np.where(long.truth.kinds == "quiet", long.truth.noise, np.inf))

    def wave(channel):
        return long.truth.noise[row] / 2 * np.sin(20 * np.nan_to_num(channel.stars.time[row]))

    def star(strength):
        model = corrected(long, method, flux=with_signal(long, row, strength * wave(long))).model()
        stars = replace(short.stars, flux=with_signal(short, row, strength * wave(short)))
        return corrected(short, stars=stars.take(slice(row, row + 1)), model=model).relative[0]

    change = (star(1) - star(0)) * short.stars.crowding[row]
    assert kept_share(wave(short), change) == pytest.approx(1, abs=0.05)


def test_short_cadence_fallbacks_are_recorded():
    long, short = both_cadences()
    row = np.flatnonzero((short.truth.kinds == "quiet") & (short.truth.step_at < 0))[0]
    one, truth = short.stars.take(slice(row, row + 1)), short.truth.take(slice(row, row + 1))
    alone = corrected(short, stars=one)
    assert alone.solution.cbvs.method == "solo"
    assert alone.summary.notes[0] & Note.NO_LONG_CADENCE
    others = corrected(long, stars=long.stars.take(np.arange(30) != row))
    with_model = corrected(short, stars=one, model=others.model())
    assert with_model.summary.notes[0] == Note.NOT_IN_LONG_CADENCE
    raw_error = np.nanstd(relative(one.flux) - relative(truth.clean)) / truth.noise[0]
    assert errors(with_model, truth)[0] < min(0.2, raw_error / 2)


def sawtooth(channel):
    return 0.8 * (np.nan_to_num(channel.stars.time[0]) / 0.57 % 1 - 0.5)


def kept_by_model(channel, rows, model, signal):
    """The share of a signal that survives in each of these stars."""
    plain, changed = (
        corrected(channel, stars=replace(channel.stars, flux=flux).take(rows), model=model)
        for flux in (channel.stars.flux, with_signal(channel, rows, signal))
    )
    crowding = channel.stars.crowding[rows, None]
    change = (1 + changed.relative * crowding) / (1 + plain.relative * crowding) - 1
    return [kept_share(signal, row) for row in change]


@BOTH
@pytest.mark.parametrize("strength", [1, 0.003])
@pytest.mark.parametrize("cadences", ["same", "fewer", "short"])
def test_a_model_keeps_a_new_signal_in_a_star_that_it_holds(method, cadences, strength):
    long, short = both_cadences()
    channel = {"same": long, "fewer": cut(long, 30, 540), "short": short}[cadences]
    rows = np.argsort(np.where(long.truth.kinds == "quiet", long.truth.noise, np.inf))[:2]
    model = corrected(long, method).model()
    kept = kept_by_model(channel, rows, model, strength * sawtooth(channel))
    np.testing.assert_allclose(kept, 1, atol=0.02 if strength == 1 else 0.04)


@BOTH
def test_a_barely_changed_star_is_still_left_out_of_the_model(method):
    channel = simulated(40, 12, days=30)
    inside = corrected(channel, method)
    applied = corrected(channel, flux=channel.stars.flux * np.float32(1.5), model=inside.model())
    apart = np.nanstd(applied.relative - inside.relative, axis=1) / channel.truth.noise
    assert np.percentile(apart, 75) < 0.08
