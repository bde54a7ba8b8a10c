"""A first pass over the sensor files, to name what is wrong with them before it can bend a track."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from navfilter.inputs.plausibility import fault_of
from navfilter.inputs.timing.scales import TimeSpan, check_meeting
from navfilter.sensors.ordering import Numbered
from navfilter.states.strapdown import LONGEST_SAMPLE_S
from orbcore.arrays import Floats
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.errors import InputError
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, WheelSpeed
from orbcore.timescale import NS_PER_S, format_time

_ALTIMETER_GAP_S = 10.0
_SUMMARY_SECONDS = 7200  # Units show within the first hours, and memory must not grow with the file.
_SUSTAINED_TURN_RADPS = 4.0
_MIN_GRAVITIES, _MAX_GRAVITIES = 0.7, 1.6  # The median specific force of any drive or flight lies between.
_MAX_TURN_RATIO = 20.0  # Of the gyro's rate to the course's. Degrees for radians make it 57.
_MAX_ALTIMETER_OFFSET_M = 15.0  # More than GNSS errs by for long, and less than the geoid in most places.
_UNITS_CURE = "convert it, or say what it holds with --imu-units"


@dataclass
class Survey:
    """What a sensor file holds."""

    path: Path
    first_ns: int = 0
    last_ns: int = 0
    gaps: int = 0
    longest_gap: tuple[float, int] = (0.0, 0)  # Its length in seconds, and when it begins.
    sums: dict[int, list[float]] = field(default_factory=dict)  # By second: a count, then the readings' sums.

    def means(self) -> tuple[Floats, Floats]:
        """The seconds that have readings, and the mean of each."""
        sums = np.array(list(self.sums.values()))
        return np.array(list(self.sums)), sums[:, 1:] / sums[:, :1]

    def notices(self) -> list[str]:
        length_s, time_ns = self.longest_gap
        text = f"{self.path} has {self.gaps} gap{'s' * (self.gaps > 1)}, the longest {length_s:.1f} s"
        return [f"{text} from {format_time(time_ns, 1)}; the sigmas grow there"] if self.gaps else []


def survey(path: Path, messages: Iterable[Numbered]) -> Survey:
    """The messages are in time order."""
    found, count = Survey(path), 0
    for count, (number, message) in enumerate(messages, 1):
        step_s = (message.time_ns - found.last_ns) / NS_PER_S
        if count == 1:
            found.first_ns = message.time_ns
        elif step_s > {ImuSample: LONGEST_SAMPLE_S, Altitude: _ALTIMETER_GAP_S}.get(type(message), np.inf):
            found.gaps += 1
            found.longest_gap = max(found.longest_gap, (step_s, found.last_ns))
        if problem := fault_of(message):
            where = f"line {number}" if number else f"at {format_time(message.time_ns)}"
            raise InputError(f"{path}, {where}: {problem}")
        found.last_ns = message.time_ns
        if len(found.sums) < _SUMMARY_SECONDS and (values := _values(message)):
            sums = found.sums.get(second := message.time_ns // NS_PER_S)
            found.sums[second] = [a + b for a, b in zip(sums, values, strict=True)] if sums else list(values)
    if count == 0:
        raise InputError(f"{path} holds no readings of that sensor; give another file")
    return found


def _values(message: object) -> tuple[float, ...]:
    if isinstance(message, ImuSample):
        return 1.0, *message.gyro_radps, *message.accel_mps2
    if isinstance(message, GnssFix):
        return 1.0, *ecef_from_geodetic(message.lat_deg, message.lon_deg, message.height_m), message.height_m
    if isinstance(message, WheelSpeed | Airspeed):
        return 1.0, message.speed_mps
    return (1.0, message.height_m) if isinstance(message, Altitude) and not message.barometric else ()


def check_overlap(sensor: Survey, what: str, first_ns: int, last_ns: int | None) -> None:
    """last_ns is None where the end is not known yet."""
    check_meeting(
        TimeSpan(str(sensor.path), sensor.first_ns, sensor.last_ns), TimeSpan(what, first_ns, last_ns)
    )


def check_imu(imu: Survey) -> None:
    _, means = imu.means()
    if imu.gaps > len(means) / 2:
        raise InputError(f"{imu.path} has too few samples a second to navigate by; log the IMU at 50 Hz")
    force = float(np.median(np.linalg.norm(means[:, 3:], axis=1)))
    if not _MIN_GRAVITIES < force / STANDARD_GRAVITY_MPS2 < _MAX_GRAVITIES:
        guess = "g" if _MIN_GRAVITIES < force < _MAX_GRAVITIES else "other units, or with gravity taken out"
        raise InputError(
            f"{imu.path} feels {force:.3g}, not 9.8 m/s^2, so it seems to be in {guess}; {_UNITS_CURE}"
        )
    if np.quantile(np.linalg.norm(means[:, :3], axis=1), 0.95) > _SUSTAINED_TURN_RADPS:
        raise InputError(f"{imu.path} turns too fast for rad/s, so it seems to be in deg/s; {_UNITS_CURE}")


def check_imu_against_gnss(imu: Survey, gnss: Survey) -> None:
    """While a vehicle keeps moving, it turns about the vertical much as its course does."""
    if len(gnss.sums) < 10:
        return
    (imu_seconds, readings), (seconds, fixes) = imu.means(), gnss.means()
    span = 3
    level_m = fixes[:, :3] @ enu_from_ecef(fixes[0, :3])[:2].T @ [1, 1j]
    chords_m = level_m[span:] - level_m[:-span]
    course_radps = np.angle(chords_m[span:] * chords_m[:-span].conj()) / span
    up = readings[:, 3:] / np.linalg.norm(readings[:, 3:], axis=1, keepdims=True)
    turn_radps = np.interp(
        seconds[span:-span], imu_seconds, np.sum(readings[:, :3] * up, axis=1), np.nan, np.nan
    )
    steady = (seconds[2 * span :] - seconds[: -2 * span] == 2 * span) & np.isfinite(turn_radps)
    fast = np.minimum(abs(chords_m[span:]), abs(chords_m[:-span])) > 8.0 * span
    turning = steady & fast & (abs(course_radps) > np.radians(1.0))
    if turning.sum() >= 5 and np.median(turn_radps[turning] / course_radps[turning]) > _MAX_TURN_RATIO:
        raise InputError(
            f"{imu.path} turns far faster than {gnss.path}, so it seems to be in deg/s; {_UNITS_CURE}"
        )


def check_altimeter_against_gnss(altimeter: Survey, gnss: Survey) -> None:
    if not (gnss.sums and altimeter.sums):
        return
    (own_seconds, heights_m), (seconds, fixes) = altimeter.means(), gnss.means()
    differences_m = np.interp(seconds, own_seconds, heights_m[:, 0], np.nan, np.nan) - fixes[:, 3]
    if (
        np.isfinite(differences_m).any()
        and abs(offset_m := np.nanmedian(differences_m)) > _MAX_ALTIMETER_OFFSET_M
    ):
        raise InputError(
            f"{altimeter.path} is {offset_m:+.0f} m from the heights in {gnss.path};"
            " give both in metres above the ellipsoid, not in feet or above sea level"
        )
