"""A conversation with an autopilot over one link: its sensors come in, and positions go out."""

import time
from collections.abc import Collection
from typing import Any

from navfilter.consumers.mavlink import Encoder
from navfilter.sensors.connections import Connection
from navfilter.sensors.mavlink import AUTOPILOT_COMPONENT, MESSAGES, MavlinkDecoder
from navfilter.sensors.mavlink_frames import Framer, dialect
from orbcore.host_clock import HostClock
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import SensorMessage

_HEARTBEAT_S = 1.0
_ASK_EVERY_BEATS = 10  # The autopilot forgets when it reboots, and a ground station may change the rates.


class Autopilot:
    """`sensors` names those to ask for: imu, barometer and gnss."""

    def __init__(
        self,
        link: Connection,
        clock: HostClock,
        sensors: Collection[str],
        imu_rate_hz: float,
        encoder: Encoder | None,
        gps_id: int,
    ) -> None:
        self._link, self._sensors, self._imu_rate_hz = link, sensors, imu_rate_hz
        self._clock, self._encoder, self._gps_id = clock, encoder, gps_id
        self._mavlink = dialect()
        self._sender = self._mavlink.MAVLink(link, 1, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._framer, self._decoder = Framer(MESSAGES), MavlinkDecoder()
        self._beats, self._beat_due_s = 0, 0.0

    def read(self) -> list[SensorMessage]:
        data, arrival_ns = self._link.read(), self._clock.now_ns()
        messages = []
        for _, frame in self._framer.feed(data):
            if message := self._decoder.take(frame, arrival_ns):
                messages.append(message)
            sender = frame.get_srcSystem(), frame.get_srcComponent()
            if frame.get_type() == "HEARTBEAT" and sender == (self._decoder.system, AUTOPILOT_COMPONENT):
                self._answer(frame)
        if time.monotonic() >= self._beat_due_s:
            self._beat_due_s = time.monotonic() + _HEARTBEAT_S
            mavlink = self._mavlink
            self._sender.heartbeat_send(
                mavlink.MAV_TYPE_ONBOARD_CONTROLLER,
                mavlink.MAV_AUTOPILOT_INVALID,
                0,
                0,
                mavlink.MAV_STATE_ACTIVE,
            )
        return messages

    def send(self, solution: Solution | None) -> None:
        if self._encoder and (message := self._encoder(solution, self._gps_id, self._clock.now_ns())):
            self._sender.send(message)
            self._decoder.take(message, self._clock.now_ns())

    def _answer(self, heartbeat: Any) -> None:
        self._sender.srcSystem = heartbeat.get_srcSystem()  # We are a part of its vehicle.
        if self._beats % _ASK_EVERY_BEATS == 0 and self._sensors:
            for name, rate_hz in self._rates_hz(
                heartbeat.autopilot == self._mavlink.MAV_AUTOPILOT_PX4
            ).items():
                self._sender.command_long_send(
                    heartbeat.get_srcSystem(),
                    AUTOPILOT_COMPONENT,
                    self._mavlink.MAV_CMD_SET_MESSAGE_INTERVAL,
                    0,
                    getattr(self._mavlink, f"MAVLINK_MSG_ID_{name}"),
                    1e6 / rate_hz,
                    *[0] * 5,
                )
        self._beats += 1

    def _rates_hz(self, px4: bool) -> dict[str, float]:
        """The clock needs GNSS and the system time, whichever sensors are wanted."""
        rates_hz = {"SYSTEM_TIME": 1.0, "GPS_RAW_INT": 5.0, "GPS2_RAW": 5.0}
        if "imu" in self._sensors:
            rates_hz["HIGHRES_IMU" if px4 else "RAW_IMU"] = self._imu_rate_hz
        if "barometer" in self._sensors:
            rates_hz["SCALED_PRESSURE"] = 2.0
        return rates_hz
