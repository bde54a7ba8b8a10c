"""The satellites' frames as a clock, which shows how many samples vanished unannounced.

When samples worth L seconds go missing, every pseudorange falls by L light-seconds, modulo one. The frame
counter adds the whole seconds, modulo sixteen.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import Observable
from orbcore.timescale import NS_PER_S

CYCLE_S = 16  # Of the frame counter.

_LONGEST_BREAK_NS = 15 * NS_PER_S  # Over which Doppler still predicts the range to some hundred metres.
_DRIFT_SPAN_NS = 10 * NS_PER_S
_LEAST_STEP_M, _STEP_SIGMAS = 1000.0, 6.0
_MOST_COUNTED_S, _MOST_UNCOUNTED_S = 14.0, 0.9  # Beyond these, a step backwards is as likely.
_WITNESS_DBHZ = 40.0  # From which a carrier would have noticed a loss.
_TRANSFER_SAMPLES = 128  # Drivers lose whole USB transfers, which are multiples of this.


class Step(NamedTuple):
    lost_s: float | None  # None if lost samples cannot be the cause.
    sigma_s: float


@dataclass
class _Arc:
    began_ns: int
    earlier: Observable  # For the drift between carrier and symbols.
    recent: Observable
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
            if observable.time_ns - arc.recent.time_ns > _DRIFT_SPAN_NS / 2 or arc.cycle_delay_s is None:
                arc.earlier, arc.recent, arc.cycle_delay_s = arc.recent, observable, cycle_delay_s()
            return None
        recent = arc and observable.time_ns - arc.last.time_ns < _LONGEST_BREAK_NS
        if arc and recent and (step := self._step(arc, observable, cycle_delay_s())):
            return step
        self._arcs[observable.satellite, observable.frequency_hz] = _Arc(
            observable.time_ns, observable, observable, observable, cycle_delay_s()
        )
        return None

    def forget(self, satellite: str | None, frequency_hz: int | None) -> None:
        """Take this carrier's next pseudorange as it comes."""
        self._arcs.pop((satellite or "", frequency_hz or 0), None)

    def _step(self, arc: _Arc, after: Observable, cycle_delay_s: float | None) -> Step | None:
        before = arc.last
        span_s = (after.time_ns - before.time_ns) / NS_PER_S
        rate_mps = _drift_mps(arc.earlier, before) - (before.doppler_hz + after.doppler_hz) / 2 * _wave_m(
            after
        )
        fall_m = _wrapped_m((before.pseudorange_m or 0) + rate_mps * span_s - (after.pseudorange_m or 0))
        sigma_m = math.hypot(before.pseudorange_sigma_m or 0, after.pseudorange_sigma_m or 0, span_s**3 / 10)
        lost_s, most_s = fall_m / SPEED_OF_LIGHT_MPS, _MOST_UNCOUNTED_S
        if arc.cycle_delay_s is not None and cycle_delay_s is not None:
            lost_s += round(arc.cycle_delay_s - cycle_delay_s - lost_s) % CYCLE_S
            most_s = _MOST_COUNTED_S
        if abs(lost_s) * SPEED_OF_LIGHT_MPS < _LEAST_STEP_M + _STEP_SIGMAS * sigma_m:
            return None
        if most_s == _MOST_UNCOUNTED_S:
            lost_s %= 1
        denied = any(
            other.began_ns <= before.time_ns
            and other.last.time_ns > after.time_ns - NS_PER_S // 4
            and (other.last.cn0_dbhz or 0) > _WITNESS_DBHZ
            for other in self._arcs.values()
            if other is not arc
        )
        lost_s /= 1 - rate_mps / SPEED_OF_LIGHT_MPS  # The range went on changing meanwhile.
        return Step(None if denied or not 0 < lost_s < most_s else lost_s, sigma_m / SPEED_OF_LIGHT_MPS)


def lost_samples(steps: Sequence[Step], sample_rate_hz: float) -> int:
    """The count on which the surest step and those near it agree, or 0 if there is none."""
    known = sorted((sigma_s + 1e-9, lost_s) for lost_s, sigma_s in steps if lost_s is not None)
    if not known:
        return 0
    agreed = [(sigma_s**-2, lost_s) for sigma_s, lost_s in known if abs(lost_s - known[0][1]) < 7 * sigma_s]
    weight = sum(each for each, _ in agreed)
    count = sum(each * lost_s for each, lost_s in agreed) / weight * sample_rate_hz
    slack, whole = 3 * weight**-0.5 * sample_rate_hz, round(count / _TRANSFER_SAMPLES) * _TRANSFER_SAMPLES
    return whole if whole and abs(count - whole) < slack < _TRANSFER_SAMPLES / 16 else round(count)


def _wave_m(observable: Observable) -> float:
    return SPEED_OF_LIGHT_MPS / observable.frequency_hz


def _wrapped_m(range_m: float) -> float:
    return math.remainder(range_m, SPEED_OF_LIGHT_MPS)


def _drift_mps(first: Observable, last: Observable) -> float:
    """How fast the symbols part from the carrier, if they clearly do, as when Doppler was removed."""
    carrier_m = ((last.phase_cycles or 0) - (first.phase_cycles or 0)) * _wave_m(last)
    parted_m = _wrapped_m((last.pseudorange_m or 0) - (first.pseudorange_m or 0) - carrier_m)
    if abs(parted_m) <= 4 * math.hypot(first.pseudorange_sigma_m or 0, last.pseudorange_sigma_m or 0):
        return 0.0
    return parted_m / ((last.time_ns - first.time_ns) / NS_PER_S)
