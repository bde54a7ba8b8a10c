"""Logs of one JSON object a line, which stay readable whenever the writer is killed or the disk fills."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar, overload

import msgspec

from orbcore.errors import InputError
from orbcore.files.text import MAX_LINE_CHARACTERS, read_lines

_Record = TypeVar("_Record")


class RecordWriter:
    """Appends records to a file. Each call reaches the operating system before it returns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoder = msgspec.json.Encoder()
        self._file = path.open("a+b", buffering=0)
        self._drop_torn_line()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, record: object) -> None:
        self.write_all([record])

    def write_all(self, records: Iterable[object]) -> None:
        """Cheaper than a call for each."""
        rest = memoryview(self._encoder.encode_lines(records))
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._drop_torn_line()
            raise OSError(error.errno, error.strerror, str(self.path)) from None

    def close(self) -> None:
        self._file.close()

    def _drop_torn_line(self) -> None:
        size = self._file.seek(0, os.SEEK_END)
        start = self._file.seek(max(0, size - MAX_LINE_CHARACTERS))
        whole = start + self._file.read(size - start).rfind(b"\n") + 1
        if whole < size:
            self._file.truncate(whole)


@overload
def read_records(path: Path, kind: type[_Record]) -> Iterator[_Record]: ...
@overload
def read_records(path: Path, kind: Any) -> Iterator[Any]: ...
def read_records(path: Path, kind: Any) -> Iterator[Any]:
    """Stream the records of a type, or of a union of tagged types. A torn last line is left out."""
    decoder = msgspec.json.Decoder(kind)
    for number, line in enumerate(read_lines(path, allow_empty=True, keep_ends=True), 1):
        if line.isspace():
            continue
        try:
            record = decoder.decode(line)
        except (msgspec.DecodeError, RecursionError) as error:
            if not line.endswith("\n") and line.startswith("{"):
                return
            raise InputError(
                f"{path}, line {number}: not a valid record ({error}); give the right log, or delete the line"
            ) from None
        yield record
