"""Settings of the steps around cotrending: gaps, the ensemble, steps and outliers."""

from dataclasses import dataclass

from pdc_dask.settings.base import setting


@dataclass(frozen=True)
class InputSettings:
    """Which measurements are usable (step I)."""

    gap_bits: int = setting(
        -1,
        "Quality bits that make a cadence a gap; -1 takes the mission's.",
        minimum=-1,
        maximum=2**32 - 1,
    )
    min_cadences: int = setting(
        50, "A star with fewer valid cadences is left uncorrected.", minimum=20
    )
    flux_offset: float = setting(
        0.0, "Added to every raw flux, in its unit, to undo an over-subtracted background."
    )


@dataclass(frozen=True)
class EnsembleSettings:
    """The stars that trends are learnt from."""

    min_stars: int = setting(
        10, "With fewer usable stars, multiscale gives way to solo, and map refuses.", minimum=4
    )
    max_stars: int = setting(
        1000, "At most this many stars make the basis and the prior.", minimum=20
    )


@dataclass(frozen=True)
class StepSettings:
    """Sudden pixel sensitivity dropouts and attitude tweaks (step IV)."""

    enabled: bool = setting(True, "Find and correct sensitivity drops.")
    threshold: float = setting(5.0, "Significance that a drop needs, in sigma.", minimum=3)
    margin: float = setting(
        6.0, "Chi-square by which a drop must beat the best transit or flare.", minimum=0
    )
    tweaks: bool = setting(True, "Correct the offsets that flagged attitude tweaks leave.")


@dataclass(frozen=True)
class OutlierSettings:
    """Isolated outliers (step VI)."""

    enabled: bool = setting(True, "Flag isolated outliers. Their values are always kept.")
    threshold: float = setting(7.0, "Distance from the local level, in sigma.", minimum=3)


@dataclass(frozen=True)
class CleaningSettings:
    """Steps IV-VI together."""

    iterations: int = setting(
        1, "Passes through steps, harmonics and outliers.", minimum=1, maximum=10
    )


@dataclass(frozen=True)
class ApertureSettings:
    """Crowding and flux fraction (step X)."""

    enabled: bool = setting(True, "Remove neighbours' light and restore the light lost outside.")
