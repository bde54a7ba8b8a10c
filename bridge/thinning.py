"""Fewer epochs for a slow link, with none of their ephemerides left behind."""

import secrets
from collections import deque

from msgspec.structs import replace

from bridge.packet import MAX_EPHEMERIDES, MAX_OBSERVABLES, Packet
from orbcore.messages.receiver import Ephemeris

_MAX_HELD_EPHEMERIDES = 1024


class Thinner:
    """Passes one base's first epoch in each interval of its own time, and numbers what it passes."""

    def __init__(self, interval_ns: int = 1) -> None:
        self._interval_ns = interval_ns
        self._stream = secrets.randbits(16)
        self._sequence = 0
        self._session: int | None = None
        self._slot: int | None = None  # The latest interval that has had its packet.
        self._unsent: Packet | None = None
        self._ephemerides: deque[Ephemeris] = deque(maxlen=_MAX_HELD_EPHEMERIDES)

    def push(self, packet: Packet, room: bool = True) -> list[Packet]:
        """The packets to send now. Without room on the link, a later epoch takes this one's turn."""
        packets = []
        if packet.content.session != self._session:
            packets = self.flush()
            self._ephemerides.clear()  # Their times are on a clock that is gone.
            self._session, self._slot = packet.content.session, None
        self._ephemerides.extend(packet.content.epoch.ephemerides)
        self._unsent = packet
        if room and (slot := packet.content.epoch.time_ns // self._interval_ns) != self._slot:
            self._slot = slot
            packets.append(self._fill(packet))
        return packets

    def flush(self) -> list[Packet]:
        """An epoch out of turn, if ephemerides are waiting for one."""
        return [self._fill(self._unsent)] if self._unsent and self._ephemerides else []

    def _fill(self, packet: Packet) -> Packet:
        observables = packet.content.epoch.observables
        if len(observables) > MAX_OBSERVABLES:
            observables = tuple(sorted(observables, key=lambda each: each.doppler_sigma_hz)[:MAX_OBSERVABLES])
        count = min(len(self._ephemerides), MAX_EPHEMERIDES)
        ephemerides = tuple(self._ephemerides.popleft() for _ in range(count))
        epoch = replace(packet.content.epoch, observables=observables, ephemerides=ephemerides)
        self._unsent, self._sequence = None, (self._sequence + 1) % 2**32
        return replace(
            packet, content=replace(packet.content, epoch=epoch), stream=self._stream, sequence=self._sequence
        )
