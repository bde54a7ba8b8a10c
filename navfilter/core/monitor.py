"""What to do when the measurements keep contradicting the filter."""

from collections import defaultdict

import numpy as np

from navfilter.core.measurement_update import Row
from navfilter.core.sky import Sky
from navfilter.core.station import Station
from navfilter.events import ROVER
from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.timescale import NS_PER_S

_ESTABLISHED_S = 5.0
_CONFIRMING_S = 30.0  # A satellite that agrees for this long vouches for the solution.
_JUMP_ROWS = 4
_JUMP_INTERVAL_NS = 20 * NS_PER_S
_MAX_JUMP_MPS = 300.0  # One part per million.
_FRAME_STRIKES = 3
_MIN_STEP_SIGMAS = 10.0


class Monitor:
    def __init__(self, estimator: Estimator, sky: Sky, journal: Journal) -> None:
        self._estimator, self._sky, self._journal = estimator, sky, journal
        self._dissenters: set[str] = set()  # Satellites set aside since one last vouched for the solution.
        self._clock_jump_ns = 0

    @property
    def doubted(self) -> bool:
        return len(self._dissenters) >= 2

    @property
    def lost(self) -> bool:
        """Three satellites in a row cannot all be wrong: the position or the time is."""
        return len(self._dissenters) >= 3

    def review(self, station: Station, rows: list[Row], time_ns: int) -> None:
        if not rows:
            return
        station.standing.record(time_ns, _refused_share(rows))
        for row in rows:
            if row.accepted:
                station.used_ns = row.heard.link.satellite.used_ns = time_ns
        self._follow_frequency_jump(station, rows, time_ns)
        self._follow_lost_samples(station, rows, time_ns)
        if station.name != ROVER:
            return
        by_satellite = defaultdict(list)
        for row in rows:
            by_satellite[row.heard.link.satellite.name].append(row)
            self._follow_frame_jump(row)
        for name, own in by_satellite.items():
            if not (satellite := self._sky.satellites.get(name)):
                continue
            satellite.standing.record(time_ns, refused := _refused_share(own))
            if satellite.standing.failing:
                self._sky.set_aside(satellite)
                self._dissenters.add(name)
            elif not refused and satellite.standing.agreed_s > _CONFIRMING_S:
                self._dissenters.clear()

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
        too_soon = established and time_ns - self._clock_jump_ns < _JUMP_INTERVAL_NS
        if len(station.refused_mps) < _JUMP_ROWS or too_soon:
            return
        jump_mps = abs(np.median(station.refused_mps))
        if np.ptp(station.refused_mps) < jump_mps / 2 and jump_mps < _MAX_JUMP_MPS:
            self._clock_jump_ns = time_ns
            self._estimator.propagate(station.clock, np.eye(2), jump_mps**2 * np.eye(2))
            self._journal.counts["clock_jumps"] += 1

    def _follow_lost_samples(self, station: Station, rows: list[Row], time_ns: int) -> None:
        """If the phase broke and the frames then come early, samples were lost: the frames say how many."""
        ranges = [row for row in rows if row.kind == "pseudorange"]
        if not ranges or any(
            row.accepted or row.heard.link.framed_arc == row.heard.link.arc for row in ranges
        ):
            return
        step_m = float(np.median([row.innovation for row in ranges]))
        variance = max(row.measurement.variance for row in ranges)
        if abs(step_m) < _MIN_STEP_SIGMAS * variance**0.5:
            return
        # Frames give the step only modulo a second. Losses are far commoner than repeats.
        step_m -= SPEED_OF_LIGHT_MPS * (step_m > 0.1 * SPEED_OF_LIGHT_MPS)
        station.clock.mean[0] += step_m
        for link in station.links.values():
            station.end_arc(self._estimator, link)
            link.pseudorange_strikes = 0
        self._estimator.propagate(station.clock, np.eye(2), np.diag([4 * variance, 0.0]))
        self._journal.counts["time_steps"] += 1
        self._journal.flag(
            f"samples were lost at the {station.name}; its time was mended", time_ns + NS_PER_S
        )

    def _follow_frame_jump(self, row: Row) -> None:
        link = row.heard.link
        if link.pseudorange_strikes >= _FRAME_STRIKES and link.carrier.frame_bias_m:
            self._estimator.remove(link.carrier.frame_bias_m)
            link.carrier.frame_bias_m, link.pseudorange_strikes = None, 0


def _refused_share(rows: list[Row]) -> float:
    """Frames that jump are mended by themselves, so they count only where there is nothing else."""
    rows = [row for row in rows if row.kind != "pseudorange"] or rows
    return sum(not row.accepted for row in rows) / len(rows)
