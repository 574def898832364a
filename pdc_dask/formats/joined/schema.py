"""Every array of a store of joined stars."""

from dataclasses import replace

from pdc_dask.datamodels.flags import Flag
from pdc_dask.formats.store.schema import STAR, VARIABLES, Variable
from pdc_dask.formats.store.variables import STORED

FORMAT = "pdc-dask joined"
FORMAT_VERSION = 1

# Stars differ in their units, so each has its own cadences: the first `samples` of its row.
SERIES = ("star", "sample")

JOINED = {
    "star": STORED["star"],
    **{name: VARIABLES[name] for name in ("target", "ra", "dec", "magnitude")},
    "notes": Variable(STAR, "int32", "", "notes of the join and of the units used"),
    "samples": Variable(STAR, "int32", "", "length of its light curve; the rest is padding"),
    "quarters": Variable(STAR, "int32", "", "quarters, campaigns or sectors used"),
    "scatter": Variable(STAR, "float32", "ppm", "standard deviation of `flux`"),
    "slow_uncertainty": Variable(STAR, "float32", "ppm", "rms of `slow_err`"),
    "fingerprint": Variable(STAR, "uint64", "", "of the units that hold it, to notice a change"),
    "time": replace(VARIABLES["time"], dimensions=SERIES),
    "cadence": replace(VARIABLES["cadence"], dimensions=SERIES),
    "flux": Variable(SERIES, "float32", "", "relative flux; NaN in gaps, outliers kept"),
    "flux_err": Variable(SERIES, "float32", "", "its uncertainty at each cadence"),
    "slow_err": Variable(SERIES, "float32", "", "uncertainty of its slow part; correlated in time"),
    "quarter": Variable(SERIES, "int16", "", "quarter, campaign or sector"),
    "segment": Variable(SERIES, "int16", "", "levels are comparable only within one segment"),
    "unit_index": Variable(SERIES, "int16", "", "place of the unit in the attribute `units`"),
    "quality": replace(VARIABLES["quality"], dimensions=SERIES),
    "flags": replace(VARIABLES["flags"], dimensions=SERIES),
}

PADDING = {
    **dict.fromkeys(("time", "flux", "flux_err", "slow_err"), float("nan")),
    **dict.fromkeys(("cadence", "quarter", "segment", "unit_index"), -1),
    "quality": 0,
    "flags": int(Flag.GAP),
}
SUMMARY = [name for name, variable in JOINED.items() if variable.dimensions == STAR]
