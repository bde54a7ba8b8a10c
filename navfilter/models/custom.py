"""A researcher's own measurement of the antenna's position and velocity."""

import numpy as np

from navfilter.events import CustomMeasurement
from navfilter.kalman.estimator import Measurement
from navfilter.states.vehicle import Vehicle

_NUDGES = np.repeat([0.1, 0.01], 3)  # Metres, then m/s.


def linearised(custom: CustomMeasurement, vehicle: Vehicle) -> Measurement:
    """z = h(r, v) + noise, with the Jacobian of h by central differences."""
    antenna, jacobian = vehicle.antenna(vehicle.seconds_to(custom.time_ns))

    def predict(state: np.ndarray) -> float:
        return float(custom.predict(state[:3], state[3:]))

    slopes = np.array([predict(antenna + step) - predict(antenna - step) for step in np.diag(_NUDGES)])
    terms = slopes / (2 * _NUDGES) @ jacobian
    return Measurement(custom.value - predict(antenna), custom.sigma**2, [(vehicle, terms)])
