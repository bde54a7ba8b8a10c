"""The loop behind `orbnav vehicle`. It is one process because an autopilot has one port."""

import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, closing
from threading import Event

from navfilter.consumers.autopilot import MAX_SIGMA_M, Autopilot
from navfilter.consumers.mavlink import ENCODERS
from navfilter.consumers.nmea_port import NmeaPort
from navfilter.sensors.connections import Connection, host_and_port
from navfilter.sensors.gpsd import WATCH, GpsdDecoder
from navfilter.sensors.nmea import NmeaDecoder
from orbcore.host_clock import HostClock, clock_disciplined
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, SensorMessage, WheelSpeed
from orbcore.messages.transport import MessageError, Publisher, Subscriber
from orbnav.live.vehicle_options import VehicleOptions

MAX_RATE_HZ = 1000  # Of each sensor.
_TICK_S = 0.01
_NMEA_BAUD = 9600
_SENSOR_OF = {
    ImuSample: "imu",
    Altitude: "barometer",
    GnssFix: "gnss",
    WheelSpeed: "wheels",
    Airspeed: "airspeed",
}
_SILENCE_S = 10.0
_RATE_WINDOW_S = 3.0
_RATE_TOLERANCE = 0.2  # A smaller change is not worth a line.
_MIN_IMU_RATE_HZ = 10.0
_NO_FIX_INTERVAL_S = 0.2  # ArduPilot calls a slower receiver unhealthy.
_PATIENCE_S = 3.0  # For the next solution.

Say = Callable[[str], None]


def serve_vehicle(
    options: VehicleOptions, publish: str | None, solutions: str | None, say: Say, stop: Event
) -> None:
    with ExitStack() as stack:
        clock = HostClock()
        sources, consumers = _open_links(options, clock, stack, say)
        publisher = Publisher(publish) if publish else None
        if publisher:  # It sends no End, because the navfilter carries on without us.
            stack.callback(publisher.close, finished=False)
        subscriber = stack.enter_context(Subscriber(solutions, [Solution])) if solutions else None
        gate, feed = SensorGate(options.expected_sensors, say), _Feed(consumers)
        while not stop.is_set():
            if publisher:
                publisher.beat()
            for source in sources:
                for message in source():
                    if gate.admits(message, time.monotonic()) and publisher:
                        publisher.send(message)
            gate.watch(time.monotonic())
            if subscriber:
                if solution := _newest(subscriber, say):
                    clock.compare(solution.time_ns)
                feed.take(solution)
            else:
                time.sleep(_TICK_S)


def _open_links(
    options: VehicleOptions, clock: HostClock, stack: ExitStack, say: Say
) -> tuple[list[Callable[[], Iterable[SensorMessage]]], list[NmeaPort | Autopilot]]:
    sources: list[Callable[[], Iterable[SensorMessage]]] = []
    consumers: list[NmeaPort | Autopilot] = []
    if options.nmea_port:
        consumers.append(
            stack.enter_context(closing(NmeaPort(options.nmea_port, options.max_sigma or math.inf)))
        )
    if options.mavlink:
        link, wanted = stack.enter_context(closing(Connection(options.mavlink, say))), options.from_autopilot
        encoder = ENCODERS[options.autopilot] if options.autopilot else None
        autopilot = Autopilot(
            link,
            clock,
            wanted,
            options.imu_rate,
            encoder,
            options.gps_id,
            max_sigma_m=options.max_sigma or MAX_SIGMA_M,
            coarse_fixes=options.coarse_fixes,
            host_disciplined=bool(clock_disciplined()),
            say=say,
        )
        sources.append(lambda: [each for each in autopilot.read() if _SENSOR_OF[type(each)] in wanted])
        consumers.append(autopilot)
    decoder: NmeaDecoder | GpsdDecoder
    if options.nmea:
        receiver, decoder = Connection(options.nmea, say, baud=_NMEA_BAUD), NmeaDecoder()
    elif options.gpsd:
        host, port = host_and_port(options.gpsd)
        receiver = Connection(f"tcp:{host}:{port}", say, greeting=WATCH)
        decoder = GpsdDecoder(host_and_port(options.nmea_port)[1] if options.nmea_port else None)
    else:
        return sources, consumers
    stack.callback(receiver.close)
    return [*sources, lambda: decoder.feed(receiver.read(), clock.now_ns())], consumers


def _newest(subscriber: Subscriber[Solution], say: Say) -> Solution | None:
    """Wait for a tick at most. Of a backlog, only the last is worth sending."""
    newest, wait_s = None, _TICK_S
    try:
        while message := subscriber.receive(wait_s):
            newest, wait_s = message if isinstance(message, Solution) else newest, 0.0
    except MessageError as error:
        say(str(error))
    return newest


class SensorGate:
    """Holds back repeats and floods, and says when each sensor starts and stops, and the IMU's rate."""

    def __init__(self, expected: Collection[str], say: Say) -> None:
        self._say = say
        self._heard_s = dict.fromkeys(expected, time.monotonic())
        self._flowing: dict[str, bool] = {}
        self._latest_ns: dict[str, int] = {}
        self._second, self._in_second = 0, Counter[str]()
        self._flooded: set[str] = set()
        self._imu_since_s, self._imu_intervals, self._imu_told_hz = 0.0, 0, 0.0

    def admits(self, message: SensorMessage, now_s: float) -> bool:
        sensor = _SENSOR_OF[type(message)]
        if message.time_ns == self._latest_ns.get(sensor):
            return False
        self._latest_ns[sensor], self._heard_s[sensor] = message.time_ns, now_s
        if sensor == "imu":
            self._measure_imu_rate(now_s)
        elif not self._flowing.get(sensor):
            self._say(f"{sensor} data are coming in")
        self._flowing[sensor] = True
        if int(now_s) != self._second:
            self._second, self._in_second = int(now_s), Counter()
        self._in_second[sensor] += 1
        if self._in_second[sensor] > MAX_RATE_HZ and sensor not in self._flooded:
            self._flooded.add(sensor)
            self._say(f"{sensor} data beyond {MAX_RATE_HZ} messages a second are dropped; lower the rate")
        return self._in_second[sensor] <= MAX_RATE_HZ

    def _measure_imu_rate(self, now_s: float) -> None:
        self._imu_intervals += 1
        if not self._flowing.get("imu"):
            self._imu_since_s, self._imu_intervals, self._imu_told_hz = now_s, 0, 0.0
        elif now_s - self._imu_since_s >= _RATE_WINDOW_S:
            rate_hz = self._imu_intervals / (now_s - self._imu_since_s)
            self._imu_since_s, self._imu_intervals = now_s, 0
            if not math.isclose(rate_hz, self._imu_told_hz, rel_tol=_RATE_TOLERANCE):
                self._imu_told_hz = rate_hz
                self._say(
                    f"imu data are coming in at {rate_hz:.0f} Hz"
                    if rate_hz >= _MIN_IMU_RATE_HZ
                    else f"the imu gives only {rate_hz:.1f} Hz, too slow to navigate by; run `orbnav doctor`"
                )

    def watch(self, now_s: float) -> None:
        for sensor, heard_s in self._heard_s.items():
            if now_s - heard_s > _SILENCE_S and self._flowing.get(sensor, True):
                self._flowing[sensor] = False
                self._say(f"no usable {sensor} data for {_SILENCE_S:g} s")


class _Feed:
    """Passes solutions on, and says "no fix" whenever they have stopped, so that none is taken as current."""

    def __init__(self, consumers: Collection[NmeaPort | Autopilot]) -> None:
        self._consumers = consumers
        self._due_s = 0.0

    def take(self, solution: Solution | None) -> None:
        now_s = time.monotonic()
        if solution:
            self._due_s = now_s + _PATIENCE_S
        elif now_s >= self._due_s:
            self._due_s = now_s + _NO_FIX_INTERVAL_S
        else:
            return
        for consumer in self._consumers:
            consumer.send(solution)
