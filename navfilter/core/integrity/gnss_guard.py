"""Decides whether GNSS can be believed, by what the filter would know without it."""

from collections import deque

import numpy as np
from scipy.special import chdtrc

from navfilter.core.integrity.shadows import Shadows
from navfilter.core.stan import StanFilter
from navfilter.events import Event
from navfilter.models.gnss import as_fix
from navfilter.states.inertial import Inertial
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.sensors import GnssFix, GnssRanges
from orbcore.timescale import NS_PER_S

_FORK_NS = 30 * NS_PER_S
_REVIEW_NS = 4 * NS_PER_S  # A drift that is slow enough to pass the filter's gate can wait this long.
_FALSE_ALARM_CHANCE = 1e-6
_CONFIRMING_CHANCE = 1e-4  # Of the fixes that follow the one that raised the alarm.
_ALARM_NS = 2 * NS_PER_S
_AGREEMENT_CHANCE = 1e-3
_AGREEMENT_NS = 5 * NS_PER_S
_UNBACKED_NS = 60 * NS_PER_S
_DISCREDITED_NS = 120 * NS_PER_S
_FLAG_NS = 3 * NS_PER_S
_PROVEN_BY_GNSS_S = 20.0  # A receiver's first fixes have settled by then.
_PROVEN_BY_SATELLITES_NS = 60 * NS_PER_S
_MAX_ACCEL_MPS2 = 10.0
_OUTVOTED = (
    "the first GNSS fixes, or the start that was given, were wrong: later fixes agreed on another place"
)


class GnssGuard:
    """A jump fails the filter's own gate, but a slow drift drags the filter along.

    So GNSS is also judged by shadows: copies of the filter that have done without it for up to a minute.
    If one contradicts it, the oldest, which the drift has touched least, becomes the filter, and GNSS stays
    aside until it agrees again.

    Only a proven solution may outvote GNSS. One that rests on a few fixes, at the start or after an outage,
    gives way to a longer run of fixes that agree with each other.
    """

    def __init__(self) -> None:
        self._shadows = Shadows()
        self._forked_ns: int | None = None
        self._reviewed_ns = 0
        self._fault: str | None = None  # What GNSS did, while it is set aside.
        self._dissent_ns: int | None = None  # Since when it has spoken against the present verdict.
        self._backed_ns = 0  # When a satellite last bore out the filter against it.
        self._rejected: deque[GnssFix] = deque(maxlen=3)  # By a solution that is not proven, a second apart.
        self._outvoted = False

    def follow(self, stan: StanFilter, event: Event) -> None:
        """Pass on an event that is not GNSS."""
        if self._shadows.filters:
            self._shadows.backlog.append(event)
            expiry_ns = min(stan.aiding.gnss_used_ns, (self._forked_ns or 0) + _FORK_NS) + _FORK_NS
            if stan.vehicle.time_ns > expiry_ns:
                self._shadows.clear()
                self._forked_ns = None
        if stan.aiding.contested and _is_proven(stan):
            stan.aiding.contested = False

    def judge(self, stan: StanFilter, gnss: GnssFix | GnssRanges) -> tuple[StanFilter, bool]:
        """The filter to go on with, and whether it should take this measurement."""
        if self._fault:
            return stan, self._has_recovered(stan, gnss)
        if not _is_proven(stan):
            return self._put_to_the_vote(stan, gnss)
        time_ns, aiding = gnss.time_ns, stan.aiding
        jumped = aiding.gnss_refused
        if self._has_lasted(jumped or self._has_drifted(gnss), time_ns, _ALARM_NS):
            self._fault, self._backed_ns = "jumped away" if jumped else "drifted away", time_ns
            aiding.gnss_refused = False
            stan = stan if jumped else self._shadows.promote(self._shadows.filters[0], stan)
            self._shadows.clear()
            _flag(stan, self._fault, time_ns)
            return stan, False
        self._forked_ns = self._forked_ns or time_ns - round(
            min(aiding.gnss_agreed_s, _PROVEN_BY_GNSS_S) * NS_PER_S
        )
        loses_proof = aiding.gnss_agreed_s < _PROVEN_BY_GNSS_S or aiding.rests_anew_on(gnss, stan.vehicle)
        if self._dissent_ns is None and (loses_proof or time_ns - self._forked_ns >= _FORK_NS):
            self._forked_ns = time_ns
            self._shadows.fork(stan)
        return stan, True

    def restart_reason(self, time_ns: int) -> str | None:
        """Why the solution must start again from GNSS, if it must."""
        if self._outvoted:
            return _OUTVOTED
        # With no satellite to say which of the two is wrong, dead reckoning cannot hold out for long.
        if self._fault and self._dissent_ns is None and time_ns - self._backed_ns > _UNBACKED_NS:
            return "GNSS was taken up again unchecked, since no satellite bore out the solution against it"
        return None

    def has_given_up(self, time_ns: int) -> bool:
        return self.restart_reason(time_ns) is not None

    def _has_recovered(self, stan: StanFilter, gnss: GnssFix | GnssRanges) -> bool:
        assert self._fault
        if self._has_lasted(_chance(stan, gnss) > _AGREEMENT_CHANCE, gnss.time_ns, _AGREEMENT_NS):
            self._fault, self._forked_ns = None, gnss.time_ns
            self._shadows.fork(stan)
            return True
        self._backed_ns = max(self._backed_ns, stan.satellite_used_ns)
        _flag(stan, self._fault, gnss.time_ns)
        return False

    def _has_drifted(self, gnss: GnssFix | GnssRanges) -> bool:
        if self._dissent_ns is None and gnss.time_ns - self._reviewed_ns < _REVIEW_NS:
            return False
        self._reviewed_ns = gnss.time_ns
        limit = _FALSE_ALARM_CHANCE if self._dissent_ns is None else _CONFIRMING_CHANCE
        shadows = self._shadows.caught_up()
        return any(_is_sound(each) and _chance(each, gnss) < limit for each in shadows)

    def _put_to_the_vote(self, stan: StanFilter, gnss: GnssFix | GnssRanges) -> tuple[StanFilter, bool]:
        """The seconds of fixes that bore the solution out, against those that have contradicted it since."""
        time_ns, aiding = gnss.time_ns, stan.aiding
        if aiding.gnss_screened(gnss, stan.vehicle)[1]:
            self._dissent_ns, aiding.contested = None, False
            self._rejected.clear()
            return stan, True
        self._dissent_ns = self._dissent_ns or time_ns
        dissent_s = (time_ns - self._dissent_ns) / NS_PER_S
        aiding.contested = 2 * (dissent_s + 1) >= aiding.gnss_agreed_s
        if time_ns - self._dissent_ns >= _ALARM_NS:
            _flag(stan, "jumped away", time_ns)
        spaced = not self._rejected or time_ns - self._rejected[-1].time_ns > NS_PER_S // 2
        if spaced and (fix := as_fix(gnss)):
            self._rejected.append(fix)
        if dissent_s > aiding.gnss_agreed_s and _form_a_track(self._rejected, stan.settings.gate_sigmas):
            self._dissent_ns = None
            self._rejected.clear()
            if shadows := self._shadows.caught_up():  # The solution as it was before those fixes.
                stan = self._shadows.promote(shadows[-1], stan)
                stan.journal.notice("the first GNSS fixes after an outage were wrong, and were taken back")
                return self.judge(stan, gnss)
            self._outvoted = True
        return stan, True

    def _has_lasted(self, dissents: bool, time_ns: int, duration_ns: int) -> bool:
        self._dissent_ns = (self._dissent_ns or time_ns) if dissents else None
        if lasted := self._dissent_ns is not None and time_ns - self._dissent_ns >= duration_ns:
            self._dissent_ns = None
        return lasted


def _is_proven(stan: StanFilter) -> bool:
    """By fixes that agreed with it, or by satellites that carried it without them."""
    carried_ns = stan.satellite_used_ns - max(stan.start_ns, stan.aiding.gnss_used_ns)
    return stan.aiding.gnss_agreed_s >= _PROVEN_BY_GNSS_S or carried_ns >= _PROVEN_BY_SATELLITES_NS


def _is_sound(shadow: StanFilter) -> bool:
    """One that has lost its attitude, or whose own sensors contradicted each other, cannot judge GNSS."""
    lost = isinstance(shadow.vehicle, Inertial) and shadow.vehicle.attitude_lost
    return not lost and shadow.time_ns - shadow.aiding.model_failed_ns > _DISCREDITED_NS


def _form_a_track(fixes: deque[GnssFix], gate_sigmas: float) -> bool:
    """Whether one vehicle could have given all three: the middle one lies near the others' chord."""
    if len(fixes) < 3:
        return False
    first, middle, last = (ecef_from_geodetic(each.lat_deg, each.lon_deg, each.height_m) for each in fixes)
    before_s, after_s = np.diff([each.time_ns for each in fixes]) / NS_PER_S
    off_m = np.linalg.norm(middle - (after_s * first + before_s * last) / (before_s + after_s))
    sigma_m = max(max(each.sigma_m, each.vertical_sigma_m or 0) for each in fixes)
    return bool(off_m < gate_sigmas * sigma_m + _MAX_ACCEL_MPS2 * before_s * after_s / 2)


def _flag(stan: StanFilter, fault: str, time_ns: int) -> None:
    stan.journal.gnss_aside_until_ns = time_ns + _FLAG_NS
    stan.journal.flag(f"GNSS set aside: it {fault} from the solution", time_ns + _FLAG_NS)


def _chance(stan: StanFilter, gnss: GnssFix | GnssRanges) -> float:
    """How often sound GNSS would be at least this far from the filter's estimate."""
    innovation, _ = stan.aiding.gnss_screened(gnss, stan.vehicle)
    return float(chdtrc(len(innovation.value), innovation.chi_square()))
