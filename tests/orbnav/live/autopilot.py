"""Stand-ins for ArduPilot and PX4, with the habits that their source shows.

A `Firmware` has no clock or port of its own. `Bench` runs one in simulated time, and `on_port` in real time.
"""

import math
import os
import select
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress

from pymavlink.dialects.v20 import all as mavlink

from navfilter.consumers.autopilot import Autopilot
from navfilter.consumers.mavlink import ENCODERS
from orbcore.timescale import GPS_EPOCH_S, SECONDS_PER_WEEK
from orbnav.live.vehicle_options import SENSORS

START_S = 1_790_000_000
GNSS_PLACE = 10**7, 10**7
COPTER, PLANE, ROVER = mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_TYPE_FIXED_WING, mavlink.MAV_TYPE_GROUND_ROVER
_LEAP_SECONDS = 18


def available(descriptor):
    return os.read(descriptor, 1 << 16) if select.select([descriptor], [], [], 0.02)[0] else b""


class Firmware:
    """It boots 100 s before its first step. Each method `send_name` makes the message NAME.

    Its gyro's x reads the true time modulo 10 s, in mrad/s for ms, so that a sample tells when it was taken.
    """

    def __init__(self, vehicle=COPTER, gnss=True, gnss_lag_s=0.12, **parameters):
        self.vehicle, self.gnss, self.gnss_lag_s = vehicle, gnss, gnss_lag_s
        self.parameters = self.DEFAULTS | parameters
        self.intervals_s = {"HEARTBEAT": 1.0, **self.STREAMS}
        self.heard, self.fed, self.ground_station = [], [], []
        self.pitot_mps, self.wheels_mps = None, None
        self.now_s = self._boot_s = None
        self._due_s, self._sent = {}, bytearray()
        self._codec = mavlink.MAVLink(self, 7, 1)
        self._codec.robust_parsing = True

    def write(self, data):
        self._sent += data

    def step(self, now_s, received):
        """What it sends by now."""
        self.now_s, self._boot_s = now_s, self._boot_s or now_s - 100
        for message in self._codec.parse_buffer(received) or ():
            self.heard.append(message)
            getattr(self, f"take_{message.get_type().lower()}", lambda _: None)(message)
        for name, interval_s in self.intervals_s.items():
            if now_s >= self._due_s.setdefault(name, now_s) - 1e-4:
                self._due_s[name] = max(self._due_s[name] + interval_s, now_s)
                getattr(self, f"send_{name.lower()}")()
        sent, self._sent = bytes(self._sent), bytearray()
        return sent

    @property
    def boot_us(self):
        return round(1e6 * (self.now_s - self._boot_s))

    @property
    def time_code(self):
        return round(1000 * self.now_s) % 10_000

    def take_command_long(self, command):
        name = mavlink.mavlink_map[int(command.param1)].msgname
        granted = hasattr(self, f"send_{name.lower()}") and self.grants(command.param2)
        if granted:
            self.intervals_s[name] = command.param2 / 1e6
            self._due_s[name] = min(self._due_s.get(name, 0), self.now_s + self.intervals_s[name])
        self.acknowledge(command, mavlink.MAV_RESULT_ACCEPTED if granted else mavlink.MAV_RESULT_DENIED)

    def acknowledge(self, command, result):
        self._codec.command_ack_send(command.command, result, 0, 0, 7, command.get_srcComponent())

    def take_statustext(self, message):
        self.ground_station.append((message.severity, message.text))

    def take_param_request_read(self, request):
        if (value := self.parameters.get(request.param_id)) is not None:
            self._codec.param_value_send(request.param_id.encode(), *self.encode(value), 900, 65_535)

    def send_heartbeat(self):
        self._codec.heartbeat_send(self.vehicle, self.KIND, 0, 0, 4)

    def send_scaled_pressure(self):
        self._codec.scaled_pressure_send(self.boot_us // 1000, 794.95, 0, 4500)  # At 2000 m.

    def send_sys_status(self):
        self._codec.sys_status_send(16, 16, 16 * (self.pitot_mps is not None), *[0] * 10)

    def send_vfr_hud(self):
        """With no sensor, an estimate from the ground speed takes its place."""
        self._codec.vfr_hud_send(self.pitot_mps or 33.0, 33.0, 0, 0, 0, 0)

    def send_gps_raw_int(self):
        """Its height is the time code of when the fix held."""
        code = round(1000 * (self.now_s - self.gnss_lag_s)) % 10_000
        fix = self.gps_stamp_us(), 3 if self.gnss else 1, *GNSS_PLACE, -1, 100, 100, 0, 0, 12
        self._codec.gps_raw_int_send(*fix, alt_ellipsoid=1000 * code + 1)

    def gps_stamp_us(self):
        return self.boot_us


class ArduPilot(Firmware):
    KIND, STREAMS = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, {"RAW_IMU": 1.0}
    DEFAULTS = {  # noqa: RUF012
        **{"GPS1_TYPE": 1, "GPS2_TYPE": 0, "GPS2_DELAY_MS": 0, "GPS_AUTO_SWITCH": 1, "GPS_PRIMARY": 0},
        **{"AHRS_EKF_TYPE": 3, "EK3_SRC1_POSXY": 3, "EK3_SRC1_POSZ": 1, "EK3_GPS_CHECK": 31},
        **{"ARMING_CHECK": 1, "BRD_RTC_TYPES": 1, "SERIAL2_OPTIONS": 0, "SCHED_LOOP_RATE": 400},
    }

    def __init__(self, vehicle=COPTER, **more):
        super().__init__(vehicle, **{"SCHED_LOOP_RATE": 400 if vehicle == COPTER else 50} | more)
        self.rtc_ahead_s = None  # Of the truth.
        self.fused = []  # The sigma that it was given, and the one that EKF3 used.
        self.place, self.resets = GNSS_PLACE, []

    def encode(self, value):
        return value, mavlink.MAV_PARAM_TYPE_INT32

    def grants(self, interval_us):
        """GCS_MAVLINK::cap_message_interval."""
        return interval_us // 1000 * 800 >= 1e6 / self.parameters["SCHED_LOOP_RATE"]

    def set_rtc(self, utc_s):
        """AP_RTC::set_utc_usec: nothing before 2022, and never back."""
        if utc_s > 1_640_995_200 and (self.rtc_ahead_s is None or utc_s - self.now_s > self.rtc_ahead_s):
            self.rtc_ahead_s = utc_s - self.now_s

    def take_gps_input(self, fix):
        self.fed.append(fix)
        if fix.fix_type >= 3:
            week_s = GPS_EPOCH_S + fix.time_week * SECONDS_PER_WEEK - _LEAP_SECONDS
            self.set_rtc(week_s + fix.time_week_ms / 1000)
            if not self.gnss:
                self.fused.append((fix.horiz_accuracy, min(fix.horiz_accuracy, 100)))
                self.place = fix.lat, fix.lon

    def take_command_int(self, command):
        """handle_command_int_external_position_estimate, and NavEKF3_core::setLatLng."""
        if command.frame != mavlink.MAV_FRAME_GLOBAL or not math.isnan(command.z):
            self.acknowledge(command, mavlink.MAV_RESULT_DENIED)
        elif self.gnss:
            self.acknowledge(command, mavlink.MAV_RESULT_FAILED)
        else:
            self.place = command.x, command.y
            self.resets.append(command)
            self.acknowledge(command, mavlink.MAV_RESULT_ACCEPTED)

    def send_raw_imu(self):
        self._codec.raw_imu_send(self.boot_us, 0, 0, -1000, self.time_code, 0, 0, 0, 0, 0)

    def send_system_time(self):
        if self.gnss:
            self.set_rtc(self.now_s - self.gnss_lag_s)
        utc_s = 0 if self.rtc_ahead_s is None else self.now_s + self.rtc_ahead_s
        self._codec.system_time_send(round(1e6 * utc_s), self.boot_us // 1000)

    def send_gps2_raw(self):
        """It reports what it is fed as a GPS."""
        if self.fed and (last := self.fed[-1]):
            fix = last.fix_type, last.lat, last.lon, 0, 100, 100, 0, 0, last.satellites_visible
            self._codec.gps2_raw_send(self.boot_us, *fix, 0, 0)

    def send_global_position_int(self):
        self._codec.global_position_int_send(self.boot_us // 1000, *self.place, *[0] * 6)

    def send_wheel_distance(self):
        if self.wheels_mps:
            distances_m = [speed * self.boot_us / 1e6 for speed in self.wheels_mps]
            self._codec.wheel_distance_send(self.boot_us, len(distances_m), (distances_m + [0] * 16)[:16])


class Px4(Firmware):
    """Its clock is 2 s out. With `utc_fixes`, GPS_RAW_INT has the receiver's own time, as since late 2025."""

    KIND, STREAMS = mavlink.MAV_AUTOPILOT_PX4, {"HIGHRES_IMU": 0.02}
    DEFAULTS = {  # noqa: RUF012
        **{"EKF2_AGP0_ID": 0, "EKF2_AGP0_CTRL": 0, "EKF2_AGP0_DELAY": 0.0, "EKF2_DELAY_MAX": 200},
        **{"COM_POS_FS_EPH": 5.0, "MAV_0_FORWARD": 1, "MAV_1_FORWARD": 0, "IMU_INTEG_RATE": 200},
        **{"MAV_USEHILGPS": 0, "SENS_GPS_MASK": 7, "EKF2_GPS_CTRL": 7, "EKF2_GPS_CHECK": 245},
    }
    utc_fixes = False

    def encode(self, value):
        if isinstance(value, float):
            return value, mavlink.MAV_PARAM_TYPE_REAL32
        return struct.unpack("<f", struct.pack("<i", value))[0], mavlink.MAV_PARAM_TYPE_INT32

    def grants(self, _interval_us):
        return True

    def take_global_position_sensor(self, fix):
        self.fed.append(fix)

    take_hil_gps = take_global_position_sensor

    def gps_stamp_us(self):
        return round(1e6 * (self.now_s - self.gnss_lag_s)) if self.utc_fixes else self.boot_us

    def send_system_time(self):
        self._codec.system_time_send(round(1e6 * (self.now_s + 2)), self.boot_us // 1000)

    def send_highres_imu(self):
        """EKF2 has taken out a bias, which it learnt from the positions that it was fed."""
        force_mps2 = 0.01 * len(self.fed), 0, -9.80665
        self._codec.highres_imu_send(self.boot_us, *force_mps2, self.time_code / 1000, *[0] * 10)

    def send_scaled_imu(self):
        self._codec.scaled_imu_send(self.boot_us // 1000, 0, 0, -1000, self.time_code, 0, 0, 0, 0, 0)


class Bench:
    """Our end of the conversation with a firmware. It is the link and the host's clock as well."""

    def __init__(self, firmware, kind="ardupilot", host_ahead_s=0.0, **options):
        self.firmware, self._host_ahead_s = firmware, host_ahead_s
        self.said, self._ticks, self._unsent = [], 0, b""
        self._autopilot = Autopilot(
            self, self, SENSORS, 50.0, ENCODERS[kind], 1, say=self.said.append, **options
        )

    def steady_s(self):
        return self._ticks / 200

    def now_ns(self):
        return START_S * 10**9 + round(1e9 * (self.steady_s() + self._host_ahead_s))

    def write(self, data):
        self._unsent += data

    def read(self):
        unsent, self._unsent = self._unsent, b""
        return self.firmware.step(START_S + self.steady_s(), unsent)

    def run(self, duration_s, solution=lambda _now_ns: None):
        """Gives the sensors' messages. Five times a second, it sends a solution for the host's time."""
        messages = []
        for _ in range(round(200 * duration_s)):
            self._ticks += 1
            messages += self._autopilot.read()
            if self._ticks % 40 == 20:
                self._autopilot.send(solution(self.now_ns()))
        return messages


@contextmanager
def on_port(firmware):
    """Gives the name of a pseudo-terminal at which it runs."""
    (ours, theirs), stop = os.openpty(), threading.Event()
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def serve():
        while not stop.is_set():
            with suppress(BlockingIOError):  # Nobody listens yet.
                os.write(ours, firmware.step(time.time(), available(ours)))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        stop.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
