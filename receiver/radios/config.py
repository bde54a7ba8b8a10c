"""Which radio to open, and how to set it. Light to import, since the command line needs it."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path

import msgspec

from orbcore.errors import InputError
from orbcore.signals import IRIDIUM, ORBCOMM, SIGNALS, Signal, signal_in
from orbcore.signals.iridium import RING_ALERT_HZ

DEFAULT_RATE_HZ = float(ORBCOMM.default_sample_rate_hz)
RING_ALERT_REACH_HZ = 155_000  # 37 kHz of Doppler, a crystal 60 ppm off, and half a burst's width.
EXAMPLES = {
    "soapy": "soapy:driver=rtlsdr",
    "uhd": "uhd:type=b200",
    "pluto": "pluto:ip:192.168.2.1",
    "rtl_tcp": "rtl_tcp:127.0.0.1:1234",
}
FLAGS = {
    "sample_rate_hz": "--rate",
    "center_frequency_hz": "--center",
    "gain_db": "--gain",
    "agc": "--agc",
    "ppm": "--ppm",
    "bias_tee": "--bias-tee",
    "antenna": "--antenna",
    "clock_source": "--clock-source",
    "time_source": "--time-source",
    "stall_timeout_s": "--stall-timeout",
    "signal": "--signal",
}
_LIMITS = {
    "sample_rate_hz": (9600, 20e6),
    "center_frequency_hz": (1e5, 1e10),
    "gain_db": (-30, 130),
    "ppm": (-1000, 1000),
    "stall_timeout_s": (0.2, 3600),
}
_BY_SIGNAL = float("nan")  # Known by its identity, so that a user's NaN is still refused.


class RadioConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The [radio] table of a configuration file. Raises InputError."""

    device: str  # DRIVER:ADDRESS, as in EXAMPLES.
    sample_rate_hz: float = _BY_SIGNAL
    center_frequency_hz: float = _BY_SIGNAL
    gain_db: float | None = None  # By default, three quarters of the way up the radio's range.
    agc: bool = False
    ppm: float = 0.0  # How fast the radio's oscillator runs.
    bias_tee: bool = False
    antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    stall_timeout_s: float = 2.0  # A radio that is silent for this long is reopened.
    signal: str | None = None  # It gives the default tuning. Without it, the band decides.

    def __post_init__(self) -> None:
        if self.driver not in EXAMPLES:
            raise InputError(f"{self.device!r} is not a radio; write it like {', '.join(EXAMPLES.values())}")
        # Given no address, the libraries scan the network and take whatever answers.
        if self.address in ("", "ip:") or (self.driver in ("soapy", "uhd") and "=" not in self.address):
            raise InputError(
                f"{self.device!r} does not say which radio; write it like {EXAMPLES[self.driver]}"
            )
        self._tune()
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and low <= value <= high):
                raise InputError(f"{name} ({FLAGS[name]}) cannot be {value:g}; give {low:g} to {high:g}")
        if self.agc and self.gain_db is not None:
            raise InputError("agc (--agc) overrides gain_db (--gain); give one of them")
        if self.signal and self.tuned_signal is not SIGNALS[self.signal]:
            raise InputError(
                f"{SIGNALS[self.signal].title} cannot be heard at {self.center_frequency_hz / 1e6:g} MHz; "
                "leave out center_frequency_hz (--center), or signal (--signal)"
            )

    def _tune(self) -> None:
        if self.signal is not None:
            msgspec.structs.force_setattr(self, "signal", self.signal.lower())
            if self.signal not in SIGNALS:
                raise InputError(f"signal (--signal) cannot be {self.signal!r}; give {' or '.join(SIGNALS)}")
        signal = SIGNALS.get(self.signal or "") or signal_in(self.center_frequency_hz, 0.0) or ORBCOMM
        if self.sample_rate_hz is _BY_SIGNAL:
            msgspec.structs.force_setattr(self, "sample_rate_hz", float(signal.default_sample_rate_hz))
        if self.center_frequency_hz is _BY_SIGNAL:
            msgspec.structs.force_setattr(
                self, "center_frequency_hz", _center_hz(signal, self.sample_rate_hz)
            )

    @property
    def tuned_signal(self) -> Signal | None:
        """The signal in the band that it hears, if there is one."""
        return signal_in(self.center_frequency_hz, self.sample_rate_hz)

    @property
    def driver(self) -> str:
        return self.device.partition(":")[0]

    @property
    def address(self) -> str:
        return self.device.partition(":")[2].strip()


def _center_hz(signal: Signal, sample_rate_hz: float) -> float:
    """The signal's own, but nearer to Iridium's one channel where a low rate would leave that out."""
    if signal is not IRIDIUM:
        return float(signal.default_center_hz)
    room_hz = max(0.0, sample_rate_hz / 2 - RING_ALERT_REACH_HZ)
    return float(max(signal.default_center_hz, RING_ALERT_HZ - room_hz))


def check_distinct(radios: Mapping[str, RadioConfig]) -> None:
    """Raise InputError if two of a run's radios, given by name, could open the same device."""
    for (name, radio), (other_name, other) in itertools.combinations(radios.items(), 2):
        mine, theirs = _selectors(radio), _selectors(other)
        if radio.driver == other.driver and (mine <= theirs or theirs <= mine):
            cure = "give each its own address"
            if radio.driver in ("soapy", "uhd"):
                cure = "add ,serial=NUMBER to each device, and number dongles with `rtl_eeprom -s NUMBER`"
            raise InputError(f"{name or 'the first radio'} and {other_name} could be the same device; {cure}")


def _selectors(config: RadioConfig) -> set[str]:
    return set("".join(config.address.split()).split(",")) - {""}


def is_radio(text: str) -> bool:
    """Whether a command-line argument names a radio rather than a file."""
    return text.partition(":")[0] in EXAMPLES and not Path(text[:255]).exists()


def radio_argv(config: RadioConfig) -> list[str]:
    """The arguments that make `orbnav receiver`, `record` or `doctor` open this radio."""
    argv = [config.device]
    for field in msgspec.structs.fields(config):
        value = getattr(config, field.name)
        if field.name in FLAGS and value != field.default:
            argv.append(FLAGS[field.name] if value is True else f"{FLAGS[field.name]}={value}")
    return argv
