"""Runs the filter at a known position, and keeps what it learns.

With broadcast states, the filter's time is the one by which those states are named. A state that holds late
and a recording whose clock is ahead therefore look the same, and only their sum is measured. All that needs
the two apart takes the recording's start time as true, and carries its sigma.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import msgspec
import numpy as np

from navfilter.calibration.results import Calibration, Figure, OrbitError, SatellitePass
from navfilter.calibration.site_check import SiteCheck
from navfilter.inputs.timeline import BROADCAST_TIME_SIGMA_S, Timeline
from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.arrays import Floats, as_vector
from orbcore.constants import EARTH_J2, SPEED_OF_LIGHT_MPS
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.navigation import Diagnostics, SatelliteEstimate, Solution
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.orbits import dynamics
from orbcore.orbits.elements import Catalog
from orbcore.timescale import NS_PER_S

_NEXT_PASS_NS = 1200 * NS_PER_S
_BROADCAST_PATIENCE_EPOCHS = 3000
_STRAYED_SIGMAS = 5.0
_LOST_M = 10e3  # A filter this far from the position has given it up, and started again.
_NO_FIT = "no satellite fits this position; check it, the start time and the oscillator"
_SETTLING_STATES = 3  # The first of a pass are compared with little more than the elements.


@dataclass
class _Pass:
    time_ns: int
    best: SatelliteEstimate
    last_ns: int = 0
    highest_deg: float = -90.0
    set_aside: bool = False
    tec_tecu: Figure | None = None
    broadcast_residuals_m: list[float] = field(default_factory=list)


class Calibrator:
    """Call run() once. The settings give the position, and how well the start time is known."""

    def __init__(self, settings: Settings, catalog: Catalog | None = None) -> None:
        assert settings.start_geodetic
        self._settings, self._catalog, self._position = settings, catalog, settings.start_geodetic
        self._passes: dict[str, list[_Pass]] = {}
        self._ppm: Figure | None = None
        self._ahead_s: Figure | None = None
        self._trusted = True
        self._last_tag_ns = 0  # Of the latest observables, as recorded.
        self._moved_s = 0
        self.reason: str | None = None  # Why there is no calibration.

    def run(self, info: StreamInfo, epochs: Iterable[Epoch]) -> Calibration | None:
        broadcast, epochs = _listen_for_broadcasts(iter(epochs))
        time_sigma_s = math.hypot(self._settings.time_sigma_s, BROADCAST_TIME_SIGMA_S * broadcast)
        settings = msgspec.structs.replace(
            self._settings, motion="static", time_sigma_s=time_sigma_s, broadcast_offset_s=0.0
        )
        pipeline, check = Pipeline(settings, self._catalog), SiteCheck(settings, self._catalog)
        for report in pipeline.run(self._watched(chain([info], epochs), check)):
            if isinstance(report, Solution):
                self._note_refusals(report)
            elif (solution := pipeline.latest) and solution.satellites:
                if self._note_position(solution) > _LOST_M:
                    self.reason = _NO_FIT
                    return None
                self._note_clock(pipeline, solution, info.start_time_ns)
                self._note_satellites(report, solution)
        notices = pipeline.outcome().notices
        if apart_m := check.contradiction_m():
            self._trusted = False
            notices += (f"left to themselves, the satellites put the antenna {apart_m:,.0f} m from there",)
        fits = any(not each.set_aside for passes in self._passes.values() for each in passes)
        if fits and self._ppm and self._ahead_s:
            return self._result(info, self._ppm, self._ahead_s, notices, broadcast)
        if self._passes:
            self.reason = _NO_FIT
        elif self._last_tag_ns:
            cures = notices or ["check the position, and record for longer"]
            self.reason = "; ".join(["none of the satellites heard could be used", *cures])
        else:
            self.reason = "no satellite was heard; record during a pass"
        return None

    def _watched(
        self, messages: Iterable[StreamInfo | Epoch], check: SiteCheck
    ) -> Iterator[StreamInfo | Epoch]:
        for message in messages:
            check.take(message)
            if isinstance(message, Epoch) and message.observables:
                self._last_tag_ns = message.time_ns
            yield message

    def _note_refusals(self, solution: Solution) -> None:
        for satellite in solution.set_aside:
            if passes := self._passes.get(satellite):
                passes[-1].set_aside = True

    def _note_position(self, solution: Solution) -> float:
        """Gives how far the filter has strayed."""
        found_m = ecef_from_geodetic(solution.lat_deg, solution.lon_deg, solution.height_m)
        strayed_m = np.linalg.norm(found_m - ecef_from_geodetic(*self._position))
        self._trusted &= solution.trusted and bool(strayed_m < _STRAYED_SIGMAS * self._settings.start_sigma_m)
        return float(strayed_m)

    def _note_clock(self, pipeline: Pipeline, solution: Solution, start_ns: int) -> None:
        """The offset is carried back to the start from wherever that can be done best."""
        self._ppm = Figure(solution.clock_error_ppm, solution.clock_error_sigma_ppm)
        drift_sigma = 1e-6 * solution.clock_error_sigma_ppm
        # The intake moves the tags by whole seconds where the broadcast time shows them to be far off.
        offset_s = solution.time_offset_s
        moved_s = round((self._last_tag_ns - pipeline.intake.last_heard_ns) / NS_PER_S)
        elapsed_s = (solution.time_ns - start_ns) / NS_PER_S + moved_s + offset_s
        oscillator = self._settings.clock
        wander_s = math.hypot(
            oscillator.process_noise(abs(elapsed_s))[0, 0] ** 0.5 / SPEED_OF_LIGHT_MPS,
            1e-9 * oscillator.warm_up_ppbps * elapsed_s**2 / 2,
        )
        ahead_s = Figure(
            moved_s + offset_s - 1e-6 * solution.clock_error_ppm * elapsed_s,
            math.hypot(solution.time_offset_sigma_s, drift_sigma * elapsed_s, wander_s),
        )
        if self._ahead_s is None or ahead_s.sigma < self._ahead_s.sigma:
            self._ahead_s, self._moved_s = ahead_s, moved_s

    def _note_satellites(self, report: Diagnostics, solution: Solution) -> None:
        for estimate in (each for each in report.satellites if each.satellite in solution.satellites):
            passes = self._passes.setdefault(estimate.satellite, [])
            if not passes or report.time_ns - passes[-1].last_ns > _NEXT_PASS_NS:
                passes.append(_Pass(report.time_ns, estimate))
            current = passes[-1]
            current.last_ns = report.time_ns
            current.highest_deg = max(current.highest_deg, estimate.elevation_deg)
            if math.hypot(*estimate.sigma_rac_m) < math.hypot(*current.best.sigma_rac_m):
                current.time_ns, current.best = report.time_ns, estimate
            if report.vertical_tec_tecu is not None and report.vertical_tec_sigma_tecu is not None:
                current.tec_tecu = Figure(report.vertical_tec_tecu, report.vertical_tec_sigma_tecu)
            current.broadcast_residuals_m += [
                each.value
                for each in report.residuals
                if (each.kind, each.satellite, each.accepted) == ("broadcast", estimate.satellite, True)
            ]

    def _result(
        self, info: StreamInfo, ppm: Figure, ahead_s: Figure, notices: tuple[str, ...], timed_states: bool
    ) -> Calibration:
        heard = sorted(chain.from_iterable(self._passes.values()), key=lambda each: each.last_ns)
        passes = [each for each in heard if not each.set_aside]
        # One pass fits many a wrong position, so it takes two to overrule a satellite that does not.
        trusted = self._trusted and len(passes) >= min(len(heard), 2)
        # A ring alert gives a position but names no time, so it has no offset to measure.
        broadcast = timed_states and any(each.broadcast_residuals_m for each in passes)
        offset_s = None
        if broadcast and info.start_time_known and not self._moved_s:
            offset_s = Figure(ahead_s.value, math.hypot(ahead_s.sigma, self._settings.time_sigma_s))
        return Calibration(
            position_geodetic=self._position,
            trusted=trusted,
            clock_error_ppm=ppm,
            clock_ahead_of_broadcast_s=ahead_s if broadcast and info.start_time_known else None,
            broadcast_offset_s=offset_s,
            vertical_tec_tecu=passes[-1].tec_tecu,
            passes=[
                _summarise(each, offset_s if broadcast else Figure(0.0, 0.0), broadcast) for each in passes
            ],
            notices=notices,
        )


def _listen_for_broadcasts(epochs: Iterator[Epoch]) -> tuple[bool, Iterator[Epoch]]:
    """Whether the first satellites send their states, and the epochs again, less a silence at the start.

    If they do, what was measured before a state bore out the time is left out, as that may be far off.
    """
    timeline, head = Timeline(0, None), list[Epoch]()
    for epoch in epochs:
        if epoch.observables or epoch.ephemerides or not head:
            head.append(epoch)
        if timeline.confirm(epoch):
            return True, chain((msgspec.structs.replace(each, observables=()) for each in head), epochs)
        if len(head) > _BROADCAST_PATIENCE_EPOCHS:
            break
    return False, chain(head, epochs)


def _summarise(seen: _Pass, offset_s: Figure | None, broadcast: bool) -> SatellitePass:
    best, by_filter, by_recording = seen.best, None, None
    if best.correction_rac_m:
        by_filter = OrbitError(best.correction_rac_m, best.sigma_rac_m)
        by_recording = _retimed(best, offset_s) if offset_s else None
    residuals_m = seen.broadcast_residuals_m[_SETTLING_STATES:]
    return SatellitePass(
        satellite=best.satellite,
        time_ns=seen.time_ns,
        highest_elevation_deg=seen.highest_deg,
        orbit_error=by_recording,
        orbit_error_by_broadcast_time=by_filter if broadcast else None,
        broadcast_scatter_m=math.hypot(*residuals_m) / len(residuals_m) ** 0.5 if residuals_m else None,
        vertical_tec_tecu=seen.tec_tecu,
    )


def _retimed(estimate: SatelliteEstimate, late_s: Figure) -> OrbitError:
    """The error of the elements, given that the estimate holds so long after the time that it names."""
    state = np.array(estimate.position_m + estimate.velocity_mps)
    published_m = state[:3] - np.array(estimate.correction_rac_m) @ dynamics.rac_from_ecef(state)

    def error_rac_m(back_s: float) -> Floats:
        earlier = dynamics.propagate(state, -back_s, EARTH_J2)
        return dynamics.rac_from_ecef(earlier) @ (earlier[:3] - published_m)

    error_m = error_rac_m(late_s.value)
    spread_m = [error_rac_m(late_s.value + sign * late_s.sigma) - error_m for sign in (-1, 1)]
    sigma_m = np.sqrt(np.square(estimate.sigma_rac_m) + np.mean(np.square(spread_m), axis=0))
    return OrbitError(as_vector(error_m), as_vector(sigma_m))
