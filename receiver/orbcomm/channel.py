"""A tracked carrier's life: prove that it is a downlink, learn its channel, then report."""

from collections import deque
from typing import Any

import numpy as np
from msgspec.structs import replace

from orbcore.arrays import Floats, Samples
from orbcore.messages.receiver import ChannelState, ChannelStatus, ChannelSymbols, Observable, Packet
from orbcore.orbcomm.packets import ChannelsPacket, EphemerisPacket, PacketType, SyncPacket, decode
from orbcore.orbcomm.signal import (
    FRAME_SYMBOLS,
    MAX_OFFSET_HZ,
    SYMBOL_RATE_HZ,
    channel_frequency_hz,
    likeliest_channel,
)
from orbcore.timescale import NS_PER_S
from receiver.frontend.channelizer import CHUNK_SAMPLES, Chunk
from receiver.frontend.monitor import constellation
from receiver.orbcomm.framing.frame_clock import CYCLE_S
from receiver.orbcomm.framing.frames import Framer
from receiver.orbcomm.framing.slots import Found
from receiver.orbcomm.tracking.arcs import Arcs
from receiver.orbcomm.tracking.carrier import Carrier
from receiver.orbcomm.tracking.state import WINDOW_SYMBOLS, Reading
from receiver.settings import Loop, Settings

_READ_SYNC_S = 6.0  # How long the sync packets get to make the channel certain before it is guessed.
_PROVE_S, _PROVE_WEAK_S, _WEAK_DBHZ = 12.0, 30.0, 33.0  # How long a carrier may go without frames.
_SUSPECT_SYMBOLS = 3 * FRAME_SYMBOLS  # How long output waits for the frames after a break.
_PLAIN_QPSK_EPOCHS, _MIN_PLAIN_QPSK_EPOCHS = 15, 6  # Of random symbols: as a rule, and when the stream ends.
_MIN_PACKETS = 3  # Prove a downlink as well as a sync word does.
_MAX_CORRELATION = 0.08  # Between nearby symbols of random data. Tones and FM have far more.
_CORRELATION_LAGS = 5
_HELD_EPOCHS, _HELD_PACKETS = 100, 600  # About ten seconds of each.
_DECODED_TYPES = {int(PacketType.SYNC), int(PacketType.EPHEMERIS), int(PacketType.DOWNLINK_CHANNELS)}
_ALTERNATING = np.resize(np.array([1, -1], np.float32), CHUNK_SAMPLES)


class Channel:
    """Output is held while the channel is unknown, since a dongle's error spans several channels.

    `framed` says that it was acquired as SDPSK, and `may_be_mirrored` that I and Q may be swapped.
    """

    def __init__(
        self,
        carrier: Carrier,
        arcs: Arcs,
        center_hz: float,
        settings: Settings,
        framed: bool,
        may_be_mirrored: bool,
    ) -> None:
        self.carrier, self.arcs = carrier, arcs
        self.frequency_hz: int | None = None
        self.alias_of_hz: int | None = None  # The channel that it names, if it cannot be on it.
        self.echo = False  # Whether it is a faint copy of another carrier on its channel.
        self._center_hz, self._qpsk, self._framed = center_hz, settings.loop == Loop.QPSK, framed
        self._framer = Framer(self.received_hz, settings.repair)
        self.identity = self._framer.identity
        self._mirror = Framer(center_hz - carrier.frequency_hz, repair=False) if may_be_mirrored else None
        self._readings: deque[Reading] = deque(maxlen=_HELD_EPOCHS)
        self._found: deque[Found] = deque(maxlen=_HELD_PACKETS)
        self._latest = np.empty(0, np.complex64)
        self._rate_marks = deque([(0.0, 0)], maxlen=3)  # Age and packet count at the latest statuses.
        self._segment, self._broke_at, self._slots_broke_at = 0, 0, -1
        self._cycle_start = -1  # The index of a symbol that began frame 0, plus whole cycles.
        self._counted_at = -1
        self._correlations = np.zeros(_CORRELATION_LAGS, complex)

    @property
    def age_s(self) -> float:
        return self.carrier.symbol_count / SYMBOL_RATE_HZ

    @property
    def state(self) -> ChannelState:
        if self.alias_of_hz or self.echo:
            return "alias"
        if self.frequency_hz is None:
            return "pending"
        return "fading" if self.carrier.rejections else "locked"

    @property
    def finished(self) -> bool:
        """Lost, or for too long without the frames that show it to be what it was taken for."""
        unproven_s = (self.carrier.symbol_count - self._framer.seen_at) / SYMBOL_RATE_HZ
        if unproven_s > _PROVE_S and (self.frequency_hz is None or self._framer.frame_start is not None):
            return self.carrier.lost or unproven_s > _PROVE_WEAK_S or self.carrier.cn0_dbhz > _WEAK_DBHZ
        return self.carrier.lost

    @property
    def suspect(self) -> bool:
        """The signal broke, and until the frames are seen again samples may be missing."""
        return (
            self._broke_at > self._framer.seen_at >= 0
            and self._framer.count < self._broke_at + _SUSPECT_SYMBOLS
        )

    @property
    def mirrored(self) -> bool:
        """Whether its frames make sense only with every bit inverted."""
        mirror = self._mirror
        return bool(mirror and (mirror.packet_count >= _MIN_PACKETS or mirror.identity.frequency_hz))

    @property
    def received_hz(self) -> float:
        return self._center_hz + self.carrier.frequency_hz

    @property
    def satellite(self) -> str | None:
        return self.identity.satellite

    def echoes(self, other: "Channel") -> bool:
        """A strong carrier's skirts and the radio's sidebands carry its data, sync packets included."""
        return (
            self.frequency_hz is not None
            and self.frequency_hz == other.frequency_hz
            and self.satellite in (None, other.satellite)
            and self.carrier.signal_power < other.carrier.signal_power
        )

    def cycle_delay_s(self) -> float | None:
        """The receiver's clock minus the frame counter, roughly, if that was read since the last break."""
        if self._counted_at < self._broke_at:
            return None
        counter_s = (self.carrier.symbol_count - self._cycle_start) / SYMBOL_RATE_HZ
        return (self.carrier.symbol_clock()[0] / NS_PER_S - counter_s) % CYCLE_S

    def process(self, chunk: Chunk, rows: Samples) -> None:
        carrier, framer = self.carrier, self._framer
        scale = 4 * carrier.snr  # A BPSK symbol's log-likelihood ratio is 4 (Es/N0) I.
        self._latest, readings = carrier.process(chunk, rows)
        self._readings += readings
        if self._segment != carrier.segment:
            self._lose_frames()
        values = self._on_diagonal(self._latest) if self._qpsk else self._latest.real
        if self.frequency_hz is None:
            self._study(values, scale)
        self._found += framer.push(values, scale)
        if (broke_at := max(framer.slots.slipped_at, framer.slots.flipped_at)) > self._slots_broke_at:
            self._slots_broke_at = broke_at
            self.interrupt(broke_at)
        if self.frequency_hz is None or self.identity.frequency_hz != self.frequency_hz:
            self._settle(patient=True)

    def interrupt(self, index: int) -> None:
        """The phase broke at about this symbol, though the loops did not notice."""
        while self._readings and self._readings[-1].symbols > index - WINDOW_SYMBOLS:
            self._readings.pop()
        self.carrier.interrupt()
        self._segment, self._broke_at = self.carrier.segment, max(self._broke_at, index)

    def retime(self, frames_hold: bool) -> None:
        """The time base has stepped. `frames_hold` says that the frames were found after the loss."""
        self._readings.clear()
        self.carrier.retime()
        self._segment = self.carrier.segment
        if not frames_hold:
            self._lose_frames()

    def close(self) -> None:
        """No more is coming, so decide with what there is."""
        self._found += self._framer.push(np.empty(0, np.float32), last=True)
        self._settle(patient=False)

    def drain(self) -> tuple[list[Observable], list[Packet]]:
        """What is ready to be reported."""
        if self.alias_of_hz or self.echo:
            self._readings.clear()
            self._found.clear()
        if self.frequency_hz is None:
            return [], []
        packets, framer = self._packets(self.frequency_hz), self._framer
        if self.suspect:  # The last reading before the break may have caught its start.
            while self._readings and self._readings[0].segment != self._segment:
                self._readings.popleft()
            return [], packets
        hz, ranging = self.frequency_hz, self._segment if framer.seen_at >= self._broke_at else None
        observables = [
            self.arcs.observe(each, hz, self.identity.satellite, framer.frame_start, each.segment == ranging)
            for each in self._readings
        ]
        self._readings.clear()
        return observables, packets

    def mark(self) -> None:
        """Called once a second, for the packet rate."""
        self._rate_marks.append((self.age_s, self._framer.packet_count))

    def status(self) -> ChannelStatus:
        frequency_hz = self.frequency_hz or self._guess_hz()
        then_s, then = self._rate_marks[0]
        return ChannelStatus(
            frequency_hz=frequency_hz,
            state=self.state,
            satellite=self.satellite,
            cn0_dbhz=round(self.carrier.cn0_dbhz, 1),
            doppler_hz=round(self.received_hz - frequency_hz, 1),
            packet_rate_hz=round((self._framer.packet_count - then) / max(self.age_s - then_s, 0.1), 1),
        )

    def symbols(self) -> ChannelSymbols:
        return constellation(self._latest, self.frequency_hz or self._guess_hz(), self.satellite)

    def _lose_frames(self) -> None:
        self._segment, self._broke_at = self.carrier.segment, self.carrier.symbol_count
        self._framer.doubt()

    @staticmethod
    def _on_diagonal(symbols: Samples) -> Floats:
        """The QPSK loop may settle on either."""
        diagonal = np.sign(np.dot(symbols.real, symbols.imag))
        return (symbols.real + diagonal * symbols.imag) * np.float32(0.5**0.5)

    def _study(self, values: Floats, scale: float) -> None:
        """Gather evidence of what else than an upright downlink it may be."""
        if not self._framed:
            symbols, lags = self._latest, range(_CORRELATION_LAGS)
            self._correlations += [np.vdot(symbols[: len(symbols[lag:])], symbols[lag:]) for lag in lags]
        if self._mirror:
            self._mirror.push(values * _ALTERNATING[self._mirror.count % 2 :][: len(values)], scale)

    def _settle(self, patient: bool) -> None:
        if named_hz := self.identity.frequency_hz:
            in_reach = abs(named_hz - self.received_hz) <= MAX_OFFSET_HZ
            self.frequency_hz, self.alias_of_hz = (named_hz, None) if in_reach else (None, named_hz)
        elif self.state == "pending" and self._must_guess(patient):
            self.frequency_hz = self._guess_hz()

    def _guess_hz(self) -> int:
        likely_hz = self.identity.likely_hz
        if likely_hz and abs(likely_hz - self.received_hz) <= MAX_OFFSET_HZ:
            return likely_hz
        return channel_frequency_hz(likeliest_channel(self.received_hz))

    def _must_guess(self, patient: bool) -> bool:
        if self._framer.frame_start is not None or self._framer.packet_count >= _MIN_PACKETS:
            # A wrong channel is worse than a late one, so only a guess that the sync packets favour is early.
            wait_s = _READ_SYNC_S if self._guess_hz() == self.identity.likely_hz else _PROVE_WEAK_S
            wait_s = _READ_SYNC_S if self._framer.frame_start is None else wait_s
            return len(self._readings) > 1 and (not patient or self.age_s > wait_s)
        if self._framed:
            return False
        power, *lagged = np.abs(self._correlations)
        random = max(lagged) < _MAX_CORRELATION * power
        return random and len(self._readings) >= (_PLAIN_QPSK_EPOCHS if patient else _MIN_PLAIN_QPSK_EPOCHS)

    def _packets(self, frequency_hz: int) -> list[Packet]:
        (next_ns, symbol_ns), count = self.carrier.symbol_clock(), self.carrier.symbol_count
        packets = []
        for index, data, repaired in self._found:
            time_ns = next_ns - int((count - index) * symbol_ns)
            packet = Packet(time_ns=time_ns, frequency_hz=frequency_hz, hex=data.hex(), repaired=repaired)
            packets.append(
                replace(packet, **self._contents(index, data)) if data[0] in _DECODED_TYPES else packet
            )
        self._found.clear()
        return packets

    def _contents(self, index: int, data: bytes) -> dict[str, Any]:
        match decode(data):
            case SyncPacket(satellite, channel, frame):
                self._cycle_start, self._counted_at = index - frame * FRAME_SYMBOLS, index
                return {"satellite": satellite, "channel": channel, "frame": frame}
            case ChannelsPacket(channels=channels):
                return {"channels": channels}
            case EphemerisPacket(satellite, state_time_ns, position_m, velocity_mps):
                return {
                    "satellite": satellite,
                    "state_time_ns": state_time_ns,
                    "position_m": position_m,
                    "velocity_mps": velocity_mps,
                }
        return {}
