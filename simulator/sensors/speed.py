"""Speed along the vehicle's forward axis: over the ground by its wheels, or through the air by a pitot."""

from collections.abc import Iterator

import numpy as np

from orbcore.arrays import Floats
from orbcore.frames import enu_from_ecef
from orbcore.messages.sensors import Airspeed, WheelSpeed
from simulator.scenario import Effects, SpeedSensor
from simulator.sensors.sampling import sample_times
from simulator.world.routes import over_legs
from simulator.world.station import Station
from simulator.world.trajectory import Trajectory

_STILL_MPS = 0.02  # Slower wheels give no pulses, and so read exactly zero.


def speed_scale(station: Station, sensor: SpeedSensor) -> float:
    """The true ratio of what it reads to the speed."""
    return sensor.scale or float(station.seed.random("speed scale").normal(1, sensor.scale_sigma))


def wheel_speeds(station: Station, sensor: SpeedSensor, effects: Effects) -> Iterator[WheelSpeed]:
    """Negative in reverse, unless the sensor cannot tell."""
    random, legs = station.seed.random("wheel speed"), station.site.legs
    for time_ns, time_s in sample_times(station, sensor.rate_hz):
        speed_mps = _forward_mps(station.trajectory, time_s, np.zeros(3))
        speed_mps *= 1 + over_legs(legs, [leg.wheel_slip for leg in legs], time_s)
        read_mps = np.where(
            np.abs(speed_mps) > _STILL_MPS, _read_mps(station, sensor, effects, speed_mps, random), 0.0
        )
        for sample_ns, value_mps in zip(
            time_ns, (read_mps if sensor.signed else np.abs(read_mps)).tolist(), strict=True
        ):
            yield WheelSpeed(time_ns=sample_ns, speed_mps=value_mps, sigma_mps=sensor.sigma_mps)


def airspeeds(station: Station, sensor: SpeedSensor, effects: Effects) -> Iterator[Airspeed]:
    random = station.seed.random("airspeed")
    for time_ns, time_s in sample_times(station, sensor.rate_hz):
        wind = station.wind
        speed_mps = _forward_mps(
            station.trajectory, time_s, wind.velocity_enu_mps(time_s) if wind else np.zeros(3)
        )
        read_mps = np.maximum(_read_mps(station, sensor, effects, speed_mps, random), 0.0)
        for sample_ns, value_mps in zip(time_ns, read_mps.tolist(), strict=True):
            yield Airspeed(time_ns=sample_ns, speed_mps=value_mps, sigma_mps=sensor.sigma_mps)


def _forward_mps(trajectory: Trajectory, time_s: Floats, medium_enu_mps: Floats) -> Floats:
    forward_ecef = trajectory.ecef_from_vehicle(time_s)[:, :, 0]
    forward_enu = np.einsum("nij,nj->ni", enu_from_ecef(trajectory.position_ecef_m(time_s)), forward_ecef)
    return np.sum(forward_enu * (trajectory.velocity_enu_mps(time_s) - medium_enu_mps), axis=1)


def _read_mps(
    station: Station, sensor: SpeedSensor, effects: Effects, speed_mps: Floats, random: np.random.Generator
) -> Floats:
    if not effects.sensor_errors:
        return speed_mps
    return random.normal(speed_mps * speed_scale(station, sensor), sensor.sigma_mps)
