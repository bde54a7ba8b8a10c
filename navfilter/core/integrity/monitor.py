"""What to do when the measurements keep contradicting the filter.

One satellite against the others is set aside. When all in view disagree, the noise model is suspected
first, then the solution, and the satellites only if something else has vouched for the solution.
"""

from collections import defaultdict
from collections.abc import Iterator

from navfilter.core.integrity.clock_faults import ClockFaults
from navfilter.core.integrity.start_check import StartCheck
from navfilter.core.sky import Sky
from navfilter.core.stations.station import Station
from navfilter.core.updates.rows import Row
from navfilter.journal import Journal
from navfilter.kalman.estimator import Estimator
from navfilter.states.satellite import Satellite
from navfilter.states.vehicle import Vehicle
from orbcore.timescale import NS_PER_S

_CONFIRMING_S = 30.0  # A satellite that agrees for this long vouches for the solution.
_START_CHECK_NS = 2 * NS_PER_S
_START_SATELLITES = 5  # A start that this many have not contradicted is believed.
_IN_VIEW_NS = 15 * NS_PER_S
_RAISE_LEVELS_BY = 10.0  # In variance, each time that the model is suspected.
_MAX_RAISES = 2
_RAISE_MEMORY_NS = 60 * NS_PER_S
_PROBATION_NS = 10 * NS_PER_S  # After a raise.
# The normalised innovation squared, averaged over some 30 measurements, passes 2.5 once in 10^5 by chance.
_FIT_MEMORY, _MAX_MEAN_CHI_SQUARE = 30, 2.5
_REJECTED_CHI_SQUARE = 6.0  # What a rejected one counts for: a slip or a wild row is no misfit, but many are.


class Monitor:
    def __init__(self, estimator: Estimator, sky: Sky, journal: Journal) -> None:
        self._estimator, self._sky, self._journal = estimator, sky, journal
        self.faults = ClockFaults(estimator, journal)
        self._dissenters: set[str] = set()  # Satellites set aside since one last vouched for the solution.
        self._vouchers: set[str] = set()
        self._contradicted = False
        self._raises, self._raised_ns = 0, 0
        self.mean_chi_square = 1.0
        self._reviewed_ns = 0
        self.gnss_vouches = False
        self._start: StartCheck | None = None
        self._checked_ns = 0

    def check_start(self, vehicle: Vehicle) -> None:
        """For a position that rests on the user's word alone. Call this before any measurement."""
        self._start = StartCheck(self._estimator, vehicle)

    def contradict(self) -> None:
        """What the solution rests on has proved wrong, so only GNSS can save it."""
        self._contradicted = not self.gnss_vouches

    @property
    def doubted(self) -> bool:
        return self._contradicted or len(self._dissenters) >= 2

    @property
    def lost(self) -> bool:
        """Three satellites in a row cannot all be wrong: the position or the time is."""
        return self._contradicted or len(self._dissenters) >= 3

    def objections(self, time_ns: int, has_gnss: bool) -> Iterator[str]:
        if self.doubted:
            yield "several satellites contradict the solution"
        elif self._dissenters and not has_gnss and not self._agreeing(time_ns):
            yield "the only satellite was set aside, and none has borne out the solution since"
        misfit = (
            self.mean_chi_square > _MAX_MEAN_CHI_SQUARE and time_ns - self._reviewed_ns < _RAISE_MEMORY_NS
        )
        if misfit or (self._raises and time_ns - self._raised_ns < _PROBATION_NS):
            yield "the measurements do not fit the solution"

    def review(self, station: Station, rows: list[Row], time_ns: int) -> None:
        if not rows:
            return
        station.standing.record(time_ns, _refused_share(rows))
        for row in rows:
            if row.accepted:
                station.used_ns = row.heard.link.satellite.used_ns = time_ns
        self.faults.follow(station, rows, time_ns)
        if station.is_base:
            return
        self._reviewed_ns = time_ns
        by_satellite = defaultdict(list)
        for row in rows:
            by_satellite[row.heard.link.satellite.name].append(row)
        self._follow_fit(rows, time_ns)
        self._follow_start(time_ns)
        for name, own in by_satellite.items():
            self._sky.satellites[name].standing.record(time_ns, _refused_share(own))
        for name, own in by_satellite.items():
            satellite = self._sky.satellites[name]
            if satellite.standing.failing:
                self._judge(satellite, time_ns)
            elif not _refused_share(own) and satellite.standing.agreed_s > _CONFIRMING_S:
                self._dissenters.clear()
                self._vouchers = {name, *list(self._vouchers - {name})[:1]}

    def _follow_start(self, time_ns: int) -> None:
        if not self._start or abs(time_ns - self._checked_ns) < _START_CHECK_NS:
            return
        self._checked_ns = time_ns
        if (
            self._start.failed
            or (self._dissenters and not self._vouchers)
            or self._estimator.levels.at_limit()
        ):
            self.contradict()
        elif self.gnss_vouches or len(self._journal.satellites) > _START_SATELLITES:
            self._start.leave()
            self._start = None

    def _follow_fit(self, rows: list[Row], time_ns: int) -> None:
        """One satellite's rejections are its own affair while others agree."""
        accepted = sum(row.accepted for row in rows)
        others = {each.name for each in self._agreeing(time_ns)}
        rejected = sum(not row.accepted and not others - {row.heard.link.satellite.name} for row in rows)
        total = (self._estimator.chi_square if accepted else 0.0) + _REJECTED_CHI_SQUARE * rejected
        if count := accepted + rejected:
            weight = min(count / _FIT_MEMORY, 0.15)
            self.mean_chi_square += weight * (total / count - self.mean_chi_square)

    def _in_view(self, time_ns: int) -> list[Satellite]:
        heard = (each for each in self._sky.satellites.values() if time_ns - each.heard_ns < _IN_VIEW_NS)
        return [each for each in heard if each.carriers]

    def _agreeing(self, time_ns: int) -> list[Satellite]:
        return [each for each in self._in_view(time_ns) if each.standing.agreeing and each.used_ns]

    def _judge(self, satellite: Satellite, time_ns: int) -> None:
        in_view = self._in_view(time_ns)
        if not self._agreeing(time_ns):
            if time_ns - self._raised_ns > _RAISE_MEMORY_NS:
                self._raises = 0
            if self._raises < _MAX_RAISES and self._estimator.budget:
                self._raises, self._raised_ns = self._raises + 1, time_ns
                self._estimator.revise_levels(raised_by=_RAISE_LEVELS_BY)
                self._journal.counts["levels_raised"] += 1
                for each in in_view:
                    each.standing.forgive()
                return
            vouched = len(in_view) == 1 and bool(self._vouchers - {satellite.name})
            self._contradicted = not (vouched or self.gnss_vouches)
        self._sky.set_aside(satellite)
        self._dissenters.add(satellite.name)


def _refused_share(rows: list[Row]) -> float:
    """A carrier's frames that jump are mended, so they count only where there is nothing else."""
    rows = [row for row in rows if row.kind != "pseudorange" or row.heard.link.grid] or rows
    return sum(not row.accepted for row in rows) / len(rows)
