"""A file's sensor messages, put in time order however they were logged."""

import heapq
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby, islice, pairwise

import msgspec

from orbcore.errors import InputError
from orbcore.files.notes import ReaderNotes
from orbcore.gps_time import undo_week_rollover
from orbcore.messages.sensors import ImuSample, SensorMessage
from orbcore.timescale import NS_PER_DAY, NS_PER_S, format_time

Numbered = tuple[int, SensorMessage]  # With its line number, or 0 in a file that has no lines.

_DISORDER_NS = 3 * NS_PER_S  # Sensors are logged with differing delays. Beyond this, a new session begins.
_MAX_SESSIONS = 10_000
_UNRELATED_NS = 365 * NS_PER_DAY  # No log spans so long.
_FIRST_LIKELY_NS = 1_262_304_000 * NS_PER_S  # 2010. Clocks that are not set start in 1970, 1980 or 2000.
_MAX_SHARED_STAMP_NS = NS_PER_S  # The coarsest that a logger's stamps are.
_MAX_TIME_NS = 2**62
_COVERED = "readings at times that are already covered"
_BATCH = 1000
_MEMORY_BYTES = 16 << 20
_ENCODER = msgspec.msgpack.Encoder(enc_hook=float)  # For NumPy's numbers.
_DECODER = msgspec.msgpack.Decoder(list[Numbered])


@dataclass
class _Session:
    """Messages that follow one another in time."""

    first_ns: int
    last_ns: int
    line: int
    count: int = 0
    shift_ns: int = 0
    batches: list[tuple[int, int]] = field(default_factory=list)  # The first byte and the size of each.


def shifted(message: SensorMessage, shift_ns: int) -> SensorMessage:
    return msgspec.structs.replace(message, time_ns=message.time_ns + shift_ns) if shift_ns else message


class TimeOrdered:
    """Reads the messages once, into a scratch file if they are many, and can then be gone through often."""

    def __init__(self, messages: Iterable[Numbered], notes: ReaderNotes) -> None:
        self._notes = notes
        self._spool = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._counted = False
        sessions = self._read(_without_wild_stamps(messages, notes))
        self._sessions = self._arranged(sessions) if sessions else []

    def __iter__(self) -> Iterator[Numbered]:
        notes = ReaderNotes(self._notes.path) if self._counted else self._notes
        self._counted = True
        last_ns: dict[type, int] = {}
        for session in self._sessions:
            for number, message in _spread(_sorted_nearby(self._stored(session)), notes):
                if message.time_ns > last_ns.get(type(message), message.time_ns - 1):
                    last_ns[type(message)] = message.time_ns
                    yield number, message
                else:
                    notes.leave_out(_COVERED, number)
        if len(self._sessions) > 2 and 2 * notes.left_out[_COVERED] > sum(
            each.count for each in self._sessions
        ):
            raise InputError(f"{notes.path} goes over the same times again and again; sort the rows by time")

    def _read(self, messages: Iterable[Numbered]) -> list[_Session]:
        sessions: list[_Session] = []

        def session_of(numbered: Numbered) -> int:
            line, time_ns = numbered[0], numbered[1].time_ns
            if not (sessions and -_DISORDER_NS <= time_ns - sessions[-1].last_ns <= _UNRELATED_NS):
                if len(sessions) == _MAX_SESSIONS:
                    raise InputError(f"{self._notes.path}: the time keeps going back; sort the rows by time")
                sessions.append(_Session(time_ns, time_ns, line))
            session = sessions[-1]
            session.first_ns, session.last_ns = min(session.first_ns, time_ns), max(session.last_ns, time_ns)
            return len(sessions) - 1

        for index, group in groupby(messages, session_of):
            while batch := list(islice(group, _BATCH)):
                sessions[index].count += len(batch)
                sessions[index].batches.append(
                    (self._spool.tell(), self._spool.write(_ENCODER.encode(batch)))
                )
        return sessions

    def _arranged(self, sessions: list[_Session]) -> list[_Session]:
        """Those that belong with the main one, earliest first."""
        latest_ns = max(each.first_ns for each in sessions)
        for each in sessions:
            if shift_ns := undo_week_rollover(each.first_ns, latest_ns) - each.first_ns:
                each.shift_ns, each.first_ns = shift_ns, each.first_ns + shift_ns
                self._notes.remark(
                    "has dates that are 1024 weeks early, as GPS weeks roll over; they are put right"
                )
        main = max(sessions, key=lambda each: (each.first_ns >= _FIRST_LIKELY_NS, each.count))
        kept = []
        for each in sessions:
            if (
                each is main
                or main.first_ns - _UNRELATED_NS
                < each.first_ns
                < main.last_ns + main.shift_ns + _UNRELATED_NS
            ):
                kept.append(each)
            else:
                reason = (
                    f"readings dated {format_time(each.first_ns)[:4]}, as by a clock that was not yet set"
                )
                self._notes.leave_out(reason, each.line, each.count)
        if steps := [after for before, after in pairwise(kept) if after.shift_ns == before.shift_ns]:
            where = f" at line {steps[0].line}" if steps[0].line else ""
            self._notes.remark(
                f"goes back in time{where}, to {format_time(steps[0].first_ns)}; its parts are put in order"
            )
        return sorted(kept, key=lambda each: each.first_ns)

    def _stored(self, session: _Session) -> Iterator[Numbered]:
        for first_byte, size in session.batches:
            self._spool.seek(first_byte)
            for number, message in _DECODER.decode(self._spool.read(size)):
                yield number, shifted(message, session.shift_ns)


def _without_wild_stamps(messages: Iterable[Numbered], notes: ReaderNotes) -> Iterator[Numbered]:
    """One that lies far from both of its neighbours, which agree with each other, has a corrupt time."""
    before_ns, current = None, None
    for following in messages:
        if abs(following[1].time_ns) > _MAX_TIME_NS:
            notes.leave_out("readings whose time is out of range", following[0])
            continue
        if current:
            time_ns, after_ns = current[1].time_ns, following[1].time_ns
            if before_ns is None or before_ns - _DISORDER_NS <= time_ns <= after_ns + _DISORDER_NS:
                wild = False
            else:
                wild = 0 <= after_ns - before_ns < min(abs(time_ns - before_ns), abs(time_ns - after_ns))
            if wild:
                notes.leave_out("readings whose time is far from that of both neighbours", current[0])
            else:
                before_ns = time_ns
                yield current
        current = following
    if current:
        yield current


def _sorted_nearby(messages: Iterable[Numbered]) -> Iterator[Numbered]:
    waiting: list[tuple[int, str, int, Numbered]] = []
    for count, numbered in enumerate(messages):
        message = numbered[1]
        heapq.heappush(waiting, (message.time_ns, type(message).__name__, count, numbered))
        while waiting[0][0] < message.time_ns - _DISORDER_NS:
            yield heapq.heappop(waiting)[-1]
    yield from (entry[-1] for entry in sorted(waiting))


def _spread(messages: Iterable[Numbered], notes: ReaderNotes) -> Iterator[Numbered]:
    """IMU samples that share a coarse stamp are all needed, so they are spaced evenly up to the next."""
    group: list[Numbered] = []
    spacing_ns = 0
    for following in chain(messages, [None]):
        time_ns = following[1].time_ns if following else None
        if group and (
            time_ns != group[0][1].time_ns or (following and type(following[1]) is not type(group[0][1]))
        ):
            interval_ns = 0 if time_ns is None else time_ns - group[0][1].time_ns
            if 0 < interval_ns <= _MAX_SHARED_STAMP_NS:
                spacing_ns = interval_ns // len(group)
            if len(group) > 1 and spacing_ns and isinstance(group[0][1], ImuSample):
                notes.remark("has samples that repeat a time, which are spaced evenly up to the next")
                group = [(line, shifted(each, at * spacing_ns)) for at, (line, each) in enumerate(group)]
            yield from group
            group = []
        if following:
            group.append(following)
