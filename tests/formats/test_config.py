"""TOML as people save it."""

import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.config import read_config

TEXT = '# réglages\n[map]\nvectors = 6\nname = "a"\n'


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r")),
        TEXT.replace(" ", "\xa0").encode(),
    ],
)
def test_any_encoding_and_line_end(tmp_path, content):
    (tmp_path / "a.toml").write_bytes(content)
    assert read_config(tmp_path / "a.toml") == {"map": {"vectors": 6, "name": "a"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[a]\nthreshold = 5,5\n", "line 2.*'threshold = 5,5'.*decimal points"),
        ("method = \u201cmap\u201d".encode(), "line 1.*straight quotes"),
        ('\nfolder = "données"'.encode("cp1252"), "line 2 is not UTF-8"),
        (b"#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=["comma", "quotes", "code page", "huge"],
)
def test_a_fault_is_named(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"a.toml: .*{message}"):
        read_config(tmp_path / "a.toml")
