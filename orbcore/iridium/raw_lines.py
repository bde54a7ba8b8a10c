"""The `RAW:` lines of gr-iridium and iridium-sniffer, one for each burst on any channel.

    RAW: i-1740053316-t1 0001435.4737 1626299928 N:20.53-104.41 I:00000001380 70% 0.00197 99 0011...

The fields are the run's start in Unix seconds, milliseconds from it to the burst's reference instant, hertz,
the detector's level and noise in dB, a serial number, a confidence, an amplitude, a length, and the bits.
"""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from orbcore.errors import InputError
from orbcore.iridium.ring_alert import HEADER_BITS, Header, decode_header
from orbcore.iridium.waveform import MAX_OFFSET_HZ, UNIQUE_WORD_BITS, bits_of
from orbcore.signals.iridium import RING_ALERT_HZ
from orbcore.timescale import NS_PER_S, parse_time_ns

_LINE = re.compile(
    r"RAW:\s+(?P<run>\S+)\s+(?P<ms>\d{1,13}(?:\.\d*)?)\s+(?P<hz>\d{1,10})\s+"
    r"(?:N:\s*(?P<level>[+-]?\d+(?:\.\d+)?)[+-]\S+|A:\w+)\s+[IL]:\w+\s+\d+%\s+\S+\s+\d+\s+(?P<bits>[01]+)",
    re.ASCII,
)
_RUN = re.compile(r"i-(\d{1,10}(?:\.\d+)?)-[a-z]1", re.ASCII)
_CHATTER = re.compile(r"$|#|\d+ \| |NC1:")  # Statistics from standard error, and another kind of burst.
_EARLIEST_NS = 900_000_000 * NS_PER_S  # 1998, when the service began.
_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNPACKING_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError)
_MAX_LINE_CHARACTERS = 1 << 14  # Five times the longest burst's.
_SNIFFED_CHARACTERS = 1 << 16


class LoggedAlert(NamedTuple):
    time_ns: int
    doppler_hz: float
    level_db: float | None
    header: Header
    corrections: int  # The most in any one word.
    run_start_ns: int


@dataclass
class LineCounts:
    bursts: int = 0
    near_channel: int = 0  # Within reach of the ring alert's frequency.
    undated: int = 0  # Ring alerts.
    damaged: int = 0
    first_damaged: int = 0  # A line number.
    cut_short: bool = False  # Whether the rest of the file could not be unpacked.


def is_raw_log(path: Path) -> bool:
    """Whether a file has such a line near its start. A pipe is not looked at, since that would empty it."""
    if not path.is_file():
        return False
    try:
        with _open(path) as file:
            return any(_LINE.search(line) for line in _first_lines(file))
    except (InputError, *_UNPACKING_ERRORS):
        return False


def read_alerts(path: Path, counts: LineCounts) -> Iterator[LoggedAlert]:
    """The ring alerts, in the file's order. No bit after a header is looked at."""
    for number, line in enumerate(_lines(path, counts), 1):
        if not (fields := _LINE.fullmatch(line)):
            if not _CHATTER.match(line):
                counts.damaged += 1
                counts.first_damaged = counts.first_damaged or number
            continue
        counts.bursts += 1
        if abs(doppler_hz := float(fields["hz"]) - RING_ALERT_HZ) > MAX_OFFSET_HZ:
            continue
        counts.near_channel += 1
        if not (decoded := decode_header(bits_of(fields["bits"][len(UNIQUE_WORD_BITS) :][:HEADER_BITS]))):
            continue
        # A run that the user has named counts its milliseconds from 1970.
        start_ns = parse_time_ns(run[1]) if (run := _RUN.fullmatch(fields["run"])) else 0
        time_ns = start_ns + parse_time_ns(fields["ms"]) // 1000
        if time_ns < _EARLIEST_NS:
            counts.undated += 1
            continue
        level_db = float(fields["level"]) if fields["level"] else None
        yield LoggedAlert(time_ns, doppler_hz, level_db, decoded.header, max(decoded.corrections), start_ns)


def _first_lines(file: io.TextIOWrapper) -> Iterator[str]:
    left = _SNIFFED_CHARACTERS
    while line := file.readline(left):
        left -= len(line)
        yield line


def _lines(path: Path, counts: LineCounts) -> Iterator[str]:
    with _open(path) as file:
        try:
            while line := file.readline(_MAX_LINE_CHARACTERS):
                rest = line
                while len(rest) == _MAX_LINE_CHARACTERS and not rest.endswith("\n"):
                    rest = file.readline(_MAX_LINE_CHARACTERS)
                yield line.strip(" \t\n\ufeff\x00\x1a")
        except _UNPACKING_ERRORS:
            counts.cut_short = True


def _open(path: Path) -> io.TextIOWrapper:
    """Unlike a table, a log may hold any rubbish that a crash has left in it."""
    try:
        with path.open("rb") as plain:
            start = plain.read(8)
        unpacker = next((each for mark, each in _UNPACKERS.items() if start.startswith(mark)), None)
        file = unpacker(path) if unpacker else path.open("rb")
        start = file.peek(4)[:4]
    except _UNPACKING_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}; give a readable log") from None
    return io.TextIOWrapper(file, _encoding(start), errors="replace")


def _encoding(start: bytes) -> str:
    """PowerShell redirects output as UTF-16."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if any(start.startswith(first.encode(encoding)) for first in "\ufeffR"):
            return encoding
    return "utf-8"
