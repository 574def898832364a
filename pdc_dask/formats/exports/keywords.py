"""What an exported light curve's headers say about its correction."""

import json
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from pdc_dask.datamodels.flags import NOT_COTRENDED, UNCORRECTED, Note, describe_notes
from pdc_dask.formats.fits.cards import Keywords, card
from pdc_dask.formats.store.record import StoreRecord

# Whatever describes an earlier correction, NASA's or ours. CROWDSAP and FLFRCSAP describe the
# aperture, so they stay.
STALE = re.compile(rb"PDC|CDPP|NSPSD|NUMBAND |FITTYPE\d|PR_GOOD\d|PR_WGHT\d")

# Keyword: the stored variable that it repeats, and its comment.
STAR_KEYWORDS = {
    "PDCCROWD": ("crowding", "crowding metric as applied"),
    "PDCFLFRC": ("flux_fraction", "flux fraction as applied"),
    "NSPSDDET": ("steps_detected", "sensitivity drops found"),
    "NSPSDCOR": ("steps_corrected", "sensitivity drops corrected"),
    "PDCNOUT": ("outlier_count", "isolated outliers flagged"),
    "PDCVAR": ("variability", "variability; 1 is the typical star's"),
    "PDCWHITE": ("white_noise", "[ppm] point-to-point scatter"),
    "PDCNOISE": ("transit_noise", "[ppm] scatter of 6.5 h means"),
    "PDCTRERR": ("trend_uncertainty", "[ppm] rms uncertainty of the removed trend"),
    "PR_GOOD1": ("prior_goodness", "prior goodness"),
    "PR_WGHT1": ("prior_weight", "prior weight"),
    "PDC_TOT": ("goodness", "total goodness, 0 to 1"),
    "PDC_TOTP": ("goodness_percentile", "its percentile in the unit"),
    "PDC_COR": ("goodness_correlation", "correlation goodness, 0 to 1"),
    "PDC_CORP": ("goodness_correlation_percentile", "its percentile in the unit"),
    "PDC_VAR": ("goodness_variability", "variability goodness, 0 to 1"),
    "PDC_VARP": ("goodness_variability_percentile", "its percentile in the unit"),
    "PDC_NOI": ("goodness_noise", "noise goodness, 0 to 1"),
    "PDC_NOIP": ("goodness_noise_percentile", "its percentile in the unit"),
}


def status_of(notes: int) -> str:
    """A star's outcome: "corrected", "not cotrended" or "not corrected"."""
    if notes & int(UNCORRECTED):
        return "not corrected"
    return "not cotrended" if notes & int(NOT_COTRENDED) else "corrected"


def star_keywords(star: Mapping[str, Any], method: str) -> Keywords:
    """One star's keywords with their comments, from its summary as Python numbers."""
    notes = star["notes"]
    fit = "prior" if star["prior_weight"] > 0 else "robust"
    if notes & int(Note.REDUCED_FIT):
        fit = "reducedRobust"
    if notes & int(NOT_COTRENDED):
        fit = method = "none"
    keywords: Keywords = {
        "PDCSTAT": (status_of(notes), "what was done to PDCSAP_FLUX"),
        "PDCMETHD": (method, "cotrending method used for this star"),
        "PDCNOTES": (notes, "one bit for each fallback taken"),
    }
    for number, words in enumerate(describe_notes(notes) if notes else (), 1):
        keywords[f"PDCNOT{number}"] = (words, "")
    keywords["NUMBAND"] = (1, "one set of coefficients serves all time scales")
    keywords["FITTYPE1"] = (fit, "kind of fit")
    return keywords | {key: (star[name], text) for key, (name, text) in STAR_KEYWORDS.items()}


def input_keywords(product: str, flux_column: str) -> Keywords:
    """The keywords that say what was taken as raw flux."""
    return {
        "PDCPROD": (product, "whose photometry was corrected"),
        "PDCRAW": (flux_column, "its column that was taken as raw flux"),
    }


def origin_keywords(version: str, product: str) -> Keywords:
    """The primary keywords that say who made a file. lightkurve looks for "LightCurve"."""
    return {
        "ORIGIN": ("pdc-dask", "not an official mission product"),
        "CREATOR": (f"pdc-dask {version} {product}", "program that made this file"),
        "DATE": (datetime.now(UTC).date().isoformat(), "file creation date"),
    }


def run_keywords(record: StoreRecord) -> Keywords:
    """The primary keywords that say which run corrected a file."""
    keywords: Keywords = {
        "PDCVER": (record.package_version, "version of pdc-dask that made the correction"),
        "PDCUNIT": (record.unit.name, "unit of work"),
        "PDCSTARS": (record.stars, "stars in that unit"),
        "PDCINPUT": (record.fingerprint, "fingerprint of its inputs"),
    }
    if record.provenance.get("guide"):
        keywords["PDCGUIDE"] = (record.provenance["guide"], "source of the basis")
    return keywords


def settings_cards(record: StoreRecord) -> bytes:
    """Every setting, and the rest of the provenance, as JSON."""
    # No spaces: readers differ on those that end a continued card.
    compact = json.JSONEncoder(separators=(",", ":")).encode
    return card("PDCSETS", compact(record.settings), "settings, as JSON") + card(
        "PDCPROV", compact(record.provenance), "other inputs, as JSON"
    )
