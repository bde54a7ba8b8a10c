"""What a calibration gives, which is also its file. docs/planning.md describes it."""

import msgspec

from orbcore.arrays import Vector

FORMAT_VERSION = 1


class Figure(msgspec.Struct, frozen=True):
    value: float
    sigma: float


class OrbitError(msgspec.Struct, frozen=True):
    """The satellite's place, less that of its elements: radial, along track and across."""

    rac_m: Vector
    sigma_rac_m: Vector


class SatellitePass(msgspec.Struct, frozen=True, kw_only=True):
    satellite: str
    time_ns: int  # When its orbit was best known, which is when the errors hold.
    highest_elevation_deg: float
    orbit_error: OrbitError | None  # With the recording's start time taken as true. None without elements.
    orbit_error_by_broadcast_time: OrbitError | None  # With the broadcast states' own time taken as true.
    broadcast_scatter_m: float | None  # RMS distance of its broadcast positions from the predicted ones.
    vertical_tec_tecu: Figure | None  # At the end of the pass.


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    position_geodetic: Vector
    trusted: bool  # False if the satellites contradict that position.
    clock_error_ppm: Figure  # Positive when the oscillator runs fast.
    clock_ahead_of_broadcast_s: Figure | None  # At the start. It is the start's error plus the offset below.
    broadcast_offset_s: Figure | None  # A broadcast state holds this long after the time that it names.
    vertical_tec_tecu: Figure | None
    passes: list[SatellitePass]
    notices: tuple[str, ...]
