"""An autopilot's sensors, from its MAVLink messages."""

import math
from collections import deque
from typing import Any

from navfilter.sensors.air_data import BAROMETER_INTERVAL_NS, pressure_altitude
from navfilter.sensors.boot_clock import BootClock
from navfilter.sensors.mavlink_speeds import Odometer, Pitot
from navfilter.sensors.nmea import MIN_SATELLITES, VERTICAL_RATIO, sigma_from_dop_m
from orbcore.arrays import Vector
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.geoid import geoid_height_m
from orbcore.gps_time import gps_minus_utc_s
from orbcore.messages.sensors import GnssFix, ImuSample, SensorMessage
from orbcore.timescale import GPS_EPOCH_S, NS_PER_S, SECONDS_PER_WEEK

_IMUS = "HIGHRES_IMU", "RAW_IMU", "SCALED_IMU"  # The best first.
# PX4 takes EKF2's bias estimates out of HIGHRES_IMU, and those are made from the positions that it is fed.
_PX4_IMUS = "SCALED_IMU", "RAW_IMU", "HIGHRES_IMU"
_RECEIVERS = "GPS_RAW_INT", "GPS2_RAW"
_AIR_DATA = "AIRSPEED", "VFR_HUD", "SYS_STATUS"  # They have no stamp.
_FED = "GPS_INPUT", "HIL_GPS", "GLOBAL_POSITION_SENSOR"
MESSAGES = (
    "HEARTBEAT",
    "SYSTEM_TIME",
    "SCALED_PRESSURE",
    "WHEEL_DISTANCE",
    *_IMUS,
    *_RECEIVERS,
    *_AIR_DATA,
    *_FED,
)
AUTOPILOT_COMPONENT = 1
ARDUPILOT, PX4 = 3, 12  # In MAV_AUTOPILOT.

# A fix is stamped, and ArduPilot's clock is set, as it arrives: this long after it held. Each is what the
# firmware itself allows for a u-blox receiver.
_GNSS_LAGS_NS = {ARDUPILOT: 120_000_000, PX4: 110_000_000}
_MEASURED_FIXES = 3, 4, 5, 6, 8  # Not 7, a surveyed position.
_UNKNOWN_DOP = 9999  # And above.
_UNSTATED_SIGMA_M = 10.0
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

    def __init__(self, host_disciplined: bool = False) -> None:
        self.system: int | None = None
        self.clock = BootClock(host_disciplined)
        self._firmware: int | None = None
        self._lag_ns = 0
        self._imu, self._gnss = _Preference(_IMUS), _Preference(_RECEIVERS)
        self._odometer, self._pitot = Odometer(), Pitot()
        self._barometer_ns = 0
        self._fed: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_POSITIONS)

    def take(self, message: Any, arrival_ns: int) -> SensorMessage | None:
        """Give it what is sent to the autopilot too, so that it knows the echo."""
        name = message.get_type()
        if name in _FED:
            self._take_fed(message, arrival_ns)
        if name in _FED or name not in MESSAGES or message.get_srcComponent() != AUTOPILOT_COMPONENT:
            return None
        self.system = self.system or message.get_srcSystem()
        if message.get_srcSystem() != self.system:
            return None
        if name == "HEARTBEAT":
            self._take_firmware(message.autopilot)
        elif name in _RECEIVERS:
            return self._take_fix(message, arrival_ns)
        elif (time_ns := self._time_ns(message, arrival_ns)) is not None:
            return self._take_sample(message, time_ns, arrival_ns)
        return None

    def _take_firmware(self, firmware: int) -> None:
        if firmware != self._firmware:
            self._firmware, self._lag_ns = firmware, _GNSS_LAGS_NS.get(firmware, 0)
            if firmware == PX4:
                self._imu = _Preference(_PX4_IMUS)
                self.clock.forget_gnss()

    def _take_fed(self, message: Any, sent_ns: int) -> None:
        self._fed.append((message.lat, message.lon))
        if message.get_type() == "GPS_INPUT" and message.fix_type in _MEASURED_FIXES:
            week_s = GPS_EPOCH_S + message.time_week * SECONDS_PER_WEEK - gps_minus_utc_s(sent_ns)
            self.clock.note_fed(week_s * NS_PER_S + 1_000_000 * message.time_week_ms, sent_ns)

    def _take_fix(self, message: Any, arrival_ns: int) -> GnssFix | None:
        stamp_ns = 1000 * message.time_usec
        if _is_utc(stamp_ns):
            time_ns = stamp_ns
        elif (received_ns := self.clock.utc_ns(stamp_ns)) is not None:
            time_ns = received_ns - self._lag_ns
        else:
            return None
        if not (self._is_gnss(message) and self._gnss.admits(message.get_type(), arrival_ns)):
            return None
        if _is_utc(stamp_ns):
            self.clock.set_by_fix(time_ns + self._lag_ns, arrival_ns)
        return _fix(message, time_ns)

    def _time_ns(self, message: Any, arrival_ns: int) -> int | None:
        if message.get_type() in _AIR_DATA:
            boot_ns = self.clock.boot_ns(arrival_ns)
            return None if boot_ns is None else self.clock.utc_ns(boot_ns)
        stamp_ns = 1000 * (
            message.time_usec if hasattr(message, "time_usec") else 1000 * message.time_boot_ms
        )
        if _is_utc(stamp_ns):
            return stamp_ns
        if message.get_type() == "SYSTEM_TIME":
            self._take_system_time(stamp_ns, 1000 * message.time_unix_usec, arrival_ns)
        self.clock.observe(stamp_ns, arrival_ns)
        return self.clock.utc_ns(stamp_ns)

    def _take_system_time(self, boot_ns: int, time_ns: int, arrival_ns: int) -> None:
        """PX4 lets its clock be 5 s out. Without GNSS, any autopilot's is whatever it was told."""
        from_gnss = time_ns and self._firmware != PX4 and self._gnss.heard(arrival_ns)
        if from_gnss and not self.clock.is_echo(boot_ns, time_ns):
            self.clock.set_by_gnss(boot_ns, time_ns + self._lag_ns)

    def _take_sample(self, message: Any, time_ns: int, arrival_ns: int) -> SensorMessage | None:
        name, px4 = message.get_type(), self._firmware == PX4
        if name in _IMUS:
            another = "id" in message.fieldnames and message.id  # Otherwise `id` is the message's own.
            unusable = another or (px4 and name == "HIGHRES_IMU" and self._fed)
            if not unusable and self._imu.admits(name, arrival_ns):
                return _imu_sample(message, time_ns, truncated=px4)
        elif name == "WHEEL_DISTANCE":
            return self._odometer.take(message, time_ns)
        elif name in _AIR_DATA:
            return self._pitot.take(message, time_ns)
        elif name == "SCALED_PRESSURE" and (altitude := pressure_altitude(message.press_abs, time_ns)):
            self._pitot.take_pressure(message.press_abs, time_ns)
            if abs(time_ns - self._barometer_ns) >= BAROMETER_INTERVAL_NS:
                self._barometer_ns = time_ns
                return altitude
        return None

    def _is_gnss(self, message: Any) -> bool:
        """An autopilot reports the position that it is fed as if a receiver had found it."""
        if message.fix_type not in _MEASURED_FIXES:
            return False
        if any(abs(message.lat - lat) <= 1 and abs(message.lon - lon) <= 1 for lat, lon in self._fed):
            return False
        return bool(message.satellites_visible >= MIN_SATELLITES)


def _is_utc(stamp_ns: int) -> bool:
    """MAVLink allows that, or the time since boot."""
    return stamp_ns > GPS_EPOCH_S * NS_PER_S


def _imu_sample(message: Any, time_ns: int, truncated: bool) -> ImuSample | None:
    """Whole mg and mrad/s that were cut towards zero are put at the middle of their step."""
    in_si = message.get_type() == "HIGHRES_IMU"
    radps, mps2 = (1.0, 1.0) if in_si else (1e-3, 1e-3 * STANDARD_GRAVITY_MPS2)

    def vector(unit: float, *counts: float) -> Vector:
        half = 0.5 if truncated and not in_si else 0.0
        x, y, z = (unit * (count + math.copysign(half, count)) if count else 0.0 for count in counts)
        return x, y, z

    gyro_radps = vector(radps, message.xgyro, message.ygyro, message.zgyro)
    accel_mps2 = vector(mps2, message.xacc, message.yacc, message.zacc)
    if not math.isfinite(math.hypot(*gyro_radps, *accel_mps2)):
        return None
    return ImuSample(time_ns=time_ns, gyro_radps=gyro_radps, accel_mps2=accel_mps2)


def _fix(message: Any, time_ns: int) -> GnssFix:
    """The ellipsoid height and the accuracies are MAVLink 2's, and zero where they are not given."""
    lat_deg, lon_deg = message.lat / 1e7, message.lon / 1e7
    if message.alt_ellipsoid not in (0, message.alt):
        height_m = message.alt_ellipsoid / 1e3
    else:
        height_m = message.alt / 1e3 + geoid_height_m(lat_deg, lon_deg)
    by_dop_m = sigma_from_dop_m(message.eph / 100) if message.eph < _UNKNOWN_DOP else 0.0
    sigma_m = message.h_acc / 1e3 or by_dop_m or _UNSTATED_SIGMA_M
    return GnssFix(
        time_ns=time_ns,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        height_m=height_m,
        sigma_m=sigma_m,
        vertical_sigma_m=message.v_acc / 1e3 or VERTICAL_RATIO * sigma_m,
    )
