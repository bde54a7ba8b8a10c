"""The satellites' frames as a clock, which shows how many samples vanished unannounced.

When samples worth L seconds go missing, every pseudorange falls by L light-seconds, modulo one. The frame
counter adds the whole seconds, modulo sixteen, and so does the jump in Doppler while that is changing.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.signals import ORBCOMM
from orbcore.timescale import NS_PER_S

CYCLE_S = 16  # Of the frame counter.

_MAX_BREAK_NS = 15 * NS_PER_S  # Over which Doppler still predicts the range to some hundred metres.
_MIN_MARKS, _MAX_MARKS = 5, 15  # Seconds of Doppler, through which a parabola is fitted.
_MIN_STEP_M, _STEP_SIGMAS = 1000.0, 6.0  # A repair moves every later time, so a step must be certain.
_MOVED_SIGMAS, _AGREED_SIGMAS = 4.0, 7
# The trapezoid rule errs by jerk times span³ / 12, and a pass's jerk reaches about 1 m/s³.
_TRAPEZOID_S3PM, _LOSS_S3PM = 10, 100  # Over the span that was seen, and over the one that was lost.
_MAX_COUNTED_S, _MAX_UNCOUNTED_S = 14.0, 0.9  # Beyond these, a step backwards is as likely.
_WITNESS_DBHZ = 40.0  # From which a carrier would have noticed a loss.
_SAME_SATELLITE_HZ = 700.0  # More than Doppler moves in the longest break.
_DOPPLER_SLACK_HZ = 1.0  # For the oscillators and the vehicle.
_MIN_RATE_HZPS = 1  # Below it, Doppler is no clock.
_UNKNOWN = 0.0, math.inf
_TRANSFER_SAMPLES = 128  # Drivers lose whole USB transfers, which are multiples of this.


class Step(NamedTuple):
    lost_s: float | None  # None if lost samples cannot be the cause.
    sigma_s: float


@dataclass
class _Arc:
    began_ns: int
    marks: deque[Observable]  # A second apart.
    last: Observable
    cycle_delay_s: float | None


class FrameClock:
    def __init__(self) -> None:
        self._arcs: dict[tuple[str, int], _Arc] = {}

    def check(self, observable: Observable, cycle_delay_s: Callable[[], float | None]) -> Step | None:
        """None if the pseudorange follows from the carrier's last arc, and is then remembered."""
        if observable.satellite is None or observable.pseudorange_m is None:
            return None
        arc = self._arcs.get((observable.satellite, observable.frequency_hz))
        if arc and arc.last.arc == observable.arc:
            arc.last = observable
            if observable.time_ns - arc.marks[-1].time_ns >= NS_PER_S:
                arc.marks.append(observable)
                arc.cycle_delay_s = cycle_delay_s()
            return None
        recent = arc and observable.time_ns - arc.last.time_ns < _MAX_BREAK_NS
        if arc and recent and (step := self._step(arc, observable, cycle_delay_s())):
            return step
        self._arcs[observable.satellite, observable.frequency_hz] = _Arc(
            observable.time_ns, deque([observable], _MAX_MARKS), observable, cycle_delay_s()
        )
        return None

    def doubts(self, observable: Observable) -> bool:
        """Whether a nameless carrier may be a satellite of a moment ago, with its frames elsewhere."""
        return observable.satellite is None and any(
            arc.last.frequency_hz == observable.frequency_hz
            and observable.time_ns - arc.last.time_ns < _MAX_BREAK_NS
            and abs(arc.last.doppler_hz - observable.doppler_hz) < _SAME_SATELLITE_HZ
            and (observable.pseudorange_m is None or self._step(arc, observable, None))
            for arc in self._arcs.values()
        )

    def forget(self, satellite: str | None, frequency_hz: int | None) -> None:
        """Take this carrier's next pseudorange as it comes."""
        self._arcs.pop((satellite or "", frequency_hz or 0), None)

    def _step(self, arc: _Arc, after: Observable, cycle_delay_s: float | None) -> Step | None:
        """The loss is (predicted - measured pseudorange) / c, predicted by the mean Doppler of both ends."""
        before = arc.last
        span_s = (after.time_ns - before.time_ns) / NS_PER_S
        mean_hz = (before.doppler_hz + after.doppler_hz) / 2
        drift_mps, drift_sigma_mps = _drift_mps(arc.marks[0], before)
        rate_mps = drift_mps - mean_hz * _wave_m(after)
        fall_m = _wrapped_m((before.pseudorange_m or 0) + rate_mps * span_s - (after.pseudorange_m or 0))
        sigma_m = math.hypot(
            before.pseudorange_sigma_m or 0, after.pseudorange_sigma_m or 0, span_s**3 / _TRAPEZOID_S3PM
        )
        sigma_m = math.hypot(sigma_m, drift_sigma_mps * span_s)
        # A turn of the vehicle changes Doppler too, so that is not asked unless the frames have moved.
        by_doppler = _lost_by_doppler(arc, after) if abs(fall_m) > _MOVED_SIGMAS * sigma_m else _UNKNOWN
        counted_s = None
        if arc.cycle_delay_s is not None and cycle_delay_s is not None:
            counted_s = arc.cycle_delay_s - cycle_delay_s
        lost_s, possible = _with_whole_seconds(fall_m / SPEED_OF_LIGHT_MPS, counted_s, *by_doppler)
        sigma_m = math.hypot(sigma_m, lost_s**3 / _LOSS_S3PM)
        if abs(lost_s) * SPEED_OF_LIGHT_MPS < _MIN_STEP_M + _STEP_SIGMAS * sigma_m:
            return None
        denied = any(
            other.began_ns <= before.time_ns
            and other.last.time_ns > after.time_ns - NS_PER_S // 4
            and (other.last.cn0_dbhz or 0) > _WITNESS_DBHZ
            for other in self._arcs.values()
            if other is not arc
        )
        lost_s /= 1 - rate_mps / SPEED_OF_LIGHT_MPS  # The range went on changing meanwhile.
        return Step(lost_s if possible and lost_s > 0 and not denied else None, sigma_m / SPEED_OF_LIGHT_MPS)


def lost_samples(steps: Sequence[Step], sample_rate_hz: float) -> int:
    """The count on which the surest step and those near it agree, or 0 if there is none."""
    known = sorted((sigma_s + 1e-9, lost_s) for lost_s, sigma_s in steps if lost_s is not None)
    if not known:
        return 0
    agreed = [
        (sigma_s**-2, lost_s)
        for sigma_s, lost_s in known
        if abs(lost_s - known[0][1]) < _AGREED_SIGMAS * sigma_s
    ]
    weight = sum(each for each, _ in agreed)
    count = sum(each * lost_s for each, lost_s in agreed) / weight * sample_rate_hz
    slack, whole = 3 * weight**-0.5 * sample_rate_hz, round(count / _TRANSFER_SAMPLES) * _TRANSFER_SAMPLES
    return whole if whole and abs(count - whole) < slack < _TRANSFER_SAMPLES / 16 else round(count)


def _with_whole_seconds(
    part_s: float, counted_s: float | None, rough_s: float, slack_s: float
) -> tuple[float, bool]:
    """The loss that leaves this part of a second, by the counter and by Doppler, and if it is credible."""
    if counted_s is not None:
        lost_s = part_s + round(counted_s - part_s) % CYCLE_S
        if slack_s > CYCLE_S / 2:
            return lost_s, lost_s < _MAX_COUNTED_S
        cycles = max(round((rough_s - lost_s) / CYCLE_S), 0)
        return lost_s + CYCLE_S * cycles, rough_s - lost_s > -CYCLE_S / 2
    lost_s = part_s + max(round(rough_s - part_s), 0)
    if slack_s < 0.5:
        return (lost_s, True) if abs(lost_s - rough_s) < slack_s else (part_s, False)
    return part_s + (part_s < _MAX_UNCOUNTED_S - 1), rough_s < 1 + slack_s


def _lost_by_doppler(arc: _Arc, after: Observable) -> tuple[float, float]:
    """The seconds that its jump stands for, and how far out that may be: a root of the fitted parabola."""
    if len(arc.marks) < _MIN_MARKS:
        return _UNKNOWN
    time_s = [(each.time_ns - arc.last.time_ns) / NS_PER_S for each in arc.marks]
    bend, rate_hzps, start_hz = np.polyfit(time_s, [each.doppler_hz for each in arc.marks], 2).tolist()
    if abs(rate_hzps) < _MIN_RATE_HZPS:
        return _UNKNOWN
    square = 1 + 4 * bend * (after.doppler_hz - start_hz) / rate_hzps**2  # Of the rate's ratio across it.
    if square < 0.5**2:
        return _UNKNOWN
    passed_s = 2 * (after.doppler_hz - start_hz) / rate_hzps / (1 + math.sqrt(square))
    slack_hz = (_DOPPLER_SLACK_HZ + 3 * after.doppler_sigma_hz) * (1 + 2 * abs(passed_s / time_s[0])) ** 2
    return passed_s - (after.time_ns - arc.last.time_ns) / NS_PER_S, slack_hz / abs(rate_hzps)


def _wave_m(observable: Observable) -> float:
    return SPEED_OF_LIGHT_MPS / observable.frequency_hz


def _wrapped_m(range_m: float) -> float:
    return math.remainder(range_m, ORBCOMM.range_ambiguity_m)


def _drift_mps(first: Observable, last: Observable) -> tuple[float, float]:
    """How fast the symbols part from the carrier, and its sigma, if they clearly do (Doppler removed)."""
    carrier_m = ((last.phase_cycles or 0) - (first.phase_cycles or 0)) * _wave_m(last)
    parted_m = _wrapped_m((last.pseudorange_m or 0) - (first.pseudorange_m or 0) - carrier_m)
    sigma_m = math.hypot(first.pseudorange_sigma_m or 0, last.pseudorange_sigma_m or 0)
    if abs(parted_m) <= _MOVED_SIGMAS * sigma_m:
        return 0.0, 0.0
    span_s = (last.time_ns - first.time_ns) / NS_PER_S
    return parted_m / span_s, sigma_m / span_s
