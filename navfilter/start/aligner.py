"""Hands a running filter over from the velocity random walk to the IMU, once the attitude can be found."""

import copy
from array import array
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from navfilter.core.integrity.shadows import run_silently
from navfilter.core.stan import StanFilter
from navfilter.events import Event, StationEpoch, in_time_order
from navfilter.kalman.estimator import Terms
from navfilter.models.gnss import as_fix
from navfilter.settings import Settings
from navfilter.start.alignment import Alignment, align_at_rest, align_by_motion
from navfilter.start.rest import RestCheck
from navfilter.states.inertial import Inertial, mounting_matrix
from navfilter.states.strapdown import ATTITUDE, GYRO_BIAS, LONGEST_SAMPLE_S, SIZE
from navfilter.states.vehicle import level_covariance
from orbcore.arrays import Floats
from orbcore.frames import EARTH_RATE_ECEF_RADPS
from orbcore.messages.sensors import GnssFix, GnssRanges, ImuSample
from orbcore.timescale import NS_PER_S

_SEGMENT_NS = 4 * NS_PER_S
_SEGMENTS = 6  # Any longer, and an unknown gyro bias bends the path that the IMU felt.
_ALIGNED_RAD = np.radians(4.0)
_GIVEN_HEADING_SIGMA_RAD = np.radians(5.0)
_TILT_SIGMA_RAD = np.radians(2.0)
_MAX_MISFIT = 0.7  # Of the manoeuvre. With more unexplained, the IMU is on another path.
_STILL_MPS = 4.0  # What the noise of GNSS can make of no speed.


@dataclass
class _Segment:
    """The filter at one moment, and the events since."""

    start: StanFilter
    events: list[Event] = field(default_factory=list)
    fixes: list[GnssFix] = field(default_factory=list)
    samples: array = field(default_factory=lambda: array("d"))  # Rows: seconds from the start, six readings.

    def __deepcopy__(self, _memo: object) -> "_Segment":
        return _Segment(
            self.start, self.events[:], self.fixes[:], self.samples[:]
        )  # The filter never changes.

    def add(self, event: Event) -> None:
        self.events.append(event)
        if isinstance(event, ImuSample):
            self.samples.extend(
                (self.start.vehicle.seconds_to(event.time_ns), *event.gyro_radps, *event.accel_mps2)
            )
        elif isinstance(event, GnssFix | GnssRanges) and (fix := as_fix(event)):
            self.fixes.append(fix)

    def rows(self, start_ns: int) -> Floats:
        """The samples, with their times counted from start_ns."""
        rows = np.array(self.samples).reshape(-1, 7)
        rows[:, 0] -= self.start.vehicle.seconds_to(start_ns)
        return rows


class Aligner:
    """The last seconds are kept, so that the inertial filter can begin before the motion that aligned it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._segments: deque[_Segment] = deque(maxlen=_SEGMENTS)
        self._to_vehicle = np.kron(np.eye(2), mounting_matrix(settings))
        self._tried_ns = 0
        self._rest = RestCheck(settings)

    def remember(self, stan: StanFilter, event: Event) -> None:
        """Call before the filter takes the event."""
        time_ns = stan.utc_ns(event)
        if not self._segments or time_ns - self._segments[-1].start.time_ns >= _SEGMENT_NS:
            start = copy.deepcopy(stan)
            start.solutions_before(time_ns)
            start.advance(time_ns)  # Or the time since its last update would look like a gap in the IMU.
            self._segments.append(_Segment(start))
        self._segments[-1].add(event)

    def aligned(self, stan: StanFilter) -> StanFilter | None:
        """An inertial filter that has caught up with this one, if the attitude can now be found."""
        if not self._segments or stan.time_ns - self._tried_ns < NS_PER_S:
            return None
        self._tried_ns = stan.time_ns
        start_ns = self._segments[0].start.time_ns
        samples = np.vstack([segment.rows(start_ns) for segment in self._segments])
        times_s, readings = samples[:, 0].copy(), samples[:, 1:] @ self._to_vehicle.T
        if len(samples) < 2 or np.diff(times_s, prepend=0.0).max() > LONGEST_SAMPLE_S:
            self._segments.popleft()
            return None
        if np.linalg.norm(stan.vehicle.mean[3:]) < _STILL_MPS:
            self._rest.observe(times_s, readings, stan.vehicle.position_m)

        if (heading_deg := self._settings.start_heading_deg) is not None:
            force_mps2 = readings[times_s < times_s[0] + 1, 3:].mean(axis=0)
            alignment = align_at_rest(
                stan.vehicle.position_m, force_mps2, np.radians(heading_deg), _GIVEN_HEADING_SIGMA_RAD
            )
            return self._hand_over(stan, alignment)
        readings[:, :3] -= 0 if self._rest.gyro_radps is None else self._rest.gyro_radps
        fixes = [fix for segment in self._segments for fix in segment.fixes]
        found = align_by_motion(start_ns, times_s, readings, fixes)
        if found and found.misfit > _MAX_MISFIT:
            text = "the IMU is not used: it does not agree with GNSS; check its units, axes and times"
            stan.journal.flag(text, stan.time_ns + 2 * NS_PER_S)
        return self._hand_over(stan, found) if found and found.heading_sigma_rad < _ALIGNED_RAD else None

    def _hand_over(self, stan: StanFilter, alignment: Alignment) -> StanFilter:
        """Gauss-Newton on the attitude: carrier phase is too fine to linearise about one that wanders."""
        events = [event for segment in self._segments for event in segment.events]
        trial = self._start_inertial(alignment, stan.time_offset_s)
        trial.estimator.hold_levels()
        run_silently(trial, _in_order(trial, events))
        error = Rotation.from_rotvec(trial.estimator.error[trial.vehicle.span][ATTITUDE:GYRO_BIAS])
        refined = replace(alignment, to_ecef=error.as_matrix() @ alignment.to_ecef)
        inertial = self._start_inertial(refined, trial.time_offset_s)
        if inertial.estimator.tape:  # The smoother needs each solution.
            for event in _in_order(inertial, events):
                inertial.process(event)
        else:
            run_silently(inertial, _in_order(inertial, events))
            inertial.solution_due_ns, inertial.latest_input_ns = stan.solution_due_ns, stan.latest_input_ns
        inertial.estimator.release()
        inertial.relinearise()
        if self._rest.gyro_unchecked:
            # A large bias tilts the held attitude, which passes for a manoeuvre that shows the heading.
            noise = np.zeros((SIZE, SIZE))
            heading_rad2 = level_covariance(inertial.vehicle.position_m, 0.0, alignment.heading_sigma_rad**2)
            noise[ATTITUDE:GYRO_BIAS, ATTITUDE:GYRO_BIAS] = heading_rad2
            inertial.estimator.propagate(inertial.vehicle, np.eye(SIZE), noise)
        return inertial

    def _start_inertial(self, alignment: Alignment, time_offset_guess_s: float) -> StanFilter:
        """At the start of the window, and held to its first linearisation."""
        settings = self._settings
        stan = copy.deepcopy(self._segments[0].start)
        stan.relinearise()
        motion, arm_m = stan.vehicle.mean.copy(), alignment.to_ecef @ settings.lever_arm_m
        motion[:3] -= arm_m
        bias_radps = np.zeros(3)
        if self._rest.gyro_radps is not None:
            bias_radps = self._rest.gyro_radps - EARTH_RATE_ECEF_RADPS @ alignment.to_ecef
        quaternion = Rotation.from_matrix(alignment.to_ecef).as_quat()
        # Twice the sigma, since the filter goes on to take the same fixes as updates.
        heading_variance = (2 * alignment.heading_sigma_rad) ** 2
        covariance = block_diag(
            np.eye(6) * heading_variance * (arm_m @ arm_m),
            level_covariance(motion[:3], _TILT_SIGMA_RAD**2, heading_variance),
            np.diag(self._rest.prior_variances()),
        )
        same_motion: list[Terms] = [[(stan.vehicle, row)] for row in np.eye(SIZE, ATTITUDE)]
        stan.replace_vehicle(
            Inertial(settings, motion, quaternion, bias_radps, stan.time_ns), covariance, same_motion
        )
        stan.vehicle.anchored, stan.time_offset_guess_s = True, time_offset_guess_s
        return stan


def _in_order(stan: StanFilter, events: list[Event]) -> Iterator[Event]:
    """This filter finds another time offset than the first did, and no epoch may run ahead of the IMU."""
    streams: dict[str | None, list[Event]] = defaultdict(list)
    for event in events:
        streams[event.station if isinstance(event, StationEpoch) else None].append(event)
    sensed_ns = max(event.time_ns for event in streams[None])
    for event in in_time_order(streams.values(), stan.utc_ns):
        if not isinstance(event, StationEpoch) or stan.utc_ns(event) <= sensed_ns:
            yield event
