"""What the headers of each input file said, kept on disk so that a resumed run reads none."""

import os
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pdc_dask.version import __version__

_TABLE = f'"headers {__version__}"'  # another version may judge a file differently


class HeaderCache:
    """Opaque entries by file path. Any trouble with it costs a scan, never the run."""

    def __init__(self, state: Path, *, read_only: bool = False) -> None:
        self._path, self._read_only = state / "headers.sqlite", read_only
        self._database: sqlite3.Connection | None = None
        # The run's own lock keeps other writers out; SQLite's fails on some cluster file systems.
        address = f"{self._path.as_uri()}?nolock=1&mode={'ro' if read_only else 'rwc'}"
        try:
            self._database = sqlite3.connect(address, uri=True)
            self._database.execute("PRAGMA synchronous = OFF")
            self._database.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} (path PRIMARY KEY, entry)")
        except sqlite3.Error:
            self._give_up()

    def get(self, paths: Sequence[str]) -> dict[str, str]:
        """The entries that there are for `paths`, of which SQLite takes up to 999."""
        query = f"SELECT path, entry FROM {_TABLE} WHERE path IN ({','.join('?' * len(paths))})"
        if self._database is not None:
            try:
                rows = self._database.execute(query, [os.fsencode(path) for path in paths])
                return {os.fsdecode(path): entry for path, entry in rows}
            except sqlite3.Error:
                self._give_up()
        return {}

    def put(self, entries: Mapping[str, str]) -> None:
        """Add or replace entries."""
        if self._database is not None and entries and not self._read_only:
            rows = [(os.fsencode(path), entry) for path, entry in entries.items()]
            try:
                with self._database:
                    self._database.executemany(f"REPLACE INTO {_TABLE} VALUES (?, ?)", rows)
            except sqlite3.Error:
                self._give_up()

    def close(self) -> None:
        """Let go of the file."""
        if self._database is not None:
            self._database.close()
            self._database = None

    def _give_up(self) -> None:
        self.close()
        if not self._read_only:
            with suppress(OSError):
                self._path.unlink()
