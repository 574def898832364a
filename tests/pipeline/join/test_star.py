"""The join on simulated years, against their truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.contenders import Sample
from benchmarks.years import Curve, correct, recovery, seam
from pdc_dask.datamodels.flags import Note
from pdc_dask.pipeline.join import join_star, measure_drifts, reference_rows
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.instrument import YEAR
from pdc_dask.simulation.slow_variables import SLOW_VARIABLES, SlowVariable
from pdc_dask.simulation.years import simulate_years

STARS = 36
KINDS = list(SLOW_VARIABLES)
MIRA, YEARLY = KINDS.index("50% at 300 d"), len(KINDS)
STEADY = range(YEARLY + 1, STARS)
SLOW_NOTES = Note.SLOW_VARIABILITY | Note.SLOW_DOUBT


class Yearly(SlowVariable):
    def light(self, elapsed, rng):
        return self.amplitude * np.sin(2 * np.pi * elapsed / self.days)


def corrected(channels, method="multiscale"):
    return [correct(Sample(one.key, one.grid, one.stars), method) for one in channels]


@cache
def years():
    variables = [*SLOW_VARIABLES.values(), Yearly("wave", 0.1, YEAR)]
    channels = list(simulate_years(STARS, 5, variables=variables))
    return channels, corrected(channels)


@cache
def drifts_of(unit):
    rows = reference_rows(unit.solution)
    return measure_drifts(replace(unit, rows=rows, corrected=unit.corrected.take(rows)))


def join(units, row, references=True):
    drifts = {unit.key.name: drifts_of(unit) for unit in units}
    if not references:
        drifts = {name: own.take(slice(0)) for name, own in drifts.items()}
    return join_star(int(units[0].solution.summary.target[row]), units, drifts)


@cache
def whole(row):
    return join(years()[1], row)


def against_truth(star, channels, row):
    truth = np.log(np.concatenate([one.truth.clean[row] for one in channels]).astype(float))
    curve = Curve(star.time, np.log(star.flux.astype(float)), star.slow_err / star.flux)
    return recovery("", curve, 0 * truth, truth)


def with_notes(unit, row, note):
    notes = unit.solution.summary.notes.copy()
    notes[row] |= note
    summary = replace(unit.solution.summary, notes=notes)
    return replace(unit, solution=replace(unit.solution, summary=summary))


@pytest.mark.parametrize("kind", KINDS)
def test_a_slow_signal_is_kept(kind):
    row = KINDS.index(kind)
    margin = 0.03 if row == MIRA else 0.15
    assert against_truth(whole(row), years()[0], row).kept == pytest.approx(1, abs=margin)
    assert whole(row).notes & SLOW_NOTES == Note.SLOW_VARIABILITY or kind == "0.5% at 60 d"


def test_the_slow_error_covers_the_truth_without_being_idle():
    covered = [against_truth(whole(row), years()[0], row).covered for row in range(len(KINDS))]
    assert np.mean(covered) > 0.88
    assert np.nanmedian(whole(KINDS.index("5% at 200 d")).slow_err) < 0.008


def test_nothing_is_invented():
    for row in STEADY:
        truth = np.concatenate([one.truth.clean[row] for one in years()[0]])
        assert not whole(row).notes & Note.SLOW_VARIABILITY
        assert np.nanstd(whole(row).flux - truth) < 3e-4 + 0.25 * np.nanstd(truth)


def test_quarters_meet_without_a_seam():
    starts = [np.nanmin(one.stars.time) - 0.01 for one in years()[0][1:]]
    seams = [seam(Curve(whole(row).time, np.log(whole(row).flux)), starts) for row in STEADY]
    assert np.median(seams) < 1.25


def test_only_a_yearly_signal_is_noted_as_such():
    noted = [row for row in range(STARS) if whole(row).notes & Note.NEAR_YEARLY]
    assert noted == [YEARLY]


def test_fast_changes_and_their_errors_are_those_of_the_units():
    star, unit = whole(STEADY[0]), years()[1][4]
    flux, error = unit.corrected.flux[STEADY[0]], unit.corrected.flux_err[STEADY[0]]
    own, median = star.unit_index == 4, np.nanmedian(flux)
    change = np.diff(flux) / median
    assert np.nanstd(np.diff(star.flux[own]) - change) < 0.02 * np.nanstd(change)
    np.testing.assert_allclose(star.flux_err[own], error / median, rtol=0.02)
    assert np.nanmedian(star.flux) == pytest.approx(1)


def test_a_crowded_mira_has_its_true_amplitude_and_noise():
    channels = []
    for one in years()[0]:
        flux, crowding = one.stars.flux.copy(), one.stars.crowding.copy()
        # A neighbour as bright as all that the aperture held.
        flux[MIRA] += flux[MIRA] / (1 + crowding[MIRA] * (one.truth.clean[MIRA] - 1))
        crowding[MIRA] /= 2
        stars = replace(one.stars, flux=flux, crowding=crowding)
        channels.append(replace(one, stars=stars))
    star = join(corrected(channels[1:11]), MIRA)
    assert against_truth(star, channels[1:11], MIRA).kept == pytest.approx(1, abs=0.06)
    truth = np.concatenate([one.truth.clean[MIRA] for one in channels[1:11]])
    for phase in (truth < 0.8, truth > 1.25):
        steps = (np.diff(flux / np.nanmedian(flux))[phase[1:]] for flux in (star.flux, truth))
        ours, true = (np.nanmedian(np.abs(step)) for step in steps)
        assert ours == pytest.approx(true, rel=0.1)


def test_a_failed_module_ties_a_mira_but_not_a_quiet_star():
    channels, units = ([one for one in all_of if one.key.period % 4] for all_of in years())
    mira, quiet = join(units, MIRA), join(units, STEADY[0])
    assert against_truth(mira, channels, MIRA).kept == pytest.approx(1, abs=0.05)
    assert not mira.notes & Note.UNTIED_LEVEL
    assert not mira.segment.any()
    assert quiet.notes & Note.UNTIED_LEVEL
    assert np.unique(quiet.segment).tolist() == [0, 1, 2, 3, 4]
    for segment in range(5):
        assert np.nanmedian(quiet.flux[quiet.segment == segment]) == pytest.approx(1)


@pytest.mark.parametrize("count", [1, 2])
def test_few_quarters_keep_a_slow_signal_or_say_that_they_cannot_tell(count):
    channels, units = (all_of[5 : 5 + count] for all_of in years())
    for row in range(len(KINDS) - 1):  # the outburst is in other quarters
        star = join(units, row)
        assert against_truth(star, channels, row).kept > 0.5 or star.notes & Note.SLOW_DOUBT


def test_without_references_a_mira_is_kept_and_a_quiet_star_left_flat():
    channels, units = years()
    mira = join(units, MIRA, references=False)
    assert against_truth(mira, channels, MIRA).kept == pytest.approx(1, abs=0.1)
    quiet = join(units, STEADY[0], references=False)
    assert not quiet.notes & Note.SLOW_VARIABILITY
    assert np.nanstd(quiet.flux - whole(STEADY[0]).flux) < 1e-3


def test_map_gives_back_the_mira_that_it_flattened():
    channels = years()[0][1:9]
    star = join(corrected(channels, "map"), MIRA)
    assert against_truth(star, channels, MIRA).kept == pytest.approx(1, abs=0.1)


def test_a_unit_that_did_not_cotrend_the_star_is_left_out():
    units, row = years()[1][:5], STEADY[0]
    star = join([with_notes(units[0], row, Note.NOISE_CHECK_FAILED), *units[1:]], row)
    assert star.units == tuple(unit.key.name for unit in units[1:])
    assert star.notes & (Note.UNITS_LEFT_OUT | Note.NOISE_CHECK_FAILED) == Note.UNITS_LEFT_OUT


def test_a_star_with_no_logarithm_is_stitched_and_says_so():
    row = STEADY[0]
    star = join([with_notes(unit, row, Note.ADDITIVE_TREND) for unit in years()[1][:3]], row)
    assert star.notes & Note.SLOW_DOUBT
    assert star.notes & Note.UNTIED_LEVEL
    np.testing.assert_array_equal(star.segment, star.unit_index)


def test_the_order_of_units_and_the_other_stars_of_the_block_change_nothing():
    units, rows = years()[1], np.array([MIRA])
    alone = [replace(unit, rows=rows, corrected=unit.corrected.take(rows)) for unit in units]
    drifts = {unit.key.name: drifts_of(unit) for unit in units}
    star = join_star(whole(MIRA).target, alone[::-1], drifts)
    np.testing.assert_allclose(star.flux, whole(MIRA).flux, rtol=1e-6)


def test_tess_sectors_are_tied_in_a_row_but_not_across_a_year():
    channels = []
    for sector in (1, 2, 3, 28):
        one = simulate_channel(20, mission="tess", period=sector)
        slow = np.exp(0.05 * np.sin(2 * np.pi * one.stars.time[0] / 70)).astype(np.float32)
        flux, clean = one.stars.flux.copy(), one.truth.clean.copy()
        flux[0] *= 1 + one.stars.crowding[0] * (slow - 1)
        clean[0] *= slow
        stars, truth = replace(one.stars, flux=flux), replace(one.truth, clean=clean)
        channels.append(replace(one, stars=stars, truth=truth))
    units = corrected(channels)
    variable, quiet = join(units[:3], 0), join(units, 1)
    assert against_truth(variable, channels[:3], 0).kept == pytest.approx(1, abs=0.15)
    assert not variable.notes & Note.UNTIED_LEVEL
    assert quiet.notes & (Note.UNTIED_LEVEL | Note.SLOW_VARIABILITY) == Note.UNTIED_LEVEL
    np.testing.assert_array_equal(quiet.segment, quiet.unit_index == 3)


@pytest.mark.parametrize("references", [True, False])
def test_a_quarter_that_came_normalised_has_no_level(references):
    channels, units = (list(all_of[1:11]) for all_of in years())
    raw = channels[4].stars
    level = np.nanmedian(raw.flux, axis=1, keepdims=True)
    relative = replace(raw, flux=raw.flux / level, flux_err=raw.flux_err / level)
    (units[4],) = corrected([replace(channels[4], stars=relative)])
    mira, quiet = (join(units, row, references) for row in (MIRA, STEADY[0]))
    assert against_truth(mira, channels, MIRA).kept == pytest.approx(1, abs=0.1)
    assert np.nanstd(quiet.flux) < 1.2 * np.nanstd(whole(STEADY[0]).flux) + 1e-4
