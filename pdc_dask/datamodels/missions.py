"""What differs between missions, as data."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Mission:
    """Flag bits, time system and keywords of one mission's light curves."""

    name: str
    catalogue: str
    time_zero: float  # the BJD at which TIME is 0
    last_day: float  # a larger TIME may be BJD - 2450000 or MJD, so its zero must be stated
    period_keyword: str  # names the observing period: quarter, campaign or sector
    target_keyword: str
    magnitude_keyword: str
    quality_column: str
    gap_bits: int
    tweak_bits: int
    recovery_bits: int  # gaps that a thermal recovery follows
    step_bit: int
    outlier_bit: int
    pdc_bits: int  # set by NASA's own correction, so never read by ours
    split_periods: tuple[int, ...] = ()  # observed in two halves under one number
    dump_bits: int = 0  # momentum dumps that move the image
    unsteady_bits: int = 0  # poor pointing that blurs the cadences nearby too
    # Its roll or scattered light differ so much from star to star that no basis can hold them.
    needs_own_response: bool = False
    # After these days a star is back on the same pixels, at the same place in the orbit.
    year_days: float | None = None


KEPLER = Mission(
    name="Kepler",
    catalogue="KIC",
    time_zero=2454833.0,
    last_day=4800,
    period_keyword="QUARTER",
    target_keyword="KEPLERID",
    magnitude_keyword="KEPMAG",
    quality_column="SAP_QUALITY",
    gap_bits=1 | 2 | 4 | 8 | 32 | 64 | 256 | 4096 | 16384 | 32768 | 65536,
    tweak_bits=1,
    recovery_bits=2 | 8,
    step_bit=1024,
    outlier_bit=2048,
    pdc_bits=1024 | 2048,
    year_days=372.5,
)

# K2 marks many good cadences "detector anomaly" (16384: a bright star in the serial readout is
# enough) and "not in fine point" (32768); thruster firings (1048576) are bad.
K2 = replace(
    KEPLER,
    name="K2",
    catalogue="EPIC",
    period_keyword="CAMPAIGN",
    gap_bits=KEPLER.gap_bits & ~(16384 | 32768) | 1048576,
    split_periods=(9, 10, 11),
    year_days=None,
    needs_own_response=True,
)

TESS = Mission(
    name="TESS",
    catalogue="TIC",
    time_zero=2457000.0,
    last_day=8300,  # in 2037; its first day is 8325 as BJD - 2450000
    period_keyword="SECTOR",
    target_keyword="TICID",
    magnitude_keyword="TESSMAG",
    quality_column="QUALITY",
    gap_bits=1 | 2 | 4 | 8 | 16 | 32 | 128 | 4096 | 16384,  # 4096 is scattered light
    tweak_bits=1,
    recovery_bits=2 | 8,
    step_bit=256,
    outlier_bit=512,
    pdc_bits=256 | 512 | 32768,  # 32768: NASA's PDC had too few stars at this cadence
    dump_bits=32,
    unsteady_bits=4 | 32 | 128,
    needs_own_response=True,
)

# Plain arrays from any other instrument: every non-zero quality value is a gap.
GENERIC = Mission(
    name="generic",
    catalogue="star",
    time_zero=0.0,
    last_day=math.inf,
    period_keyword="PERIOD",
    target_keyword="TARGET",
    magnitude_keyword="MAG",
    quality_column="QUALITY",
    gap_bits=-1,
    tweak_bits=0,
    recovery_bits=0,
    step_bit=0,
    outlier_bit=0,
    pdc_bits=0,
)

MISSIONS = {mission.name.lower(): mission for mission in (KEPLER, K2, TESS, GENERIC)}

KEPLER_LONG_CADENCE_DAYS = 0.02043359821692
MJD_ZERO = 2400000.5
FULL_DATE = 2_400_000  # a time above this is a whole Julian date
LIGHT_TRAVEL_DAYS = 0.012  # across the Earth's orbit: the most that barycentric corrections differ
