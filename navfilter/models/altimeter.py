"""Heights from an altimeter."""

import numpy as np

from navfilter.kalman.estimator import Measurement
from navfilter.platforms.updates import Averager, Reading, Updater
from navfilter.states.inertial import Inertial
from navfilter.states.process import RandomWalk
from navfilter.states.vehicle import Vehicle
from orbcore.constants import EARTH_RADIUS_M
from orbcore.frames import geodetic_from_ecef
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.sensors import Altitude

_BAROMETER_OFFSET_SIGMA_M = 150.0  # The weather moves pressure altitude by this much,
_BAROMETER_PSD_M2PS = 0.02  # and by some 8 m in an hour.
_MAX_CLIMB_MPS = 20.0
_PERSISTENCE = 400.0  # For how many updates an error of the position stays much the same.


class Altimeter:
    """h = the antenna's height above the ellipsoid, in metres, plus an offset if it is barometric."""

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._averagers = [Averager(updater, _MAX_CLIMB_MPS) for _ in (False, True)]
        self._offset_m: RandomWalk | None = None

    def take(self, message: Altitude, vehicle: Vehicle) -> None:
        averager = self._averagers[message.barometric]
        if reading := averager.add(message.time_ns, message.height_m, message.sigma_m):
            vehicle.advance(self._updater.estimator, message.time_ns)
            self.update(reading, vehicle, message.barometric)

    def update(self, reading: Reading, vehicle: Vehicle, barometric: bool = False) -> None:
        estimator = self._updater.estimator
        antenna, jacobian = vehicle.antenna(vehicle.seconds_to(reading.time_ns))
        gravity_mps2 = normal_gravity_ecef(antenna)
        by_vehicle = gravity_mps2 @ jacobian[:3] / -np.sqrt(gravity_mps2 @ gravity_mps2)
        residual_m = reading.value - float(geodetic_from_ecef(antenna[:3])[2])
        variance = reading.sigma**2
        if isinstance(vehicle, Inertial):
            # Over a drift of kilometres the Earth curves away, which must not pass for a measure of it.
            drop_m = estimator.covariance_of(vehicle)[:3, :3].trace() / (2 * EARTH_RADIUS_M)
            variance += _PERSISTENCE * drop_m**2
        measurement = Measurement(residual_m, variance, [(vehicle, by_vehicle)])
        if barometric:
            if self._offset_m is None:
                self._offset_m = RandomWalk(0.0, reading.time_ns, _BAROMETER_PSD_M2PS)
                estimator.add(self._offset_m, _BAROMETER_OFFSET_SIGMA_M**2)
            self._offset_m.advance(estimator, reading.time_ns)
            measurement.residual -= self._offset_m.mean[0]
            measurement.terms.append((self._offset_m, np.ones(1)))
        self._updater.update("altitude", [measurement])
