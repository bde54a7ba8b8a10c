"""A car goes where it points: the non-holonomic constraints."""

import math

import numpy as np

from navfilter.kalman.estimator import Measurement
from navfilter.platforms.standstill import Standstill
from navfilter.platforms.turning import TurnFilter
from navfilter.platforms.updates import Updater
from navfilter.states.imu_stream import Window
from navfilter.states.inertial import Inertial
from navfilter.states.process import Process
from navfilter.states.strapdown import ATTITUDE, VELOCITY, rotation_matrix
from orbcore.arrays import Floats
from orbcore.inertial import normal_gravity_ecef
from orbcore.messages.navigation import Estimate
from orbcore.timescale import NS_PER_S

_YAW, _PITCH, _AHEAD, _ABOVE, _CORNERING, _SQUAT, _PIVOT = range(7)
_SIGMAS = np.array(
    [
        np.radians(12.0),  # More than the first direction of travel may be off.
        np.radians(12.0),
        1.5,  # Metres from the rear axle,
        0.7,  # and from the axis of roll.
        np.radians(0.4),  # For each m/s². Rear tyres slip by some 4 degrees at 1 g,
        np.radians(0.3),  # and the body pitches by some 3.
        1.0,  # Metres from the axis of pitch.
    ]
)
_SETTLING_PSD_RAD2PS = np.radians(0.005) ** 2  # Load, camber and side wind move the angles.
_FOUND_RAD = np.radians(10.0)
_MIN_FINDING_MPS = 2.0
_MAX_REVERSING_MPS = 12.0
_SWAY_MPS, _SLIP_RAD = 0.05, np.radians(0.2)  # What the model leaves of bumps, camber and gusts.
_LINEAR_GRIP_MPS2 = 2.5  # Beyond this, a tyre's slip grows faster than its force.
_GATE_SIGMAS = 3.5
_SKID_NS = 2 * NS_PER_S  # A skid begins and ends with slip that is too small to fail the gate.
_KNOCK_RADPS = 1.0  # RMS over a window. Potholes give a third of it.
_LONGEST_SKID_NS = 12 * NS_PER_S
_MAX_MOUNTING_RAD = np.radians(15.0)  # As far as the small angles hold.
_ANGLES = np.diag(np.arange(len(_SIGMAS)) <= _PITCH).astype(float)


class Chassis(Process):
    """How the IMU sits on the car, and how the car leans and slips when it accelerates."""

    def __init__(self, axes: Floats, time_ns: int) -> None:
        super().__init__(np.zeros(len(_SIGMAS)), time_ns)
        self.axes = axes  # Rows: the car's forward, right and down as first found, in the vehicle's axes.

    def step(self, step_s: float) -> tuple[Floats, Floats]:
        return np.eye(self.size), _ANGLES * _SETTLING_PSD_RAD2PS * step_s


class Car:
    """Twice a second it is either standing, or rolling without slip, or skidding and left to the IMU."""

    def __init__(self, updater: Updater) -> None:
        self._updater = updater
        self._standstill = Standstill(updater)
        self._turns = TurnFilter(updater)
        self._chassis: Chassis | None = None
        self._skidded_ns = self._gripped_ns = 0

    def constrain(self, vehicle: Inertial, window: Window, wheels_turn: bool | None) -> None:
        if (
            vehicle.anchored
        ):  # Being aligned, its nominal velocity may be anything. Only standstill is linear.
            self._standstill.holds(vehicle, window, wheels_turn)
            return
        self._turns.discount_noise(vehicle, window)
        if window.variances[:3].max() > _KNOCK_RADPS**2:
            if self._chassis:
                self._forget_chassis()
                self._note_failure(vehicle, "the IMU was knocked")
            return
        if self._standstill.holds(vehicle, window, wheels_turn):
            self._gripped_ns = vehicle.time_ns
            return
        velocity_mps, jacobian = vehicle.own_velocity()
        if self._chassis and self._chassis.axes[0] @ velocity_mps < -_MAX_REVERSING_MPS:
            self._forget_chassis()  # It was found back to front.
        self._chassis = self._chassis or self._find_chassis(vehicle, velocity_mps, jacobian)
        if self._chassis:
            self._chassis.advance(self._updater.estimator, vehicle.time_ns)
            self._forbid_slip(vehicle, self._chassis, window, velocity_mps, jacobian)

    def estimates(self) -> list[Estimate]:
        """The IMU's angles on the car, beyond those that the settings give."""
        if not (chassis := self._chassis):
            return []
        yaw, pitch = (self._updater.estimate("", chassis, n, "rad") for n in (_YAW, _PITCH))
        forward = np.array([1.0, yaw.value, pitch.value]) @ chassis.axes
        x, y, z = _level_axes(forward, chassis.axes[2])[:, 0]  # The IMU's first axis, in the car's.
        yaw_deg, pitch_deg = math.degrees(math.atan2(y, x)), math.degrees(math.atan2(-z, math.hypot(x, y)))
        return [
            Estimate(name="IMU mounting yaw", value=yaw_deg, sigma=math.degrees(yaw.sigma), unit="deg"),
            Estimate(name="IMU mounting pitch", value=pitch_deg, sigma=math.degrees(pitch.sigma), unit="deg"),
        ]

    def _find_chassis(self, vehicle: Inertial, velocity_mps: Floats, jacobian: Floats) -> Chassis | None:
        forward = self._direction_of_travel(vehicle, velocity_mps, jacobian)
        updater = self._updater
        if forward is None and updater.settings.start_heading_deg is not None and not updater.model_failed_ns:
            forward = np.eye(3)[0]  # A heading was given, which has a meaning only if the mounting is known.
        if forward is None:
            return None
        down = normal_gravity_ecef(vehicle.mean) @ rotation_matrix(vehicle.quaternion)
        chassis = Chassis(_level_axes(forward, down), vehicle.time_ns)
        updater.estimator.add(chassis, np.diag(_SIGMAS**2))
        self._gripped_ns = vehicle.time_ns
        return chassis

    def _direction_of_travel(
        self, vehicle: Inertial, velocity_mps: Floats, jacobian: Floats
    ) -> Floats | None:
        """Forward is where the car is going, once that is known, so the IMU may sit at any angle."""
        velocity_mps = velocity_mps + jacobian @ self._updater.estimator.error[vehicle.span]
        if (speed_mps := float(np.linalg.norm(velocity_mps))) < _MIN_FINDING_MPS:
            return None
        forward, covariance = velocity_mps / speed_mps, self._updater.spread(vehicle, jacobian)
        if covariance.trace() - forward @ covariance @ forward > (_FOUND_RAD * speed_mps) ** 2:
            return None
        reversing = -forward[0] > np.linalg.norm(forward[1:]) and speed_mps < _MAX_REVERSING_MPS
        return -forward if reversing else forward

    def _forbid_slip(
        self, vehicle: Inertial, chassis: Chassis, window: Window, velocity_mps: Floats, jacobian: Floats
    ) -> None:
        """With u, v, w along the car's axes, rates p, q, r and specific force f, at the IMU:

        v = yaw u + ahead r + above p - cornering f_y |u|, and w = pitch u + squat f_x u + pivot q.
        The rear axle does not slide, but for the tyres' slip angle (the linear single-track model), and the
        body pitches on its springs. Groves, Principles of GNSS, Inertial, and Multisensor Integrated
        Navigation Systems, gives the plain form, v = w = 0.
        """
        (forward_mps, *across_mps), jacobian = chassis.axes @ velocity_mps, chassis.axes @ jacobian
        roll_radps, pitch_radps, yaw_radps = chassis.axes @ vehicle.reading[:3]
        forward_mps2, right_mps2, _ = chassis.axes @ window.means[3:]
        by_chassis = np.zeros((2, chassis.size))
        by_chassis[0, [_YAW, _AHEAD, _ABOVE]] = forward_mps, yaw_radps, roll_radps
        by_chassis[0, _CORNERING] = -right_mps2 * abs(forward_mps)
        by_chassis[1, [_PITCH, _SQUAT, _PIVOT]] = forward_mps, forward_mps2 * forward_mps, pitch_radps
        slips_mps = across_mps - by_chassis @ chassis.mean
        angles_rad = _SLIP_RAD * (1 + (right_mps2 / _LINEAR_GRIP_MPS2) ** 4), _SLIP_RAD
        sideways, vertical = (
            Measurement(
                -slips_mps[n],
                _SWAY_MPS**2 + (angles_rad[n] * forward_mps) ** 2,
                [(vehicle, jacobian[1 + n] - chassis.mean[n] * jacobian[0]), (chassis, -by_chassis[n])],
            )
            for n in (_YAW, _PITCH)
        )
        level = self._updater.update("vertical_slip", [vertical], _GATE_SIGMAS)
        if vehicle.time_ns - self._skidded_ns < _SKID_NS:
            return
        if not self._updater.update("side_slip", [sideways], _GATE_SIGMAS):
            self._skidded_ns = vehicle.time_ns
        elif level:
            self._gripped_ns = vehicle.time_ns
        if vehicle.time_ns - self._gripped_ns > _LONGEST_SKID_NS:
            self._reopen(vehicle, chassis, float(np.linalg.norm(slips_mps)), abs(forward_mps))

    def _reopen(self, vehicle: Inertial, chassis: Chassis, slip_mps: float, speed_mps: float) -> None:
        """The slip is no skid: the filter's velocity is wrong, or the IMU has moved. Allow for either."""
        estimator = self._updater.estimator
        self._note_failure(vehicle, "the car seemed to slide for too long")
        sigmas = np.zeros(vehicle.size)
        sigmas[:VELOCITY], sigmas[VELOCITY:ATTITUDE] = slip_mps * _LONGEST_SKID_NS / NS_PER_S, slip_mps
        estimator.propagate(vehicle, np.eye(vehicle.size), np.diag(sigmas**2))
        if slip_mps > _MAX_MOUNTING_RAD * speed_mps:
            self._forget_chassis()
        else:
            estimator.propagate(chassis, np.eye(chassis.size), _ANGLES * (slip_mps / speed_mps) ** 2)

    def _note_failure(self, vehicle: Inertial, cause: str) -> None:
        self._updater.journal.notice(f"{cause}, so the IMU's mounting was found again")
        self._gripped_ns = self._updater.model_failed_ns = vehicle.time_ns

    def _forget_chassis(self) -> None:
        assert self._chassis
        self._updater.estimator.remove(self._chassis)
        self._chassis = None


def _level_axes(forward: Floats, roughly_down: Floats) -> Floats:
    """Rows of unit vectors: forward, right and down."""
    right = np.cross(roughly_down, forward)
    axes = np.array([forward, right, np.cross(forward, right)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
