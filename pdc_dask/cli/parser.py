"""The subcommands and their flags. Imports nothing heavy."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.targets import Target, parse_target
from pdc_dask.settings import METHODS
from pdc_dask.version import __version__
from pdc_dask.workflow.fetch.wanted import NEIGHBOURS

_STATUSES = (
    "exit status: 0 when every unit is done (files set aside are a warning), 1 when a unit, "
    "the cluster or a download failed, 2 for bad usage or no usable input"
)
_MISSIONS = ("kepler", "k2", "tess")
_INPUT = "a file, a folder (searched to any depth), a glob, or a tar archive"


def build_parser() -> argparse.ArgumentParser:
    """The parser. Its `action` names the module and function that carry a subcommand out."""
    parser = argparse.ArgumentParser(
        prog="pdc",
        description="Remove instrumental errors from Kepler, K2 and TESS light curves.",
        epilog=_STATUSES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pdc-dask {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, action: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(action=action)
        return command

    demo = add("demo", "correcting:demo", "simulate, correct and report; needs no data")
    demo.add_argument("--out", default="demo-run", metavar="RUN", help="default: %(default)s")

    _add_fetch(add("fetch", "fetching:fetch", "download stars and their neighbours from MAST"))

    run = add("run", "correcting:run", "correct every unit found; the same command resumes")
    run.epilog = _STATUSES
    _add_correction(run)
    run.add_argument("--method", choices=METHODS, help=f"default: {METHODS[0]}")
    run.add_argument(
        "--pool",
        choices=("channel", "module"),
        default="channel",
        help="what forms one ensemble; module suits thin samples (default: %(default)s)",
    )
    run.add_argument("--ancillary", metavar="FILE", help="engineering series for --method ls")

    status = add("status", "reading:status", "units done, failed and pending; files set aside")
    status.epilog = "exit status: 1 if a unit or join failed or is damaged, else 0, even if pending"
    status.add_argument("run", metavar="RUN")
    status.add_argument("--json", action="store_true", help="print everything, as JSON")
    status.add_argument("--verify", action="store_true", help="also read every chunk's checksum")

    export = add("export", "correcting:export", "write archive-style light curves and CBV files")
    export.epilog = (
        "Writes DIR/<unit>/, DIR/cbv/ and, after a join, DIR/joined/. A light curve is replaced "
        "only by one of the same star and unit, and a CBV file only by one with all its channels; "
        "any other file in the way moves to DIR/displaced/."
    )
    export.add_argument("run", metavar="RUN")
    export.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
    _add_placement(export)

    join = add("join", "joining:join", "make each star's quarters one light curve")
    join.epilog = (
        "The same command resumes, and retries stars that failed. Outdated results wait in "
        "RUN/joined/outdated/ until their stars are joined again."
    )
    join.add_argument("run", metavar="RUN")
    join.add_argument("--fits", action="store_true", help="also export, below RUN/fits/joined")
    join.add_argument("--block-size", type=_at_least(1), metavar="N", help="stars in one task")
    _add_placement(join)

    report = add("report", "reading:report", "write RUN/report/index.html")
    report.epilog = "The run may be unfinished. Only the units that have changed are drawn again."
    report.add_argument("run", metavar="RUN")

    _add_view(add("view", "reading:view", "look at any star in a browser"))
    _add_plot(add("plot", "reading:plot", "draw one star, step by step or before and after"))

    apply = add("apply", "correcting:apply", "correct a few stars with a run or a NASA CBV file")
    apply.add_argument("model", metavar="MODEL", help="a finished run, or a CBV file or folder")
    _add_correction(apply)

    _add_simulation(add("simulate", "correcting:simulate", "write synthetic files and their truth"))
    add("config", "reading:config", "print every setting with its default and meaning, as TOML")
    return parser


def _add_fetch(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    command.epilog = "Without a target, the whole of each --channel in each --quarter is fetched."
    add("targets", nargs="*", type=_target, metavar="TARGET", help='such as "KIC 757450"')
    add("--out", required=True, metavar="DIR", help="the folder; files that it has are skipped")
    add(
        "--neighbours",
        "--neighbors",
        type=_at_least(0),
        metavar="N",
        help=f"the nearest stars on each target's channel (default: {NEIGHBOURS})",
    )
    add("--mission", type=str.lower, choices=_MISSIONS, help="default: the targets', or kepler")
    _add_selection(command)
    add("--dry-run", action="store_true", help="print how many files and bytes; write nothing")
    add(
        "--address",
        action="append",
        default=[],
        type=_address,
        metavar="NAME=URL",
        help="a mirror's URL for archive, portal, tess_lists or files; or set PDC_<NAME>_URL",
    )


def _add_selection(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    choice: dict[str, Any] = {"type": _numbers, "action": "extend"}
    add("--quarter", metavar="9,10", help="only these quarters, campaigns or sectors", **choice)
    add("--channel", metavar="31-34", help="only these; TESS: 4 (camera - 1) + CCD", **choice)


def _add_correction(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("inputs", nargs="+", metavar="INPUT", help=_INPUT)
    add("--out", required=True, metavar="RUN", help="the run folder")
    add("--fits", action="store_true", help="also export FITS files, below RUN/fits")
    add("--config", metavar="FILE.toml", help="settings; `pdc config` prints them all")
    add("--set", action="append", default=[], metavar="section.key=value", help="one setting")
    _add_selection(command)
    add("--transits", metavar="FILE.csv", help="ephemerides of transits to mask")
    add("--apertures", metavar="FILE", help="crowding and flux fraction against time")
    add("--overwrite", action="store_true", help="clear all results of other settings or versions")
    add("--dry-run", action="store_true", help="print units, memory and job script; write nothing")
    add("--block-size", type=_at_least(1), metavar="N", help="stars in one task")
    _add_placement(command)


def _add_view(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("run", metavar="RUN")
    add("target", nargs="?", type=_target, metavar="TARGET", help="default: the worst star")
    add("--port", type=_at_least(0), default=0, metavar="N", help="default: any free one")
    add("--no-browser", action="store_true", help="only print the address")


def _add_plot(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("run", metavar="RUN")
    add("target", type=_target, metavar="TARGET", help="a KIC, EPIC or TIC number")
    add("--out", metavar="FILE.png", help="or .pdf, .svg, .jpg; default: below RUN/report/stars")
    add("--unit", metavar="NAME", help="draw only this unit, or `joined`")
    add = command.add_argument_group("a figure for a paper; each of these asks for it").add_argument
    pair: dict[str, Any] = {"type": float, "nargs": 2, "metavar": ("START", "END")}
    add("--plain", action="store_true", help="raw above corrected, each unit over its median")
    add("--time", help="in the mission's days, or BJD", **pair)
    add("--fold", type=float, metavar="DAYS", help="the period to fold on")
    add("--epoch", type=float, metavar="TIME", help="of phase 0 (default: the first cadence)")
    add("--phase", help="the part of the fold to draw (default: -0.5 0.5)", **pair)


def _add_simulation(command: argparse.ArgumentParser) -> None:
    add, default = command.add_argument, "default: %(default)s"
    command.epilog = (
        "A second simulation replaces the first in DIR, so give each unit a folder of its own. "
        "With the same seed and channel, every quarter has the same stars."
    )
    add("--out", required=True, metavar="DIR", help="files go in DIR/fits")
    add("--stars", type=_at_least(1), default=200, metavar="N", help=default)
    add("--seed", type=_at_least(0), default=0, metavar="N", help=default)
    add("--mission", type=str.lower, choices=_MISSIONS, default="kepler", help=default)
    add("--quarter", type=_at_least(0), default=9, metavar="N", help=f"or sector; {default}")
    add("--channel", type=_at_least(1), metavar="N", help="default: 32, and 14 for TESS")


def _add_placement(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("where to run")
    one = group.add_mutually_exclusive_group().add_argument
    one("--workers", type=_at_least(1), metavar="N", help="local processes (default: one a core)")
    one("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    one("--scheduler-file", dest="scheduler", metavar="FILE", help="the same, by its file")
    one("--cluster", metavar="FILE.toml", help="SLURM or PBS jobs, as this profile describes")
    add = group.add_argument
    add("--tls-ca-file", metavar="FILE", help="the running scheduler's certificate authority")
    add("--tls-cert", metavar="FILE", help="your certificate for it")
    add("--tls-key", metavar="FILE", help="your key, unless it is in the certificate's file")
    add(
        "--dashboard",
        nargs="?",
        const="127.0.0.1:8787",
        type=_dashboard,
        metavar="[HOST:]PORT",
        help="serve Dask's dashboard, which has no password (default: %(const)s)",
    )
    add("--wait", type=_at_least(1), metavar="SECONDS", help="give up after so long with no worker")


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return whole_number


def _numbers(text: str) -> list[int]:
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not found or int(found[1]) > int(found[2] or found[1]):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list such as 9,10 or 31-34")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
    return numbers


def _target(text: str) -> Target:
    try:
        return parse_target(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _address(text: str) -> tuple[str, str]:
    name, has_url, url = text.partition("=")
    if not has_url:
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a URL, as in archive=URL")
    return name, url


def _dashboard(text: str) -> str:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, or a host and a port")
    return f"{host or '127.0.0.1'}:{port}"
