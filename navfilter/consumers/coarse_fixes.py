"""Fixes too coarse to pass as GPS, for an ArduPilot that is dead reckoning.

MAV_CMD_EXTERNAL_POSITION_ESTIMATE is refused while EKF3 fuses GPS. Otherwise it is no measurement: EKF3's
setLatLng moves the position there, ungated and unweighted. So it is sent only when it is the better position.
"""

import math
from typing import Any

import numpy as np

from navfilter.consumers.quantities import is_valid
from navfilter.sensors.mavlink import AUTOPILOT_COMPONENT
from navfilter.sensors.mavlink_frames import dialect
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Solution

_MIN_INTERVAL_S = 10.0
_FRESH_S = 2.0
# With independent errors, distance² = its error² + our sigma² on average, so ours is better beyond √2.
_MIN_DISTANCE_SIGMAS = 2.0
_STAMP_WRAP_S = 36_000.0  # A 32-bit float then keeps 4 ms.


class CoarseFixes:
    def __init__(self) -> None:
        self._reckoned: Any = None  # The latest GLOBAL_POSITION_INT.
        self._heard_s = self._sent_s = -math.inf

    def take_position(self, message: Any, now_s: float) -> None:
        if message.lat or message.lon:
            self._reckoned, self._heard_s = message, now_s

    def command(self, solution: Solution, delay_s: float, now_s: float) -> Any:
        """The COMMAND_INT to send, if one is due. The solution is `delay_s` old."""
        if now_s - self._sent_s < _MIN_INTERVAL_S or now_s - self._heard_s > _FRESH_S:
            return None
        if solution.mode == "coasting" or not is_valid(
            solution
        ):  # Then it knows nothing that ArduPilot lacks.
            return None
        ours_m = ecef_from_geodetic(solution.lat_deg, solution.lon_deg, 0.0)
        theirs_m = ecef_from_geodetic(self._reckoned.lat / 1e7, self._reckoned.lon / 1e7, 0.0)
        if np.linalg.norm(ours_m - theirs_m) < _MIN_DISTANCE_SIGMAS * solution.horizontal_sigma_m:
            return None
        self._sent_s, mavlink = now_s, dialect()
        return mavlink.MAVLink_command_int_message(
            target_system=self._reckoned.get_srcSystem(),
            target_component=AUTOPILOT_COMPONENT,
            frame=mavlink.MAV_FRAME_GLOBAL,
            command=mavlink.MAV_CMD_EXTERNAL_POSITION_ESTIMATE,
            current=0,
            autocontinue=0,
            param1=now_s % _STAMP_WRAP_S,
            param2=delay_s,
            param3=solution.horizontal_sigma_m,
            param4=0,
            x=round(1e7 * solution.lat_deg),
            y=round(1e7 * solution.lon_deg),
            z=math.nan,  # A height is denied.
        )
