"""Asks an autopilot for its messages, and settles for the rates that it grants."""

from collections import deque
from collections.abc import Callable, Collection
from typing import Any

from navfilter.sensors.mavlink import PX4
from navfilter.sensors.mavlink_frames import dialect

# ArduPilot denies over 80% of its loop rate, which is 400 Hz on a copter and 50 Hz on a plane or rover.
_FALLBACK_RATES_HZ = 320.0, 200.0, 160.0, 100.0, 80.0, 40.0, 25.0, 10.0
_ANSWER_PATIENCE_S = 0.5
_ASK_EVERY_S = 10.0  # The autopilot forgets when it reboots, and a ground station may change the rates.
_GROUND_VEHICLES = 10, 11  # MAV_TYPE_GROUND_ROVER and MAV_TYPE_SURFACE_BOAT.


def wanted_rates_hz(heartbeat: Any, sensors: Collection[str], imu_rate_hz: float) -> dict[str, float]:
    """By message, the most urgent first. The clock needs GNSS and the system time, whatever is wanted."""
    px4, rates_hz = heartbeat.autopilot == PX4, {}
    if "imu" in sensors:
        rates_hz["SCALED_IMU" if px4 else "RAW_IMU"] = imu_rate_hz
    if sensors:
        rates_hz |= {"GPS_RAW_INT": 5.0, "SYSTEM_TIME": 1.0, "GPS2_RAW": 5.0}
    if "barometer" in sensors:
        rates_hz["SCALED_PRESSURE"] = 2.0
    if heartbeat.type not in _GROUND_VEHICLES and "airspeed" in sensors:
        rates_hz |= {"SCALED_PRESSURE": 2.0, "SYS_STATUS": 2.0, "VFR_HUD": 4.0, "AIRSPEED": 2.0}
    elif "wheels" in sensors and not px4:
        rates_hz["WHEEL_DISTANCE"] = 5.0
    return rates_hz


class RateRequests:
    """One request is out at a time, because an acknowledgement does not say which it answers."""

    def __init__(
        self, rates_hz: dict[str, float], ask: Callable[[int, float], None], say: Callable[[str], None]
    ) -> None:
        """`ask` sends MAV_CMD_SET_MESSAGE_INTERVAL for a message's id and an interval in microseconds."""
        self._ids = {name: getattr(dialect(), f"MAVLINK_MSG_ID_{name}", None) for name in rates_hz}
        self._wanted_hz = {name: rate_hz for name, rate_hz in rates_hz.items() if self._ids[name] is not None}
        self._rates_hz = dict(self._wanted_hz)
        self._ask, self._say = ask, say
        self._queue: deque[str] = deque()
        self._awaited: str | None = None
        self._due_s = self._round_due_s = 0.0
        self._told: set[str] = set()

    def poll(self, now_s: float) -> None:
        if now_s < self._due_s:
            return
        if not self._queue and now_s >= self._round_due_s:
            self._queue.extend(self._rates_hz)
            self._round_due_s = now_s + _ASK_EVERY_S
        self._awaited = name = self._queue.popleft() if self._queue else None
        if name:
            self._ask(self._ids[name] or 0, 1e6 / self._rates_hz[name])
            self._due_s = now_s + _ANSWER_PATIENCE_S

    def take_answer(self, accepted: bool) -> None:
        name, self._awaited, self._due_s = self._awaited, None, 0.0
        if name is None:
            return
        wanted_hz, rate_hz = self._wanted_hz[name], self._rates_hz[name]
        lower_hz = next((each for each in _FALLBACK_RATES_HZ if each < rate_hz), None)
        if accepted:
            if rate_hz < wanted_hz:
                self._tell(f"the autopilot refused {name} at {wanted_hz:g} Hz, and granted {rate_hz:g} Hz")
        elif lower_hz:
            self._rates_hz[name] = lower_hz
            self._queue.appendleft(name)
        elif name.endswith("_IMU"):
            self._rates_hz[name] = wanted_hz  # It may be starting up.
            self._tell(f"the autopilot refuses {name} at every rate; set its stream rate on this port")

    def _tell(self, line: str) -> None:
        if line not in self._told:
            self._told.add(line)
            self._say(line)
