"""Samples from a file or standard input. A source is its `info` and its `blocks()`."""

import math
import os
import select
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import FileIO
from pathlib import Path
from threading import Event
from typing import Any

from orbcore.arrays import Samples
from orbcore.errors import InputError
from orbcore.messages.receiver import StreamInfo
from orbcore.timescale import NS_PER_S, parse_time_ns
from receiver.sources.formats import DTYPES, PROBE_BYTES, misfit, to_samples
from receiver.sources.sigmf import Layout, find_sigmf

UNKNOWN_START_TIME_NS = 946_684_800 * NS_PER_S  # 2000-01-01

_BLOCK_SAMPLES = 1 << 16
_WAKE_S = 0.1
_LATEST_START_NS = 7_258_118_400 * NS_PER_S  # 2200-01-01
_SUFFIXES = {".cu8": "cu8", ".ci8": "ci8", ".cs8": "ci8", ".ci16": "ci16", ".cs16": "ci16", ".cf32": "cf32"}


class Recording:
    def __init__(self, name: str, file: FileIO, layout: Layout, stop: Event) -> None:
        self._file, self._stop = file, stop
        datatype, rate_hz, center_hz = _essentials(name, layout)
        self._dtype = DTYPES[datatype]
        self._sample_bytes = 2 * self._dtype.itemsize
        self._left = math.inf
        self.notices: tuple[str, ...] = ()
        duration_s = None
        if stat.S_ISREG((status := os.fstat(file.fileno())).st_mode):
            first = file.seek(layout.first_byte + layout.first_sample * self._sample_bytes, os.SEEK_CUR)
            self._left = max(status.st_size - layout.trailing_bytes - first, 0)
            duration_s = self._left // self._sample_bytes / rate_hz
        self._start = b""
        while len(self._start) < PROBE_BYTES and (data := self._read(PROBE_BYTES - len(self._start))):
            self._start += data
        if len(self._start) < self._sample_bytes and not stop.is_set():
            raise InputError(f"{name} is empty; check that the samples were recorded and copied in full")
        if likeness := misfit(self._start, self._dtype):
            raise InputError(
                f"{name} looks like {likeness}, not {datatype} samples; give a file of IQ samples, "
                "and their true type with --format"
            )
        self.info = StreamInfo(
            source=name,
            start_time_ns=UNKNOWN_START_TIME_NS if layout.start_time_ns is None else layout.start_time_ns,
            start_time_known=layout.start_time_ns is not None,
            sample_rate_hz=rate_hz,
            center_frequency_hz=center_hz,
            duration_s=duration_s,
            site_geodetic=layout.site_geodetic,
        )

    def blocks(self) -> Iterator[Samples]:
        """Until the end, or until `stop` is set. A last sample that was cut short is left out."""
        data, rest = self._start, b""
        while data:
            data = rest + data
            whole = len(data) - len(data) % self._sample_bytes
            yield to_samples(memoryview(data)[:whole], self._dtype)
            data, rest = self._read(_BLOCK_SAMPLES * self._sample_bytes), data[whole:]

    def _read(self, size: int) -> bytes:
        while not self._stop.is_set():
            if select.select([self._file], [], [], _WAKE_S)[0]:
                data = self._file.read(int(min(size, self._left)))
                self._left -= len(data)
                return data
        return b""


@contextmanager
def open_recording(
    recording: str | Path,
    *,
    sample_format: str | None = None,
    sample_rate_hz: float | None = None,
    center_frequency_hz: float | None = None,
    start_time: str | None = None,
    stop: Event | None = None,
) -> Iterator[Recording]:
    """Open SigMF, a raw file, or standard input as "-". What is given here overrides the metadata."""
    path, piped = Path(recording), recording == "-"
    layout = (None if piped else find_sigmf(path)) or Layout(path, _SUFFIXES.get(path.suffix.lower()))
    given: dict[str, Any] = {
        "datatype": sample_format,
        "sample_rate_hz": sample_rate_hz,
        "center_frequency_hz": center_frequency_hz,
        "start_time_ns": None if start_time is None else _parse_start(start_time),
    }
    layout = replace(layout, **{name: value for name, value in given.items() if value is not None})
    with _open_stdin() if piped else _open_file(layout.path) as file:
        yield Recording("standard input" if piped else str(layout.path), file, layout, stop or Event())


def _open_stdin() -> FileIO:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe samples in, or give a file")
    return FileIO(sys.stdin.fileno(), closefd=False)


def _open_file(path: Path) -> FileIO:
    try:
        return FileIO(path)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give a readable file of samples") from None


def _parse_start(text: str) -> int:
    try:
        return parse_time_ns(text)
    except ValueError:
        raise InputError(f"--start-time {text!r} is not a time; write it as 2025-01-31T12:00:00Z") from None


def _essentials(name: str, layout: Layout) -> tuple[str, float, float]:
    """The SigMF datatype, the rate and the centre frequency, all checked."""
    datatype, rate_hz, center_hz = layout.datatype, layout.sample_rate_hz, layout.center_frequency_hz
    if datatype is None or rate_hz is None or center_hz is None:
        flags = {"--format": datatype, "--rate": rate_hz, "--center": center_hz}
        missing = " and ".join(flag for flag, value in flags.items() if value is None)
        raise InputError(f"{name} does not say what its samples are; give {missing}, or full SigMF metadata")
    known = next((each for each in (datatype, f"{datatype}_le", datatype[:-3]) if each in DTYPES), None)
    if known is None:
        raise InputError(f"{name} has datatype {datatype!r}; give complex samples such as cu8, ci16 or cf32")
    if not (0 < rate_hz < math.inf and math.isfinite(center_hz)):
        raise InputError(f"{name} has a rate of {rate_hz:g} at {center_hz:g} Hz; correct --rate or --center")
    if not 0 <= (layout.start_time_ns or 0) < _LATEST_START_NS:
        raise InputError(f"{name} starts before 1970 or after 2200; give --start-time in ISO 8601 or seconds")
    return str(known), rate_hz, center_hz
