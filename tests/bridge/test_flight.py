"""One flight through every fault of a link, by the real bridges and navfilter, to the solution.

The test plays both receivers and the network, and keeps the processes in step, so time is the data's.
"""

import random
import tempfile
from collections import defaultdict, deque
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import zmq
from msgspec.structs import replace

from bridge.keys import read_key_pair, read_public_key
from bridge.packet import decode
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Diagnostics, Solution
from orbcore.messages.transport import Subscriber
from simulator.scenario import Altimeter, Clock, Gnss, Leg, Measurements, Pass, Scenario, Site
from simulator.scene import Scene
from tests.bridge.rig import ANY_PORT, Rig, spoil
from tests.conftest import PATIENCE_S
from tests.navfilter.trials import base_epochs, pipeline_for, trial_of

RATE_HZ = 2
START_S = 3
GNSS_S = 12
STAGES_S = {
    "clean": 21,
    "delay": 16,
    "loss": 20,
    "outage": 30,
    "return": 12,
    "wrong key": 14,
    "restart": 20,
    "serial": 30,
}
SETTLING_S = 9  # For the filter to give up on a base, or to align the clock of a new one.
ROVER = Site(
    33.643,
    -117.842,
    20,
    legs=(Leg(5), Leg(20, speed_mps=10), Leg(140, turn_deg=200)),
    clock=Clock("ocxo"),
    altimeter=Altimeter(),
    gnss=Gnss(outages_s=((GNSS_S, 1000),)),
)
BASE = Site(33.65, -117.84, 30, name="roof")
PASSES = (
    Pass("FM114", closest_s=60, elevation_deg=50, heading_deg=125),
    Pass("FM109", closest_s=110, elevation_deg=40, heading_deg=40, side="right"),
)


def scene_with(base_time_error_s):
    base = replace(BASE, clock=Clock("ocxo", time_error_s=base_time_error_s))
    duration_s = sum(STAGES_S.values()) + START_S + 2
    rate = Measurements(rate_hz=RATE_HZ)
    return Scene(Scenario(ROVER, duration_s, bases=(base,), constellations=PASSES, measurements=rate))


class Flight:
    def __init__(self, rig):
        self.rig, self.scene = rig, scene_with(0.0)
        self.solutions = defaultdict(list)  # By stage.
        self.base_used = defaultdict(list)  # Whether each second had an update from the base.
        rig.keys("roof", "rover", "stranger")
        self.rover_radio = rig.terminal("rover-radio")
        self.bridge = rig.bridge(
            "rover",
            *("--listen", ANY_PORT, "--key", "rover.key_secret", "--allow", "roof.key"),
            *("--serial", "rover-radio", "--serial-key", "roof.serial_key", "--max-delay", PATIENCE_S),
        )
        self._receiver, self._sensors, solutions = rig.publisher(), rig.publisher(), rig.address()
        rig.start(
            *("navfilter", self._receiver.address, "--live", "--clock", "ocxo", "--time-sigma", 0.01),
            *("--sensors", self._sensors.address, "--bridge", self.bridge.address),
            *("--publish", solutions, "--subscribers", 1),
        )
        self._solutions = rig.enter_context(Subscriber(solutions, [Solution, Diagnostics]))
        self._readings = deque(self.scene.sensors())
        stream, *self._epochs = self.scene.observables()
        self._receiver.send(stream)
        self._step, self._solved_ns, self.base = RATE_HZ * START_S, 0, None
        # GNSS alone starts the filter. A start from a fix that an epoch overtook would skip a solution.
        self._sense(self._epochs[self._step - 1].time_ns)
        self._note("clean", self._solutions.receive(PATIENCE_S))

    def start_base(self, time_error_s, *links):
        """Kill the base, and start it again with a new clock and new phases under the same arc numbers."""
        if self.base:
            self.base.process.kill()
        scene = scene_with(time_error_s)
        self._base_epochs = list(scene.observables(scene.bases[0]))[1:]
        self.base = self.rig.base(*links)
        return self._base_epochs[self._step - 1]

    def fly(self, stage, carry):
        """`carry` is called with each epoch that the base's bridge has been given."""
        for _ in range(RATE_HZ * STAGES_S[stage]):
            epoch, base_epoch = self._epochs[self._step], self._base_epochs[self._step]
            self._sense(epoch.time_ns)
            self._receiver.send(epoch)
            self.base.receiver.send(base_epoch)
            carry(base_epoch)
            self._step += 1
            # A second's solution comes once the filter has taken something later.
            while self._solved_ns < epoch.time_ns - 1.25e9:
                self._note(stage, self._solutions.receive(PATIENCE_S))

    def _sense(self, until_ns):
        while self._readings and self._readings[0].time_ns <= until_ns:
            self._sensors.send(self._readings.popleft())

    def _note(self, stage, report):
        if isinstance(report, Diagnostics):
            self.base_used[stage].append(
                any(each.accepted for each in report.residuals if each.station == "roof")
            )
        else:
            self.solutions[stage].append(report)
            self._solved_ns = report.time_ns

    def error_m(self, solution):
        """East and north."""
        truth_m = self.scene.rover.trajectory.position_ecef_m(self.scene.seconds(solution.time_ns))
        estimate_m = ecef_from_geodetic(solution.lat_deg, solution.lon_deg, solution.height_m)
        return (enu_from_ecef(truth_m) @ (estimate_m - truth_m))[:2]


class Network:
    """Stands between the bridges, and holds packets back or loses them."""

    def __init__(self, rig, rover):
        self._rover, self._held = rover, deque()
        self._random = random.Random(1)
        self.dropped = 0
        self._from_base, self._to_rover = rig.socket(zmq.SUB), rig.socket(zmq.XPUB)
        self._from_base.subscribe(b"")
        self.port = self._from_base.bind_to_random_port("tcp://127.0.0.1")
        self._to_rover.curve_publickey, self._to_rover.curve_secretkey = read_key_pair(
            rig.folder / "roof.key_secret"
        )
        self._to_rover.curve_serverkey = read_public_key(rig.folder / "rover.key")
        self._to_rover.connect(rover.link().link)
        self._to_rover.recv()  # The rover's subscription.

    def greet(self, base, epoch):
        while not self._from_base.poll(50):
            assert base.process.poll() is None
            base.receiver.send(epoch)

    def carry(self, epoch, delay_s=0, loss=0.0):
        while decode(packet := self._from_base.recv()).content.epoch.time_ns != epoch.time_ns:
            pass  # A greeting.
        if self._random.random() < loss:
            self.dropped += 1
        else:
            self._held.append((epoch, packet))
        while self._held and self._held[0][0].time_ns <= epoch.time_ns - delay_s * 10**9:
            due, packet = self._held.popleft()
            self._to_rover.send(packet)
            self._rover.hear(due)


def fly_by_network(flight):
    network = Network(flight.rig, flight.bridge)
    greeting = flight.start_base(0.3, "--connect", network.port)
    network.greet(flight.base, greeting)
    flight.fly("clean", network.carry)
    flight.fly("delay", lambda epoch: network.carry(epoch, delay_s=2))
    flight.fly("loss", lambda epoch: network.carry(epoch, loss=0.2))
    flight.fly("outage", lambda epoch: network.carry(epoch, loss=1.0))
    flight.fly("return", network.carry)
    flight.dropped = network.dropped


def fly_by_keys(flight):
    rover = ("--connect", f"{flight.bridge.link().link}=rover.key")
    flight.start_base(0.3, *rover, "--key", "stranger.key_secret")
    flight.bridge.link(0, lambda link: link.unauthenticated)
    flight.base.link()
    flight.fly("wrong key", flight.base.hear)
    greeting = flight.start_base(47.3, *rover, "--key", "roof.key_secret")
    flight.bridge.greet(flight.base, greeting)
    flight.fly("restart", flight.bridge.hear)


def fly_by_radio(flight):
    radio, chance = flight.rig.terminal("base-radio"), random.Random(2)
    flight.start_base(-8.6, "--serial", "base-radio", "--serial-key", "roof.serial_key", "--baud", 4_000_000)
    flight.spoilt, seconds = 0, set()

    def carry(epoch):
        if (second := epoch.time_ns // 10**9) not in seconds:
            seconds.add(second)
            frame, spoilt = radio.read_frame(), len(seconds) % 5 == 3
            flight.rover_radio.write(chance.randbytes(20) + (spoil(frame, chance) if spoilt else frame))
            flight.spoilt += spoilt
            if not spoilt:
                flight.bridge.hear(epoch)

    flight.fly("serial", carry)


@pytest.fixture(scope="module")
def flight():
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        flight = Flight(rig)
        fly_by_network(flight)
        fly_by_keys(flight)
        fly_by_radio(flight)
        heard = flight.bridge.status
        flight.bridge.until(lambda: flight.bridge.status.uptime_s > heard.uptime_s + 1.5)
    return flight


@pytest.mark.parametrize("stage", ["delay", "loss"])
def test_the_rover_stays_differential_through(flight, stage):
    assert {(each.mode, each.bases) for each in flight.solutions[stage]} == {("differential", ("roof",))}
    assert np.mean(flight.base_used[stage]) > 0.7


@pytest.mark.parametrize("stage", ["outage", "wrong key"])
def test_the_rover_falls_back_in(flight, stage):
    assert {(each.mode, each.bases) for each in flight.solutions[stage][SETTLING_S:]} == {("stan", ())}
    assert not any(flight.base_used[stage][SETTLING_S:])


@pytest.mark.parametrize("stage", ["return", "restart", "serial"])
def test_the_rover_is_differential_again_after(flight, stage):
    assert {each.mode for each in flight.solutions[stage][SETTLING_S:]} == {"differential"}
    assert np.mean(flight.base_used[stage][SETTLING_S:]) > 0.6


def test_the_rover_stays_within_its_sigma_and_never_jumps_beyond_it(flight):
    solutions = [each for stage in flight.solutions.values() for each in stage]
    assert all(each.trusted and not each.flags for each in solutions)
    for each in solutions:
        assert np.all(abs(flight.error_m(each)) < 3.5 * np.array(each.sigma_enu_m[:2]))
    for before, after in pairwise(solutions):
        jump_m = np.linalg.norm(flight.error_m(after) - flight.error_m(before))
        assert jump_m < 3 * max(before.horizontal_sigma_m, after.horizontal_sigma_m)


def test_the_bridge_has_counted_what_went_wrong(flight):
    (base,), (network, radio) = flight.bridge.status.bases, flight.bridge.status.links
    assert network.lost == flight.dropped > 30 * RATE_HZ
    assert radio.malformed >= flight.spoilt >= radio.lost > 0
    assert (base.lost, base.stale, base.replayed) == (network.lost + radio.lost, 0, 0)


def test_late_base_epochs_that_move_the_time_cost_no_solution():
    scene, chance = scene_with(0.3), random.Random(4)
    stream, *epochs = scene.observables()
    timed = [(each.time_ns + chance.choice([0, 2]), each) for each in scene.sensors()]
    timed += [(each.time_ns + 1, each) for each in epochs]
    for each in base_epochs(scene, scene.bases[0]):
        delay_s = chance.uniform(0, 1.2) - 0.3 + 2 * (24 < scene.seconds(each.epoch.time_ns) < 40)
        timed.append((each.epoch.time_ns + round(delay_s * 1e9), each))
    arrivals = [each for at_ns, each in sorted(timed, key=lambda pair: pair[0]) if scene.seconds(at_ns) < 50]
    pipeline = pipeline_for(scene, time_sigma_s=0.01)
    track = trial_of(scene, pipeline, pipeline.run_live([stream, *arrivals])).track
    assert np.diff(track.times_s).max() <= 1
