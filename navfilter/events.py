"""What the filter takes in."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Self

import msgspec

from orbcore.arrays import Floats, Vector
from orbcore.errors import InputError
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Ephemeris, Epoch, Observable, StreamInfo
from orbcore.messages.sensors import ImuSample, SensorMessage
from orbcore.signals import Signal, signal_at

ROVER = "rover"  # The station of the vehicle's first radio, which has no name.
BROADCAST_TIME_SIGMA_S = 1.0  # Where in its frame a state holds, and when that frame starts, is not known.

State = tuple[float, float, float, float, float, float]


def station_of(radio: str) -> str:
    return radio or ROVER


def radio_of(station: str) -> str:
    return "" if station == ROVER else station


def burst_signal(observable: Observable) -> Signal | None:
    """The signal, if this is one of its bursts."""
    signal = signal_at(observable.frequency_hz) if observable.phase_cycles is None else None
    return signal if signal and signal.bursts else None


class TableEpoch(Epoch, frozen=True, kw_only=True, tag="table_epoch"):
    """Doppler from another receiver, which may come with the satellites' ECEF states at reception."""

    states: dict[str, State] = msgspec.field(default_factory=dict)


class BaseSite(msgspec.Struct, frozen=True, kw_only=True):
    """Where a base says that it is."""

    position_ecef_m: Vector
    sigma_m: float
    fix_time_ns: int | None = None  # UTC. Only a base that moves gives it.


class StationEpoch(msgspec.Struct, frozen=True, kw_only=True):
    """An epoch or a burst of a radio or a base, with its ephemerides screened and its clock roughly set."""

    station: str
    session: int  # Changes whenever the station's clock may have jumped.
    session_start_ns: int
    time_ns: int  # On the station's clock.
    time_sigma_s: float = 1.0  # Of the rover's clock, at the start of the session.
    ahead_of_rover_s: float = 0.0  # A base's clock minus the rover's, to well within half a second.
    site: BaseSite | None = None  # Only a base has one.
    observables: tuple[Observable, ...] = ()
    ephemerides: tuple[Ephemeris, ...] = ()
    states: Mapping[str, State] = msgspec.field(default_factory=dict)
    datum: str = ROVER  # The radio whose clock a base is ahead of.
    time_suspect: bool = False  # The measurements have contradicted a solution that believed time_sigma_s.

    @property
    def time_prior_sigma_s(self) -> float:
        return max(self.time_sigma_s, BROADCAST_TIME_SIGMA_S * self.time_suspect)

    def __deepcopy__(self, _memo: object) -> Self:
        return self


class CustomMeasurement(msgspec.Struct, frozen=True, kw_only=True):
    """Subclass this, with any fields of your own, for one number that depends on where the antenna is."""

    time_ns: int  # UTC.
    value: float
    sigma: float

    def predict(self, position_ecef_m: Floats, velocity_ecef_mps: Floats) -> float:
        """The value that would be measured, with no noise."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        if not (math.isfinite(self.value) and 0 < self.sigma < math.inf):
            raise InputError(f"{self!r} cannot be used; give a finite value, and a sigma above zero")


Input = StreamInfo | Epoch | BaseEpoch | SensorMessage
Event = StationEpoch | SensorMessage | CustomMeasurement


def in_time_order(streams: Iterable[Iterable[Event]], utc_ns: Callable[[Event], int]) -> Iterator[Event]:
    """The filter keeps refining the receivers' clocks, so the order is decided one event at a time."""
    heads = {source: head for source in map(iter, streams) if (head := next(source, None))}
    while heads:
        times_ns = {source: utc_ns(head) for source, head in heads.items()}
        source = min(times_ns, key=times_ns.__getitem__)
        del times_ns[source]
        yield heads[source]
        # An IMU has many samples between the others' events, and none of them moves a clock.
        until_ns, was_imu = min(times_ns.values(), default=math.inf), isinstance(heads[source], ImuSample)
        for head in source:
            if not (was_imu and isinstance(head, ImuSample) and head.time_ns < until_ns):
                heads[source] = head
                break
            yield head
        else:
            del heads[source]
