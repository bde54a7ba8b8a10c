"""Wheel speed and true airspeed from an autopilot's messages. Neither may come from GNSS or from our fix."""

import math
from statistics import fmean
from typing import Any

from navfilter.sensors.air_data import true_airspeed_mps
from orbcore.messages.sensors import Airspeed, WheelSpeed
from orbcore.timescale import NS_PER_S

_WHEEL_INTERVALS_S = 0.18, 1.2  # The shortest and the longest over which a speed is taken.
_WHEEL_SIGMA_MPS = 0.05
_WHEEL_TIMING_SIGMA_S = 0.008  # Rover counts at 50 Hz and stamps on sending: two errors of up to 20 ms.
_MAX_WHEEL_SPEED_MPS = 150.0

_PITOT_BIT = 16  # MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE.
_IN_USE_AND_HEALTHY = 2  # AIRSPEED_SENSOR_USING, without AIRSPEED_SENSOR_UNHEALTHY.
_CALIBRATED_RANGE_MPS = 5.0, 300.0  # Slower than this, a pitot tube reads its own noise.
_AIRSPEED_SIGMA_MPS = 1.0
_FRESH_NS = 3 * NS_PER_S


class Odometer:
    """v = Δd / Δt at the middle of the interval, where d is the mean of WHEEL_DISTANCE's wheels."""

    def __init__(self) -> None:
        self._time_ns, self._distance_m = 0, math.nan

    def take(self, message: Any, time_ns: int) -> WheelSpeed | None:
        interval_s = (time_ns - self._time_ns) / NS_PER_S
        distances_m = message.distance[: message.count]
        if 0 <= interval_s < _WHEEL_INTERVALS_S[0] or not distances_m:
            return None
        distance_m = fmean(distances_m) if all(abs(each) < 1e12 for each in distances_m) else math.nan
        speed_mps, middle_ns = (distance_m - self._distance_m) / interval_s, (time_ns + self._time_ns) // 2
        self._time_ns, self._distance_m = time_ns, distance_m
        if not (0 < interval_s < _WHEEL_INTERVALS_S[1] and abs(speed_mps) < _MAX_WHEEL_SPEED_MPS):
            return None
        sigma_mps = math.hypot(_WHEEL_SIGMA_MPS, speed_mps * _WHEEL_TIMING_SIGMA_S / interval_s)
        return WheelSpeed(time_ns=middle_ns, speed_mps=speed_mps, sigma_mps=sigma_mps)


class Pitot:
    """AIRSPEED comes from the sensor. VFR_HUD falls back, unmarked, on an estimate made from the position.

    So a VFR_HUD counts only if the SYS_STATUS before it and the one after it both call the sensor healthy.
    """

    def __init__(self) -> None:
        self._pressure_hpa = math.nan
        self._pressure_ns = self._healthy_ns = self._direct_ns = 0  # When each was last heard.
        self._unconfirmed: Airspeed | None = None

    def take_pressure(self, pressure_hpa: float, time_ns: int) -> None:
        self._pressure_hpa, self._pressure_ns = pressure_hpa, time_ns

    def take(self, message: Any, time_ns: int) -> Airspeed | None:
        name, vouched_for = message.get_type(), abs(time_ns - self._healthy_ns) < _FRESH_NS
        if name == "AIRSPEED" and message.flags == _IN_USE_AND_HEALTHY:
            self._direct_ns = time_ns
            return self._airspeed(message.airspeed, time_ns)
        if name == "VFR_HUD" and vouched_for and abs(time_ns - self._direct_ns) > _FRESH_NS:
            self._unconfirmed = self._airspeed(message.airspeed, time_ns)
        elif name == "SYS_STATUS":
            working = message.onboard_control_sensors_present & message.onboard_control_sensors_health
            self._healthy_ns = time_ns if working & _PITOT_BIT else 0
            airspeed, self._unconfirmed = self._unconfirmed, None
            return airspeed if vouched_for and working & _PITOT_BIT else None
        return None

    def _airspeed(self, calibrated_mps: float, time_ns: int) -> Airspeed | None:
        low_mps, high_mps = _CALIBRATED_RANGE_MPS
        if not low_mps < calibrated_mps < high_mps or abs(time_ns - self._pressure_ns) > _FRESH_NS:
            return None
        speed_mps = true_airspeed_mps(calibrated_mps, self._pressure_hpa)
        return Airspeed(time_ns=time_ns, speed_mps=speed_mps, sigma_mps=_AIRSPEED_SIGMA_MPS)
