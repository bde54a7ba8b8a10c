"""The motion models that need no IMU."""

import numpy as np
from scipy.linalg import block_diag

from navfilter.kalman.estimator import Estimator
from navfilter.settings import Settings
from navfilter.states.orbit import white_acceleration_noise
from navfilter.states.process import Process
from orbcore.arrays import Floats
from orbcore.frames import enu_from_ecef
from orbcore.messages.sensors import ImuSample

_VELOCITY_INTO_POSITION = np.eye(6, k=3)
_IDENTITY = np.eye(6)


class Vehicle(Process):
    """Whatever carries an antenna. Its first three states are an ECEF position."""

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        """The antenna's ECEF position and velocity a moment from now, and their Jacobian (6, size)."""
        raise NotImplementedError

    def point(self, ahead_s: float, lever_arm_m: Floats) -> tuple[Floats, Floats]:
        """As antenna(), for another lever arm from the IMU. Without an attitude all points are one."""
        return self.antenna(ahead_s)

    def attitude(self, enu: Floats) -> tuple[Floats | None, Floats]:
        """Roll, pitch and heading in radians if there is an IMU, and their Jacobian (3, size)."""
        return None, np.zeros((3, self.size))

    def take_imu(self, sample: ImuSample) -> None:
        """Only a vehicle with an inertial model has a use for it."""

    @property
    def accel_mps2(self) -> Floats:
        """In ECEF, as far as it is known."""
        return np.zeros(3)

    @property
    def position_m(self) -> Floats:
        return self.mean[:3]


class Static(Vehicle):
    def advance(self, estimator: Estimator, time_ns: int) -> None:
        self.time_ns = max(self.time_ns, time_ns)

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        jacobian = _IDENTITY[:, :3]
        return jacobian @ self.mean, jacobian


class VelocityRandomWalk(Vehicle):
    """Position and velocity, driven by white acceleration."""

    def __init__(self, state: Floats, time_ns: int, horizontal_psd_m2ps3: float, vertical_psd_m2ps3: float):
        super().__init__(state, time_ns)
        self._psd_m2ps3 = horizontal_psd_m2ps3, vertical_psd_m2ps3

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        psd_m2ps3 = level_covariance(self.position_m, *self._psd_m2ps3)
        self.mean, transition = self.antenna(step_s)
        return transition, white_acceleration_noise(step_s, psd_m2ps3)

    def antenna(self, ahead_s: float = 0.0) -> tuple[Floats, Floats]:
        jacobian = _IDENTITY + ahead_s * _VELOCITY_INTO_POSITION
        return jacobian @ self.mean, jacobian


def level_covariance(position_ecef_m: Floats, horizontal_variance: float, vertical_variance: float) -> Floats:
    """An ECEF covariance that is the same in every horizontal direction."""
    axes = enu_from_ecef(position_ecef_m)
    return (axes.T * (horizontal_variance, horizontal_variance, vertical_variance)) @ axes


def start_vehicle(
    settings: Settings,
    position_m: Floats,
    horizontal_sigma_m: float,
    vertical_sigma_m: float,
    time_ns: int,
    moving: bool,
) -> tuple[Vehicle, Floats]:
    """A vehicle at an ECEF position, with its covariance. Nothing is known yet of how it moves."""
    covariance = level_covariance(position_m, horizontal_sigma_m**2, vertical_sigma_m**2)
    if not moving:
        return Static(position_m, time_ns), covariance
    psds = settings.horizontal_accel_psd_m2ps3, settings.vertical_accel_psd_m2ps3
    speed_variance = settings.start_speed_sigma_mps**2
    vehicle = VelocityRandomWalk(np.concatenate([position_m, np.zeros(3)]), time_ns, *psds)
    return vehicle, block_diag(covariance, level_covariance(position_m, speed_variance, speed_variance / 25))
