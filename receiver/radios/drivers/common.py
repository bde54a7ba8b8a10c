"""What the drivers share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from orbcore.errors import InputError

if TYPE_CHECKING:
    from receiver.radios.config import RadioConfig
    from receiver.radios.wire import Opened

READ_S = 0.02  # How many samples to ask for at a time.
READ_TIMEOUT_S = 0.1
_DEFAULT_GAIN_SHARE = 0.75
_NEARLY_AS_WIDE = 0.97  # So that 1 MS/s serves for 1.024, where the next is twice the work.


class Reading(NamedTuple):
    """What one read gave. After a timeout, that is nothing."""

    data: bytes = b""
    length: int = 0
    timestamp_ns: int | None = None
    overflow: bool = False  # Whether samples were lost after these.


class Driver(Protocol):
    opened: Opened

    def read(self) -> Reading: ...

    def close(self) -> None: ...


def choose(flag: str, value: str, choices: Sequence[str]) -> str:
    """The radio's own spelling of a choice. Many drivers ignore one that they do not know."""
    for choice in choices:
        if choice.lower() == value.lower():
            return choice
    cure = f"give one of {', '.join(choices)}" if choices else "leave it out"
    raise InputError(f"this radio has no {flag} {value}; {cure}")


def refuse(config: RadioConfig, *names: str) -> None:
    """Raise if a setting that this radio lacks was asked for."""
    for name in names:
        if getattr(config, name):
            raise InputError(f"this radio cannot set {name} (--{name.replace('_', '-')}); leave it out")


def manual_gain_db(config: RadioConfig, low_db: float, high_db: float) -> float:
    if config.gain_db is None:
        return round(low_db + _DEFAULT_GAIN_SHARE * (high_db - low_db))
    if low_db < high_db and not low_db - 0.5 <= config.gain_db <= high_db + 0.5:
        raise InputError(f"this radio has no gain of {config.gain_db:g} dB; give {low_db:g} to {high_db:g}")
    return config.gain_db


def listed_rate_hz(wanted_hz: float, spans_hz: Sequence[tuple[float, float]]) -> float:
    """The rate if it is listed, or else the lowest that spans about as much. An Airspy echoes any rate."""
    if not spans_hz or any(low_hz <= wanted_hz <= high_hz for low_hz, high_hz in spans_hz):
        return wanted_hz
    ends_hz = sorted(end_hz for span_hz in spans_hz for end_hz in span_hz)
    return next((end_hz for end_hz in ends_hz if end_hz >= _NEARLY_AS_WIDE * wanted_hz), ends_hz[-1])


def check_rtl_rate(rate_hz: float) -> None:
    """An RTL-SDR keeps its old rate when it refuses a new one, and its drivers do not say so."""
    if not (225_000 < rate_hz <= 300_000 or 900_000 < rate_hz <= 3_200_000):
        raise InputError(
            f"an RTL-SDR cannot sample at {rate_hz:,.0f} Hz; give a --rate of 225,001 to 300,000 or "
            "900,001 to 3,200,000, such as 1.024e6"
        )
