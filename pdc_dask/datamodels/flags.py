"""Our own flags. They are stored with results, so a value never changes its meaning."""

from enum import IntFlag


class Flag(IntFlag):
    """What happened at one cadence of one star."""

    GAP = 1
    OUTLIER = 2
    STEP = 4
    TWEAK = 8
    EVENT = 16
    KNOWN_TRANSIT = 32
    NO_BASIS = 64


FLAG_MEANINGS = {
    Flag.GAP: "no usable measurement; the corrected flux is NaN",
    Flag.OUTLIER: "isolated outlier: left out of the fit, kept in the corrected flux",
    Flag.STEP: "first cadence after a sensitivity drop that was corrected",
    Flag.TWEAK: "an offset left by an attitude tweak was corrected from here on",
    Flag.EVENT: "looks like a transit, eclipse or flare, so it did not steer the fit",
    Flag.KNOWN_TRANSIT: "inside a transit from the user's ephemerides",
    Flag.NO_BASIS: "no basis here: a gap if a model was applied, otherwise poorly cotrended",
}


class Note(IntFlag):
    """Each fallback taken for one star."""

    TOO_FEW_CADENCES = 1
    NON_POSITIVE_FLUX = 2
    CONSTANT_FLUX = 4
    NO_POSITION = 8
    NO_CROWDING = 16
    NO_FLUX_FRACTION = 32
    NO_UNCERTAINTIES = 64
    REDUCED_FIT = 128
    NO_PRIOR = 256
    NO_REGRESSORS = 512
    NOISE_CHECK_FAILED = 1024
    NO_LONG_CADENCE = 2048
    NOT_IN_LONG_CADENCE = 4096
    STEPS_CANCELLED = 8192
    WHITE_NOISE_FILL = 16384
    CENTROID_MOTION = 32768
    ADDITIVE_TREND = 65536
    PARTLY_COVERED = 131072
    MUCH_FLAGGED = 262144
    EPHEMERIS_UNUSED = 524288
    SLOW_DOUBT = 1048576
    SLOW_VARIABILITY = 2097152
    UNTIED_LEVEL = 4194304
    UNITS_LEFT_OUT = 8388608
    NEAR_YEARLY = 16777216
    JUMP_LEFT = 33554432
    THIN_ENSEMBLE = 134217728
    FOLLOWS_BACKGROUND = 268435456
    NOISIER = 536870912
    BARE_INPUT = 1073741824


NOTE_MEANINGS = {
    Note.TOO_FEW_CADENCES: "too few valid cadences to fit; not corrected",
    Note.NON_POSITIVE_FLUX: "the median flux is zero or negative; not corrected",
    Note.CONSTANT_FLUX: "the flux is constant; not corrected",
    Note.NO_POSITION: "RA, Dec or magnitude is missing, so neighbours could not inform the prior",
    Note.NO_CROWDING: "no valid crowding metric; 1 was used",
    Note.NO_FLUX_FRACTION: "no valid flux fraction; 1 was used",
    Note.NO_UNCERTAINTIES: "uncertainties are missing; the point-to-point scatter stands in",
    Note.REDUCED_FIT: "the prior was unusable; a robust fit to the leading vectors was used",
    Note.NO_PRIOR: "fitted without a prior from other stars",
    Note.NO_REGRESSORS: "there was nothing to fit against; not cotrended",
    Note.NOISE_CHECK_FAILED: "the fit added noise and was undone; not cotrended",
    Note.NO_LONG_CADENCE: "no long-cadence solution for this channel; fitted alone",
    Note.NOT_IN_LONG_CADENCE: "absent from the long-cadence solution; only its basis was used",
    Note.STEPS_CANCELLED: "too many steps to be sensitivity drops; none was corrected",
    Note.WHITE_NOISE_FILL: "mostly gaps; the gap-filled flux holds white noise there",
    Note.CENTROID_MOTION: "no POS_CORR; the star's own centroids stood in for image motion",
    Note.ADDITIVE_TREND: "the flux comes near zero, so the trend was subtracted, not divided out",
    Note.PARTLY_COVERED: "the basis does not cover all of its cadences; see the flags",
    Note.MUCH_FLAGGED: "much of its measured flux was lost to quality flags; see input.gap_bits",
    Note.EPHEMERIS_UNUSED: "the fit ignored an ephemeris: unusable, or masking nearly everything",
    Note.SLOW_DOUBT: "a slow change could not be told from the instrument; see the uncertainty",
    Note.SLOW_VARIABILITY: "a slow change that the instrument cannot explain was found and kept",
    Note.UNTIED_LEVEL: "joined: nothing ties the level across some gap; each side has its own",
    Note.UNITS_LEFT_OUT: "joined: a quarter, campaign or sector that holds it could not be used",
    Note.NEAR_YEARLY: "joined: it varies with nearly the orbit's period, as the instrument does",
    Note.JUMP_LEFT: "a jump, too large or too near the end to pass for a drop, is left in",
    Note.THIN_ENSEMBLE: "too few stars for an ensemble; each was fitted alone, by the method solo",
    Note.FOLLOWS_BACKGROUND: "the corrected flux still follows the sky background",
    Note.NOISIER: "the corrected flux is noisier than the raw flux",
    Note.BARE_INPUT: "its input lacks quality flags, exact cadence numbers or a channel",
}

# These stars come out exactly as they went in.
UNCORRECTED = Note.TOO_FEW_CADENCES | Note.NON_POSITIVE_FLUX | Note.CONSTANT_FLUX
# These still hold their instrumental trends.
NOT_COTRENDED = UNCORRECTED | Note.NO_REGRESSORS | Note.NOISE_CHECK_FAILED


def describe_notes(notes: int) -> list[str]:
    """The meaning of each note that is set."""
    return [meaning for note, meaning in NOTE_MEANINGS.items() if notes & note]
