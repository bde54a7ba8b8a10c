"""Files that grow by whole lines. In a live run they rotate, and a full disk costs lines but not the run.

The newest lines are always in the file of the plain name, such as solution.csv. Older ones are in numbered
segments beside it, from solution.000001.csv on, of which the oldest may have been deleted.
"""

import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orbcore.files.text import MAX_LINE_CHARACTERS

SEGMENT_VARIABLE = "ORBNAV_SEGMENT_BYTES"  # Set for the processes of a live run.
SEGMENT_NAME = re.compile(r"(.+)\.(\d{6,})(\.\w+)")
_COMPLAINT_INTERVAL_S = 600.0
_next_complaint_s = 0.0


def _segment_bytes() -> int | None:
    text = os.environ.get(SEGMENT_VARIABLE, "")
    return int(text) if text.isdecimal() else None


def _numbered(path: Path) -> dict[int, Path]:
    matches = {}
    with suppress(OSError):
        matches = {each: SEGMENT_NAME.fullmatch(each.name) for each in path.parent.iterdir()}
    return {int(m[2]): each for each, m in matches.items() if m and m[1] + m[3] == path.name}


def files_of(path: Path) -> list[Path]:
    """Those of a log that exist, oldest first."""
    return [each for _, each in sorted(_numbered(path).items())] + [path] * path.exists()


def walk_log(path: Path) -> Iterator[Path]:
    """The files to read in turn, while a live run may be rotating and pruning them."""
    reached = 0
    while later := {number: each for number, each in _numbered(path).items() if number > reached}:
        reached = min(later)
        yield later[reached]
    if path.exists() or not reached:
        yield path


@contextmanager
def expendable(path: Path) -> Iterator[None]:
    """Around a write. An error names the file, and in a live run it is reported rather than raised."""
    global _next_complaint_s
    try:
        yield
    except OSError as error:
        if _segment_bytes() is None:
            raise OSError(error.errno, error.strerror, str(path)) from None
        if time.monotonic() >= _next_complaint_s:
            _next_complaint_s = time.monotonic() + _COMPLAINT_INTERVAL_S
            print(
                f"cannot write {path}: {error.strerror}; the run goes on, with gaps in its logs",
                file=sys.stderr,
            )


class LogFile:
    """Each write reaches the operating system before it returns. `header` starts every segment."""

    def __init__(self, path: Path, header: bytes = b"") -> None:
        self.path, self._header = path, header
        self._segment_bytes = _segment_bytes()
        self._number = max(_numbered(path), default=0)
        self._file = path.open("a+b", buffering=0)
        size = self._file.seek(0, os.SEEK_END)
        start = self._file.seek(max(0, size - MAX_LINE_CHARACTERS))
        self._size = start + self._file.read(size - start).rfind(b"\n") + 1
        if self._size < size:
            self._file.truncate(self._size)
        self.write(b"")

    def write(self, lines: bytes) -> None:
        with expendable(self.path):
            if lines and self._segment_bytes and self._size >= self._segment_bytes:
                self._rotate()
            self._append(lines if self._size else self._header + lines)

    def close(self) -> None:
        self._file.close()

    def _append(self, lines: bytes) -> None:
        written = 0
        try:
            while written < len(lines):
                written += self._file.write(lines[written:])
        except OSError:
            self._size += lines.rfind(b"\n", 0, written) + 1
            self._file.truncate(self._size)
            raise
        self._size += written

    def _rotate(self) -> None:
        with suppress(FileNotFoundError):  # It was renamed, and the new file could not be made.
            self.path.rename(self.path.with_suffix(f".{self._number + 1:06d}{self.path.suffix}"))
            self._number += 1
        fresh = self.path.open("a+b", buffering=0)
        self._file.close()
        self._file, self._size = fresh, 0
