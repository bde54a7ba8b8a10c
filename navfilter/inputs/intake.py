"""Epochs as receivers send them, made fit for the filter: ephemerides screened, and clocks roughly set."""

from collections import Counter, defaultdict, deque

import msgspec

from navfilter.events import ROVER, BaseSite, StationEpoch, TableEpoch, burst_signal, station_of
from navfilter.inputs.plausibility import fault_of
from navfilter.inputs.timeline import Timeline
from navfilter.journal import Journal
from navfilter.orbits.ephemeris_store import EphemerisStore
from navfilter.settings import Settings
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Ephemeris, Epoch, Observable, StreamInfo
from orbcore.messages.sensors import GnssFix, GnssRanges, ImuSample, SensorMessage
from orbcore.signals import signal_in
from orbcore.timescale import NS_PER_S, format_time, to_ns

_MAX_HELD_EPOCHS = 1200
# Phase accumulates, and under a real sky its errors last a second. Only a vehicle whose motion is unknown
# gains by looking at it more often.
_PHASE_INTERVAL_NS, _UNAIDED_PHASE_INTERVAL_NS = NS_PER_S, NS_PER_S // 2


class Intake:
    def __init__(self, settings: Settings, book: EphemerisStore) -> None:
        self._settings, self._store = settings, book
        self._phase_slots: dict[str, int] = {}  # The interval in which each station's phase was last taken.
        self.journal = Journal()
        self.heard: Counter[str | None] = Counter()  # The vehicle's observables, by satellite.
        self.last_heard_ns = 0
        self.sensors: set[type] = set()  # The kinds of message that have come.
        self.radios: dict[str, Timeline] = {}  # By station.
        self._bases: dict[str, Timeline] = {}
        self._base_sessions: dict[str, int] = {}
        self._held: dict[str, deque[tuple[Epoch, list[Ephemeris]]]] = defaultdict(
            lambda: deque(maxlen=_MAX_HELD_EPOCHS)
        )
        self._first_gnss_ns: int | None = None

    @property
    def time_unknown(self) -> bool:
        return bool(self.radios) and all(timeline.sigma_s is None for timeline in self.radios.values())

    @property
    def bases(self) -> set[str]:
        return set(self._bases)

    def rover(self, message: StreamInfo | Epoch) -> list[StationEpoch]:
        """From any of the vehicle's radios."""
        name = station_of(message.radio)
        if isinstance(message, StreamInfo):
            self._start_radio(name, message)
            return []
        if name not in self.radios:
            self.radios[name] = Timeline(0, self._time_sigma_s(message.radio))
        timeline, held = self.radios[name], self._held[name]
        for observable in message.observables:
            self.heard[observable.satellite] += 1
        session, shift_ns, stated = timeline.session, timeline.shift_ns, timeline.sigma_s is not None
        held.append((message, self._confirm(timeline, message)))
        if timeline.sigma_s is None:
            return []
        if timeline.session != session:
            self._store.forget_bursts(name)
        if not stated:
            self.journal.notice(
                f"the time was taken from the broadcast: {format_time(message.time_ns - timeline.shift_ns)}"
            )
        elif jump_s := (timeline.shift_ns - shift_ns) // NS_PER_S:
            self.journal.notice(
                f"the receiver's time was {jump_s:+,d} s off the broadcast time, which is used instead"
            )
        epochs = [epoch for each in held for epoch in self._station_epochs(name, timeline, *each)]
        held.clear()
        for epoch in epochs:
            for observable in epoch.observables:
                self._store.add_burst(name, observable)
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
        if (until_s := self._settings.gnss_until_s) is not None and isinstance(message, GnssFix | GnssRanges):
            self._first_gnss_ns = self._first_gnss_ns or message.time_ns
            return message.time_ns - self._first_gnss_ns <= until_s * NS_PER_S
        return True

    def base(self, message: BaseEpoch) -> list[StationEpoch]:
        """A base's time is not trusted. What it and a radio both hear says how far ahead of that it is."""
        name, epoch = message.base + " (base)" * (message.base in (ROVER, *self.radios)), message.epoch
        if self._base_sessions.get(name) != message.session:
            self._base_sessions[name] = message.session
            earlier = self._bases.get(name)
            self._bases[name] = Timeline(earlier.session + 1 if earlier else 0, 0.0)
        timeline = self._bases[name]
        confirmed = self._confirm(timeline, epoch)
        if timeline.awaits_ephemeris(epoch):
            return []
        timeline.align_with(self.radios)
        if timeline.datum is None:
            epoch = msgspec.structs.replace(epoch, observables=())
        site = BaseSite(
            position_ecef_m=message.position_ecef_m,
            sigma_m=message.position_sigma_m,
            fix_time_ns=message.fix_time_ns,
        )
        placed = {"site": site, "ahead_of_rover_s": timeline.ahead_s, "datum": timeline.datum or ROVER}
        return [
            msgspec.structs.replace(each, **placed)
            for each in self._station_epochs(name, timeline, epoch, confirmed)
        ]

    def _time_sigma_s(self, radio: str) -> float:
        own_s = self._settings.for_radio(radio).time_sigma_s
        return self._settings.time_sigma_s if own_s is None else own_s

    def _start_radio(self, name: str, info: StreamInfo) -> None:
        signal = signal_in(info.center_frequency_hz, info.sample_rate_hz)
        known = info.start_time_known
        if not known and signal and signal.bursts:
            known = True  # No time will be broadcast, and the broadcast positions need none.
            self.journal.notice(
                f"{signal.title} broadcasts no time, so the times are a guess; give --start-time"
            )
        session = self.radios[name].session + 1 if name in self.radios else 1
        self.radios[name] = Timeline(session, self._time_sigma_s(info.radio) if known else None)
        self._held[name].clear()
        self._store.forget_bursts(name)

    def _confirm(self, timeline: Timeline, epoch: Epoch) -> list[Ephemeris]:
        if not epoch.ephemerides:
            return timeline.confirm(epoch)
        refused = timeline.refused
        offset_ns = to_ns(self._settings.broadcast_offset_s)
        confirmed = [
            msgspec.structs.replace(each, state_time_ns=each.state_time_ns + offset_ns)
            for each in timeline.confirm(epoch)
        ]
        for ephemeris in confirmed:
            self._store.add(ephemeris)
        if more := timeline.refused - refused:
            self.journal.counts["ephemerides_screened_out"] += more
            text = "an ephemeris set aside: it passed its checksum but fits no orbit"
            self.journal.flag(text, epoch.time_ns - timeline.shift_ns + 2 * NS_PER_S)
        return confirmed

    def _station_epochs(
        self, name: str, timeline: Timeline, epoch: Epoch, confirmed: list[Ephemeris]
    ) -> list[StationEpoch]:
        """One for each burst, at its own time, and then the epoch's own."""
        by_time: dict[int, list[Observable]] = defaultdict(list)
        for each in self._thinned(name, epoch, timeline):
            time_ns = (each.time_ns if burst_signal(each) else epoch.time_ns) - timeline.shift_ns
            by_time[time_ns].append(
                msgspec.structs.replace(each, time_ns=time_ns) if timeline.shift_ns else each
            )
        own_ns = epoch.time_ns - timeline.shift_ns
        times_ns = sorted({*by_time, own_ns})
        if timeline.start_ns is None:
            timeline.start_ns = times_ns[0]
        return [
            StationEpoch(
                station=name,
                session=timeline.session,
                session_start_ns=timeline.start_ns,
                time_ns=time_ns,
                time_sigma_s=timeline.sigma_s or 0.0,
                observables=tuple(by_time.get(time_ns, ())),
                ephemerides=tuple(confirmed) if time_ns == own_ns else (),
                states=epoch.states if isinstance(epoch, TableEpoch) else {},
            )
            for time_ns in times_ns
        ]

    def _thinned(self, name: str, epoch: Epoch, timeline: Timeline) -> tuple[Observable, ...]:
        """A base's phase is taken in step with its radio's. What has no phase is all kept."""
        settings = self._settings
        if not epoch.observables or "phase" not in settings.measurements:
            return epoch.observables
        interval_ns = _PHASE_INTERVAL_NS
        if settings.motion == "random-walk" or (
            settings.motion == "inertial" and ImuSample not in self.sensors
        ):
            interval_ns = min(_UNAIDED_PHASE_INTERVAL_NS, to_ns(settings.solution_interval_s))
        slot = (epoch.time_ns - timeline.shift_ns - to_ns(round(timeline.ahead_s, 1))) // interval_ns
        if self._phase_slots.get(name) == slot:
            return tuple(each for each in epoch.observables if each.phase_cycles is None)
        self._phase_slots[name] = slot
        return epoch.observables
