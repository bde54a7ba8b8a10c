"""Samples from a file or standard input. A source is its `info`, its `notices` and its `blocks()`."""

import math
import os
import select
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import FileIO
from itertools import chain
from pathlib import Path
from threading import Event
from typing import Any

from orbcore.arrays import Samples
from orbcore.errors import InputError
from orbcore.files.text import well_formed
from orbcore.messages.receiver import StreamInfo
from orbcore.timescale import NS_PER_S, format_time, parse_time_ns
from receiver.gaps import Gap
from receiver.sources import matlab, sdriq, wav
from receiver.sources.condition import SampleCondition
from receiver.sources.formats import DTYPES, PROBE_BYTES, container_of, misfit, to_samples
from receiver.sources.layout import Layout, Start
from receiver.sources.names import read_name
from receiver.sources.sigmf import find_sigmf
from receiver.sources.spans import Span, SpanPlan

_BLOCK_SAMPLES = 1 << 16
_MAX_GAP_S = 60  # A longer one is given in pieces, between which the run can stop.
_WAKE_S = 0.1
_LATEST_START_NS = 7_258_118_400 * NS_PER_S  # 2200-01-01
_FORMAT_HINT = " (rtl_sdr writes cu8, and rx_samples_to_file ci16)"


class Recording:
    def __init__(self, name: str, file: FileIO, layout: Layout, stop: Event) -> None:
        self._file, self._layout, self._stop = file, layout, stop
        datatype, rate_hz, center_hz = _essentials(name, layout)
        self._dtype = DTYPES[datatype]
        self._sample_bytes = 2 * self._dtype.itemsize
        status = os.fstat(file.fileno())
        self._seekable = stat.S_ISREG(status.st_mode)
        if self._seekable:  # Standard input may be a file that was partly read.
            layout = replace(layout, first_byte=layout.first_byte + file.tell())
        plan = SpanPlan(layout, self._sample_bytes, rate_hz, status.st_size if self._seekable else math.inf)
        self._spans, self._probe = plan.spans, b""
        if not (layout.decoded.length if layout.decoded else self._check_start(name, datatype)):
            raise InputError(f"{name} is empty; check that the samples were recorded and copied in full")
        duration_s = self._length() / rate_hz if self._seekable else None
        end_s = status.st_mtime if self._seekable else time.time()
        start = layout.start or _guess_start(end_s - (duration_s or 0))
        self.info = StreamInfo(
            source=well_formed(name),
            start_time_ns=start.time_ns,
            start_time_known=start.doubt is None,
            sample_rate_hz=rate_hz,
            center_frequency_hz=center_hz,
            duration_s=duration_s,
            site_geodetic=layout.site_geodetic,
        )
        self.notices: tuple[str, ...] = ()
        self._add_notices([*_start_notes(start), *layout.notes, *plan.notes()])

    def blocks(self) -> Iterator[Samples | Gap]:
        """Until the end, or until `stop` is set. A last sample that was cut short is left out.

        What the samples themselves show is added to `notices` after the last.
        """
        condition = SampleCondition(self._dtype)
        for block in self._layout.decoded.blocks() if self._layout.decoded else self._stored_blocks():
            yield block if isinstance(block, Gap) else condition.mended(block)
            if self._stop.is_set():
                break
        self._add_notices(condition.notes())

    def _add_notices(self, notes: Iterable[str]) -> None:
        notices = (f"{self.info.source} {note}" for note in notes)
        self.notices = tuple(dict.fromkeys(chain(self.notices, notices)))

    def _stored_blocks(self) -> Iterator[Samples | Gap]:
        piece = math.ceil(_MAX_GAP_S * self.info.sample_rate_hz)
        for span in self._spans:
            for done in range(0, span.lost_before, piece):
                yield Gap(min(span.lost_before - done, piece))
            if span.estimated:
                yield Gap(None)
            rest = b""
            for data in chain([self._probe], self._read(span, _BLOCK_SAMPLES * self._sample_bytes)):
                data = rest + data
                whole = len(data) - len(data) % self._sample_bytes
                if whole:
                    yield to_samples(memoryview(data)[:whole], self._dtype)
                rest = data[whole:]

    def _check_start(self, name: str, datatype: str) -> bool:
        """Whether there are samples. Raises if they cannot be of their type."""
        start = b""
        for data in self._read(self._spans[0], PROBE_BYTES) if self._spans else ():
            if len(start := start + data) >= PROBE_BYTES:
                break
        self._probe = b"" if self._seekable else start  # A pipe gives it only once.
        if len(start) < self._sample_bytes:
            return self._stop.is_set() or len(self._spans) > 1
        certain = self._layout.datatype == self._layout.certain_datatype
        if not certain and (likeness := misfit(start, self._dtype)):
            raise InputError(
                f"{name} looks like {likeness}, not {datatype} samples; give a file of IQ samples, "
                "and their true type with --format"
            )
        return True

    def _length(self) -> float:
        if self._layout.decoded:
            return self._layout.decoded.length
        return sum(span.lost_before + span.size_bytes // self._sample_bytes for span in self._spans)

    def _read(self, span: Span, block_bytes: int) -> Iterator[bytes]:
        left = span.size_bytes
        if self._seekable:
            self._file.seek(span.first_byte)
        while left and not self._stop.is_set():
            if select.select([self._file], [], [], _WAKE_S)[0]:
                if not (data := self._file.read(int(min(block_bytes, left)))):
                    return
                left -= len(data)
                yield data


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
    """Open a recording, or standard input as "-". What is given here overrides what the recording says."""
    path, piped = Path(recording), recording == "-"
    layout = Layout(path) if piped else _describe(path)
    given: dict[str, Any] = {
        "datatype": sample_format,
        "sample_rate_hz": sample_rate_hz,
        "center_frequency_hz": center_frequency_hz,
        "start": None if start_time is None else _parse_start(start_time),
    }
    layout = replace(layout, **{name: value for name, value in given.items() if value is not None})
    with _open_stdin() if piped else _open_file(layout.path) as file:
        yield Recording("standard input" if piped else str(layout.path), file, layout, stop or Event())


def _describe(path: Path) -> Layout:
    """What a container says comes before what its name does."""
    named, layout = read_name(path), find_sigmf(path)
    if layout is None and path.is_file():
        with _open_file(path) as file:
            start = file.read(sdriq.HEADER.size)
            if start.startswith(wav.MAGICS) and start[8:12] == b"WAVE":
                layout = wav.read_wav(path, file, named.start)
            elif start.startswith(matlab.MAGIC):
                layout = matlab.read_matlab(path, file)
            elif container := container_of(start):
                raise InputError(f"{path} looks like {container}, not samples; unpack or convert it first")
            else:
                layout = sdriq.read_sdriq(path, start)
    return layout.filled_from(named) if layout else named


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


def _parse_start(text: str) -> Start:
    try:
        return Start(parse_time_ns(text))
    except (ValueError, OverflowError):
        raise InputError(f"--start-time {text!r} is not a time; write it as 2025-01-31T12:00:00Z") from None


def _guess_start(seconds: float) -> Start:
    """In whole seconds, so that the epochs fall on the same samples whatever the guess."""
    time_ns = min(max(round(seconds) * NS_PER_S, 0), _LATEST_START_NS)
    return Start(
        time_ns, f"has no start time, which is guessed as {format_time(time_ns)} from when it was written"
    )


def _start_notes(start: Start) -> Iterator[str]:
    if start.doubt:
        yield f"{start.doubt}; the broadcast time settles it if one is heard, or give --start-time"


def _essentials(name: str, layout: Layout) -> tuple[str, float, float]:
    """The SigMF datatype, the rate and the centre frequency, all checked."""
    datatype, rate_hz, center_hz = layout.datatype, layout.sample_rate_hz, layout.center_frequency_hz
    if datatype is None or rate_hz is None or center_hz is None:
        flags = {"--format": datatype, "--rate": rate_hz, "--center": center_hz}
        missing = " and ".join(flag for flag, value in flags.items() if value is None)
        hint = _FORMAT_HINT if datatype is None else ""
        raise InputError(f"{name} does not say all that its samples are; give {missing}{hint}")
    known = next((each for each in (datatype, f"{datatype}_le", datatype[:-3]) if each in DTYPES), None)
    if known is None:
        raise InputError(f"{name} has datatype {datatype!r}; give complex samples such as cu8, ci16 or cf32")
    if not (1e-3 < rate_hz < 1e12 and math.isfinite(center_hz)):
        raise InputError(f"{name} has a rate of {rate_hz:g} at {center_hz:g} Hz; correct --rate or --center")
    if layout.start and not 0 <= layout.start.time_ns < _LATEST_START_NS:
        raise InputError(f"{name} starts before 1970 or after 2200; give --start-time in ISO 8601 or seconds")
    return str(known), rate_hz, center_hz
