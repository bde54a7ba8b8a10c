"""An autopilot's IMU, barometer and GNSS, from its MAVLink messages."""

import math
from collections import deque
from typing import Any

from navfilter.sensors.boot_clock import BootClock
from navfilter.sensors.nmea import METRES_PER_DOP, MIN_SATELLITES, VERTICAL_RATIO
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.geoid import geoid_height_m
from orbcore.messages.sensors import Altitude, GnssFix, ImuSample, SensorMessage
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S

_IMUS = "HIGHRES_IMU", "RAW_IMU", "SCALED_IMU"  # The best first.
_RECEIVERS = "GPS_RAW_INT", "GPS2_RAW"
_FED = "GPS_INPUT", "HIL_GPS"
MESSAGES = "HEARTBEAT", "SYSTEM_TIME", "SCALED_PRESSURE", *_IMUS, *_RECEIVERS, *_FED
AUTOPILOT_COMPONENT = 1

_MEASURED_FIXES = 3, 4, 5, 6, 8  # Not 7, a surveyed position.
_UNKNOWN_DOP = 9999  # And above.
_UNSTATED_SIGMA_M = 10.0
_BAROMETER_SIGMA_M = 1.0
_BAROMETER_INTERVAL_NS = 450_000_000  # Its errors are far from independent at a higher rate.
_SILENCE_NS = 2 * NS_PER_S
_REMEMBERED_POSITIONS = 200


class _Preference:
    """Of several messages that tell the same thing, keeps to the best that is still coming."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._rank, self._heard_ns = len(names), 0

    def admits(self, name: str, arrival_ns: int) -> bool:
        if self._names.index(name) > self._rank and self.heard(arrival_ns):
            return False
        self._rank, self._heard_ns = self._names.index(name), arrival_ns
        return True

    def heard(self, arrival_ns: int) -> bool:
        return abs(arrival_ns - self._heard_ns) < _SILENCE_NS


class MavlinkDecoder:
    """Listens to the first autopilot that it hears. Axes are forward, right and down."""

    def __init__(self) -> None:
        self.system: int | None = None
        self._clock = BootClock()
        self._imu, self._gnss = _Preference(_IMUS), _Preference(_RECEIVERS)
        self._barometer_ns = 0
        self._fed: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_POSITIONS)

    def take(self, message: Any, arrival_ns: int) -> SensorMessage | None:
        """Give it what is sent to the autopilot too, so that it knows the echo."""
        name = message.get_type()
        if name in _FED:
            self._fed.append((message.lat, message.lon))
        if name in _FED or name not in MESSAGES or message.get_srcComponent() != AUTOPILOT_COMPONENT:
            return None
        self.system = self.system or message.get_srcSystem()
        if message.get_srcSystem() != self.system or name == "HEARTBEAT":
            return None
        stamp_ns = 1000 * (
            message.time_usec if hasattr(message, "time_usec") else 1000 * message.time_boot_ms
        )
        is_utc = stamp_ns > GPS_EPOCH_S * NS_PER_S  # MAVLink allows either.
        # Without GNSS, an autopilot's time is whatever it was told, perhaps by us.
        if name == "SYSTEM_TIME" and message.time_unix_usec and self._gnss.heard(arrival_ns):
            self._clock.set_by_gnss(stamp_ns, 1000 * message.time_unix_usec)
        if not is_utc and name not in _RECEIVERS:
            self._clock.observe(stamp_ns, arrival_ns)
        time_ns = stamp_ns if is_utc else self._clock.utc_ns(stamp_ns)
        if time_ns is None:
            return None
        if name in _IMUS and not getattr(message, "id", 0) and self._imu.admits(name, arrival_ns):
            return _imu_sample(message, time_ns)
        if name in _RECEIVERS and self._is_gnss(message) and self._gnss.admits(name, arrival_ns):
            return _fix(message, time_ns)
        if name == "SCALED_PRESSURE" and abs(time_ns - self._barometer_ns) >= _BAROMETER_INTERVAL_NS:
            self._barometer_ns = time_ns
            return _altitude(message.press_abs, time_ns)
        return None

    def _is_gnss(self, message: Any) -> bool:
        """An autopilot reports the position that it is fed as if a receiver had found it."""
        if message.fix_type not in _MEASURED_FIXES:
            return False
        if any(abs(message.lat - lat) <= 1 and abs(message.lon - lon) <= 1 for lat, lon in self._fed):
            return False
        return bool(message.satellites_visible >= MIN_SATELLITES)


def _imu_sample(message: Any, time_ns: int) -> ImuSample | None:
    in_si = message.get_type() == "HIGHRES_IMU"
    radps, mps2 = (1.0, 1.0) if in_si else (1e-3, 1e-3 * STANDARD_GRAVITY_MPS2)
    gyro_radps = radps * message.xgyro, radps * message.ygyro, radps * message.zgyro
    accel_mps2 = mps2 * message.xacc, mps2 * message.yacc, mps2 * message.zacc
    if not math.isfinite(math.hypot(*gyro_radps, *accel_mps2)):
        return None
    return ImuSample(time_ns=time_ns, gyro_radps=gyro_radps, accel_mps2=accel_mps2)


def _altitude(pressure_hpa: float, time_ns: int) -> Altitude | None:
    """In the standard atmosphere. The filter finds the offset, which takes in the geoid."""
    if not 10 < pressure_hpa < 1200:
        return None
    height_m = 44_330.8 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
    return Altitude(time_ns=time_ns, height_m=height_m, sigma_m=_BAROMETER_SIGMA_M, barometric=True)


def _fix(message: Any, time_ns: int) -> GnssFix:
    """The ellipsoid height and the accuracies are MAVLink 2's, and zero where they are not given."""
    lat_deg, lon_deg = message.lat / 1e7, message.lon / 1e7
    if message.alt_ellipsoid not in (0, message.alt):
        height_m = message.alt_ellipsoid / 1e3
    else:
        height_m = message.alt / 1e3 + geoid_height_m(lat_deg, lon_deg)
    by_dop_m = METRES_PER_DOP * message.eph / 100 / math.sqrt(2) if message.eph < _UNKNOWN_DOP else 0.0
    sigma_m = message.h_acc / 1e3 or by_dop_m or _UNSTATED_SIGMA_M
    return GnssFix(
        time_ns=time_ns,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        sigma_m=sigma_m,
        vertical_sigma_m=message.v_acc / 1e3 or VERTICAL_RATIO * sigma_m,
    )
