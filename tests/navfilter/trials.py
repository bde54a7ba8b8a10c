"""Simulated scenes through the pipeline, compared with their truth."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from msgspec.structs import replace

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.clocks import OSCILLATORS
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Diagnostics, Solution
from orbcore.messages.receiver import Epoch
from orbcore.orbits.elements import Catalog
from simulator.scenario import Leg, Measurements, Pass, Scenario
from simulator.scene import Scene

TWO_PASSES = Pass("FM114", 70, 55, 60), Pass("FM109", 110, 40, 140, "right")
LEGS = (Leg(5), Leg(6, 20), Leg(8, turn_deg=70), Leg(10, 12), Leg(15, turn_deg=-120), Leg(20, 22, climb_m=10))
LEGS += (Leg(20, turn_deg=90), Leg(20, turn_deg=-90)) * 4


@cache
def scene_of(rover, duration_s=180, constellations=TWO_PASSES, rate_hz=1, **more):
    measurements = Measurements(rate_hz=rate_hz)
    return Scene(
        Scenario(rover, duration_s, constellations=constellations, measurements=measurements, **more)
    )


def base_epochs(scene, base, session=0):
    return [replace(each, session=session, position_sigma_m=0.05) for each in scene.base_epochs(base)]


def altered(scene, change, messages=None):
    """The rover's messages, with change(seconds, observable) for each observable. None drops it."""
    for message in scene.observables() if messages is None else messages:
        if isinstance(message, Epoch):
            changed = (change(float(scene.seconds(message.time_ns)), each) for each in message.observables)
            message = replace(message, observables=tuple(filter(None, changed)))
        yield message


@dataclass
class Track:
    solutions: list
    times_s: np.ndarray
    errors_m: np.ndarray  # East, north and up.
    sigmas_m: np.ndarray

    @classmethod
    def of(cls, scene, solutions):
        times_s = scene.seconds([each.time_ns for each in solutions]) if solutions else np.zeros(0)
        places = np.reshape([(each.lat_deg, each.lon_deg, each.height_m) for each in solutions], (-1, 3))
        truth_m = scene.rover.trajectory.position_ecef_m(times_s)
        errors_m = np.einsum("nij,nj->ni", enu_from_ecef(truth_m), ecef_from_geodetic(*places.T) - truth_m)
        return cls(
            solutions, times_s, errors_m, np.reshape([each.sigma_enu_m for each in solutions], (-1, 3))
        )

    @property
    def misses_m(self):
        return np.hypot(*self.errors_m[:, :2].T)

    @property
    def claims_m(self):
        return np.hypot(*self.sigmas_m[:, :2].T)

    def between(self, start_s, end_s=np.inf):
        keep = (self.times_s >= start_s) & (self.times_s <= end_s)
        assert keep.any(), "no solution in that time"
        solutions = [each for each, kept in zip(self.solutions, keep, strict=True) if kept]
        return Track(solutions, self.times_s[keep], self.errors_m[keep], self.sigmas_m[keep])

    def modes(self):
        return {each.mode for each in self.solutions}

    def assert_honest(self, final_sigma_m=np.inf):
        assert self.solutions, "no solution"
        worst = np.argmax(self.misses_m / self.claims_m)
        assert self.misses_m[worst] < 3.5 * self.claims_m[worst], f"at {self.times_s[worst]:.0f} s"
        assert self.claims_m[-1] < final_sigma_m, f"a sigma of {self.claims_m[-1]:.1f} m"


@dataclass
class Trial:
    pipeline: Pipeline
    track: Track
    diagnostics: list

    @property
    def outcome(self):
        return self.pipeline.outcome()

    @property
    def notices(self):
        return "\n".join(self.outcome.notices)


def pipeline_for(scene, elements=False, tape=None, **settings):
    site = scene.scenario.rover
    motion = "inertial" if site.imu else "random-walk" if site.legs or site.track else "static"
    defaults = {"motion": motion, "clock": OSCILLATORS[site.clock.oscillator], "time_sigma_s": 0.001}
    catalog = Catalog(scene.published_elements() if elements is True else elements or ())
    return Pipeline(Settings(**defaults | settings), catalog, tape)


def trial_of(scene, pipeline, reports):
    reports = list(reports)
    solutions = [each for each in reports if isinstance(each, Solution)]
    return Trial(
        pipeline, Track.of(scene, solutions), [each for each in reports if isinstance(each, Diagnostics)]
    )


def run(scene, rover=None, sensors=None, bases=None, **settings):
    """Each stream defaults to the scene's own."""
    pipeline = pipeline_for(scene, **settings)
    bases = [base_epochs(scene, base) for base in scene.bases] if bases is None else bases
    streams = scene.sensors() if sensors is None else sensors, scene.observables() if rover is None else rover
    return trial_of(scene, pipeline, pipeline.run(*streams, *bases))
