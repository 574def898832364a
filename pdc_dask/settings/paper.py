"""Settings of the paper's two cotrending methods, harmonics, gap filling and goodness."""

from dataclasses import dataclass

from pdc_dask.settings.base import setting


@dataclass(frozen=True)
class MapSettings:
    """PDC-MAP (steps III and VII)."""

    vectors: int = setting(
        8, "Number of basis vectors; a thin ensemble gives fewer.", minimum=1, maximum=64
    )
    variability_cut: float = setting(
        1.3, "Stars below this variability make the basis and the prior.", minimum=0
    )
    correlated_share: float = setting(
        0.5, "Share of those, most correlated first, that make the basis.", minimum=0.05, maximum=1
    )
    entropy_cleaning: bool = setting(True, "Drop stars that dominate a basis vector.")
    magnitude_weight: float = setting(
        2.0, "Weight of magnitude against RA and Dec in a neighbour's distance.", minimum=0
    )
    prior_gain: float = setting(
        1.0, "Multiplies the prior's weight; 0 gives a plain robust fit.", minimum=0
    )
    reduced_vectors: int = setting(
        4, "Vectors fitted to a variable star whose prior is unusable.", minimum=1, maximum=64
    )


@dataclass(frozen=True)
class LsSettings:
    """PDC-LS."""

    motion_order: int = setting(
        2, "Degree of the polynomial in image motion; 0 ignores motion.", minimum=0, maximum=4
    )
    split_days: float = setting(
        3.0, "Window that splits each series into a slow and a fast part, days.", minimum=0.01
    )
    noise_days: float = setting(
        3.0, "The noise check looks at changes faster than this, days.", minimum=0.01
    )
    noise_limit: float = setting(
        1.05, "A fit that multiplies the noise variance by more is undone.", minimum=1
    )


@dataclass(frozen=True)
class HarmonicSettings:
    """Harmonics removal and restoration (steps V and IX)."""

    enabled: bool = setting(False, "Remove harmonics before cotrending; output both light curves.")
    false_alarm: float = setting(
        0.001, "Chance of finding a harmonic in a star that has none.", minimum=1e-12, maximum=0.5
    )
    max_count: int = setting(25, "Most sinusoids removed from a star.", minimum=1, maximum=200)


@dataclass(frozen=True)
class GapFillSettings:
    """Gap filling for transit search (step VIII)."""

    long_gap_days: float = setting(
        2.55, "Gaps this long, or of twice max_order cadences, are reflected.", minimum=0
    )
    max_order: int = setting(
        64, "Highest order of the autoregressive model.", minimum=1, maximum=200
    )


@dataclass(frozen=True)
class GoodnessSettings:
    """The goodness metric (step XI)."""

    correlation_weight: float = setting(12.0, "Penalty for correlation left.", minimum=0)
    noise_weight: float = setting(1e-4, "Penalty for noise added.", minimum=0)
    variability_weight: float = setting(1e4, "Penalty for variability removed.", minimum=0)
    smoothing_days: float = setting(
        9.0, "Changes faster than this do not count as variability removed, days.", minimum=0.01
    )
