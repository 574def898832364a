"""The direct FITS reader against astropy."""

import io
import warnings

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.fits.layout import Header, iter_hdus, table_rows
from tests.formats.archive_files import as_bytes, light_curve, with_card

PRINTABLE = st.characters(min_codepoint=32, max_codepoint=126)
VALUES = st.one_of(
    st.booleans(),
    st.integers(-(2**63), 2**63),
    st.floats(-1e300, 1e300),
    st.text(PRINTABLE, max_size=30),
    st.sampled_from(["END     ", "a / b", "it's", "K1      = 5", "T", "12"]),
)
FORMS = {"B": "u1", "I": "i2", "J": "i4", "K": "i8", "E": "f4", "D": "f8", "3E": "f4", "1J": "i4"}


def assert_agrees(data, keywords=None):
    with warnings.catch_warnings(action="ignore"), fits.open(io.BytesIO(data)) as expected:
        for index, (ours, theirs) in enumerate(zip(iter_hdus(data), expected, strict=True)):
            assert ours.data_start == expected.fileinfo(index)["datLoc"]
            cards = theirs.header.cards
            for card in (
                [cards[key] for key in keywords if key in theirs.header] if keywords else cards
            ):
                if card.keyword not in ("COMMENT", "HISTORY", "") and card.image[8] == "=":
                    value, found = theirs.header[card.keyword], ours.header.get(card.keyword)
                    assert (found, type(found)) == (value, type(value)), card.image
            if isinstance(theirs, fits.BinTableHDU):
                rows = table_rows(data, ours)
                table = np.asarray(theirs.data)
                assert rows.dtype.descr == [(n.upper(), *form) for n, *form in table.dtype.descr]
                assert rows.tobytes() == table.tobytes()


def test_agrees_with_astropy_on_every_real_file(real_data):
    whole = [path for path in real_data.rglob("*.fits") if "002860114" not in path.name]
    assert len(whole) > 200
    used = ["KEPLERID", "TICID", "QUARTER", "CHANNEL", "DATA_REL", "TIMEDEL", "BJDREFI"]
    used += ["RA_OBJ", "DEC_OBJ", "KEPMAG", "TESSMAG", "CROWDSAP", "FLFRCSAP"]
    for index, path in enumerate(sorted(whole)):
        # astropy takes long over every card, so that is kept for a sample.
        every_card = index % 20 == 0 or path.parent.name == "odd"
        assert_agrees(path.read_bytes(), None if every_card else used)


@settings(max_examples=60)
@given(st.lists(st.tuples(VALUES, st.text(PRINTABLE, max_size=8)), max_size=45))
def test_agrees_with_astropy_on_any_header(cards):
    primary = fits.PrimaryHDU()
    primary.header["ENDTIME"] = 1
    for index, (value, comment) in enumerate(cards):
        # astropy ends a string early at a quote that a slash follows.
        if "'" not in str(value) or "/" not in str(value):
            primary.header[f"K{index}"] = (value, comment.replace("'", "") or None)
    assert_agrees(as_bytes(primary, fits.ImageHDU()))


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from(list(FORMS)), min_size=1, max_size=12),
    st.integers(1, 400),
    st.lists(st.integers(1, 30), max_size=3),
)
def test_agrees_with_astropy_on_any_table(forms, rows, image_shape):
    random = np.random.default_rng(rows)
    columns = []
    for index, form in enumerate(forms):
        values = random.uniform(0, 200, (rows, 3) if form == "3E" else rows).astype(FORMS[form])
        columns.append(fits.Column(f"Col{index}", form, array=values))
    image = np.zeros(image_shape, np.int16) if image_shape else None
    assert_agrees(as_bytes(fits.PrimaryHDU(image), fits.BinTableHDU.from_columns(columns)))


@pytest.mark.parametrize(
    ("field", "value"),
    [("1.5D2 / exponent", 150.0), ("+7", 7), ("", None), ("/ blank", None), ("(1, 2)", None)],
)
def test_values_that_astropy_does_not_write(field, value):
    assert Header(f"KEY     = {field}".ljust(80).encode()).get("KEY") == value


@pytest.mark.parametrize(
    "column",
    [
        fits.Column("EXTRA", "J", bzero=2**31, array=np.arange(40, dtype=np.uint32)),
        fits.Column("EXTRA", "3X", array=np.ones((40, 3), bool)),
        fits.Column("EXTRA", "PE()", array=[np.ones(n % 3) for n in range(40)]),
    ],
)
def test_other_layouts_are_left_to_astropy(column):
    data = light_curve(EXTRA=column)
    _, table, aperture = iter_hdus(data)
    assert table_rows(data, table) is None
    assert aperture.header.get("EXTNAME") == "APERTURE"


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("NAXIS2", 10**12, "rows, beyond the limit of 1,000,000"),
        ("NAXIS1", 10**9, "limit of 256 MB"),
        ("NAXIS2", -1, "damaged"),
        ("NAXIS", 10**9, "damaged"),
        ("NAXIS2", 5000, "truncated"),
    ],
)
def test_sizes_are_judged_from_the_header(keyword, value, cause):
    with pytest.raises(InputError, match=cause):
        list(iter_hdus(with_card(light_curve(), keyword, value)))


def test_a_header_without_an_end_is_refused():
    with pytest.raises(InputError, match="limit of 3,600 cards"):
        list(iter_hdus(light_curve()[:80] + b" " * 400_000))
