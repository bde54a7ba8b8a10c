"""A tracked carrier's life: prove that it is a downlink, learn its channel, then report."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from orbcore.arrays import Floats, Samples
from orbcore.messages.receiver import ChannelState, ChannelStatus, ChannelSymbols, Observable, Packet
from orbcore.orbcomm.packets import ChannelsPacket, EphemerisPacket, SyncPacket, decode
from orbcore.orbcomm.signal import MAX_OFFSET_HZ, SYMBOL_RATE_HZ, channel_frequency_hz, likeliest_channel
from receiver.channelizer import Chunk
from receiver.framing.frames import Framer
from receiver.monitor import constellation
from receiver.settings import Loop
from receiver.tracking.arcs import Arcs
from receiver.tracking.carrier import Carrier, Reading

_READ_SYNC_S = 6.0  # How long the sync packets get to name the channel before it is guessed.
_PROVE_S = 12.0  # How long a carrier may go without frames.
_PLAIN_QPSK_S = 1.5
_LEAST_PACKETS = 3  # Prove a downlink as well as a sync word does.
_MOST_CORRELATION = 0.08  # Between nearby symbols of random data. Tones and FM have far more.


class Channel:
    """Output is held while the channel is unknown, since a dongle's error spans several channels."""

    def __init__(
        self, carrier: Carrier, arcs: Arcs, center_frequency_hz: float, loop: Loop, framed: bool
    ) -> None:
        self.carrier = carrier
        self.frequency_hz: int | None = None
        self.alias_of_hz: int | None = None  # The channel that it names, if it cannot be on it.
        self.echo = False  # Whether it is a faint copy of another carrier on its channel.
        self._arcs, self._center_frequency_hz, self._loop = arcs, center_frequency_hz, loop
        self._framed = framed  # Whether it was acquired as SDPSK.
        self._framer = Framer()
        self._readings: deque[Reading] = deque(maxlen=round(10 * _PROVE_S))
        self._packets: list[tuple[int, bytes]] = []
        self._packet_count = 0
        self._latest = np.empty(0, np.complex64)
        self._rate_marks = deque([(0.0, 0)], maxlen=22)  # Age and packet count over the last two seconds.
        self._stretch, self._broke_at = 0, 0
        self._correlations = np.zeros(5, complex)

    @property
    def age_s(self) -> float:
        return self.carrier.symbol_count / SYMBOL_RATE_HZ

    @property
    def state(self) -> ChannelState:
        if self.alias_of_hz or self.echo:
            return "alias"
        if self.frequency_hz is None:
            return "pending"
        return "fading" if self.carrier.misses else "locked"

    @property
    def finished(self) -> bool:
        return self.carrier.lost or (self.state == "pending" and self.age_s > _PROVE_S)

    @property
    def received_hz(self) -> float:
        return self._center_frequency_hz + self.carrier.frequency_hz

    @property
    def satellite(self) -> str | None:
        return self._framer.identity.satellite if self._framer.identity else None

    def echoes(self, other: "Channel") -> bool:
        """A strong carrier's skirts and the radio's sidebands carry its data, sync packets included."""
        return (
            self.frequency_hz is not None
            and self.frequency_hz == other.frequency_hz
            and self.satellite in (None, other.satellite)
            and self.carrier.loops.signal_power < other.carrier.loops.signal_power
        )

    def process(self, chunk: Chunk, rows: Samples) -> None:
        symbols, readings = self.carrier.process(chunk, rows)
        self._readings += readings
        self._latest = symbols
        if self.carrier.misses:
            self._framer.doubt()
        if self.carrier.misses or self._stretch != self.carrier.stretch:
            self._stretch, self._broke_at = self.carrier.stretch, self.carrier.symbol_count
        if not self._framed and self.frequency_hz is None:
            self._correlations += [np.vdot(symbols[: len(symbols[lag:])], symbols[lag:]) for lag in range(5)]
        self._take_packets(self._framer.push(self._likelihoods(symbols)))
        self._rate_marks.append((self.age_s, self._packet_count))
        self._settle(patient=True)

    def close(self) -> None:
        """No more is coming, so decide with what there is."""
        self._take_packets(self._framer.push(np.empty(0, np.float32), last=True))
        self._settle(patient=False)

    def drain(self) -> tuple[list[Observable], list[Packet]]:
        """What is ready to be reported."""
        if self.state == "pending":
            return [], []
        observables, packets = [], []
        if self.frequency_hz is not None and not self.echo:
            observables = list(self._observables(self.frequency_hz))
            packets = [_packet(time_ns, self.frequency_hz, data) for time_ns, data in self._packets]
        self._readings.clear()
        self._packets.clear()
        return observables, packets

    def status(self) -> ChannelStatus:
        frequency_hz = self.frequency_hz or channel_frequency_hz(likeliest_channel(self.received_hz))
        then_s, then = self._rate_marks[0]
        return ChannelStatus(
            frequency_hz=frequency_hz,
            state=self.state,
            satellite=self.satellite,
            cn0_dbhz=round(self.carrier.cn0_dbhz, 1),
            doppler_hz=round(self.received_hz - frequency_hz, 1),
            packet_rate_hz=round((self._packet_count - then) / max(self.age_s - then_s, 0.1), 1),
        )

    def symbols(self) -> ChannelSymbols:
        return constellation(self._latest, self.status())

    def _likelihoods(self, symbols: Samples) -> Floats:
        loops = self.carrier.loops
        scale = np.float32(4 * math.sqrt(loops.signal_power) / loops.noise_power)
        if self._loop == Loop.SDPSK:
            return symbols.real * scale
        diagonal = np.sign(np.dot(symbols.real, symbols.imag))  # That loop may settle on either.
        return (symbols.real + diagonal * symbols.imag) * (scale * np.float32(math.sqrt(0.5)))

    def _take_packets(self, packets: list[tuple[int, bytes]]) -> None:
        self._packets += [(self.carrier.symbol_time_ns(index), data) for index, data in packets]
        self._packet_count += len(packets)

    def _settle(self, patient: bool) -> None:
        if identity := self._framer.identity:
            named_hz = channel_frequency_hz(identity.channel)
            in_reach = abs(named_hz - self.received_hz) <= MAX_OFFSET_HZ
            self.frequency_hz, self.alias_of_hz = (named_hz, None) if in_reach else (None, named_hz)
        elif self.state == "pending" and self._must_guess(patient):
            self.frequency_hz = channel_frequency_hz(likeliest_channel(self.received_hz))

    def _must_guess(self, patient: bool) -> bool:
        if self._framer.frame_start is not None or self._packet_count >= _LEAST_PACKETS:
            return len(self._readings) > 1 and (not patient or self.age_s > _READ_SYNC_S)
        power, *lagged = np.abs(self._correlations)
        random = max(lagged) < _MOST_CORRELATION * power
        return random and len(self._readings) >= (10 * _PLAIN_QPSK_S if patient else 6)

    def _observables(self, frequency_hz: int) -> Iterator[Observable]:
        framer, satellite = self._framer, self.satellite
        for reading in self._readings:
            ranging = reading.stretch == self._stretch and framer.seen_at >= self._broke_at
            yield self._arcs.observe(reading, frequency_hz, satellite, framer.frame_start, ranging)


def _packet(time_ns: int, frequency_hz: int, data: bytes) -> Packet:
    fields: dict[str, object] = {}
    match decode(data):
        case SyncPacket(satellite, channel, frame):
            fields = {"satellite": satellite, "channel": channel, "frame": frame}
        case ChannelsPacket(channels=channels):
            fields = {"channels": channels}
        case EphemerisPacket(satellite, state_time_ns, position_m, velocity_mps):
            fields = {
                "satellite": satellite,
                "state_time_ns": state_time_ns,
                "position_m": position_m,
                "velocity_mps": velocity_mps,
            }
    return Packet(time_ns=time_ns, frequency_hz=frequency_hz, hex=data.hex(), **fields)  # type: ignore[arg-type]
