"""What a command says when it moves or discards earlier results. Imports nothing heavy."""

from collections.abc import Collection, Sequence
from pathlib import Path

_SHOWN = 5


def counted(number: int, noun: str) -> str:
    """As in "1 unit" and "2,000 stars"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Collection[str]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(sorted(names)[:_SHOWN]) + more


def about_missing_inputs(files: Sequence[str], left_whole: int) -> str:
    """The warning for stars that were exported without their input files."""
    earlier = f" For {left_whole:,} of them an earlier, whole export was left." * bool(left_whole)
    return (
        f"{counted(len(files), 'star')} exported from the store alone, as the input is gone or has "
        f"changed (the first: {min(files)}). Such a file has NOINPUT = T, and lacks the input's "
        "background, centroids, aperture and most keywords. If the inputs have moved, put "
        f"them back or repeat the run with their new place, then export again.{earlier}"
    )


def about_unreplaced(stores: int, exports: int, folder: Path | None, fits: bool) -> str:
    """The warning for earlier results that had to make way, and that nothing has replaced."""
    kinds = [counted(n, noun) for n, noun in [(stores, "store"), (exports, "FITS file")] if n]
    text = f"{' and '.join(kinds)} of earlier results moved to {folder}, not being replaced."
    if exports and not fits:
        text += " Add --fits (in Python, fits=True) to export the new results."
    return text


def about_files_kept(number: int, folder: Path | None) -> str:
    """The warning for files that stood in the way of an export."""
    return (
        f"{counted(number, 'file')} in the way held other stars or channels than the new exports "
        f"of the same name; kept in {folder}"
    )
