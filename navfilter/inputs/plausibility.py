"""What no sound sensor would say, from a file or live."""

import math

from navfilter.settings import HIGHEST_HEIGHT_M, LOWEST_HEIGHT_M
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, SensorMessage, WheelSpeed

_FASTEST_SPEED_MPS = 1000.0
_FASTEST_TURN_RADPS = 70.0  # Twice the 2000 deg/s at which gyros saturate.
_HARDEST_FORCE_MPS2 = 1000.0
_GNSS_RADII_M = 1.5e7, 5e7


def fault_of(message: SensorMessage) -> str | None:
    """The cause and the cure. A NaN fails every comparison, so each check states what must hold."""
    if isinstance(message, ImuSample):
        if not math.hypot(*message.gyro_radps) < _FASTEST_TURN_RADPS:
            return "the angular rate is beyond any gyro; give rad/s"
        if not math.hypot(*message.accel_mps2) < _HARDEST_FORCE_MPS2:
            return "the specific force is beyond any accelerometer; give m/s^2"
        return None
    if isinstance(message, Altitude | GnssFix):
        sigmas_m = [message.sigma_m]
        if not LOWEST_HEIGHT_M < message.height_m < HIGHEST_HEIGHT_M:
            return "the height is out of reach; give metres above the ellipsoid"
        if isinstance(message, GnssFix):
            sigmas_m.append(message.vertical_sigma_m or message.sigma_m)
            if not (abs(message.lat_deg) <= 90 and abs(message.lon_deg) <= 360):
                return "the position is not on Earth; give latitude and longitude in decimal degrees"
    elif isinstance(message, WheelSpeed | Airspeed):
        sigmas_m = [message.sigma_mps]
        if not abs(message.speed_mps) < _FASTEST_SPEED_MPS:
            return "the speed is beyond any vehicle; give m/s"
    else:
        sigmas_m = [each.sigma_m for each in message.ranges] or [0.0]
        for each in message.ranges:
            if not (
                _GNSS_RADII_M[0] < math.hypot(*each.position_m) < _GNSS_RADII_M[1]
                and 1e6 < each.pseudorange_m < 1e9
            ):
                return (
                    "no GNSS satellite is there or that far; give ECEF positions and pseudoranges in metres"
                )
    return (
        None
        if all(0 < sigma_m < math.inf for sigma_m in sigmas_m)
        else "a sigma is not above zero; correct it"
    )
