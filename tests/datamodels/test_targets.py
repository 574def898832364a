"""One parser serves the command, Python and tables."""

import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, K2, KEPLER
from pdc_dask.datamodels.targets import number_in, parse_target

SPELLINGS = {
    None: [757450, np.int32(757450), 757450.0, " 757450\n", "757450.0", "757 450", "757,450.00"],
    "KIC": ["KIC 757450", "kic_757450", "KIC\t-757450", "kplr000757450", "KIC\xa0757'450"],
    "EPIC": ["EPIC757450", "ktwo000757450"],
    "TIC": ["TIC-757450", "tic 000000000000757450", "TIC \uff1757450"],
}


@pytest.mark.parametrize("catalogue", SPELLINGS)
def test_every_spelling_gives_the_star_and_its_catalogue(catalogue):
    assert set(map(parse_target, SPELLINGS[catalogue])) == {(catalogue, 757450)}


@pytest.mark.parametrize("name", ["KOI-889", "889.01", "1.14E+07", "75,7450", "", 1.5, None])
def test_anything_else_is_refused(name):
    with pytest.raises(InputError, match="is no target"):
        parse_target(name)


def test_another_missions_prefix_is_refused():
    assert number_in(KEPLER, "kplr7") == number_in(K2, 7) == number_in(GENERIC, "TIC 7") == 7
    with pytest.raises(InputError, match="TIC 7 is not a Kepler target"):
        number_in(KEPLER, "TIC 7")
