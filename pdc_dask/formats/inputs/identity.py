"""Tell from its first bytes and its headers what a file is, and whose light curve."""

import re
from dataclasses import dataclass

from pdc_dask.formats.fits.layout import Header
from pdc_dask.formats.focal_plane import KEPLER_MODULES, channel_of, module_of, output_of
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import K2, KEPLER, TESS, Mission

_WEB_PAGE = "a web page, probably a server's error message, not a FITS file; download it again"
_UNPACK = "compressed in a form that is not read; unpack it first, or use tar or gzip"
_OPENINGS = {
    b"\x00\x05\x16\x07": "macOS metadata of the file beside it; nothing to do",
    b"<": _WEB_PAGE,
    b"version https://git-lfs": "a Git LFS pointer, not the file itself; run `git lfs pull`",
    b"PK\x03\x04": "a zip, npz or office file; if it holds light curves, unzip it first",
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


def is_tar(head: bytes) -> bool:
    """Whether these are the first bytes of a tar archive."""
    return head[257:262] == b"ustar" and not head.startswith(b"SIMPLE  =")


def require_fits(head: bytes) -> None:
    """Raise an InputError that says what a file is, unless it begins as FITS does."""
    if head.startswith(b"SIMPLE  ="):
        return
    if not head:
        raise InputError("the file is empty; download it again")
    if is_tar(head):
        raise InputError("an archive inside an archive; unpack the outer one first")
    opening = head[:512].removeprefix(b"\xef\xbb\xbf").lstrip()
    for magic, reason in _OPENINGS.items():
        if opening.startswith(magic):
            raise InputError(reason)
    raise InputError("not a FITS file; if it should be a light curve, download it again")


def require_light_curve(primary: Header) -> Mission:
    """The file's mission; an InputError if its primary header shows it to be something else."""
    creator = primary.text("CREATOR").lower()
    if "targetpixel" in creator:
        raise InputError("a target pixel file; give the light curve (_llc, _slc or _lc) instead")
    if re.match(r"pdc-dask [0-9]", creator):  # the simulator writes no version there
        raise InputError("already exported by pdc-dask; give the archive's own file instead")
    if "qlp" in primary.text("ORIGIN").lower():
        raise InputError("a QLP light curve, whose flux is normalised; use pdc_dask.correct()")
    telescope, mission = primary.text("TELESCOP"), primary.text("MISSION")
    names = {telescope.lower(), mission.lower()}
    if "tess" in names:
        return TESS
    # lightkurve writes a blank CAMPAIGN into Kepler files too.
    if "k2" in names or ("kepler" in names and primary.text("CAMPAIGN")):
        return K2
    if "kepler" in names:
        return KEPLER
    raise InputError(
        f"not from Kepler, K2 or TESS (TELESCOP is {telescope or 'missing'});"
        " for other instruments pass arrays to pdc_dask.correct()"
    )


def whole_period(mission: Mission, number: int) -> int:
    """A period's number, where the halves of a campaign are written 91, 92, 101 and so on."""
    return number // 10 if number // 10 in mission.split_periods else number


def identify(mission: Mission, primary: Header, table: Header) -> Identity:
    """Read a light curve's identity from either of its headers."""

    def find(keyword: str, lowest: int, highest: int) -> int | None:
        for header in (primary, table):
            number = header.number(keyword)
            if number.is_integer() and lowest <= number <= highest:
                return int(number)
        return None

    def need(keyword: str, lowest: int, highest: int) -> int:
        number = find(keyword, lowest, highest)
        if number is None:
            value = primary.text(keyword) or table.text(keyword) or "missing"
            raise InputError(
                f"the keyword {keyword} is {value}, so the file cannot be placed in a unit;"
                " correct the header, or download the file again"
            )
        return number

    target = find(mission.target_keyword, 0, 2**53)
    if target is None:
        named = re.fullmatch(rf"{mission.catalogue} *([0-9]{{1,15}})", primary.text("OBJECT"))
        target = int(named[1]) if named else need(mission.target_keyword, 0, 2**53)
    period = whole_period(mission, need(mission.period_keyword, 0, 9999))
    name = mission.name.lower()
    if mission is TESS:
        channel = channel_of(name, need("CAMERA", 1, 4), need("CCD", 1, 4))
    elif not primary.text("CHANNEL") and (stated := find("MODULE", 2, 24)) in KEPLER_MODULES:
        channel = channel_of(name, stated, need("OUTPUT", 1, 4))
    else:
        channel = need("CHANNEL", 1, 84)
    module, output = module_of(name, channel), output_of(channel)
    release = find("DATA_REL", 0, 10**6)
    return Identity(
        mission, target, period, channel, module, output, -1 if release is None else release
    )
