"""Turn the files, folders and patterns that a user names into a list of files."""

import fnmatch
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import SetAside


@dataclass(frozen=True)
class Listing:
    """The files found, as sorted absolute paths, and what could not be searched."""

    files: list[str]
    set_aside: list[SetAside]


def expand(inputs: Sequence[str | os.PathLike[str]], *, exclude: Path | None = None) -> Listing:
    """List every file that the inputs name, without opening any.

    Parameters
    ----------
    inputs
        Files, folders (searched to any depth) and glob patterns. A name that exists is never
        taken for a pattern.
    exclude
        The output folder, which is skipped where it lies inside an input.

    Raises
    ------
    InputError
        If an input does not exist or matches nothing.
    """
    search = _Search(exclude.resolve() if exclude else None)
    for given in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        if not os.fspath(given):
            raise InputError("an input is an empty name; give a file, folder, pattern or archive")
        path = Path(os.path.expanduser(given)).absolute()  # noqa: PTH111 - Path's raises on "~x"
        if os.path.lexists(path):
            search.add(path)
            continue
        matches = list(search.match(Path(path.anchor), path.parts[1:]))
        if not matches:
            raise InputError(
                f"{os.fspath(given)}: no such file or folder, and no file matches it as a pattern;"
                " check the path"
            )
        for match in matches:
            search.add(match)
    return Listing(sorted(search.files), sorted(search.set_aside, key=lambda entry: entry.file))


@dataclass
class _Search:
    exclude: Path | None
    files: set[str] = field(default_factory=set)
    set_aside: set[SetAside] = field(default_factory=set)
    visited: set[Path] = field(default_factory=set)

    def add(self, path: Path) -> None:
        if not os.path.isdir(path):  # noqa: PTH112 - Path's raises without permission
            # The same file reached by two routes is then listed once.
            self.files.add(str(path.parent.resolve() / path.name))
            return
        for _, entries in self.walk(path, self.visited):
            self.files.update(entry.path for entry in entries if not _is_folder(entry))

    def walk(self, top: Path, visited: set[Path]) -> Iterator[tuple[Path, list[os.DirEntry[str]]]]:
        """Each folder below `top` once, however links join them."""
        pending = [top.resolve()]
        while pending:
            folder = pending.pop()
            if folder in visited:
                continue
            visited.add(folder)
            entries = self.entries(folder)
            yield folder, entries
            for entry in filter(_is_folder, entries):
                inner = Path(entry.path).resolve() if entry.is_symlink() else Path(entry.path)
                if self.may_enter(inner):
                    pending.append(inner)

    def match(self, path: Path, parts: Sequence[str]) -> Iterator[Path]:
        """Unlike `glob`, survives loops of links, and brackets in the names of real folders."""
        if not parts:
            yield path
        elif parts[0] == "**":
            for folder, _ in self.walk(path, set()):
                yield from self.match(folder, parts[1:])
        elif os.path.lexists(path / parts[0]):
            yield from self.match(path / parts[0], parts[1:])
        else:
            for entry in self.entries(path):
                if fnmatch.fnmatch(entry.name, parts[0]):
                    found = Path(entry.path)
                    if self.may_enter(found.resolve()) if _is_folder(entry) else len(parts) == 1:
                        yield from self.match(found, parts[1:])

    def entries(self, folder: Path) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(folder) as entries:
                return list(entries)
        except NotADirectoryError:
            return []
        except OSError as error:
            reason = f"the folder cannot be searched ({error.strerror}); check its permissions"
            self.set_aside.add(SetAside(str(folder), reason))
            return []

    def may_enter(self, folder: Path) -> bool:
        if folder == self.exclude or folder.name == ".git":
            return False
        if os.path.lexists(folder / "run.json"):
            reason = "holds run.json, so is taken for another run; name it as an input to search it"
            self.set_aside.add(SetAside(str(folder), reason))
            return False
        return True


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself; reading it will say so
        return False
