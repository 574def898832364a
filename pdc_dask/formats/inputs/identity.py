"""Tell from its first bytes and its headers what a file is, and whose light curve."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import K2, KEPLER, TESS, Mission
from pdc_dask.datamodels.targets import parse_target
from pdc_dask.formats.fits.layout import Header
from pdc_dask.formats.focal_plane import KEPLER_MODULES, channel_of, module_of, output_of
from pdc_dask.formats.inputs.products import ARCHIVE, Product

_WEB_PAGE = "a web page, probably a server's error message, not a FITS file; download it again"
_UNPACK = "compressed in a form that is not read; unpack it first, or use tar or gzip"
PIXEL_FILE = (
    "a target pixel file; give the light curve (_llc, _slc or _lc), or make one with lightkurve's"
    " to_lightcurve() and to_fits()"
)
_FIRST_UNNAMED = 9 * 10**12  # far above every catalogue's numbers
_NAMED = re.compile(
    r"(?i)(?<![a-z])(?:kic|kplr|epic|ktwo|tic)[ _-]*[0-9]{1,12}(?![0-9])|(?<=-s[0-9]{4}-)[0-9]{16}"
)
_OPENINGS = {
    b"\x00\x05\x16\x07": "macOS metadata of the file beside it; nothing to do",
    b"<VOTABLE": "a VOTable, which is not read; save it as FITS, ECSV or CSV",
    b"<?xml": "an XML file, perhaps a server's error message; give FITS, ECSV or CSV",
    b"<": _WEB_PAGE,
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; run `git lfs pull`",
    b"PK\x03\x04": "a zip, npz or office file; unzip light curves first, or save a table as CSV",
    b"BZh": _UNPACK,
    b"\xfd7zXZ": _UNPACK,
    b"\x28\xb5\x2f\xfd": _UNPACK,
    b"\x1f\x8b": "gzipped twice; run gunzip on it once",
}


@dataclass(frozen=True, slots=True)
class Identity:
    """Which star, observed when and where on the focal plane."""

    mission: Mission
    target: int
    period: int
    channel: int
    module: int
    output: int
    data_release: int

    def record_fields(self) -> dict[str, Any]:
        """The same, as a FileRecord holds it."""
        values = {name: getattr(self, name) for name in self.__slots__}
        return values | {"mission": self.mission.name.lower()}


def is_tar(head: bytes) -> bool:
    """Whether these are the first bytes of a tar archive."""
    return head[257:262] == b"ustar" and not head.startswith(b"SIMPLE  =")


def require_fits(head: bytes) -> None:
    """Raise an InputError that says what a file is, unless it begins as FITS does."""
    if head.startswith(b"SIMPLE  ="):
        return
    refuse_stray(head)
    raise InputError("not a FITS file; if it should be one, download it again")


def refuse_stray(head: bytes) -> None:
    """Raise an InputError that says what a file is, if it can be neither FITS nor a table."""
    if not head:
        raise InputError("the file is empty; download or save it again")
    if is_tar(head):
        raise InputError("an archive inside an archive; unpack the outer one first")
    opening = head[:512].removeprefix(b"\xef\xbb\xbf").lstrip()
    for magic, reason in _OPENINGS.items():
        if opening.startswith(magic):
            raise InputError(reason)


def refuse_by_headers(primary: Header, table: Header | None) -> None:
    """Raise an InputError if the first two headers show that a file is no raw light curve."""
    if re.match(r"pdc-dask [0-9]", primary.text("CREATOR")):  # the simulator writes no version
        raise InputError("already exported by pdc-dask; give the file that it was made from")
    # CREATOR does not tell: PyKE's light curves keep that of their pixel files.
    if table is not None and table.text("EXTNAME").upper() in ("TARGETTABLES", "PIXELS"):
        raise InputError(PIXEL_FILE)


def stated_mission(primary: Header) -> Mission | None:
    """The mission that a header names; an InputError if it names another telescope."""
    telescope, mission = primary.text("TELESCOP"), primary.text("MISSION")
    names = {telescope.lower(), mission.lower()}
    if "tess" in names:
        return TESS
    # lightkurve writes a blank CAMPAIGN into Kepler files too.
    if "k2" in names or ("kepler" in names and primary.text("CAMPAIGN")):
        return K2
    if "kepler" in names:
        return KEPLER
    if telescope or mission:
        sign = f"TELESCOP is {telescope}" if telescope else f"MISSION is {mission}"
        raise foreign_telescope(sign)
    return None


def foreign_telescope(sign: str) -> InputError:
    """The error for a light curve that, by this sign, is of no mission that we know."""
    return InputError(
        f"not from Kepler, K2 or TESS ({sign}); for other instruments pass arrays to"
        " pdc_dask.correct()"
    )


def require_light_curve(primary: Header) -> Mission:
    """The mission of an archive's light curve; an InputError if its primary header denies that."""
    if "targetpixel" in primary.text("CREATOR").lower():
        raise InputError(PIXEL_FILE)
    refuse_by_headers(primary, None)
    if mission := stated_mission(primary):
        return mission
    raise foreign_telescope("TELESCOP is missing")


def whole_period(mission: Mission, number: int) -> int:
    """A period's number, where the halves of a campaign are written 91, 92, 101 and so on."""
    return number // 10 if number // 10 in mission.split_periods else number


def unnamed_target(seed: str) -> int:
    """A number for a star that has none: the same for the same `seed`, and in no catalogue."""
    return _FIRST_UNNAMED + int(hashlib.sha256(seed.encode()).hexdigest(), 16) % 10**12


def target_at(ra: float, dec: float) -> int:
    """Such a number from a position, by which a star keeps it from one period to the next."""
    return unnamed_target(f"{ra:.5f} {dec:.5f}")


def target_in(name: str, mission: Mission) -> int | None:
    """The one star of the mission that a file's name holds, as "kic757450_q9.csv" does."""
    found = {parse_target(text) for text in _NAMED.findall(re.split(r"[/\\]", name)[-1])}
    numbers = {star.number for star in found if (star.catalogue or "TIC") == mission.catalogue}
    return numbers.pop() if len(numbers) == 1 else None


def identify(
    mission: Mission,
    primary: Header,
    table: Header,
    product: Product = ARCHIVE,
    guess: Callable[[str], int | None] = lambda keyword: None,
) -> Identity:
    """Read a light curve's identity from either of its headers.

    `guess` gives the value of a keyword that is missing, or None if it cannot be done without.
    """

    def lookup(keyword: str) -> object:
        return primary.text(keyword) or table.text(keyword)

    def find(keyword: str, lowest: int, highest: int) -> int | None:
        for header in (primary, table):
            with suppress(ValueError):
                number = float(str(product.keyword(header.get, keyword)))
                if number.is_integer() and lowest <= number <= highest:
                    return int(number)
        return None

    def need(keyword: str, lowest: int, highest: int) -> int:
        number = find(keyword, lowest, highest)
        if number is None and not lookup(keyword):
            number = guess(keyword)
        if number is None:
            raise InputError(
                f"the keyword {keyword} is {lookup(keyword) or 'missing'}, so the file cannot be"
                " placed in a unit; state it in the header, or as a column of a text table"
            )
        return number

    target = find(mission.target_keyword, 0, 2**53)
    if target is None:
        with suppress(InputError):
            named = parse_target(primary.text("OBJECT"))
            target = named.number if named.catalogue in (None, mission.catalogue) else None
    if target is None or target > 2**53:
        target = need(mission.target_keyword, 0, 2**53)
    period = whole_period(mission, need(mission.period_keyword, 0, 9999))
    name = mission.name.lower()
    if mission is TESS:
        camera, ccd = need("CAMERA", 1, 4), need("CCD", 1, 4)
        channel = camera and ccd and channel_of(name, camera, ccd)
    elif not lookup("CHANNEL") and (stated := find("MODULE", 2, 24)) in KEPLER_MODULES:
        output = need("OUTPUT", 1, 4)
        channel = output and channel_of(name, stated, output)
    else:
        channel = need("CHANNEL", 1, 84)
    module, output = module_of(name, channel), channel and output_of(channel)
    release = find("DATA_REL", 0, 10**6)
    return Identity(
        mission, target, period, channel, module, output, -1 if release is None else release
    )
