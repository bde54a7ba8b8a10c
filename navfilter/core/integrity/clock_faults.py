"""Steps in a station's clock, found from the measurements that they spoil, and mended."""

import numpy as np

from navfilter.core.stations.station import Station
from navfilter.core.updates.rows import Row
from navfilter.events import burst_signal
from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator
from orbcore.messages.receiver import Observable
from orbcore.timescale import NS_PER_S

_ESTABLISHED_S = 5.0
_JUMP_ROWS = 4
_JUMP_INTERVAL_NS = 20 * NS_PER_S
_MAX_JUMP_MPS = 300.0  # One part per million.
_MAX_FRAME_REJECTIONS = 3
_MIN_STEP_SIGMAS = 10.0
_MAX_REPEAT_SHARE = 0.1  # Frames give a step only modulo their length. Losses are far commoner than repeats.
_LOST_FRAMES_SIGMA_S = 0.3
_MAX_STEP_SCATTER_M = 5000.0  # Satellites' biases, and the noise.


class ClockFaults:
    def __init__(self, estimator: Estimator, journal: Journal) -> None:
        self._estimator, self._journal = estimator, journal
        self._jump_ns: dict[str, int] = {}

    def expect(self, station: Station, observable: Observable) -> None:
        """A burst receiver says when it has mended its time after a loss, which it can do only in part."""
        if burst_signal(observable):
            if station.burst_arc not in (None, observable.arc):
                self._estimator.propagate(station.clock, np.eye(1), np.array([[_MAX_STEP_SCATTER_M**2]]))
                self._allow_for_lost_frames(station)
            station.burst_arc = observable.arc

    def follow(self, station: Station, rows: list[Row], time_ns: int) -> None:
        self._follow_frequency_jump(station, rows, time_ns)
        ranges = [row for row in rows if row.kind == "pseudorange"]
        if ranges and ranges[0].heard.link.grid:
            self._follow_grid(station, ranges, time_ns)
        elif ranges:
            self._follow_frames(station, ranges, time_ns)

    def _follow_frequency_jump(self, station: Station, rows: list[Row], time_ns: int) -> None:
        """When every satellite is off by the same steady amount, the crystal has jumped or was misjudged.

        A satellite that is new may be wrong itself, so it has a say only while there is no other.
        """
        established = [row for row in rows if row.heard.link.satellite.standing.agreed_s > _ESTABLISHED_S]
        rates = [
            row
            for row in established or rows
            if row.kind == "doppler" or (row.kind == "phase" and row.accepted)
        ]
        if any(row.accepted for row in rates):
            station.refused_mps.clear()
            return
        station.refused_mps.extend(row.innovation for row in rates)
        too_soon = established and time_ns - self._jump_ns.get(station.name, 0) < _JUMP_INTERVAL_NS
        if len(station.refused_mps) < _JUMP_ROWS or too_soon:
            return
        jump_mps = abs(np.median(station.refused_mps))
        if np.ptp(station.refused_mps) < jump_mps / 2 and jump_mps < _MAX_JUMP_MPS:
            self._jump_ns[station.name] = time_ns
            self._estimator.propagate(station.clock, np.eye(2), jump_mps**2 * np.eye(2))
            self._journal.counts["clock_jumps"] += 1

    def _follow_frames(self, station: Station, ranges: list[Row], time_ns: int) -> None:
        """If the phase broke and the frames then come early, samples were lost: the frames say how many."""
        if not any(row.accepted or row.heard.link.framed_arc == row.heard.link.arc for row in ranges):
            step_m = float(np.median([row.innovation for row in ranges]))
            variance = max(row.measurement.variance for row in ranges)
            if abs(step_m) >= _MIN_STEP_SIGMAS * variance**0.5:
                self._step(station, step_m, 4 * variance, ranges[0].heard.link.range_ambiguity_m, time_ns)
        for link in () if station.is_base else (row.heard.link for row in ranges):
            if link.pseudorange_strikes >= _MAX_FRAME_REJECTIONS and link.carrier.frame_bias_m:
                self._estimator.remove(link.carrier.frame_bias_m)
                link.carrier.frame_bias_m, link.pseudorange_strikes = None, 0

    def _follow_grid(self, station: Station, ranges: list[Row], time_ns: int) -> None:
        """If bursts leave the grid by one steady amount, that was lost, and perhaps whole frames."""
        if any(row.accepted for row in ranges):
            station.refused_m.clear()
            return
        station.refused_m.extend(row.innovation for row in ranges)
        if len(station.refused_m) < _MAX_FRAME_REJECTIONS or np.ptp(station.refused_m) > _MAX_STEP_SCATTER_M:
            return
        frame_m = ranges[0].heard.link.range_ambiguity_m
        self._step(station, float(np.median(station.refused_m)), _MAX_STEP_SCATTER_M**2, frame_m, time_ns)
        station.refused_m.clear()
        self._allow_for_lost_frames(station)
        for link in station.links.values():
            link.satellite.standing.forgive()

    def _allow_for_lost_frames(self, station: Station) -> None:
        if not station.is_base:
            self._estimator.propagate(station.time_offset_s, np.eye(1), np.array([[_LOST_FRAMES_SIGMA_S**2]]))
            station.time_sigma_s = float(np.hypot(station.time_sigma_s, _LOST_FRAMES_SIGMA_S))

    def _step(self, station: Station, step_m: float, variance: float, frame_m: float, time_ns: int) -> None:
        station.clock.mean[0] += step_m - frame_m * (step_m > _MAX_REPEAT_SHARE * frame_m)
        for link in station.links.values():
            station.end_arc(self._estimator, link)
            link.pseudorange_strikes = 0
        self._estimator.propagate(station.clock, np.eye(2), np.diag([variance, 0.0]))
        self._journal.counts["time_steps"] += 1
        self._journal.flag(
            f"samples were lost at the {station.name}; its time was mended", time_ns + NS_PER_S
        )
