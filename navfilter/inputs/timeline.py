"""One station's clock against the time that the satellites broadcast."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import islice
from statistics import median_low

import msgspec

from navfilter.events import BROADCAST_TIME_SIGMA_S
from navfilter.orbits.broadcast import EphemerisValidator
from orbcore.arrays import Vector
from orbcore.messages.receiver import Ephemeris, Epoch
from orbcore.signals import ORBCOMM, signal_at
from orbcore.timescale import NS_PER_DAY, NS_PER_S

_PLAUSIBLE_LAG_S = 2.5
_FASTEST_DRIFT = 1e-4
_SAME_PASS_NS = 60 * NS_PER_S
_KEPT_BEAMS = 64
# One beam can fall on the very spot where another did minutes before, so several must agree.
_MIN_VOTING_BEAMS, _VOTING_BEAMS = 3, 9
# A base's clock has been set if it is this much further ahead than it was, by ephemerides or by bursts.
_STEP_S, _BURST_STEP_S = 0.5, 0.03
_EPHEMERIS_PATIENCE_NS = 20 * NS_PER_S


def lag_s(ephemeris: Ephemeris) -> float:
    """How long after its own time it was heard."""
    return (ephemeris.time_ns - ephemeris.state_time_ns) / NS_PER_S


class Timeline:
    """Tags move by whole seconds, which leaves pseudoranges as they are. Each move starts a session."""

    def __init__(self, session: int, sigma_s: float | None) -> None:
        self.session, self.sigma_s = session, sigma_s  # No sigma: the tags mean nothing yet.
        self.start_ns: int | None = None
        self.shift_ns = 0
        self.latest: dict[str, Ephemeris] = {}  # Of each satellite, with the shift applied.
        self._validators: dict[str, EphemerisValidator] = defaultdict(EphemerisValidator)
        self._listening_since_ns: int | None = None
        self._day: int | None = None
        self._carrier_hz: int | None = None  # The latest heard.
        self._beams_ns: dict[tuple[str | None, Vector], int] = {}  # When each centre was heard.
        self.datum: str | None = None  # For a base, the radio that it is aligned with,
        self.ahead_s = 0.0  # and its clock less that one's.

    @property
    def refused(self) -> int:
        return sum(each.refused for each in self._validators.values())

    def confirm(self, epoch: Epoch) -> list[Ephemeris]:
        """The ephemerides that this epoch makes trustworthy."""
        self._allow_for_leap_second(epoch.time_ns)
        confirmed = [
            good for each in epoch.ephemerides for good in self._validators[each.satellite].confirm(each)
        ]
        for ephemeris in confirmed:
            self._check_time(ephemeris)
        if self._listening_since_ns is None and epoch.observables:
            self._listening_since_ns = epoch.time_ns
        for each in epoch.observables:
            self._carrier_hz = each.frequency_hz
            if each.beam_center_m:
                self._beams_ns[each.satellite, each.beam_center_m] = each.time_ns - self.shift_ns
                if len(self._beams_ns) > _KEPT_BEAMS:
                    del self._beams_ns[next(iter(self._beams_ns))]
        return confirmed

    def align_with(self, radios: Mapping[str, "Timeline"]) -> None:
        """For a base: keep to one radio, or find one that has heard the same ephemeris or the same burst."""
        for name in sorted(radios, key=lambda name: name != self.datum):
            if (ahead_s := self._ahead_of(radios[name])) is not None:
                step_s = _BURST_STEP_S if self._beams_ns else _STEP_S
                if self.datum is not None and (name != self.datum or abs(ahead_s - self.ahead_s) > step_s):
                    self.session += 1
                self.datum, self.ahead_s = name, ahead_s
                return
        if self.datum is None and self._carrier_hz and not (self.latest or self._beams_ns):
            signal = signal_at(self._carrier_hz)
            if not (signal and signal.bursts):  # With no broadcast time, tags must be good to half a second.
                alike = (
                    name
                    for name, its in radios.items()
                    if its._carrier_hz and signal_at(its._carrier_hz) is signal
                )
                self.datum = next(alike, None)

    def _ahead_of(self, radio: "Timeline") -> float | None:
        shared = (beam for beam in reversed(self._beams_ns) if beam in radio._beams_ns)
        if lags_ns := [
            self._beams_ns[beam] - radio._beams_ns[beam] for beam in islice(shared, _VOTING_BEAMS)
        ]:
            return median_low(lags_ns) / NS_PER_S if len(lags_ns) >= _MIN_VOTING_BEAMS else None
        pairs = [
            (own, its)
            for name, own in self.latest.items()
            if (its := radio.latest.get(name)) and abs(own.state_time_ns - its.state_time_ns) < _SAME_PASS_NS
        ]
        if not pairs:
            return None
        own, its = max(pairs, key=lambda pair: pair[0].time_ns)
        return lag_s(own) - lag_s(its)

    def awaits_ephemeris(self, epoch: Epoch) -> bool:
        """Whether the broadcast time is still to come, and worth the wait."""
        if self.latest or any(signal_at(each.frequency_hz) is not ORBCOMM for each in epoch.observables):
            return False
        since_ns = self._listening_since_ns
        return since_ns is None or epoch.time_ns - since_ns < _EPHEMERIS_PATIENCE_NS

    def _newest(self) -> Ephemeris | None:
        return max(self.latest.values(), key=lambda each: each.time_ns, default=None)

    def _check_time(self, ephemeris: Ephemeris) -> None:
        heard = self._shifted(ephemeris)
        newest = self._newest()
        since_ns = newest.time_ns if newest else self.start_ns or heard.time_ns
        slack_s = _PLAUSIBLE_LAG_S + _FASTEST_DRIFT * abs(heard.time_ns - since_ns) / NS_PER_S
        if self.sigma_s is None or abs(lag_s(heard) - (lag_s(newest) if newest else 0.0)) > slack_s:
            self._move(lag_s(heard))
        self.latest[ephemeris.satellite] = self._shifted(ephemeris)

    def _allow_for_leap_second(self, tag_ns: int) -> None:
        """A count of samples runs straight through one, and no table can know of those still to come.

        So the time is put in doubt at both midnights of the year at which there can be one.
        """
        newest = self._newest()
        behind_s = lag_s(newest) if newest else 0.0
        day = (tag_ns - self.shift_ns - round(behind_s * NS_PER_S)) // NS_PER_DAY
        if self.sigma_s is not None and self._day is not None and day == self._day + 1:
            date = datetime.fromtimestamp(day * NS_PER_DAY // NS_PER_S, UTC)
            if date.day == 1 and date.month in (1, 7):
                self._move(behind_s)
        self._day = max(day, self._day or day)

    def _move(self, seconds: float) -> None:
        self.shift_ns += round(seconds) * NS_PER_S
        self.session, self.sigma_s = self.session + 1, BROADCAST_TIME_SIGMA_S
        self.start_ns = self._day = None
        self.latest.clear()
        self._beams_ns.clear()

    def _shifted(self, ephemeris: Ephemeris) -> Ephemeris:
        return msgspec.structs.replace(ephemeris, time_ns=ephemeris.time_ns - self.shift_ns)
