"""Which radio to open, and how to set it. Light to import, since the command line needs it."""

import math
from pathlib import Path

import msgspec

from orbcore.errors import InputError

DEFAULT_RATE_HZ = 1_024_000.0  # Every driver gives it exactly, and it spans all the channels.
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
}
_LIMITS = {
    "sample_rate_hz": (9600, 20e6),
    "center_frequency_hz": (1e5, 1e10),
    "gain_db": (-30, 130),
    "ppm": (-1000, 1000),
    "stall_timeout_s": (0.2, 3600),
}


class RadioConfig(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The [radio] table of a configuration file. Raises InputError."""

    device: str  # DRIVER:ADDRESS, as in EXAMPLES.
    sample_rate_hz: float = DEFAULT_RATE_HZ
    center_frequency_hz: float = 137_500_000.0
    gain_db: float | None = None  # By default, three quarters of the way up the radio's range.
    agc: bool = False
    ppm: float = 0.0  # How fast the radio's oscillator runs.
    bias_tee: bool = False
    antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    stall_timeout_s: float = 2.0  # A radio that is silent for this long is reopened.

    def __post_init__(self) -> None:
        if self.driver not in EXAMPLES:
            raise InputError(f"{self.device!r} is not a radio; write it like {', '.join(EXAMPLES.values())}")
        # Given no address, the libraries scan the network and take whatever answers.
        if self.address in ("", "ip:") or (self.driver in ("soapy", "uhd") and "=" not in self.address):
            raise InputError(
                f"{self.device!r} does not say which radio; write it like {EXAMPLES[self.driver]}"
            )
        for name, (low, high) in _LIMITS.items():
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and low <= value <= high):
                raise InputError(f"{name} ({FLAGS[name]}) cannot be {value:g}; give {low:g} to {high:g}")
        if self.agc and self.gain_db is not None:
            raise InputError("agc (--agc) overrides gain_db (--gain); give one of them")

    @property
    def driver(self) -> str:
        return self.device.partition(":")[0]

    @property
    def address(self) -> str:
        return self.device.partition(":")[2].strip()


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
