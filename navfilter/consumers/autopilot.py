"""A conversation with an autopilot over one link: its sensors come in, and positions go out."""

from collections.abc import Callable, Collection
from typing import Any

from navfilter.consumers.coarse_fixes import CoarseFixes
from navfilter.consumers.mavlink import Encoder, delay_ns
from navfilter.consumers.message_rates import RateRequests, wanted_rates_hz
from navfilter.consumers.pilot import PilotAlerts
from navfilter.consumers.quantities import why_no_fix
from navfilter.sensors.connections import Connection
from navfilter.sensors.mavlink import AUTOPILOT_COMPONENT, MESSAGES, MavlinkDecoder
from navfilter.sensors.mavlink_frames import Framer, companion, dialect, send_heartbeat
from orbcore.host_clock import HostClock
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import SensorMessage
from orbcore.timescale import NS_PER_S, to_ns

MAX_SIGMA_M = 100.0  # ArduPilot's EKF3 takes any larger accuracy as this.
_HEARTBEAT_S = 1.0
_MAX_BACKLOG_NS = 3 * NS_PER_S  # An autopilot takes whatever arrives as current.
_MIN_CLOCK_ERROR_S, _CLOCK_ERROR_SIGMAS = 0.1, 3.0  # What is worth a step in the sensors' times.


class Autopilot:
    """`sensors` names those to ask for: imu, barometer, gnss, wheels and airspeed."""

    def __init__(
        self,
        link: Connection,
        clock: HostClock,
        sensors: Collection[str],
        imu_rate_hz: float,
        encoder: Encoder | None,
        gps_id: int,
        *,
        max_sigma_m: float = MAX_SIGMA_M,
        coarse_fixes: bool = False,
        host_disciplined: bool = False,
        say: Callable[[str], None] = lambda _line: None,
    ) -> None:
        self._link, self._sensors, self._imu_rate_hz = link, sensors, imu_rate_hz
        self._clock, self._encoder, self._gps_id = clock, encoder, gps_id
        self._max_sigma_m, self._host_disciplined, self._say = max_sigma_m, host_disciplined, say
        self._mavlink, self._sender = dialect(), companion(link)
        self._framer = Framer([*MESSAGES, "COMMAND_ACK", "GLOBAL_POSITION_INT"])
        self._decoder = MavlinkDecoder(host_disciplined)
        self._requests: RateRequests | None = None  # Until its heartbeat says what it is.
        self._coarse_fixes = CoarseFixes() if coarse_fixes else None
        self._alerts = PilotAlerts()
        self._sensed_ns = 0  # The time of its latest sensor message.
        self._started_s = self._beat_due_s = clock.steady_s()

    def read(self) -> list[SensorMessage]:
        data, arrival_ns, now_s = self._link.read(), self._clock.now_ns(), self._clock.steady_s()
        messages = []
        for _, frame in self._framer.feed(data):
            # What its times mean depends on the firmware, so they wait for its heartbeat.
            if (message := self._decoder.take(frame, arrival_ns)) and self._requests:
                messages.append(message)
                self._sensed_ns = message.time_ns
            if (frame.get_srcSystem(), frame.get_srcComponent()) == (
                self._decoder.system,
                AUTOPILOT_COMPONENT,
            ):
                self._hear(frame, now_s)
        if self._requests:
            self._requests.poll(now_s)
        if now_s >= self._beat_due_s:
            self._beat_due_s = now_s + _HEARTBEAT_S
            send_heartbeat(self._sender)
        return messages

    def send(self, solution: Solution | None) -> None:
        now_ns, now_s = self._clock.now_ns(), self._clock.steady_s()
        if solution and self._sensors and self._sensed_ns - solution.time_ns > _MAX_BACKLOG_NS:
            solution = None  # The navfilter has fallen behind.
        no_fix = why_no_fix(solution, self._max_sigma_m)
        if self._encoder and (message := self._encoder(None if no_fix else solution, self._gps_id, now_ns)):
            self._sender.send(message)
            self._decoder.take(message, now_ns)
        if solution and no_fix and self._coarse_fixes:
            delay_s = delay_ns(solution, now_ns) / NS_PER_S
            if command := self._coarse_fixes.command(solution, delay_s, now_s):
                self._sender.send(command)
        if solution and solution.trusted and not self._host_disciplined:
            self._correct_host_clock(solution, now_s)
        for severity, text in self._alerts.update(
            no_fix, solution.gnss_set_aside if solution else None, now_s
        ):
            self._sender.statustext_send(severity, text.encode())

    def _hear(self, frame: Any, now_s: float) -> None:
        name = frame.get_type()
        if name == "HEARTBEAT" and not self._requests:
            self._sender.srcSystem = frame.get_srcSystem()  # We are a part of its vehicle.
            rates_hz = wanted_rates_hz(frame, self._sensors, self._imu_rate_hz)
            rates_hz |= {"GLOBAL_POSITION_INT": 2.0} if self._coarse_fixes else {}
            self._requests = RateRequests(rates_hz, self._ask, self._say)
        elif name == "GLOBAL_POSITION_INT" and self._coarse_fixes:
            self._coarse_fixes.take_position(frame, now_s)
        elif name == "COMMAND_ACK" and frame.target_component in (0, self._sender.srcComponent):
            accepted = frame.result == self._mavlink.MAV_RESULT_ACCEPTED
            if frame.command == self._mavlink.MAV_CMD_SET_MESSAGE_INTERVAL and self._requests:
                self._requests.take_answer(accepted)
            elif frame.command == self._mavlink.MAV_CMD_EXTERNAL_POSITION_ESTIMATE:
                self._say(f"the autopilot {'moved to' if accepted else 'refused'} a coarse fix")

    def _ask(self, message_id: int, interval_us: float) -> None:
        command = self._mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        self._sender.command_long_send(
            self._decoder.system, AUTOPILOT_COMPONENT, command, 0, message_id, interval_us, *[0] * 5
        )

    def _correct_host_clock(self, solution: Solution, now_s: float) -> None:
        """The radio's clock began as the host's, so its offset, less its own drift since, is the host's."""
        error_s = solution.time_offset_s - 1e-6 * solution.clock_error_ppm * (now_s - self._started_s)
        step_s = error_s - self._decoder.clock.host_error_ns / NS_PER_S
        if abs(step_s) > max(_MIN_CLOCK_ERROR_S, _CLOCK_ERROR_SIGMAS * solution.time_offset_sigma_s):
            self._decoder.clock.host_error_ns = to_ns(error_s)
            self._say(f"the satellites put this computer's clock {error_s:+.2f} s from UTC")
