"""A station's IMU, altimeter and GNSS receiver. Each is a stream of messages, tagged with true time."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from orbcore.arrays import Floats, as_vector
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.frames import EARTH_RATE_ECEF_RADPS, azimuth_elevation_deg, enu_from_ecef, geodetic_from_ecef
from orbcore.inertial import IMU_GRADES, ImuGrade, normal_gravity_ecef
from orbcore.messages.sensors import Altitude, GnssFix, GnssRange, GnssRanges, ImuSample
from orbcore.orbits.elements import Elements
from orbcore.timescale import NS_PER_S
from simulator.scenario import Altimeter, Effects, Gnss, Imu, Walker
from simulator.world.clocks import TrueClock
from simulator.world.constellations import walker_shell
from simulator.world.propagation import light_path
from simulator.world.station import Station, outside
from simulator.world.trajectory import Trajectory

_BATCH = 2000
_NUDGE_S = 1e-3
_GPS = Walker("G", 20_182e3, 55.0, planes=6, satellites_per_plane=5, frequencies_hz=(1_575.42e6,))
_GPS_MASK_DEG = 10.0


def sample_times(station: Station, rate_hz: float) -> Iterator[tuple[list[int], Floats]]:
    """Batches of instants from the start to the end, as Unix nanoseconds and as seconds from the start."""
    total = int(station.duration_s * rate_hz + 1e-6) + 1
    for first in range(0, total, _BATCH):
        time_s = np.arange(first, min(first + _BATCH, total)) / rate_hz
        yield (station.start_ns + np.rint(time_s * NS_PER_S).astype(np.int64)).tolist(), time_s


def imu_grade(imu: Imu) -> ImuGrade:
    usual = asdict(IMU_GRADES[imu.grade])
    return ImuGrade(
        **usual | {name: getattr(imu, name) for name in usual if getattr(imu, name, None) is not None}
    )


def imu_biases(station: Station, imu: Imu) -> Floats:
    """The true, constant biases of the three gyros and then the three accelerometers."""
    grade = imu_grade(imu)
    return station.seed.random("imu bias").normal(
        0, np.repeat([grade.gyro_bias_radps, grade.accel_bias_mps2], 3)
    )


def imu_samples(station: Station, imu: Imu, effects: Effects) -> Iterator[ImuSample]:
    grade, biases, random = imu_grade(imu), imu_biases(station, imu), station.seed.random("imu noise")
    sigmas = np.repeat([grade.gyro_noise_radps_rthz, grade.accel_noise_mps2_rthz], 3) * np.sqrt(imu.rate_hz)
    for time_ns, time_s in sample_times(station, imu.rate_hz):
        values = _ideal_imu(station.trajectory, imu, time_s)
        values += (biases + sigmas * random.standard_normal(values.shape)) * effects.sensor_errors
        for sample_ns, row in zip(time_ns, values.tolist(), strict=True):
            yield ImuSample(time_ns=sample_ns, gyro_radps=tuple(row[:3]), accel_mps2=tuple(row[3:]))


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


def altitudes(station: Station, altimeter: Altimeter, effects: Effects) -> Iterator[Altitude]:
    random = station.seed.random("altimeter")
    for time_ns, time_s in sample_times(station, altimeter.rate_hz):
        *_, height_m = geodetic_from_ecef(station.trajectory.position_ecef_m(time_s))
        measured_m = random.normal(height_m, altimeter.sigma_m * effects.sensor_errors)
        for sample_ns, value_m in zip(time_ns, measured_m.tolist(), strict=True):
            yield Altitude(time_ns=sample_ns, height_m=value_m, sigma_m=altimeter.sigma_m)


def gnss_fixes(station: Station, gnss: Gnss, effects: Effects) -> Iterator[GnssFix]:
    random = station.seed.random("gnss fixes")
    for time_ns, time_s in sample_times(station, gnss.rate_hz):
        measured_m = random.normal(_shown_ecef_m(station, gnss, time_s), gnss.sigma_m * effects.sensor_errors)
        places = np.column_stack(geodetic_from_ecef(measured_m)).tolist()
        for index in np.flatnonzero(outside(gnss.outages_s, time_s)):
            lat_deg, lon_deg, height_m = places[index]
            yield GnssFix(
                time_ns=time_ns[index],
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                height_m=height_m,
                sigma_m=gnss.sigma_m,
            )


def gnss_ranges(station: Station, gnss: Gnss, effects: Effects) -> Iterator[GnssRanges]:
    """Pseudoranges to a constellation like GPS, free of its clocks and of the atmosphere."""
    random, sigma_m = station.seed.random("gnss ranges"), gnss.pseudorange_sigma_m
    clock = TrueClock.from_settings(gnss.clock, station.duration_s, station.seed.child("gnss clock"))
    orbits = walker_shell(_GPS, station.start_ns)
    for time_ns, time_s in sample_times(station, gnss.rate_hz):
        antenna_ecef_m = _shown_ecef_m(station, gnss, time_s)
        clock_m = clock.error_s(time_s) * SPEED_OF_LIGHT_MPS * effects.receiver_clocks
        ranges: list[list[GnssRange]] = [[] for _ in time_ns]
        for number, elements in enumerate(orbits, 1):
            orbit = partial(_position_ecef_m, elements, station.start_ns)
            sender_ecef_m, sight_m = light_path(orbit, time_s, antenna_ecef_m, effects)
            measured_m = random.normal(
                np.linalg.norm(sight_m, axis=1) + clock_m, sigma_m * effects.sensor_errors
            )
            high = azimuth_elevation_deg(antenna_ecef_m, sender_ecef_m)[1] > _GPS_MASK_DEG
            for index in np.flatnonzero(high & outside(gnss.outages_s, time_s)):
                ranges[index].append(
                    GnssRange(
                        satellite=f"G{number:02d}",
                        pseudorange_m=float(measured_m[index]),
                        sigma_m=sigma_m,
                        position_m=as_vector(sender_ecef_m[index]),
                    )
                )
        for sample_ns, heard in zip(time_ns, ranges, strict=True):
            if heard:
                yield GnssRanges(time_ns=sample_ns, ranges=tuple(heard))


def _position_ecef_m(elements: Elements, start_ns: int, time_s: Floats) -> Floats:
    return elements.states_ecef(start_ns, time_s)[:, :3]


def _shown_ecef_m(station: Station, gnss: Gnss, time_s: Floats) -> Floats:
    """The antenna's position, moved by any faults."""
    position_ecef_m = station.trajectory.position_ecef_m(time_s)
    error_enu_m = np.zeros_like(position_ecef_m)
    for fault in gnss.faults:
        active = ~outside(((fault.start_s, np.inf if fault.end_s is None else fault.end_s),), time_s)
        error_enu_m[active] += (
            np.outer(time_s[active] - fault.start_s, fault.drift_enu_mps) + fault.jump_enu_m
        )
    return position_ecef_m + np.einsum("ni,nij->nj", error_enu_m, enu_from_ecef(position_ecef_m))
