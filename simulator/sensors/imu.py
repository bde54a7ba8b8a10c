"""An IMU, from an ideal one to a consumer's with its flaws."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from orbcore.arrays import Floats
from orbcore.frames import EARTH_RATE_ECEF_RADPS
from orbcore.inertial import IMU_GRADES, ImuGrade, normal_gravity_ecef
from orbcore.messages.sensors import ImuSample
from simulator.outdoors.fields import RandomField, log_spaced
from simulator.scenario import Effects, Imu
from simulator.sensors.sampling import sample_times
from simulator.world.station import Station
from simulator.world.trajectory import Trajectory

_NUDGE_S = 1e-3
_TERMS = 10
_WANDER_PERIODS_S = (60.0, 2000.0)
_VIBRATION_BAND = (0.08, 0.45)  # Of the sample rate: what the sensor's own low-pass filter lets through.
_ALIASED_SHARE = 0.15  # Of the vibration's amplitude. It is white, and so does not integrate away.
_IDLING_SHARE = 0.1  # Of the vibration at speed.
_FULL_VIBRATION_MPS = 10.0


class _Flaws(NamedTuple):
    """The keys of Imu that a grade gives a default, beyond those of ImuGrade."""

    scale_sigma: float = 0.0
    misalignment_rad: float = 0.0
    gyro_wander_radps: float = 0.0
    accel_wander_mps2: float = 0.0
    gyro_vibration_radps: float = 0.0
    accel_vibration_mps2: float = 0.0
    delay_s: float = 0.0


_CONSUMER = _Flaws(5e-3, 3e-3, 1.5e-4, 3e-3, 0.01, 0.3, 0.05)


def imu_grade(imu: Imu) -> ImuGrade:
    usual = asdict(IMU_GRADES["mems" if imu.grade == "consumer" else imu.grade])
    return ImuGrade(**usual | _given(imu, usual))


def _given(imu: Imu, names: Iterable[str]) -> dict[str, float]:
    return {name: value for name in names if (value := getattr(imu, name, None)) is not None}


def imu_biases(station: Station, imu: Imu) -> Floats:
    """The true, constant biases of the three gyros and then the three accelerometers."""
    grade = imu_grade(imu)
    return station.seed.random("imu bias").normal(
        0, np.repeat([grade.gyro_bias_radps, grade.accel_bias_mps2], 3)
    )


def imu_samples(station: Station, imu: Imu, effects: Effects) -> Iterator[ImuSample]:
    """y(t) = (I + M) x(t - delay) + bias + wander(t) + vibration(t) + noise, for each triad."""
    grade, biases, random = imu_grade(imu), imu_biases(station, imu), station.seed.random("imu noise")
    sigmas = np.repeat([grade.gyro_noise_radps_rthz, grade.accel_noise_mps2_rthz], 3) * np.sqrt(imu.rate_hz)
    flaws = (_CONSUMER if imu.grade == "consumer" else _Flaws())._replace(**_given(imu, _Flaws._fields))
    flawed = _FlawedImu(station, imu, flaws) if effects.sensor_errors and any(flaws) else None
    for time_ns, time_s in sample_times(station, imu.rate_hz):
        values = flawed.read(time_s) if flawed else _ideal_imu(station.trajectory, imu, time_s)
        values += (biases + sigmas * random.standard_normal(values.shape)) * effects.sensor_errors
        for sample_ns, row in zip(time_ns, values.tolist(), strict=True):
            yield ImuSample(time_ns=sample_ns, gyro_radps=tuple(row[:3]), accel_mps2=tuple(row[3:]))


class _FlawedImu:
    """Everything but the constant biases and the white noise. Columns are as in imu_biases."""

    def __init__(self, station: Station, imu: Imu, flaws: _Flaws) -> None:
        self._trajectory, self._imu, self._flaws = station.trajectory, imu, flaws
        self._random = random = station.seed.random("imu flaws")
        sigmas = np.where(np.eye(3, dtype=bool), flaws.scale_sigma, flaws.misalignment_rad)
        self._gains = np.eye(6) + block_diag(random.normal(0, sigmas), random.normal(0, sigmas))
        self._wander = self._per_axis(1 / np.array(_WANDER_PERIODS_S))
        self._vibration = self._per_axis(imu.rate_hz * np.array(_VIBRATION_BAND))

    def read(self, time_s: Floats) -> Floats:
        flaws, felt_s = self._flaws, time_s - self._flaws.delay_s
        wander, vibration = (
            np.column_stack([axis.at(felt_s[:, None]) for axis in axes])
            for axes in (self._wander, self._vibration)
        )
        vibration += _ALIASED_SHARE * self._random.standard_normal(vibration.shape)
        speed_mps = np.linalg.norm(self._trajectory.velocity_ecef_mps(felt_s), axis=1, keepdims=True)
        vibration *= np.interp(speed_mps, (0, _FULL_VIBRATION_MPS), (_IDLING_SHARE, 1))
        return (
            _ideal_imu(self._trajectory, self._imu, felt_s) @ self._gains.T
            + wander * np.repeat([flaws.gyro_wander_radps, flaws.accel_wander_mps2], 3)
            + vibration * np.repeat([flaws.gyro_vibration_radps, flaws.accel_vibration_mps2], 3)
        )

    def _per_axis(self, band_hz: Floats) -> list[RandomField]:
        random, (one_hz, other_hz) = self._random, band_hz
        return [
            RandomField.drawn(random, 2 * np.pi * log_spaced(random, one_hz, other_hz, _TERMS)[:, None])
            for _ in range(6)
        ]


def _ideal_imu(trajectory: Trajectory, imu: Imu, time_s: Floats) -> Floats:
    """Angular rate against the stars, and specific force f = a + 2 w x v - g, in the IMU's axes."""
    before, now, after = (trajectory.ecef_from_vehicle(time_s + step * _NUDGE_S) for step in (-1, 0, 1))
    arm_m = np.array(imu.lever_arm_m)
    position = trajectory.position_ecef_m(time_s) - now @ arm_m
    velocity = trajectory.velocity_ecef_mps(time_s) - (after - before) @ arm_m / (2 * _NUDGE_S)
    acceleration = (
        trajectory.acceleration_ecef_mps2(time_s) - (after - 2 * now + before) @ arm_m / _NUDGE_S**2
    )
    gravity = np.array([normal_gravity_ecef(point) for point in position])
    force_ecef = acceleration + 2 * np.cross(EARTH_RATE_ECEF_RADPS, velocity) - gravity
    turn_radps = Rotation.from_matrix(np.swapaxes(before, 1, 2) @ after).as_rotvec() / (2 * _NUDGE_S)
    vehicle_from_imu = Rotation.from_euler("xyz", imu.mounting_deg, degrees=True).as_matrix()
    gyro = turn_radps + EARTH_RATE_ECEF_RADPS @ now
    return np.hstack([gyro @ vehicle_from_imu, np.einsum("ni,nij->nj", force_ecef, now) @ vehicle_from_imu])
