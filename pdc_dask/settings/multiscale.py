"""Settings of the multiscale method."""

from dataclasses import dataclass

from pdc_dask.settings.base import setting


@dataclass(frozen=True)
class MultiscaleSettings:
    """The multiscale method (steps III and VII)."""

    max_vectors: int = setting(
        16, "Upper limit on the number of basis vectors learnt.", minimum=1, maximum=64
    )
    own_response: str = setting(
        "auto",
        "Also fit each star to its own motion and sky, as solo does; auto: in K2 and TESS.",
        choices=("auto", "always", "never"),
    )
