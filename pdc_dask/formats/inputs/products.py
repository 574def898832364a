"""Whose light curve a table is, and which of its columns hold what. Each pipeline is data."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.inputs.clock import Lookup

# The archive's name for each series, and the names that it may have in any product.
_USUAL = {
    "TIME": ("TIME",),
    "TIMECORR": ("TIMECORR",),
    "CADENCENO": ("CADENCENO",),
    "QUALITY": ("QUALITY",),
    "SAP_QUALITY": ("SAP_QUALITY",),
    "SAP_BKG": ("SAP_BKG", "FLUX_BKG", "BACKGROUND"),
    "PDCSAP_FLUX": ("PDCSAP_FLUX",),
    "POS_CORR1": ("POS_CORR1",),
    "POS_CORR2": ("POS_CORR2",),
    "MOM_CENTR1": ("MOM_CENTR1", "CENTROID_COL"),
    "MOM_CENTR2": ("MOM_CENTR2", "CENTROID_ROW"),
}
_SIGNATURES = ("ORIGIN", "AUTHOR", "CREATOR")
_DETRENDED = re.compile(r"PDC|KSPSAP_|DET_|SYS_RM_|CAL_|CORR_|PCA_")
_MANUAL_EXCLUDE = 128  # TESS's bit


@dataclass(frozen=True)
class Product:
    """One pipeline's light curves. Names are in upper case, and the first that is there serves."""

    name: str
    raw: tuple[str, ...]  # columns of flux that nobody has detrended
    marks: tuple[str, ...] = ()  # columns that only this product has
    signature: str = ""  # a pattern in its ORIGIN, AUTHOR or CREATOR
    series: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # unlike the usual
    keywords: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # likewise
    bad_bits: Mapping[str, int] = field(default_factory=dict)  # its own flags, by column
    in_electrons: bool = False  # a second, although its columns may not say so

    def columns(self, present: Collection[str], raw: str) -> dict[str, str]:
        """The column that holds each series, by the archive's name for it."""
        names = _USUAL | {"SAP_FLUX": (raw,), "SAP_FLUX_ERR": (f"{raw}_ERR",)} | dict(self.series)
        found = {new: next((n for n in old if n in present), "") for new, old in names.items()}
        return {new: old for new, old in found.items() if old}

    def keyword(self, lookup: Lookup, name: str) -> object:
        """The value of what the archive calls `name`; None if there is none."""
        values = map(lookup, self.keywords.get(name, (name,)))
        return next((value for value in values if isinstance(value, _VALUES) and value != ""), None)

    def with_own_flags(self, quality: Array, found: Mapping[str, Array]) -> Array:
        """The mission's flags, with "manual exclude" wherever the pipeline's own flags are set."""
        for column in self.bad_bits.keys() & found.keys():
            is_bad = np.nan_to_num(found[column]).astype(np.int64) & self.bad_bits[column] != 0
            quality = quality | is_bad * np.int32(_MANUAL_EXCLUDE)
        return quality


_VALUES = (str, int, float, np.number)

ARCHIVE = Product("archive", ("SAP_FLUX",), in_electrons=True)
ARCHIVE_2010 = Product(
    "archive, 2010 format",
    ("AP_RAW_FLUX",),
    marks=("AP_RAW_FLUX",),
    series={
        "TIME": ("BARYTIME",),
        "TIMECORR": ("TIMCORR",),
        "CADENCENO": ("CADENCE_NUMBER",),
        "SAP_FLUX_ERR": ("AP_RAW_ERR",),
        "PDCSAP_FLUX": ("AP_CORR_FLUX",),
        "MOM_CENTR1": ("AP_CENT_COL",),
        "MOM_CENTR2": ("AP_CENT_ROW",),
    },
    keywords={"RA_OBJ": ("RA",), "DEC_OBJ": ("DEC",)},
    in_electrons=True,
)
_OWN_KEYWORDS = {
    "RA_OBJ": ("RA_OBJ", "RA"),
    "DEC_OBJ": ("DEC_OBJ", "DEC"),
    "KEPLERID": ("KEPLERID", "TARGETID"),
    "TICID": ("TICID", "TARGETID"),
}
OWN = Product("own", ("SAP_FLUX", "RAW_FLUX", "FLUX"), keywords=_OWN_KEYWORDS)
_OTHERS = (
    ARCHIVE_2010,
    Product(
        "QLP",
        ("SAP_FLUX", "FLUX"),
        marks=("KSPSAP_FLUX", "DET_FLUX"),
        signature="qlp",
        # Its only uncertainty is the scatter of the detrended flux.
        series={"SAP_FLUX_ERR": (), "MOM_CENTR1": ("SAP_X",), "MOM_CENTR2": ("SAP_Y",)},
        keywords=_OWN_KEYWORDS,
        bad_bits={"QUALITY": 4096 | 3 << 29},  # "low precision": to sector 55, and after it
    ),
    Product(
        "TGLC",
        ("APERTURE_FLUX", "PSF_FLUX"),
        marks=("TGLC_FLAGS", "CAL_APER_FLUX", "CAL_PSF_FLUX"),
        signature="tglc",
        series={"CADENCENO": (), "QUALITY": ("TESS_FLAGS", "QUALITY")},
        keywords=_OWN_KEYWORDS,
        bad_bits={"TGLC_FLAGS": -1},  # the background is far from its median
        in_electrons=True,
    ),
    Product(
        "eleanor",
        ("RAW_FLUX",),
        marks=("FFIINDEX", "X_COM"),
        signature="eleanor",
        series={
            "CADENCENO": (),  # FFIINDEX is itself worked out from the times
            "TIMECORR": ("BARYCORR",),
            "SAP_FLUX_ERR": ("RAW_FLUX_ERR", "FLUX_ERR"),
            "MOM_CENTR1": ("X_COM",),
            "MOM_CENTR2": ("Y_COM",),
        },
        # It keeps TESScut's header, where TICID is blank and TESSMAG is 0.
        keywords={
            "TICID": ("TIC_ID", "TICID"),
            "TESSMAG": ("TMAG",),
            "RA_OBJ": ("CEN_RA", "RA_OBJ"),
            "DEC_OBJ": ("CEN_DEC", "DEC_OBJ"),
        },
        bad_bits={"QUALITY": 3 << 17},
        in_electrons=True,
    ),
    # It keeps the pixel file's header. Its RAW_FLUX is uncalibrated, and its PDCSAP_FLUX a copy.
    Product(
        "PyKE",
        ("SAP_FLUX", "FLUX"),
        signature="targetpixel",
        series={"PDCSAP_FLUX": ()},
        in_electrons=True,
    ),
)
# Pipelines whose flags or times we cannot vouch for, and their raw column.
_UNREAD = {
    "EVEREST": "FRAW",
    "K2SFF": "FRAW",
    "TASOC": "FLUX_RAW",
    "PATHOS": "PSF_FLUX_RAW",
    "KEPSEISMIC|CEA & SSI": "",
}

KNOWN_COLUMNS = frozenset(
    name
    for product in (OWN, *_OTHERS)
    for names in (*_USUAL.values(), *product.series.values(), product.marks, product.raw)
    for name in names
) | {*(f"{raw}_ERR" for raw in OWN.raw), *filter(None, _UNREAD.values())}


def recognise(present: Collection[str], lookup: Lookup) -> tuple[Product, str]:
    """The product that has these columns and keywords, and its column of raw flux.

    Raises
    ------
    InputError
        If it has no flux, or only one that is detrended already.
    """
    signed = " ".join(str(lookup(keyword) or "") for keyword in _SIGNATURES).lower()
    origin = str(lookup("FLUX_ORIGIN") or lookup("FLUXORIG") or "").upper()
    product = _product(present, signed)
    # lightkurve says in FLUX_ORIGIN which column the user chose.
    chosen = [name for name in product.raw if name == origin != "FLUX"]
    raw = next((name for name in (*chosen, *product.raw) if name in present), None)
    if raw is None and chosen and "FLUX" in present:
        raw = "FLUX"
    wanted = product.raw[0]
    if raw in (None, "FLUX") and (
        _DETRENDED.match(origin) or (raw is None and any(map(_DETRENDED.match, present)))
    ):
        raise InputError(
            f"has no {wanted} column, and its flux is already corrected; keep {wanted}, or, if"
            " the flux is your own photometry, name it FLUX and delete any FLUX_ORIGIN"
        )
    if raw in (None, "FLUX") and product is OWN:
        _refuse_unread(present, signed, origin)
    if raw is None:
        raise InputError(f"has no column of raw flux; name one {' or '.join(product.raw)}")
    return product, raw


def _product(present: Collection[str], signed: str) -> Product:
    for product in _OTHERS:
        is_signed = product.signature and product.signature in signed
        if is_signed or any(mark in present for mark in product.marks):
            return product
    is_complete = {"SAP_FLUX", "CADENCENO"}.issubset(present) and (
        "SAP_QUALITY" in present or "QUALITY" in present
    )
    return ARCHIVE if is_complete and not re.search("to_fits|text table", signed) else OWN


def _refuse_unread(present: Collection[str], signed: str, origin: str) -> None:
    for name, raw in _UNREAD.items():
        if (re.search(name.lower(), signed) or raw in present) and not (raw and origin == raw):
            remedy = f"copy its column {raw} to one named SAP_FLUX" if raw else "give raw flux"
            raise InputError(f"its flux has been detrended by another pipeline; {remedy}")
