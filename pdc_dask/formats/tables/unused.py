"""Tell the user of a table that cannot change the result."""

import warnings
from collections.abc import Iterable

from pdc_dask.model.stars import Aids
from pdc_dask.settings import Settings


def warn_of_unused(
    aids: Aids, settings: Settings, targets: Iterable[int], short_cadence: bool
) -> None:
    """Warn of each table that the settings ignore, or that lists none of the stars.

    Parameters
    ----------
    aids, settings
        What the user gave.
    targets
        The stars to be corrected. It is read only until every table has a match.
    short_cadence
        Whether any of them may fall back to PDC-LS.
    """
    reasons = {}
    unmatched = {
        name: table
        for name, table in (("transits", aids.transits), ("apertures", aids.apertures))
        if table
    }
    for target in targets if unmatched else ():
        unmatched = {name: table for name, table in unmatched.items() if target not in table}
        if not unmatched:
            break
    for name in unmatched:
        reasons[name] = "it lists none of these stars; check its targets against their ids"
    if aids.apertures and not settings.aperture.enabled:
        reasons["apertures"] = "the setting aperture.enabled is false"
    if aids.ancillary and settings.cotrend.method != "ls" and not short_cadence:
        reasons["ancillary"] = "only the method ls fits such series; choose it, or drop the table"
    for name, reason in reasons.items():
        warnings.warn(f"the {name} table is not used: {reason}", stacklevel=2)
