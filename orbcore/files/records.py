"""Logs of one JSON object a line, which stay readable whenever the writer is killed or the disk fills."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar, overload

import msgspec

from orbcore.errors import InputError
from orbcore.files.log_file import LogFile, walk_log
from orbcore.files.text import read_lines

_Record = TypeVar("_Record")


class RecordWriter:
    """Appends records to a file. Each call reaches the operating system before it returns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoder = msgspec.json.Encoder()
        self._file = LogFile(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, record: object) -> None:
        self.write_all([record])

    def write_all(self, records: Iterable[object]) -> None:
        """Cheaper than a call for each."""
        self._file.write(self._encoder.encode_lines(records))

    def close(self) -> None:
        self._file.close()


@overload
def read_records(path: Path, kind: type[_Record]) -> Iterator[_Record]: ...
@overload
def read_records(path: Path, kind: Any) -> Iterator[Any]: ...
def read_records(path: Path, kind: Any) -> Iterator[Any]:
    """Stream the records of a type, or of a union of tagged types, through every segment of a log."""
    decoder = msgspec.json.Decoder(kind)
    for file in walk_log(path):
        yield from _read_file(file, decoder)


def _read_file(path: Path, decoder: msgspec.json.Decoder[Any]) -> Iterator[Any]:
    """A torn last line is left out."""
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
