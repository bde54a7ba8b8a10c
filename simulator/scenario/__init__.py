"""What to simulate. These structs are also the scenario file's format: each is a TOML table.

Times named `_s` count true seconds from the scenario's start.
"""

from datetime import datetime
from typing import Annotated, Literal, Self

from msgspec import Meta

from simulator.scenario.outdoors import CALM, OUTDOOR, PRESETS, STORM, Manoeuvre, Outdoors
from simulator.scenario.quantities import (
    Count,
    Decibels,
    Elevation,
    Frequency,
    Height,
    Latitude,
    Longitude,
    NonNegative,
    OrbitHeight,
    Positive,
    Rate,
    Settings,
    Span,
)
from simulator.scenario.radios import Clock, Interference, Measurements, Radio, SiteRadio
from simulator.scenario.sites import Altimeter, Gnss, GnssFault, Imu, Leg, Site, SpeedSensor, Waypoint, Wind
from simulator.scenario.sky import (
    Constellation,
    ElementFile,
    Ionosphere,
    Iridium,
    LinkBudget,
    Orbcomm,
    Pass,
    SatelliteErrors,
    Walker,
)

__all__ = [
    "CALM",
    "OUTDOOR",
    "PRESETS",
    "STORM",
    "Altimeter",
    "Clock",
    "Constellation",
    "Count",
    "Decibels",
    "Effects",
    "ElementFile",
    "Elevation",
    "Frequency",
    "Gnss",
    "GnssFault",
    "Height",
    "Imu",
    "Interference",
    "Ionosphere",
    "Iridium",
    "Latitude",
    "Leg",
    "LinkBudget",
    "Longitude",
    "Manoeuvre",
    "Measurements",
    "NonNegative",
    "Orbcomm",
    "OrbitHeight",
    "Outdoors",
    "Pass",
    "Positive",
    "Radio",
    "Rate",
    "SatelliteErrors",
    "Scenario",
    "Settings",
    "Site",
    "SiteRadio",
    "Span",
    "SpeedSensor",
    "Walker",
    "Waypoint",
    "Wind",
]


class Effects(Settings, frozen=True):
    """A switch for each departure from pure geometry. Their sizes are set in the other tables."""

    light_time: bool = True
    earth_rotation: bool = True  # During the light time.
    troposphere: bool = True
    ionosphere: bool = True
    receiver_clocks: bool = True
    satellite_clocks: bool = True
    carrier_offsets: bool = True
    broadcast_errors: bool = True
    element_errors: bool = True
    noise: bool = True  # Of the radio. Sigmas are reported either way.
    sensor_errors: bool = True  # Bias and noise of the IMU, altimeter and GNSS.

    @classmethod
    def only(cls, *names: str) -> Self:
        return cls(**dict.fromkeys(cls.__struct_fields__, False) | dict.fromkeys(names, True))


class Scenario(Settings, frozen=True):
    rover: Site
    # With a rover that follows a track these two default to its span. Otherwise the start defaults to the
    # newest epoch in the element files, if there are any.
    duration_s: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    start: datetime | None = None
    seed: Annotated[int, Meta(ge=0)] = 1
    output: Literal["observables", "iq"] = "observables"
    bases: tuple[Site, ...] = ()
    constellations: tuple[Constellation, ...] = (Orbcomm(),)
    effects: Effects = Effects()
    satellite_errors: SatelliteErrors = SatelliteErrors()
    ionosphere: Ionosphere = Ionosphere()
    link: LinkBudget = LinkBudget()
    measurements: Measurements = Measurements()
    radio: Radio = Radio()
    version: Literal[1] = 1
    outdoors: Outdoors = CALM

    def __post_init__(self) -> None:
        if self.duration_s is None and self.rover.track is None:
            raise ValueError("Give duration_s")
