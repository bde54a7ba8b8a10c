"""An altimeter that reads the height above the ellipsoid."""

from collections.abc import Iterator

from orbcore.frames import geodetic_from_ecef
from orbcore.messages.sensors import Altitude
from simulator.scenario import Altimeter, Effects
from simulator.sensors.sampling import sample_times
from simulator.world.station import Station


def altitudes(station: Station, altimeter: Altimeter, effects: Effects) -> Iterator[Altitude]:
    random = station.seed.random("altimeter")
    for time_ns, time_s in sample_times(station, altimeter.rate_hz):
        *_, height_m = geodetic_from_ecef(station.trajectory.position_ecef_m(time_s))
        measured_m = random.normal(height_m, altimeter.sigma_m * effects.sensor_errors)
        for sample_ns, value_m in zip(time_ns, measured_m.tolist(), strict=True):
            yield Altitude(time_ns=sample_ns, height_m=value_m, sigma_m=altimeter.sigma_m)
