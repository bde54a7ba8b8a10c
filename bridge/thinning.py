"""Fewer epochs for a slow link, with none of their bursts or ephemerides left behind."""

import secrets
from collections import deque

from msgspec.structs import replace

from bridge.packet import MAX_EPHEMERIDES, MAX_OBSERVABLES, Packet
from orbcore.messages.receiver import Ephemeris, Observable, is_burst
from orbcore.timescale import NS_PER_S

_MAX_HELD_EPHEMERIDES = 1024
_MAX_BURST_WAIT_NS = NS_PER_S  # Well within the time that a rover's filter allows for late measurements.


class Thinner:
    """Passes the carriers of the first epoch in each interval of one radio's clock, and numbers its packets.

    A carrier's phase accumulates, so its other epochs can go. Each burst is a measurement of its own.
    """

    def __init__(self, interval_ns: int = 1) -> None:
        self._interval_ns = interval_ns
        self._stream = secrets.randbits(16)
        self._sequence = 0
        self._session: int | None = None
        self._slot: int | None = None  # The latest interval that has had its packet.
        self._unsent: Packet | None = None
        self._ephemerides: deque[Ephemeris] = deque(maxlen=_MAX_HELD_EPHEMERIDES)
        self._bursts: deque[Observable] = deque(maxlen=MAX_OBSERVABLES)

    def push(self, packet: Packet, room: bool = True) -> list[Packet]:
        """The packets to send now. Without room on the link, a later epoch takes this one's turn."""
        packets, epoch = [], packet.content.epoch
        if packet.content.session != self._session:
            packets = self.flush()
            self._ephemerides.clear()  # Their times are on a clock that is gone.
            self._session, self._slot = packet.content.session, None
        self._ephemerides.extend(epoch.ephemerides)
        self._bursts.extend(each for each in epoch.observables if is_burst(each.frequency_hz))
        self._unsent = packet
        if room and (slot := epoch.time_ns // self._interval_ns) != self._slot:
            self._slot = slot
            packets.append(self._fill(packet))
        elif room and self._bursts and epoch.time_ns - self._bursts[0].time_ns >= _MAX_BURST_WAIT_NS:
            packets.append(self._fill(packet, with_carriers=False))
        return packets

    def flush(self) -> list[Packet]:
        """An epoch out of turn, if bursts or ephemerides are waiting for one."""
        return [self._fill(self._unsent)] if self._unsent and (self._ephemerides or self._bursts) else []

    def _fill(self, packet: Packet, with_carriers: bool = True) -> Packet:
        carriers = [
            each
            for each in packet.content.epoch.observables
            if with_carriers and not is_burst(each.frequency_hz)
        ]
        if len(carriers) > (rows := MAX_OBSERVABLES - len(self._bursts)):
            carriers = sorted(carriers, key=lambda each: each.doppler_sigma_hz)[:rows]
        count = min(len(self._ephemerides), MAX_EPHEMERIDES)
        ephemerides = tuple(self._ephemerides.popleft() for _ in range(count))
        epoch = replace(packet.content.epoch, observables=(*carriers, *self._bursts), ephemerides=ephemerides)
        self._bursts.clear()
        self._unsent, self._sequence = None, (self._sequence + 1) % 2**32
        return replace(
            packet, content=replace(packet.content, epoch=epoch), stream=self._stream, sequence=self._sequence
        )
