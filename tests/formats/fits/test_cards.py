import io

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import example, given
from hypothesis import strategies as st

from pdc_dask.formats.fits.cards import card, primary_hdu, table_hdu

TEXT = st.text('ab/ "{}:,', max_size=200).map(str.strip)


@given(st.booleans() | st.integers(-(2**63), 2**63) | st.floats(-1e300, 1e300) | TEXT)
@example("x" * 66 + " " + "y" * 80)
def test_astropy_reads_back_a_card(value):
    read = fits.Header.fromstring(card("KEY", value, "a comment").decode())["KEY"]
    assert (type(read), read) == (type(value), value)


def test_missing_numbers_are_undefined_and_other_text_is_escaped():
    header = fits.Header.fromstring((card("A", np.nan) + card("B", "é'\n")).decode())
    assert (header["A"], header["B"]) == (None, r"\u00e9\u0027\u000a")


@pytest.mark.parametrize("seed", range(20))
def test_checksums_verify(seed):
    values = np.random.default_rng(seed).normal(size=seed * 50 + 1)
    parts = primary_hdu(card("SEED", seed)) + table_hdu({"X": values}, {"X": "d"}, b"")
    with fits.open(io.BytesIO(b"".join(parts))) as hdus:
        hdus.verify("exception")
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 2
        assert (hdus[1].data["X"] == values).all()
