"""Short cadence, CBV files, TESS, one star applied, and how slow a signal survives.

    python -m benchmarks.extensions [DATA]

DATA holds the archive files that the tests use; without it only the simulated figures are printed.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import pdc_dask
from benchmarks import scores
from benchmarks.accuracy import print_table
from benchmarks.contenders import Sample, correct_sample, read_samples
from benchmarks.scores import Figures
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel

LEFT_OUT = 20
PERIODS = (10, 20, 30, 45, 60, 90)


def against_nasa(run: Path, name: str, sample: Sample, hours: float) -> Figures:
    """Medians over stars of ours over NASA's: the scatter of `hours`-long means; white noise."""
    assert sample.archive is not None
    nasa, days = scores.relative(sample.without_gaps(sample.archive)), sample.grid.cadence_days
    ours = scores.relative(
        np.where(np.isfinite(nasa), pdc_dask.open_run(run).unit(name).flux, np.nan)
    )
    scatter = scores.transit_noise(ours, days, hours) / scores.transit_noise(nasa, days, hours)
    white = scores.white_noise(ours) / scores.white_noise(nasa)
    return {"hours": hours, "scatter": np.median(scatter), "white noise": np.median(white)}


def real_figures(data: Path, scratch: Path) -> Iterator[tuple[str, Figures]]:
    short, with_model, alone = data / "short_cadence", scratch / "with_model", scratch / "alone"
    pdc_dask.run([data / "kepler/q17_ch32", short], with_model, pool="module")
    pdc_dask.run(list(short.glob("*_slc.fits")), alone)
    months = [sample for sample in read_samples(short) if sample.key.is_short_cadence]
    for month, sample in enumerate(months, 1):
        pooled = replace(sample.key, channel=0).name
        yield f"short {month}", against_nasa(with_model, pooled, sample, 6.5)
        yield f"short {month}, alone", against_nasa(alone, sample.key.name, sample, 6.5)

    (sample,) = read_samples(data / "kepler/q00_ch32")
    pdc_dask.apply(data / "cbv", data / "kepler/q00_ch32", scratch / "cbv")
    yield "CBV file", against_nasa(scratch / "cbv", sample.key.name, sample, 6.5)
    (sample,) = read_samples(data / "tess")
    pdc_dask.run(data / "tess", scratch / "tess")
    yield "TESS", against_nasa(scratch / "tess", sample.key.name, sample, 1)


def left_out_and_applied(stars: int, days: float, scratch: Path) -> Figures:
    """How far applied stars come out from their result inside the run, in their white noise."""
    channel = simulate_channel(stars, days=days)
    files = write_channel(channel, scratch / "sim")
    pdc_dask.run(files, scratch / "all")
    pdc_dask.run(files[LEFT_OUT:], scratch / "rest")
    pdc_dask.apply(scratch / "rest", files[:LEFT_OUT], scratch / "applied")
    inside, applied = (
        scores.relative(pdc_dask.open_run(scratch / run).unit().flux[:LEFT_OUT].values)
        for run in ("all", "applied")
    )
    apart = np.nanstd(inside - applied, axis=1) / channel.truth.noise[:LEFT_OUT]
    return {"median": np.median(apart), "90th percentile": np.percentile(apart, 90)}


def kept_by_period(stars: int, days: float, method: str) -> Figures:
    """The median share of a 2 ppt sinusoid that survives in a quiet star."""
    channel, random = simulate_channel(stars, days=days), np.random.default_rng(0)
    sample = Sample(channel.key, channel.grid, channel.stars)
    rows = np.flatnonzero(channel.truth.kinds == "quiet")[::4]
    periods = np.resize(PERIODS, len(rows))
    time = np.arange(channel.grid.length) * channel.grid.cadence_days
    signals = 2e-3 * np.sin(2 * np.pi * (time / periods[:, None] + random.random((len(rows), 1))))
    flux = sample.stars.flux.copy()
    flux[rows] *= 1 + signals * sample.crowding[rows, None]
    injected, plain = (
        scores.relative(correct_sample(one, method)[0].flux[rows])
        for one in (replace(sample, stars=replace(sample.stars, flux=flux)), sample)
    )
    kept = np.array(list(map(scores.kept_share, signals, injected - plain)))
    return {f"{period} d": np.median(kept[periods == period]) for period in np.unique(periods)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--stars", type=int, default=1000)
    parser.add_argument("--days", type=float, default=90)
    options = parser.parse_args(arguments)
    with tempfile.TemporaryDirectory() as scratch:
        if options.data:
            print_table("Real, ours over NASA's", dict(real_figures(options.data, Path(scratch))))
        apart = left_out_and_applied(options.stars, options.days, Path(scratch))
    print_table(f"Simulated: {LEFT_OUT} stars left out and applied", {"distance": apart})
    kept = {m: kept_by_period(options.stars, options.days, m) for m in ("multiscale", "map")}
    print_table(f"Simulated: share of a sinusoid kept in {options.days:g} days", kept)


if __name__ == "__main__":
    main()
