"""A station's radios and their oscillators."""

from typing import Annotated, Literal

from msgspec import Meta

from orbcore.arrays import Vector
from simulator.recording import SampleFormat
from simulator.scenario.quantities import (
    Decibels,
    Frequency,
    Name,
    NonNegative,
    Positive,
    SampleRate,
    Settings,
    Span,
)


class Clock(Settings, frozen=True):
    oscillator: Literal["tcxo", "ocxo", "ideal"] = "tcxo"
    ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0  # Positive runs fast.
    time_error_s: Annotated[float, Meta(ge=-1e8, le=1e8)] = (
        0.0  # What it reads at the start, minus the truth.
    )
    h0: NonNegative | None = None  # These two replace the oscillator's own.
    h_minus2: NonNegative | None = None
    drift_ppbps: Annotated[float, Meta(ge=-100, le=100)] | None = None  # Replaces what Outdoors would draw.


class Measurements(Settings, frozen=True):
    """For observables that are made directly. A sigma that is not given follows C/N0."""

    rate_hz: Literal[1, 2, 5, 10] = 10
    phase: bool = True
    pseudorange: bool = True
    doppler_sigma_hz: Positive | None = None
    phase_sigma_cycles: Positive | None = None
    pseudorange_sigma_m: Positive | None = None


class Interference(Settings, frozen=True):
    type: Literal["dc", "spur", "weather"]
    cn0_dbhz: Decibels = 60.0
    frequency_hz: Frequency = 137_620_000.0  # Not for "dc".


class Radio(Settings, frozen=True):
    """For IQ output."""

    sample_rate_hz: SampleRate = 1_024_000.0
    center_frequency_hz: Frequency = 137_500_000.0
    format: SampleFormat = "ci8"
    interference: tuple[Interference, ...] = ()


class SiteRadio(Settings, frozen=True):
    """One of a site's radios. What is not given is as in the site, or in Radio, or usual for its signal."""

    name: Name | None = None  # The first needs none. The others are radio2, radio3 and so on by default.
    signal: Literal["orbcomm", "iridium"] | None = None  # By default, whichever it is tuned to.
    clock: Clock | None = None
    center_frequency_hz: Frequency | None = None  # If given, it limits direct observables to the band too.
    sample_rate_hz: SampleRate | None = None
    format: SampleFormat | None = None
    interference: tuple[Interference, ...] | None = None
    tuner_step_hz: NonNegative | None = None  # Its carriers are off by up to half of this.
    lever_arm_m: Vector | None = None  # To its antenna from the IMU, or without one from the first antenna.
    outages_s: tuple[Span, ...] = ()
