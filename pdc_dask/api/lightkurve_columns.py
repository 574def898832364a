"""Which columns of a lightkurve object hold its raw flux and the rest, and their values."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdc_dask.api.ensemble import numbers, require_linear, whole_numbers
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.stars import Stars
from pdc_dask.formats.inputs.lightcurves import put_motion
from pdc_dask.formats.inputs.products import Product, recognise

_ROUNDING = 1e-6  # of float32, after a few operations
_SERIES = {"flux": "SAP_FLUX", "flux_err": "SAP_FLUX_ERR", "background": "SAP_BKG"}


@dataclass(frozen=True, eq=False)
class Columns:
    """A lightkurve object, read by the archive's names for its series."""

    curve: Any
    product: Product
    names: Mapping[str, str]  # its own, by the archive's

    @classmethod
    def of(cls, curve: Any, name: str) -> "Columns":
        """lightkurve puts a corrected flux in `flux`, so that is only the last resort."""
        present = {column.upper(): column for column in curve.colnames}
        try:
            product, raw = recognise(present, curve.meta.get)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        require_linear(curve[present[raw]].unit)
        names = product.columns(present, raw)
        return cls(curve, product, {new: present[old] for new, old in names.items()})

    @property
    def raw(self) -> str:
        return self.names["SAP_FLUX"]

    @property
    def has_flags(self) -> bool:
        return "QUALITY" in self.names or "SAP_QUALITY" in self.names

    def values(self, name: str) -> Array | None:
        """A series as plain numbers, if there is one."""
        own = self.names.get(name)
        return None if own is None else numbers(self.curve[own], own)

    def keyword(self, name: str) -> float:
        """The number that the archive calls `name`; NaN if there is none."""
        value = self.product.keyword(self.curve.meta.get, name)
        if value is None and name in ("RA_OBJ", "DEC_OBJ"):
            value = self.curve.meta.get(name.removesuffix("_OBJ"))
        return float(value) if isinstance(value, int | float | np.number) else np.nan

    def is_edited(self) -> bool:
        """Whether `flux`, which we ignore, is more than a multiple of the column it came from."""
        curve = self.curve
        origin = str(curve.meta.get("FLUX_ORIGIN", self.raw)).lower()
        if self.raw == "flux" or origin not in curve.colnames:
            return False
        with np.errstate(all="ignore"):
            ratio = numbers(curve["flux"], "flux") / numbers(curve[origin], origin)
        ratio = ratio[np.isfinite(ratio)]
        return bool(ratio.size and np.ptp(ratio) > _ROUNDING * np.abs(ratio).max())

    def put(self, stars: Stars, star: int, places: Array, mission: Mission) -> None:
        """Put in one star's position, magnitude, aperture, flux, flags and motion."""
        stars.ra[star], stars.dec[star] = self.keyword("RA_OBJ") % 360, self.keyword("DEC_OBJ")
        stars.magnitude[star] = self.keyword(mission.magnitude_keyword)
        stars.crowding[star] = self.keyword("CROWDSAP")
        stars.flux_fraction[star] = self.keyword("FLFRCSAP")
        for field, name in _SERIES.items():
            if name in self.names:
                getattr(stars, field)[star, places] = self.values(name)
        quality = np.zeros(len(places), np.int64)
        for column in filter(None, map(self.names.get, ("QUALITY", "SAP_QUALITY"))):
            flags = numbers(self.curve[column], column)
            # Without its flags a row cannot be trusted; a null value of 0 only means "no flag".
            is_null = np.isnan(flags) & (np.asarray(self.curve[column]) != 0)
            stars.flux[star, places[is_null]] = np.nan
            quality |= whole_numbers(np.nan_to_num(flags), column)
        own = [name for name in self.curve.colnames if name.upper() in self.product.bad_bits]
        found = {name.upper(): numbers(self.curve[name], name) for name in own}
        quality = self.product.with_own_flags(quality, found)
        stars.quality[star, places] = quality.astype(np.int32) & ~mission.pdc_bits

        def read(name: str, out: Array) -> None:
            if name in self.names:
                out[places] = self.values(name)

        put_motion(stars, star, read)

    def archive_flux(self) -> Array | None:
        """NASA's corrected flux, for comparisons only."""
        # Under PDCVER the column is ours: the light curve is an export, or was corrected.
        flux = None if "PDCVER" in self.curve.meta else self.values("PDCSAP_FLUX")
        return None if flux is None else np.where(flux == 0, np.nan, flux)  # zeros fill early gaps
