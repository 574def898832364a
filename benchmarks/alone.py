"""Stars corrected one at a time, pooled over their units: the tables of `accuracy --alone`."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import scores
from benchmarks.contenders import CONTENDERS, SFF_WINDOWS, Sample, import_lightkurve
from benchmarks.scores import Figures


def methods_for(mission: str) -> list[str]:
    """SFF is for K2's roll only."""
    return ["solo", "ls", "sff"] if mission == "k2" else ["solo", "ls"]


def single_stars(samples: Sequence[Sample]) -> Iterator[Sample]:
    """Each star that has NASA's flux, as a unit of its own."""
    for sample in samples:
        for row in range(len(sample.stars)):
            if sample.archive is not None and np.isfinite(sample.archive[row]).any():
                rows = slice(row, row + 1)
                yield Sample(sample.key, sample.grid, sample.stars.take(rows), sample.archive[rows])


def score_alone(stars: Sequence[Sample], method: str, seeds: int) -> Figures:
    """Medians over stars of ours over NASA's, of the signals kept, and of the CPU time."""
    correct, found = CONTENDERS[method], defaultdict(list)
    correct(stars[0])  # imports and compiled kernels are not timed
    for number, star in enumerate(stars):
        assert star.archive is not None
        start = time.process_time()
        flux = correct(star).flux
        found["CPU a star, ms"].append(1e3 * (time.process_time() - start))
        nasa, days = star.without_gaps(star.archive), star.grid.cadence_days
        figures = scores.against_archive(flux, nasa, days)
        for name in ("coverage", "transit noise", "white noise"):
            found[name].append(figures[name])
        found["slow scatter"].append(scores.slow_scatter(flux, nasa, days))
        for seed in range(seeds):
            kind, signal = _signal(star, number + seed)
            raw = (star.stars.flux * (1 + signal * star.crowding[:, None])).astype(np.float32)
            injected = correct(replace(star, stars=replace(star.stars, flux=raw))).flux
            found[f"kept {kind}"].append(scores.kept_share(signal, (injected / flux)[0]))
    medians = {name: float(np.nanmedian(values)) for name, values in found.items()}
    return medians | {"transit noise p90": float(np.nanpercentile(found["transit noise"], 90))}


def sff_from_files(folder: Path) -> Figures:
    """SFF's CPU time as users meet it: it is slower with all of a file's columns."""
    lightkurve, seconds = import_lightkurve(), []
    for path in sorted(folder.rglob("ktwo*lc.fits*")):
        curve = lightkurve.read(path, flux_column="sap_flux").remove_nans()
        start = time.process_time()
        lightkurve.SFFCorrector(curve).correct(windows=SFF_WINDOWS, restore_trend=True)
        seconds.append(time.process_time() - start)
    return {"CPU from its file, ms": 1e3 * float(np.median(seconds))} if seconds else {}


def _signal(star: Sample, turn: int) -> tuple[str, np.ndarray]:
    """Each kind in turn, 2 ppt in size. A quarter of a day is the period of K2's roll."""
    elapsed = np.arange(star.grid.length) * star.grid.cadence_days
    period = (4.7, 0.25, 1.0, 3.0, 10.0)[turn % 5]
    phase = elapsed / period + np.random.default_rng(turn).random()
    if turn % 5 == 0:
        return "transit", -2e-3 * (phase % 1 < 0.035)
    return f"sine {period:g} d", 2e-3 * np.sin(2 * np.pi * phase)
