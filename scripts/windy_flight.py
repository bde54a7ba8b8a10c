"""Ten minutes of simulated flight without GNSS or satellites, with and without `--platform plane`."""

import numpy as np

from navfilter.pipeline import Pipeline
from navfilter.settings import Platform, Settings
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from simulator.scenario import Gnss, Imu, Leg, Scenario, Site, SpeedSensor, Wind
from simulator.scene import Scene

SEEDS = range(5)
OUTAGE_S = 100, 700
CLIMB = (
    Leg(5),
    Leg(12, 22),
    Leg(15, turn_deg=120, climb_m=40),
    Leg(15, 25, climb_m=40),
    Leg(30, turn_deg=-240),
)
ROUTES = {"Straight": (), "Turning 120 degrees every two minutes": (Leg(100), Leg(20, turn_deg=120)) * 6}


def flight(legs: tuple[Leg, ...], seed: int) -> Scene:
    rover = Site(
        40.0,
        -105.0,
        1600,
        200,
        vehicle="air",
        legs=CLIMB + legs,
        imu=Imu("consumer", 25, mounting_deg=(0, 2, 2)),
        gnss=Gnss(outages_s=((OUTAGE_S[0], OUTAGE_S[1] + 1),)),
        airspeed=SpeedSensor(2, sigma_mps=0.5),
        wind=Wind(5, -3, change_mps=2, gust_mps=0.5),
    )
    return Scene(Scenario(rover, OUTAGE_S[1], seed=seed))


def mean_squares(scene: Scene, platform: Platform | None) -> tuple[float, float]:
    """Of the horizontal error over the outage, and of its sigma."""
    settings = Settings(motion="inertial", platform=platform, solution_interval_s=5.0)
    reports = Pipeline(settings).run(scene.sensors())
    track = [
        each for each in reports if isinstance(each, Solution) and scene.seconds(each.time_ns) > OUTAGE_S[0]
    ]
    truth_m = scene.rover.trajectory.position_ecef_m(scene.seconds([each.time_ns for each in track]))
    found_m = ecef_from_geodetic(
        *np.transpose([(each.lat_deg, each.lon_deg, each.height_m) for each in track])
    )
    errors_m = (found_m - truth_m) @ enu_from_ecef(truth_m[0])[:2].T
    return np.mean(np.sum(errors_m**2, axis=1)), np.mean([each.horizontal_sigma_m**2 for each in track])


def main() -> None:
    for name, legs in ROUTES.items():
        scenes = [flight(legs, seed) for seed in SEEDS]
        for platform in ("plane", None):
            error_m, sigma_m = np.sqrt(np.mean([mean_squares(scene, platform) for scene in scenes], axis=0))
            print(f"{name}, {platform or 'IMU alone'}: RMS error {error_m:,.0f} m, sigma {sigma_m:,.0f} m")


if __name__ == "__main__":
    main()
