"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pdc_dask.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """What the pages tell the reader to make first."""
    folder = tmp_path_factory.mktemp("docs")
    python(folder, "-m", "pdc_dask", "simulate", "--out", "sim", "--stars", "40")
    python(folder, "-m", "pdc_dask", "run", "sim/fits", "--out", "run", "--fits", "--workers", "1")
    return folder


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, folder):
    python(folder, "-c", "\n".join(blocks(page, "python")))


def test_commands_are_valid():
    lines = [
        line for page in PAGES for block in blocks(page, "sh|text") for line in block.splitlines()
    ]
    commands = [
        shlex.split(command.split(" > ")[0], comments=True)
        for line in lines
        for command in line.split(" && ")
        if command.startswith("pdc ")
    ]
    assert len(commands) > 5
    for words in commands:
        assert build_parser().parse_args(words[1:]).action.endswith(words[1])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in PAGES[0].read_text()] == []
