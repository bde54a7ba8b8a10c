"""Simulated rovers with a base, and the solver's errors on them."""

from functools import cache

import numpy as np
from msgspec.structs import replace

from navfilter.differential.solver import BaselineSolver
from navfilter.settings import Settings
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.orbits.elements import Catalog
from simulator.scenario import CALM, Clock, Ionosphere, Leg, Measurements, Pass, Scenario, Site
from simulator.scene import Scene

BASE = 47.4, 8.5, 400.0
_DONGLE, _OTHER_DONGLE = Clock(ppm=23, time_error_s=0.2), Clock(ppm=-31, time_error_s=-0.137)


def orbcomm(seed=1, second="FM114", broadcasts=True, north_deg=0.008, legs=(), **changes):
    """Two satellites, and a rover 1.2 km from the base. Unlike FM114, FM107 shares FM109's channels."""
    passes = (
        Pass("FM109", closest_s=100, elevation_deg=55, heading_deg=55, broadcasts=broadcasts),
        Pass(second, closest_s=150, elevation_deg=40, heading_deg=125, side="right", broadcasts=broadcasts),
    )
    rover = Site(BASE[0] + north_deg, BASE[1] + 1.25 * north_deg, 430, legs=legs, clock=_DONGLE)
    return _scene(rover, 240, seed, passes, changes)


def one_channel(seed=1, duration_s=60, moving=True, frequency_hz=400e6, **changes):
    """Eight satellites that all share a channel, so that their double differences are integers."""
    random = np.random.default_rng(seed)
    passes = tuple(
        Pass(
            f"SAT-{number}",
            closest_s=random.uniform(-120, 120 + duration_s),
            elevation_deg=random.uniform(20, 85),
            heading_deg=random.choice([50, 130]),
            side=("left", "right")[number % 2],
            frequencies_hz=(frequency_hz,),
        )
        for number in range(8)
    )
    legs = (Leg(5, speed_mps=12), Leg(duration_s, turn_deg=200, climb_m=20)) if moving else ()
    rover = Site(BASE[0] + 0.003, BASE[1] + 0.004, 420, legs=legs, clock=_DONGLE)
    return _scene(rover, duration_s, seed, passes, changes)


def _scene(rover, duration_s, seed, passes, changes):
    random = np.random.default_rng([seed, 1])
    scenario = Scenario(
        rover,
        duration_s,
        seed=seed,
        bases=(Site(*BASE, clock=_OTHER_DONGLE),),
        constellations=passes,
        ionosphere=Ionosphere(random.uniform(8, 40), *random.normal(0, 3, 2)),
        measurements=Measurements(rate_hz=5),
    )
    return Scene(replace(scenario, **changes))


@cache
def logs(scene):
    return list(scene.observables()), list(scene.observables(scene.bases[0]))[1:]


def solve(scene, rover=None, base=None, elements=False, static=False, **options):
    """The solver, and its baselines. Each stream defaults to the scene's own."""
    if scene.scenario.outdoors == CALM:
        options.setdefault("antenna_sigma_cycles", 0.0)
    rover, base = rover or logs(scene)[0], base or logs(scene)[1]
    settings = Settings(motion="static" if static or not scene.rover.trajectory.moves else "random-walk")
    catalog = Catalog(scene.published_elements()) if elements else None
    solver = BaselineSolver(settings, BASE, catalog, **options)
    return solver, list(solver.run(rover, base))


def errors_and_sigmas_m(scene, baselines):
    """East, north and up, for each baseline."""
    counted_s = np.array([each.time_ns - scene.rover.clock_start_ns for each in baselines]) / 1e9
    time_s = scene.rover.clock.true_time_s(counted_s) if scene.rover.trajectory.moves else 0 * counted_s
    truth_m = scene.rover.trajectory.position_ecef_m(time_s)
    found_m = ecef_from_geodetic(*np.transpose([(b.lat_deg, b.lon_deg, b.height_m) for b in baselines]))
    errors_m = np.einsum("nij,nj->ni", enu_from_ecef(truth_m), found_m - truth_m)
    return errors_m, np.array([each.sigma_enu_m for each in baselines])
