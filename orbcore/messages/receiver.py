"""What a receiver publishes. Times are on the receiver's clock, at the antenna."""

from functools import lru_cache
from typing import Literal

import msgspec

from orbcore.arrays import Vector
from orbcore.messages.base import Message
from orbcore.signals import signal_at

EPOCH_INTERVAL_NS = 100_000_000
PSEUDORANGE_CORRELATION_S = 1.0


@lru_cache
def is_burst(frequency_hz: float) -> bool:
    """Whether an observable on this frequency has a time of its own."""
    signal = signal_at(frequency_hz)
    return signal is not None and signal.bursts


def next_epoch_ns(time_ns: int) -> int:
    """The first epoch at or after a time, which is the one that carries a burst."""
    return -(-time_ns // EPOCH_INTERVAL_NS) * EPOCH_INTERVAL_NS


class Observable(msgspec.Struct, frozen=True, kw_only=True):
    """One carrier at one epoch, or one burst at its own time.

    Doppler and phase errors are independent between epochs, and pseudorange errors between epochs that are
    PSEUDORANGE_CORRELATION_S apart.
    """

    time_ns: int
    frequency_hz: int  # The channel's nominal frequency.
    satellite: str | None
    doppler_hz: float  # Received minus nominal frequency: positive when approaching.
    doppler_sigma_hz: float
    phase_cycles: float | None = None  # Grows with range. None from sources that give only Doppler.
    phase_sigma_cycles: float | None = None
    ambiguity_cycles: float = 0.5  # The step of the phase's unknown offset.
    arc: int = 0  # Changes whenever the phase may have broken.
    pseudorange_m: float | None = None  # Modulo the signal's range ambiguity.
    pseudorange_sigma_m: float | None = None
    cn0_dbhz: float | None = None
    # The amplitude scintillation index of the last few seconds, net of thermal noise. Carriers only.
    s4: float | None = None
    # A burst broadcasts one of these two, in ECEF: where its satellite is, or where its beam points.
    satellite_position_m: Vector | None = None
    beam_center_m: Vector | None = None


class Ephemeris(msgspec.Struct, frozen=True, kw_only=True):
    """A satellite's state in ECEF as it was broadcast, checked by nothing but its checksum."""

    time_ns: int  # When it was heard.
    satellite: str
    state_time_ns: int  # When it says that it holds.
    position_m: Vector
    velocity_mps: Vector


class Epoch(Message, frozen=True, kw_only=True, tag="epoch"):
    """Every locked carrier at one instant, and the ephemerides heard since the epoch before.

    Epochs come in order, on multiples of EPOCH_INTERVAL_NS, even when the sky is empty. Bursts come in
    the first epoch at or after their own times, in order.
    """

    time_ns: int
    observables: tuple[Observable, ...] = ()
    ephemerides: tuple[Ephemeris, ...] = ()
    radio: str = ""  # Which of a vehicle's radios. The first has no name.


class StreamInfo(Message, frozen=True, kw_only=True, tag="stream"):
    """What the samples are. It is the first message."""

    source: str
    start_time_ns: int
    start_time_known: bool = True  # If not, start_time_ns is a guess, or from the broadcast to a second.
    sample_rate_hz: float
    center_frequency_hz: float
    duration_s: float | None = None
    site_geodetic: Vector | None = None  # Latitude and longitude in degrees, height in metres.
    radio: str = ""  # As in Epoch.


class Packet(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A packet that passed its checksum. The optional fields are its decoded contents."""

    time_ns: int  # When its first symbol arrived.
    frequency_hz: int
    hex: str  # Lower case, check bytes included.
    repaired: bool = False  # Whether it passed only after its least certain symbols were changed.
    satellite: str | None = None  # Sync and ephemeris.
    channel: int | None = None  # Sync.
    frame: int | None = None
    channels: tuple[int, ...] | None = None  # Downlink channels.
    state_time_ns: int | None = None  # Ephemeris.
    position_m: Vector | None = None
    velocity_mps: Vector | None = None

    def ephemeris(self) -> Ephemeris | None:
        if not (self.satellite and self.position_m and self.velocity_mps) or self.state_time_ns is None:
            return None
        return Ephemeris(
            time_ns=self.time_ns,
            satellite=self.satellite,
            state_time_ns=self.state_time_ns,
            position_m=self.position_m,
            velocity_mps=self.velocity_mps,
        )


class Packets(Message, frozen=True, kw_only=True, tag="packets"):
    """The packets heard since the epoch before. It comes just ahead of the epoch with the same time."""

    time_ns: int
    packets: tuple[Packet, ...]


ChannelState = Literal["pending", "locked", "fading", "alias"]


class ChannelStatus(msgspec.Struct, frozen=True, kw_only=True):
    """One tracked carrier. While it is pending, its channel is a guess."""

    frequency_hz: int
    state: ChannelState
    satellite: str | None
    cn0_dbhz: float
    doppler_hz: float
    packet_rate_hz: float


class ReceiverStatus(Message, frozen=True, kw_only=True, tag="receiver_status"):
    """How the receiver is doing, once per second of samples and after the last."""

    time_ns: int
    elapsed_s: float
    channels: tuple[ChannelStatus, ...] = ()
    satellites: tuple[str, ...] = ()  # All that have been reported.
    counts: dict[str, int] = msgspec.field(default_factory=dict)  # Totals since the start.
    notices: tuple[str, ...] = ()


class Spectrum(Message, frozen=True, kw_only=True, tag="spectrum"):
    """The band's power in equal steps of frequency, once per second of samples. It is not logged."""

    time_ns: int
    first_hz: float  # The radio frequency at the middle of the first step.
    step_hz: float
    power_db: tuple[float, ...]  # Per hertz, over one unit of the samples squared.


class ChannelSymbols(msgspec.Struct, frozen=True, kw_only=True):
    """A carrier's latest symbols, at an RMS size of 1. De-rotated SDPSK lies at -1 and +1 in phase."""

    frequency_hz: int  # As in ChannelStatus.
    satellite: str | None
    in_phase: tuple[float, ...]
    quadrature: tuple[float, ...]


class Constellations(Message, frozen=True, kw_only=True, tag="constellations"):
    """Symbols to plot for every tracked carrier, once per second of samples. It is not logged."""

    time_ns: int
    channels: tuple[ChannelSymbols, ...] = ()
