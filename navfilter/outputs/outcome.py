"""How a run ended and, if with no fix, why."""

from collections import Counter

from navfilter.inputs.intake import Intake
from navfilter.navigator import Navigator
from navfilter.orbits.book import OLDEST_ELEMENTS_DAYS, OrbitBook
from navfilter.settings import Settings
from navfilter.start.cold import ColdStart
from orbcore.messages.navigation import Outcome, Solution
from orbcore.timescale import format_time


def outcome_of(
    settings: Settings, book: OrbitBook, intake: Intake, navigator: Navigator, latest: Solution | None
) -> Outcome:
    stan, cold = navigator.filter, navigator.cold
    journals = [intake.journal, navigator.past, *([stan.journal] if stan else [])]
    notices = tuple(notice for journal in journals for notice in journal.notices)
    counts = dict(sum((journal.counts for journal in journals), Counter()))
    if stan:
        if unplaced := _without_orbit(book, intake) - stan.journal.satellites:
            notices += (f"{_listed(unplaced)} went unused, for want of an orbit; give elements with --tle",)
        return Outcome(
            solution=latest, satellites=tuple(sorted(stan.journal.satellites)), notices=notices, counts=counts
        )
    assert cold
    if candidates := cold.candidates():
        reason = (
            f"these {len(candidates)} places, mirrored across the ground track, cannot be told apart;"
            " record for longer, or say roughly where you are with --near"
        )
        return Outcome(reason=reason, candidates=candidates, notices=notices, counts=counts)
    return Outcome(reason=_why_no_place(settings, book, intake, cold), notices=notices, counts=counts)


def _without_orbit(book: OrbitBook, intake: Intake) -> set[str]:
    return {name for name in intake.heard if name and not book.knows(name, intake.last_heard_ns)}


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:6]) + (" and others" if len(names) > 6 else "")


def _why_no_place(settings: Settings, book: OrbitBook, intake: Intake, cold: ColdStart) -> str:
    named = {name for name in intake.heard if name}
    if not intake.heard:
        return "no satellite was heard; check the antenna, the gain and the tuning, and record during a pass"
    if not named:
        return "carriers were tracked, but none was strong enough to give its name; improve the antenna or the gain"
    if intake.time_unknown:
        return "the recording has no start time, and no broadcast time was heard twice; give it with --start-time"
    if cold.fixes is None and named == _without_orbit(book, intake):
        if any(book.elements(name, intake.last_heard_ns) for name in named):
            return (
                f"the elements are more than {OLDEST_ELEMENTS_DAYS:.0f} days from {format_time(intake.last_heard_ns)};"
                " check the start time, or give elements of that date"
            )
        return (
            f"{_listed(named)} gave no two ephemerides that agree, and no elements were given for"
            f" {'it' if len(named) == 1 else 'them'}; record for longer, or add --tle"
        )
    if cold.fixes is None:
        return "too few measurements; record two minutes or more of a pass"
    if not (cold.fixes and cold.fixes[0].fits):
        return (
            "no place on Earth fits the Doppler; check the start time, the sample rate and the elements,"
            " and that Doppler is positive when approaching"
        )
    cure = (
        "record more of the pass"
        if settings.motion == "static"
        else "add --static if the antenna stood still, or give a start with --gnss or --position"
    )
    return f"the position is still uncertain by {max(fix.sigma_m for fix in cold.fixes[:2]) / 1e3:,.0f} km; {cure}"
