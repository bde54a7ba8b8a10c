"""Checks the sample count against the satellites' frames, and repairs it where samples were lost unannounced.

Each ring alert must follow from its satellite's last: the delay that its Doppler does not explain is

    u = b (t2 - t1) + noise

in seconds. b is the tuner's offset from the sample clock, which a scalar Kalman filter follows. Lost samples
make u negative by their length, modulo a frame. One such alert is withheld, and a second confirms the loss.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.iridium.continuity import Arrival, off_grid_ns, unexplained_delay_s
from orbcore.iridium.ring_alert import INTERVAL_FRAMES
from orbcore.iridium.waveform import MAX_CLOCK_ERROR
from orbcore.messages.receiver import Observable
from orbcore.signals.iridium import IRIDIUM, RING_ALERT_HZ, pseudorange_m
from orbcore.timescale import NS_PER_S, to_ns

_FRAME_NS = IRIDIUM.frame_period_ns
_GATE_SIGMAS = 5.0
_MEMORY_NS = 120 * NS_PER_S  # Of a satellite's last ring alert.
_HOLD_NS = 2_300_000_000  # How long a ring alert may wait for another to vouch for its time.
_PATIENCE_NS = 15 * NS_PER_S  # After this with no proof either way, the times start afresh.
_MAX_PATH_DIFFERENCE_NS = 9_000_000  # Between a satellite overhead and one on the horizon.
_ECHO_SIGMA_S = 1e-6  # What reflections, and differences between beams, may add to an arrival.
_DOPPLER_CURVATURE_HZPS2 = 1.5  # A sigma: 3.5 is the most, beside the zenith.
_ACCELERATION_MPS2 = 5.0  # A sigma, of a vehicle or of a crystal's wander.
_UNCOUNTED_FRAMES_SIGMA_S = 0.2  # Drivers lose whole buffers, of about this length.
# A time that is late, as after a gap that a driver overstated, looks like a loss of nearly a whole frame or,
# by the beams, of nearly their whole interval. It is not repaired.
_MAX_LOSS_NS = {False: _FRAME_NS - 1_000_000, True: (INTERVAL_FRAMES - 6) * _FRAME_NS}
_SLOPE_SIGMA, _SLOPE_WANDER_PER_S = MAX_CLOCK_ERROR / 4, 1e-8**2


class Heard(NamedTuple):
    observable: Observable
    beam: int

    def later(self, step_ns: int) -> "Heard":
        time_ns = self.observable.time_ns + step_ns
        moved = replace(self.observable, time_ns=time_ns, pseudorange_m=pseudorange_m(time_ns))
        return Heard(moved, self.beam)


class _Residual(NamedTuple):
    delay_s: float
    variance_s2: float  # Without that of the slope.
    span_s: float


@dataclass(frozen=True)
class Repair:
    lost_ns: int
    whole_frames_known: bool


class _Loss(NamedTuple):
    """As one ring alert sees it."""

    heard: Heard
    repair: Repair
    residual: _Residual


class FrameClock:
    """Takes ring alerts in order, on the sample count's time, and gives them out on the repaired time."""

    def __init__(self) -> None:
        self.repairs: list[Repair | None] = []  # For the caller to take. None is a break of unknown length.
        self.withheld = 0
        self.correction_ns = 0
        self._arc = 0
        self._latest: dict[str | None, Observable] = {}
        self._beams: dict[tuple[str | None, int], int] = {}  # When each was last heard.
        self._beams_recur = True
        self._slope, self._slope_variance = 0.0, _SLOPE_SIGMA**2
        self._waiting: list[Heard] = []
        self._suspect: _Loss | None = None
        self._unsure_since_ns: int | None = None

    def held_from_ns(self) -> int | None:
        """The time of the first ring alert that may yet be given."""
        return self._waiting[0].observable.time_ns if self._waiting else None

    def note_gap(self, time_ns: int) -> list[Observable]:
        """Some number of samples is missing at this repaired time."""
        released = self.expire(None)
        if self._latest and self._unsure_since_ns is None:
            self._unsure_since_ns = time_ns
        return released

    def expire(self, now_ns: int | None) -> list[Observable]:
        """Stop waiting for those that have waited too long, or for all. With no sign of a loss, they pass."""
        count = sum(now_ns is None or now_ns - each.observable.time_ns > _HOLD_NS for each in self._waiting)
        expired, self._waiting = self._waiting[:count], self._waiting[count:]
        if self._unsure_since_ns is None:
            return self._accept(expired)
        self.withheld += len(expired)
        return []

    def check(self, heard: Heard) -> list[Observable]:
        """The observables that this ring alert releases, itself included."""
        heard = heard.later(self.correction_ns)
        new = heard.observable
        self._latest = {
            name: each for name, each in self._latest.items() if new.time_ns - each.time_ns < _MEMORY_NS
        }
        last = self._latest.get(new.satellite)
        if last and self._within_gate(residual := self._residual(last, new)):
            self._learn_slope(residual)
            return self._vouch(heard)
        loss = self._loss(last, heard) if last else None
        if loss and self._suspect and self._agree(loss, self._suspect):
            return self._repair(self._suspect, loss)
        if self._unsure_since_ns is not None and new.time_ns - self._unsure_since_ns > _PATIENCE_NS:
            self._drop_waiting()
            self._break(None)
            return self._accept([heard])
        if not loss:
            return self._check_newcomer(heard)
        if self._suspect:  # Two that disagree: perhaps it is the slope that is wrong.
            self._slope, self._slope_variance = 0.0, _SLOPE_SIGMA**2
        self._drop_waiting()
        self._suspect, self._waiting = loss, [heard]
        self._unsure_since_ns = self._unsure_since_ns or new.time_ns
        return []

    def _check_newcomer(self, heard: Heard) -> list[Observable]:
        """Only a gross loss shows on a new satellite, so it waits a little for a known one to be heard."""
        new = heard.observable
        if not self._latest and self._unsure_since_ns is None:
            return self._vouch(heard)
        for other in self._latest.values():
            span_ns = new.time_ns - other.time_ns
            if abs(off_grid_ns(span_ns)) > _MAX_PATH_DIFFERENCE_NS + 1.5 * MAX_CLOCK_ERROR * span_ns:
                self._unsure_since_ns = self._unsure_since_ns or new.time_ns
        self._waiting.append(heard)
        return []

    def _residual(self, last: Observable, new: Observable) -> _Residual:
        span_s = (new.time_ns - last.time_ns) / NS_PER_S
        sigmas_s = (
            *((each.pseudorange_sigma_m or 0.0) / SPEED_OF_LIGHT_MPS for each in (last, new)),
            _ECHO_SIGMA_S,
            (last.doppler_sigma_hz + new.doppler_sigma_hz) * span_s / RING_ALERT_HZ,
            _DOPPLER_CURVATURE_HZPS2 * span_s**3 / 12 / RING_ALERT_HZ,  # The trapezoid rule's error.
            _ACCELERATION_MPS2 * span_s**2 / 4 / SPEED_OF_LIGHT_MPS,
        )
        delay_s = unexplained_delay_s(_arrival(last), _arrival(new)) - self._slope * span_s
        return _Residual(delay_s, math.hypot(*sigmas_s) ** 2, span_s)

    def _within_gate(self, residual: _Residual) -> bool:
        variance_s2 = residual.variance_s2 + self._slope_variance * residual.span_s**2
        return residual.delay_s**2 < _GATE_SIGMAS**2 * variance_s2

    def _learn_slope(self, residual: _Residual) -> None:
        variance, span_s = self._slope_variance + _SLOPE_WANDER_PER_S * residual.span_s, residual.span_s
        gain = variance * span_s / (variance * span_s**2 + residual.variance_s2)
        self._slope += gain * residual.delay_s
        self._slope_variance = variance * (1 - gain * span_s)

    def _vouch(self, vouched: Heard) -> list[Observable]:
        """No sample has been lost, so those that waited were right, save one that said otherwise."""
        suspect = self._suspect.heard if self._suspect else None
        waiting = [each for each in self._waiting if each is not suspect]
        self.withheld += len(self._waiting) - len(waiting)
        self._waiting, self._suspect, self._unsure_since_ns = [], None, None
        return self._accept([*waiting, vouched])

    def _loss(self, last: Observable, heard: Heard) -> _Loss:
        """The satellite went on moving while the samples were lost, so the residual is taken again."""
        lost_ns = -to_ns(self._residual(last, heard.observable).delay_s) % _FRAME_NS
        frames = self._frames_early(heard.later(lost_ns)) if self._beams_recur else None
        lost_ns += (frames or 0) * _FRAME_NS
        residual = self._residual(last, heard.later(lost_ns).observable)
        return _Loss(heard, Repair(lost_ns - to_ns(residual.delay_s), frames is not None), residual)

    def _agree(self, first: _Loss, second: _Loss) -> bool:
        apart_ns = first.repair.lost_ns - second.repair.lost_ns
        variance_s2 = first.residual.variance_s2 + second.residual.variance_s2
        if not (first.repair.whole_frames_known and second.repair.whole_frames_known):
            apart_ns = off_grid_ns(apart_ns)
            apart_hz = first.heard.observable.doppler_hz - second.heard.observable.doppler_hz
            variance_s2 += (apart_hz / RING_ALERT_HZ * _UNCOUNTED_FRAMES_SIGMA_S) ** 2
        span_s = first.residual.span_s - second.residual.span_s
        return self._within_gate(_Residual(apart_ns / NS_PER_S, variance_s2, span_s))

    def _repair(self, *losses: _Loss) -> list[Observable]:
        counted = [each for each in losses if each.repair.whole_frames_known] or list(losses)
        repair = min(counted, key=lambda each: each.residual.variance_s2).repair
        believed = repair.lost_ns < _MAX_LOSS_NS[repair.whole_frames_known]
        step_ns = max(repair.lost_ns, 0) if believed else 0
        self.correction_ns += step_ns
        repaired = [each.later(step_ns) for each in (*self._waiting, losses[-1].heard)]
        self._waiting = []
        self._break(repair if step_ns else None)
        return self._accept(repaired)

    def _frames_early(self, heard: Heard) -> int | None:
        """Against its beam's schedule, if that is known."""
        time_ns, last_ns = heard.observable.time_ns, self._beams.get((heard.observable.satellite, heard.beam))
        if last_ns is None or time_ns - last_ns > _MEMORY_NS:
            return None
        return round((last_ns - time_ns) / _FRAME_NS) % INTERVAL_FRAMES

    def _break(self, repair: Repair | None) -> None:
        self.repairs.append(repair)
        self._arc += 1
        self._latest.clear()
        self._beams.clear()
        self._suspect = self._unsure_since_ns = None

    def _drop_waiting(self) -> None:
        self.withheld += len(self._waiting)
        self._waiting = []

    def _accept(self, accepted: list[Heard]) -> list[Observable]:
        for heard in accepted:
            if (frames := self._frames_early(heard)) is not None:
                self._beams_recur = frames == 0
            self._latest[heard.observable.satellite] = heard.observable
            self._beams[heard.observable.satellite, heard.beam] = heard.observable.time_ns
        return [replace(each.observable, arc=self._arc) for each in accepted]


def _arrival(observable: Observable) -> Arrival:
    return Arrival(observable.time_ns, observable.doppler_hz)
