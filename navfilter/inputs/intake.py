"""Epochs as receivers send them, made fit for the filter: ephemerides screened, and clocks roughly set."""

from collections import Counter, deque

import msgspec

from navfilter.events import ROVER, BaseSite, StationEpoch, TableEpoch
from navfilter.inputs.plausibility import fault_of
from navfilter.inputs.timeline import Timeline, lag_s
from navfilter.journal import Journal
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Ephemeris, Epoch, StreamInfo
from orbcore.messages.sensors import GnssFix, GnssRanges, SensorMessage
from orbcore.timescale import NS_PER_S, format_time, to_ns

_MAX_HELD_EPOCHS = 1200
# Phase accumulates, so a site that stands still loses nothing by looking at it less often.
_STATIC_PHASE_INTERVAL_NS = NS_PER_S // 2
_SAME_PASS_NS = 60 * NS_PER_S


class Intake:
    def __init__(self, settings: Settings, book: EphemerisStore) -> None:
        self._settings, self._book = settings, book
        self._thinning = settings.motion == "static" and "phase" in settings.measurements
        self._phase_taken_ns: dict[str, int] = {}
        self.journal = Journal()
        self.heard: Counter[str | None] = Counter()  # The rover's observables, by satellite.
        self.last_heard_ns = 0
        self.sensors: set[type] = set()  # The kinds of message that have come.
        self._timelines = {ROVER: Timeline(0, settings.time_sigma_s)}
        self._held: deque[tuple[Epoch, list[Ephemeris]]] = deque(maxlen=_MAX_HELD_EPOCHS)
        self._base_sessions: dict[str, int] = {}
        self._first_gnss_ns: int | None = None
        self._ahead_s: dict[str, float] = {}

    @property
    def time_unknown(self) -> bool:
        return self._timelines[ROVER].sigma_s is None

    @property
    def bases(self) -> set[str]:
        return set(self._base_sessions)

    def rover(self, message: StreamInfo | Epoch) -> list[StationEpoch]:
        timeline = self._timelines[ROVER]
        if isinstance(message, StreamInfo):
            self._timelines[ROVER] = Timeline(
                timeline.session + 1, self._settings.time_sigma_s if message.start_time_known else None
            )
            self._held.clear()
            return []
        self.heard.update(each.satellite for each in message.observables)
        shift_ns, stated = timeline.shift_ns, timeline.sigma_s is not None
        self._held.append((message, self._confirm(timeline, message)))
        if timeline.sigma_s is None:
            return []
        if not stated:
            self.journal.notice(
                f"the time was taken from the broadcast: {format_time(message.time_ns - timeline.shift_ns)}"
            )
        elif jump_s := (timeline.shift_ns - shift_ns) // NS_PER_S:
            self.journal.notice(
                f"the receiver's time was {jump_s:+,d} s off the broadcast time, which is used instead"
            )
        epochs = [self._station_epoch(ROVER, *each) for each in self._held]
        self._held.clear()
        if message.observables:
            self.last_heard_ns = epochs[-1].time_ns
        return epochs

    def admits(self, message: SensorMessage) -> bool:
        """Whether a sensor's message is sound, and wanted."""
        self.sensors.add(type(message))
        if fault := fault_of(message):
            self.journal.counts["sensor_messages_refused"] += 1
            self.journal.flag(f"sensor messages set aside: {fault}", message.time_ns + NS_PER_S)
            return False
        if isinstance(message, GnssFix | GnssRanges) and (until_s := self._settings.gnss_until_s) is not None:
            self._first_gnss_ns = self._first_gnss_ns or message.time_ns
            return message.time_ns - self._first_gnss_ns <= until_s * NS_PER_S
        return True

    def base(self, message: BaseEpoch) -> list[StationEpoch]:
        """A base's time is not trusted. The ephemerides that it shares with the rover give the second."""
        name, epoch = message.base + " (base)" * (message.base == ROVER), message.epoch
        site = BaseSite(
            position_ecef_m=message.position_ecef_m,
            sigma_m=message.position_sigma_m,
            fix_time_ns=message.fix_time_ns,
        )
        if self._base_sessions.get(name) != message.session:
            self._base_sessions[name] = message.session
            earlier = self._timelines.get(name)
            self._timelines[name] = Timeline(earlier.session + 1 if earlier else 0, 0.0)
            self._ahead_s.pop(name, None)
        timeline, rover = self._timelines[name], self._timelines[ROVER]
        confirmed = self._confirm(timeline, epoch)
        if timeline.awaits_ephemeris(epoch):
            return []
        pairs = [(own, rover.latest[key]) for key, own in timeline.latest.items() if key in rover.latest]
        pairs = [
            (own, its) for own, its in pairs if abs(own.state_time_ns - its.state_time_ns) < _SAME_PASS_NS
        ]
        if pairs:
            own, its = max(pairs, key=lambda pair: pair[0].time_ns)
            ahead_s = lag_s(own) - lag_s(its)
            if abs(ahead_s - self._ahead_s.get(name, ahead_s)) > 0.5:
                timeline.session += 1
            self._ahead_s[name] = ahead_s
        elif not timeline.latest:
            self._ahead_s.setdefault(
                name, 0.0
            )  # With no broadcast time, the tags must be good to half a second.
        if name not in self._ahead_s:
            epoch = msgspec.structs.replace(epoch, observables=())
        shifted = self._station_epoch(name, epoch, confirmed)
        return [msgspec.structs.replace(shifted, site=site, ahead_of_rover_s=self._ahead_s.get(name, 0.0))]

    def _confirm(self, timeline: Timeline, epoch: Epoch) -> list[Ephemeris]:
        refused = timeline.refused
        offset_ns = to_ns(self._settings.broadcast_offset_s)
        confirmed = [
            msgspec.structs.replace(each, state_time_ns=each.state_time_ns + offset_ns)
            for each in timeline.confirm(epoch)
        ]
        for ephemeris in confirmed:
            self._book.add(ephemeris)
        if more := timeline.refused - refused:
            self.journal.counts["ephemerides_screened_out"] += more
            text = "an ephemeris set aside: it passed its checksum but fits no orbit"
            self.journal.flag(text, epoch.time_ns - timeline.shift_ns + 2 * NS_PER_S)
        return confirmed

    def _station_epoch(self, name: str, epoch: Epoch, confirmed: list[Ephemeris]) -> StationEpoch:
        timeline = self._timelines[name]
        time_ns, observables = epoch.time_ns - timeline.shift_ns, epoch.observables
        if self._thinning and observables:
            if 0 < time_ns - self._phase_taken_ns.get(name, 0) < _STATIC_PHASE_INTERVAL_NS:
                observables = tuple(each for each in observables if each.phase_cycles is None)
            else:
                self._phase_taken_ns[name] = time_ns
        if timeline.shift_ns:
            observables = tuple(msgspec.structs.replace(each, time_ns=time_ns) for each in observables)
        if timeline.start_ns is None:
            timeline.start_ns = time_ns
        return StationEpoch(
            station=name,
            session=timeline.session,
            session_start_ns=timeline.start_ns,
            time_ns=time_ns,
            time_sigma_s=timeline.sigma_s or 0.0,
            observables=observables,
            ephemerides=tuple(confirmed),
            states=epoch.states if isinstance(epoch, TableEpoch) else {},
        )
