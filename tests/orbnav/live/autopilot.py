"""A stand-in for ArduPilot, on a pseudo-terminal."""

import os
import select
import time

from pymavlink.dialects.v20 import ardupilotmega as mavlink


def available(descriptor):
    return os.read(descriptor, 1 << 16) if select.select([descriptor], [], [], 0.02)[0] else b""


class FakeAutopilot:
    """Sends only what it is asked for, and reports the position that it is fed as its first GPS."""

    def __init__(self, descriptor):
        self._descriptor, self._codec = descriptor, mavlink.MAVLink(self, 7, 1)
        self._codec.robust_parsing = True
        self.intervals_us, self.fed = {}, []

    def write(self, data):
        os.write(self._descriptor, data)

    def step(self):
        codec, boot_us = self._codec, time.monotonic_ns() // 1000
        for message in codec.parse_buffer(available(self._descriptor)) or ():
            if message.get_type() == "COMMAND_LONG" and message.target_system == 7:
                self.intervals_us[message.param1] = message.param2
            elif message.get_type() == "GPS_INPUT":
                self.fed.append(message)
        codec.heartbeat_send(2, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 0, 0, 4)
        if mavlink.MAVLINK_MSG_ID_RAW_IMU in self.intervals_us:
            codec.raw_imu_send(boot_us, 0, 0, -1000, 0, 0, 0, 0, 0, 0)
        if mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE in self.intervals_us:
            codec.scaled_pressure_send(boot_us // 1000 % 2**32, 1000, 0, 0)
        if self.fed and (last := self.fed[-1]).fix_type == 3:
            codec.gps_raw_int_send(boot_us, 3, last.lat, last.lon, 0, 100, 100, 0, 0, last.satellites_visible)
            codec.gps2_raw_send(boot_us, 3, 10**7, 10**7, 0, 100, 100, 0, 0, 12, 0, 0)
