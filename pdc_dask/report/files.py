"""The report's files, written so that names and header text stay text."""

import csv
import hashlib
import io
from base64 import b64encode
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pdc_dask.formats.atomic import write_whole
from pdc_dask.version import __version__

TEMPLATES = Path(__file__).with_name("templates")
FORMULA_STARTS = ("=", "+", "-", "@")


def write_page(path: Path, template: str, scripts: Sequence[str], **values: Any) -> None:
    """Render a self-contained page, which may run its own scripts and load nothing."""
    script = "\n".join(_source(name) for name in scripts)
    digest = b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = _environment().get_template(template)
    _write(path, page.render(script=script, digest=digest, version=__version__, **values))


def write_table(path: Path, names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in which text that a spreadsheet would run starts with an apostrophe."""
    text = io.StringIO()
    # Quoting all text also keeps a semicolon from starting a cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(names)
    writer.writerows([_inert(cell) for cell in row] for row in rows)
    _write(path, text.getvalue())


@cache
def design_digest() -> str:
    """Changes whenever the pages would look different."""
    sources = [_source(path.name) for path in sorted(TEMPLATES.glob("[a-z]*"))]
    return hashlib.sha256("".join([__version__, *sources]).encode()).hexdigest()


def _inert(cell: Any) -> Any:
    return (
        f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS) else cell
    )


def _write(path: Path, text: str) -> None:
    # A file name need not be valid Unicode.
    write_whole(path, text.encode(errors="backslashreplace"))


@cache
def _source(name: str) -> str:
    return (TEMPLATES / name).read_text(encoding="utf-8")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = lambda value, form: (
        "\N{EN DASH}" if value is None else format(value, form)
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
