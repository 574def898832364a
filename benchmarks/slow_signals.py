"""How large slow signals survive within one unit: `python -m benchmarks.slow_signals FOLDER ...`.

Each folder holds archive files. One star in four gets a signal, multiplied into its own share of
the raw flux, and the result is compared with that of the untouched unit.

| Figure | Meaning |
|---|---|
| kept KIND | the median share of the signal that survives |
| silently lost | the share of injected stars that keep under half of it and get no new note |
| within 2 trend_err | the share of injected, cotrended cadences whose error that covers |
| real stars noted | the share of untouched stars with SLOW_VARIABILITY or SLOW_DOUBT |
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.accuracy import print_table
from benchmarks.contenders import Sample, correct_sample, read_samples
from benchmarks.scores import Figures
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, Note
from pdc_dask.datamodels.results import Corrected, Summary
from pdc_dask.settings import METHODS

KINDS = ("mira", "supernova", "semiregular")
SLOW_NOTES = Note.SLOW_VARIABILITY | Note.SLOW_DOUBT
EVERY = 4


@dataclass(frozen=True)
class Recovery:
    """What became of one injected signal."""

    kind: str
    kept: float
    noted: bool
    covered: float


def draw(rng: np.random.Generator, kind: str, days: Array) -> Array:
    """A change of 30% or more in log flux. A Mira's period is three spans, a semiregular's one."""
    if kind == "supernova":
        since = np.maximum(days - rng.uniform(0.2, 0.6) * days[-1], 0) / rng.uniform(12, 20)
        return np.log1p(rng.uniform(0.5, 1.5) * since**2 * np.exp(2 - 2 * since))
    cycles = days / days[-1] / (3 if kind == "mira" else 1) / rng.uniform(0.9, 1.1)
    noise = gaussian_filter1d(rng.normal(size=(2, 400)), 10, mode="wrap")
    drift, swell = (np.interp(20 * cycles, np.arange(400), row / row.std()) for row in noise)
    wave = (1 + 0.15 * swell) * np.sin(2 * np.pi * (cycles + rng.random()) + 0.5 * drift)
    return (wave - wave.mean()) / np.ptp(wave) * rng.uniform(0.3, 0.8)


def inject(
    sample: Sample, seed: int, scale: float = 1
) -> tuple[Sample, dict[int, tuple[str, Array]]]:
    """The changed sample, and the kind and signal of each changed row."""
    rng, flux = np.random.default_rng(seed), sample.stars.flux.copy()
    days, signals = np.arange(sample.grid.length) * sample.grid.cadence_days, {}
    for turn, row in enumerate(rng.permutation(len(flux))[::EVERY].tolist()):
        kind = KINDS[(turn + seed) % len(KINDS)]
        signals[row] = kind, scale * draw(rng, kind, days)
        flux[row] *= 1 + sample.crowding[row] * np.expm1(signals[row][1])
    return replace(sample, stars=replace(sample.stars, flux=flux)), signals


def recoveries(
    signals: dict[int, tuple[str, Array]],
    changed: tuple[Corrected, Summary],
    plain: tuple[Corrected, Summary],
) -> Iterator[Recovery]:
    (series, summary), (before, before_summary) = changed, plain
    for row, (kind, signal) in signals.items():
        seen = (series.flux[row] > 0) & (before.flux[row] > 0)
        change = np.log(series.flux[row, seen] / before.flux[row, seen])
        # Errors are judged before the crowding correction, in the units of `trend_err`.
        cotrended, reference = (
            (one.raw_flux - one.step_correction - one.trend)[row, seen] for one in (series, before)
        )
        truth = reference * series.raw_flux[row, seen] / before.raw_flux[row, seen]
        miss = cotrended - truth * cotrended.mean() / truth.mean()
        covered = np.abs(miss) <= 2 * series.trend_err[row, seen]
        noted = summary.notes[row] & ~before_summary.notes[row] != 0
        share = np.nan if summary.notes[row] & NOT_COTRENDED else covered.mean()
        yield Recovery(kind, np.polyfit(signal[seen], change, 1)[0], noted, share)


def score(
    samples: Sequence[Sample], method: str, seeds: Sequence[int], scale: float = 1
) -> Figures:
    """The figures of one method, pooled over units and seeds."""
    found: list[Recovery] = []
    noted = []
    for sample in samples:
        plain = correct_sample(sample, method)
        noted.extend(plain[1].notes & SLOW_NOTES != 0)
        for seed in seeds:
            changed, signals = inject(sample, seed, scale)
            found.extend(recoveries(signals, correct_sample(changed, method), plain))
    kept = {f"kept {k}": np.median([one.kept for one in found if one.kind == k]) for k in KINDS}
    figures = kept | {
        "silently lost": np.mean([one.kept < 0.5 and not one.noted for one in found]),
        "within 2 trend_err": np.nanmean([one.covered for one in found]),
        "real stars noted": np.mean(noted),
    }
    return {name: float(value) for name, value in figures.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--methods", nargs="+", choices=METHODS, default=["multiscale", "map", "ls"]
    )
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--scale", type=float, default=1, help="multiplies every signal")
    options = parser.parse_args(arguments)
    samples = [sample for folder in options.folders for sample in read_samples(folder)]
    table = {m: score(samples, m, options.seeds, options.scale) for m in options.methods}
    print_table("Injected into " + ", ".join(sample.key.name for sample in samples), table)


if __name__ == "__main__":
    main()
