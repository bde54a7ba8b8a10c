"""The options that set a radio, which `receiver`, `record` and `doctor` share."""

import dataclasses
import math
import sys
from typing import Annotated, Any

import msgspec
import typer

from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbcore.signals import SIGNALS
from receiver.radios.config import EXAMPLES, FLAGS, RadioConfig

RADIO_PANEL = "Radio"
RADIO_HELP = f"A radio, such as {', '.join(f'`{each}`' for each in EXAMPLES.values())}"


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(FLAGS[name], metavar=metavar, help=text, rich_help_panel=RADIO_PANEL)


@dataclasses.dataclass(frozen=True)
class RadioOptions:
    """What is left out keeps RadioConfig's default."""

    sample_rate_hz: Annotated[
        float | None, _option("sample_rate_hz", "Samples per second; 1.024e6 by default.", "HZ")
    ] = None
    center_frequency_hz: Annotated[
        float | None,
        _option("center_frequency_hz", "The frequency to tune to; by default the signal's.", "HZ"),
    ] = None
    gain_db: Annotated[
        float | None, _option("gain_db", "The gain; by default three quarters of the way up.", "DB")
    ] = None
    agc: Annotated[bool, _option("agc", "Automatic gain, whose steps can break the phase.")] = False
    ppm: Annotated[float | None, _option("ppm", "How fast the radio's oscillator runs.", "PPM")] = None
    bias_tee: Annotated[bool, _option("bias_tee", "Power an amplifier through the antenna's cable.")] = False
    antenna: Annotated[str | None, _option("antenna", "The input, such as RX2.", "NAME")] = None
    clock_source: Annotated[
        str | None, _option("clock_source", "The frequency reference, such as external.", "NAME")
    ] = None
    time_source: Annotated[
        str | None, _option("time_source", "Take the time from gpsdo, or an external pulse.", "NAME")
    ] = None
    stall_timeout_s: Annotated[
        float | None, _option("stall_timeout_s", "Reopen a radio that is silent this long; 2.", "SECONDS")
    ] = None
    signal: Annotated[
        str | None,
        _option("signal", "What to tune to; by default orbcomm, or what --center has.", "|".join(SIGNALS)),
    ] = None

    def given(self) -> dict[str, Any]:
        values = dataclasses.asdict(self)
        return {name: value for name, value in values.items() if value is not None and value is not False}

    def config(self, device: str) -> RadioConfig:
        return RadioConfig(device=device, **self.given())

    def over(self, config: RadioConfig) -> RadioConfig:
        """Either way of setting the gain replaces both, and so does either way of choosing the band."""
        fields = msgspec.structs.asdict(config)
        if self.agc or self.gain_db is not None:
            del fields["agc"], fields["gain_db"]
        if self.center_frequency_hz is not None:
            del fields["signal"]
        elif self.signal and SIGNALS.get(self.signal.lower()) is not config.tuned_signal:
            del fields["center_frequency_hz"], fields["sample_rate_hz"]
        return RadioConfig(**fields | self.given())


@dataclasses.dataclass(frozen=True)
class CaptureOptions:
    duration_s: Annotated[
        float | None,
        typer.Option(
            "--duration", metavar="SECONDS", help="Stop after this long.", rich_help_panel=RADIO_PANEL
        ),
    ] = None
    site_geodetic: Annotated[
        Vector | None,
        typer.Option(
            "--site",
            metavar="LAT LON HEIGHT",
            help="Where the antenna is, in degrees and metres above the ellipsoid. A base needs it.",
            rich_help_panel=RADIO_PANEL,
        ),
    ] = None

    def __post_init__(self) -> None:
        site = self.site_geodetic
        if site and not (abs(site[0]) <= 90 and abs(site[1]) <= 180 and math.isfinite(site[2])):
            raise InputError("--site is not a place; give latitude, longitude and height, in that order")


def report(line: str) -> None:
    """What happens to a radio is logged even in a quiet run."""
    print(f"Radio: {line}", file=sys.stderr, flush=True)
