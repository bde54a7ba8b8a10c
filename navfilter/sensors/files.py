"""Logs of NMEA, and MAVLink's .tlog, as sensor messages."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from navfilter.sensors.mavlink import MESSAGES, MavlinkDecoder
from navfilter.sensors.mavlink_frames import STAMP_BYTES, Framer
from navfilter.sensors.nmea import SENTENCE, NmeaDecoder
from orbcore.errors import InputError
from orbcore.messages.sensors import GnssFix, SensorMessage
from orbcore.timescale import NS_PER_S

_CHUNK_BYTES = 1 << 16
_TLOG_TIMES_US = range(10**15, 4 * 10**15)  # From 2001 to 2096.
_DISORDER_NS = 3 * NS_PER_S


def read_sensor_log(path: Path, near_ns: int | None = None) -> Iterator[SensorMessage] | None:
    """Every sensor in the file, in time order, or None if it is neither NMEA nor a .tlog.

    `near_ns`, a time within 12 hours of the log's start, dates NMEA that has no date or a rolled-over one.
    """
    start = next(_chunks(path), b"")
    stamp, mark = start[:STAMP_BYTES], start[STAMP_BYTES : STAMP_BYTES + 1]
    if path.suffix.lower() == ".tlog" or (mark in (b"\xfd", b"\xfe") and _arrival_ns(stamp)):
        messages, lack = _read_tlog(path), "no IMU, barometer or GNSS message from an autopilot"
    elif SENTENCE.search(_narrow(start)):
        messages, lack = _read_nmea(path, near_ns), "no GGA sentence with a fix from four satellites"
    else:
        return None
    ordered = _in_order(messages)
    if not (first := list(islice(ordered, 1))):
        raise InputError(f"{path} holds {lack}; give a log in which they are switched on")
    return chain(first, ordered)


def _chunks(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give a readable file") from None


def _narrow(data: bytes) -> bytes:
    """NMEA is ASCII, so UTF-16 and UTF-32 differ from it only by zeros."""
    return data.replace(b"\x00", b"")


def _arrival_ns(stamp: bytes) -> int | None:
    time_us = int.from_bytes(stamp)
    return 1000 * time_us if time_us in _TLOG_TIMES_US else None


def _read_tlog(path: Path) -> Iterator[SensorMessage]:
    framer, decoder = Framer(MESSAGES), MavlinkDecoder()
    for stamp, frame in chain.from_iterable(map(framer.feed, _chunks(path))):
        if (arrival_ns := _arrival_ns(stamp)) and (message := decoder.take(frame, arrival_ns)):
            yield message


def _read_nmea(path: Path, near_ns: int | None) -> Iterator[GnssFix]:
    scout, decoder = NmeaDecoder(), NmeaDecoder()
    for piece in chain.from_iterable(_narrow(chunk).splitlines(keepends=True) for chunk in _chunks(path)):
        scout.feed(piece, near_ns)  # The first date also serves the fixes that come before it.
        if scout.dated_ns:
            break
    decoder.dated_ns = scout.dated_ns or near_ns
    if decoder.dated_ns is None and scout.lacked_date:
        raise InputError(f"{path} gives no date; log RMC or ZDA sentences as well as GGA")
    for chunk in _chunks(path):
        yield from decoder.feed(_narrow(chunk), near_ns)


def _in_order(messages: Iterable[SensorMessage]) -> Iterator[SensorMessage]:
    """Sensors are logged with differing delays. Repeats, and what a clock's step puts in the past, go."""
    last: tuple[int, str] = (0, "")
    for message in _sorted_nearby(messages):
        if (key := (message.time_ns, type(message).__name__)) > last:
            last = key
            yield message


def _sorted_nearby(messages: Iterable[SensorMessage]) -> Iterator[SensorMessage]:
    waiting: list[tuple[int, str, int, SensorMessage]] = []
    for number, message in enumerate(messages):
        heapq.heappush(waiting, (message.time_ns, type(message).__name__, number, message))
        while waiting[0][0] < message.time_ns - _DISORDER_NS:
            yield heapq.heappop(waiting)[-1]
    yield from (entry[-1] for entry in sorted(waiting))
