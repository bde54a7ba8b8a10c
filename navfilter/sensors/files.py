"""Logs that hold sensor messages: NMEA, MAVLink's .tlog, ArduPilot's .bin and RTKLIB's .pos."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Literal

from navfilter.sensors import dataflash, dataflash_records, rtklib
from navfilter.sensors.mavlink import MESSAGES, MavlinkDecoder
from navfilter.sensors.mavlink_frames import STAMP_BYTES, Framer
from navfilter.sensors.nmea import SENTENCE, NmeaDecoder
from navfilter.sensors.ordering import Numbered, TimeOrdered
from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.gps_time import undo_week_rollover
from orbcore.messages.sensors import GnssFix, SensorMessage

LogFormat = Literal["nmea", "tlog", "dataflash", "rtklib"]

_CHUNK_BYTES = 1 << 16
_TLOG_TIMES_US = range(10**15, 4 * 10**15)  # From 2001 to 2096.
_NO_AUTOPILOT = "no IMU, barometer or GNSS message from an autopilot"
_LACKS = {
    "nmea": "no GGA or GNS sentence with a fix from four satellites",
    "tlog": _NO_AUTOPILOT,
    "dataflash": _NO_AUTOPILOT,
    "rtklib": "no solution",
}


class UndatedError(InputError):
    """The log has times of day alone, and nothing else gave the date."""


def read_sensor_log(path: Path, near_ns: int | None = None) -> Iterator[SensorMessage] | None:
    """Every sensor in the file, in time order, or None if it is no log.

    `near_ns`, a time within 12 hours of the log's start, dates NMEA that has no date or a rolled-over one.
    """
    notes = ReaderNotes(path)
    log = open_sensor_log(path, notes, near_ns=near_ns)
    return None if log is None else (message for _, message in TimeOrdered(log, notes))


def log_format(path: Path) -> LogFormat | None:
    """By the content, since logs are saved under any name."""
    start = next(_chunks(path), b"")
    stamp, mark = start[:STAMP_BYTES], start[STAMP_BYTES : STAMP_BYTES + 1]
    if start.startswith(dataflash_records.MAGIC):
        return "dataflash"
    if path.suffix.lower() == ".tlog" or (mark in (b"\xfd", b"\xfe") and _arrival_ns(stamp)):
        return "tlog"
    if SENTENCE.search(_narrow(start)):
        return "nmea"
    return "rtklib" if rtklib.is_solution_file(path, _narrow(start)) else None


def open_sensor_log(
    path: Path, notes: ReaderNotes, kind: type[SensorMessage] | None = None, near_ns: int | None = None
) -> Iterator[Numbered] | None:
    """The messages of one kind or of all, in the log's own order."""
    messages: Iterator[Numbered]
    match form := log_format(path):
        case None:
            return None
        case "dataflash":
            messages = ((0, each) for each in dataflash.read_dataflash(path, notes, kind))
        case "tlog":
            messages = ((0, each) for each in _read_tlog(path, notes))
        case "nmea":
            messages = ((0, each) for each in _read_nmea(path, notes, near_ns))
        case "rtklib":
            messages = rtklib.read_solutions(path, notes)
    if (first := next(messages, None)) is None:
        raise InputError(f"{path} holds {_LACKS[form]}; give a log in which they are switched on")
    return (each for each in chain([first], messages) if kind is None or isinstance(each[1], kind))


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


def _read_tlog(path: Path, notes: ReaderNotes) -> Iterator[SensorMessage]:
    framer, decoder = Framer(MESSAGES), MavlinkDecoder()
    for stamp, frame in chain.from_iterable(map(framer.feed, _chunks(path))):
        if (arrival_ns := _arrival_ns(stamp)) is None:
            notes.leave_out("messages whose stamp is no time, as from a clock that was not yet set")
        elif message := decoder.take(frame, arrival_ns):
            yield message


def _read_nmea(path: Path, notes: ReaderNotes, near_ns: int | None) -> Iterator[GnssFix]:
    scout, decoder = NmeaDecoder(), NmeaDecoder()
    for piece in chain.from_iterable(_narrow(chunk).splitlines(keepends=True) for chunk in _chunks(path)):
        scout.feed(piece)  # The first date also serves the fixes that come before it.
        if scout.dated_ns:
            break
    if scout.dated_ns is None and scout.lacked_date:
        if near_ns is None:
            raise UndatedError(f"{path} gives no date; log RMC or ZDA sentences as well as GGA")
        notes.remark("gives no date, so it takes that of the other inputs")
    decoder.dated_ns = undo_week_rollover(scout.dated_ns, near_ns or 0) if scout.dated_ns else near_ns
    for chunk in _chunks(path):
        yield from decoder.feed(_narrow(chunk), near_ns)
    for reason, count in decoder.left_out.items():
        notes.leave_out(reason, count=count)
