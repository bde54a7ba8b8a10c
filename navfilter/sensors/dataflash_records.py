"""Finds the records of an ArduPilot log among damaged bytes. pymavlink's formats unpack them.

Its own walk through a log keeps an index of every record, and never ends on some kinds of damage.
"""

import mmap
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from orbcore.errors import InputError
from orbcore.extras import pip_command
from orbcore.files.notes import ReaderNotes

_MARK = b"\xa3\x95"
_FORMAT_TYPE = 0x80  # Of the records that describe the others.
MAGIC = _MARK + bytes([_FORMAT_TYPE])
_FORMAT = struct.Struct("<BB4s16s64s")  # A type, its length, its name, and its fields' kinds and names.


def read_records(path: Path, names: Collection[str], notes: ReaderNotes | None = None) -> Iterator[Any]:
    """Those of the given names, as pymavlink's messages."""
    try:
        from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat, DFMessage
    except ImportError:
        raise InputError(f"{path} needs pymavlink; run: {pip_command('pymavlink')}") from None

    notes = notes or ReaderNotes(path)
    lengths, formats = {_FORMAT_TYPE: len(MAGIC) + _FORMAT.size}, dict[int, Any]()
    for kind, body in _frames(path, lengths, formats, notes):
        try:
            if kind != _FORMAT_TYPE:
                yield DFMessage(
                    formats[kind], list(struct.unpack(formats[kind].msg_struct, body)), True, None
                )
                continue
            kind, length, *texts = _FORMAT.unpack(body)
            name, kinds, fields = (each.partition(b"\0")[0].decode("ascii") for each in texts)
            if length >= len(MAGIC) and kind != _FORMAT_TYPE:
                lengths[kind] = length
                if name in names and set(kinds) - FORMAT_TO_STRUCT.keys():
                    raise ValueError(kinds)
                if name in names:
                    formats[kind] = DFFormat(kind, name, length, kinds, fields)
        except (ValueError, IndexError, struct.error):
            notes.leave_out("records that cannot be unpacked")


def _frames(
    path: Path, lengths: dict[int, int], wanted: Collection[int], notes: ReaderNotes
) -> Iterator[tuple[int, bytes]]:
    """A record has no checksum, so it is taken as whole where the next one follows it or the log ends."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        position, size = 0, len(data)
        while position + len(MAGIC) <= size:
            kind = data[position + len(_MARK)]
            end = position + lengths.get(kind, size + 1)
            if end <= size and _MARK.startswith(data[end : end + len(_MARK)]):
                if kind == _FORMAT_TYPE or kind in wanted:
                    yield kind, data[position + len(MAGIC) : end]
                position = end
            elif (position := data.find(_MARK, position + 1)) < 0:
                return  # The power went, or the last page of flash is padded.
            else:
                notes.leave_out("records that are damaged")
