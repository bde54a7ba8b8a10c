"""What the vehicle's other sensors say. Times are UTC."""

import msgspec

from orbcore.arrays import Vector
from orbcore.messages.base import Message


class ImuSample(Message, frozen=True, kw_only=True, tag="imu"):
    """Angular rate and specific force at one instant, in the IMU's own axes."""

    time_ns: int
    gyro_radps: Vector
    accel_mps2: Vector


class Altitude(Message, frozen=True, kw_only=True, tag="altitude"):
    """The antenna's height above the ellipsoid."""

    time_ns: int
    height_m: float
    sigma_m: float
    barometric: bool = False  # If so, it has an unknown offset that wanders with the weather.


class GnssFix(Message, frozen=True, kw_only=True, tag="gnss_fix"):
    """The antenna's position from a GNSS receiver."""

    time_ns: int
    lat_deg: float
    lon_deg: float
    height_m: float  # Above the ellipsoid.
    sigma_m: float  # Along each horizontal axis.
    vertical_sigma_m: float | None = None  # The same as sigma_m if not given.


class GnssRange(msgspec.Struct, frozen=True, kw_only=True):
    """A pseudorange, corrected for the satellite's clock and the atmosphere."""

    satellite: str
    pseudorange_m: float
    sigma_m: float
    position_m: Vector  # The satellite at transmission, in the ECEF frame of that instant.


class GnssRanges(Message, frozen=True, kw_only=True, tag="gnss_ranges"):
    time_ns: int
    ranges: tuple[GnssRange, ...]


class WheelSpeed(Message, frozen=True, kw_only=True, tag="wheel_speed"):
    """A car's speed along its forward axis, with a scale error of a few per cent."""

    time_ns: int
    speed_mps: float
    sigma_mps: float


class Airspeed(Message, frozen=True, kw_only=True, tag="airspeed"):
    """An aircraft's true airspeed, with a scale error of a few per cent."""

    time_ns: int
    speed_mps: float
    sigma_mps: float


SensorMessage = ImuSample | Altitude | GnssFix | GnssRanges | WheelSpeed | Airspeed
