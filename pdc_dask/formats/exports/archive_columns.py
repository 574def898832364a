"""The columns of the archive's light curves."""

from pdc_dask.formats.store.schema import FLUX

# Those after TIME, with their formats and units.
MODERN_COLUMNS = {
    "TIMECORR": ("E", "d"),
    "CADENCENO": ("J", None),
    **{
        f"{name}{suffix}": ("E", FLUX)
        for name in ("SAP_FLUX", "SAP_BKG", "PDCSAP_FLUX")
        for suffix in ("", "_ERR")
    },
    "SAP_QUALITY": ("J", None),
    **{
        f"{name}{suffix}": (form, "pixel")
        for name in ("PSF_CENTR1", "PSF_CENTR2", "MOM_CENTR1", "MOM_CENTR2")
        for suffix, form in (("", "D"), ("_ERR", "E"))
    },
    "POS_CORR1": ("E", "pixels"),
    "POS_CORR2": ("E", "pixels"),
}
