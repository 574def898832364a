"""Describe a file from its first header alone, so that only its correction reads it in full.

The archive's files of one period and size all hold the same cadences. Once one has been read, the
record of each other is a copy with that file's star and channel, and without a digest. Nothing
rests on this guess: `agrees` checks it against the file when the file is read.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass, replace

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord, Source
from pdc_dask.formats.fits.layout import BLOCK, CARD, Header
from pdc_dask.formats.inputs.identity import Identity, identify, stated_mission
from pdc_dask.formats.inputs.products import ARCHIVE
from pdc_dask.formats.inputs.sources import read_stored
from pdc_dask.formats.reading import GZIP_MAGIC

_MOST_BLOCKS = 3
_CLOCK_TOLERANCE_DAYS = 20 / 86400  # under half of what sets a file aside
_NO_CARDS = Header(b"")

Kind = tuple[str | int, ...]  # what the files that hold the same cadences have in common


@dataclass(frozen=True)
class FirstHeader:
    """What a file's size and first header say."""

    source: Source
    who: Identity
    kind: Kind

    def record_like(self, other: FileRecord) -> FileRecord:
        """The provisional record of this file, from that of another of its kind."""
        return replace(other, source=self.source, **self.who.record_fields())

    def would_foretell(self, record: FileRecord) -> bool:
        """Whether, going by this file's true record, the guess is sound for its kind."""
        return record.product == ARCHIVE.name and agrees(self.record_like(record), record)


def read_first_header(source: Source) -> FirstHeader | None:
    """None unless the first cards of the file name its mission, star, period and channel."""
    stored = b""
    for _ in range(_MOST_BLOCKS):  # the archive's files need one
        stored += read_stored(source, BLOCK, start=len(stored))
        cards, size = stored, source.stored_size
        if stored.startswith(GZIP_MAGIC):
            cards = zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(stored, len(stored))
            # gzip ends with the unpacked size, which a truncated file thus lacks.
            size = int.from_bytes(read_stored(source, 4, start=max(size - 4, 0)), "little")
        if not cards.startswith(b"SIMPLE  ="):
            return None
        header = Header(cards[: len(cards) - len(cards) % CARD])
        with suppress(InputError):
            if mission := stated_mission(header):
                who = identify(mission, header, _NO_CARDS)
                maker = header.text("CREATOR").lstrip("0123456789 ")  # less NASA's task number
                return FirstHeader(source, who, (mission.name, who.period, size, maker))
    return None


def agrees(provisional: FileRecord, true: FileRecord) -> bool:
    """Whether a file that has been read belongs in the unit that was planned for it."""
    zeros = provisional.clock_zero, true.clock_zero
    if zeros[1] is not None and (
        zeros[0] is None or abs(zeros[0] - zeros[1]) > _CLOCK_TOLERANCE_DAYS
    ):
        return False
    return true == replace(
        provisional, source=true.source, clock_zero=zeros[1], data_release=true.data_release
    )
