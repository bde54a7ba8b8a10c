"""How a run ended and, if with no fix, why."""

from collections.abc import Iterator
from statistics import median

from navfilter.core.integrity.trust import objections
from navfilter.core.solution import estimates_of, levels_of
from navfilter.inputs.intake import Intake
from navfilter.journal import Journal
from navfilter.navigator import Navigator
from navfilter.orbits.ephemeris_store import OLDEST_ELEMENTS_DAYS, EphemerisStore
from navfilter.outputs.limits import limits_of
from navfilter.settings import Settings
from navfilter.start.cold import ColdStart
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.sensors import ImuSample
from orbcore.timescale import format_time


def outcome_of(
    settings: Settings, book: EphemerisStore, intake: Intake, navigator: Navigator, latest: Solution | None
) -> Outcome:
    stan, cold, journal = navigator.filter, navigator.cold, Journal()
    for each in (intake.journal, navigator.past, *([stan.journal] if stan else [])):
        journal.take_over(each)
    notices, counts = tuple(journal.notices), dict(journal.counts)
    if stan:
        notices += tuple(_what_went_unused(settings, book, intake, navigator, journal))
        objected = latest and not latest.trusted and next(objections(stan, latest.time_ns), None)
        return Outcome(
            solution=latest,
            reason=objected or None,
            satellites=tuple(sorted(journal.satellites)),
            notices=notices,
            counts=counts,
            levels=levels_of(stan),
            estimates=estimates_of(stan),
            limits=limits_of(stan),
        )
    assert cold
    if candidates := cold.candidates():
        hint = "give a closer --near" if settings.start_geodetic else "say roughly where you are with --near"
        reason = (
            f"these {len(candidates)} places, mirrored across the ground track, cannot be told apart;"
            f" record for longer, or {hint}"
        )
    else:
        reason = _why_no_orbit(book, intake, cold) or _why_no_place(settings, cold)
    return Outcome(reason=reason, candidates=candidates, notices=notices, counts=counts)


def _what_went_unused(
    settings: Settings, store: EphemerisStore, intake: Intake, navigator: Navigator, journal: Journal
) -> Iterator[str]:
    if unplaced := _without_orbit(store, intake) - journal.satellites:
        yield f"{_listed(unplaced)} went unused, for want of an orbit; give elements with --tle"
    if store.unmatched_s:
        yield (
            f"{_listed(set(store.unmatched_s))} flew {median(store.unmatched_s.values()):+.0f} s ahead of the"
            " elements, which went unused; check the clock, and get newer elements"
        )
    misplaced = navigator.filter.bases.misplaced if navigator.filter else {}
    if unaligned := intake.bases - journal.stations - misplaced.keys():
        yield f"base {_listed(unaligned)} went unused: it heard no satellite together with the rover"
    if settings.motion == "inertial" and ImuSample in intake.sensors and not navigator.imu_aligned:
        yield (
            "the IMU went unused, as its heading was never found;"
            " speed up or turn while there is GNSS, or give --position and --heading"
        )
    if journal.counts["altitude_rejected"] > journal.counts["altitude_used"]:
        yield "most heights were refused; check that they are in metres above the ellipsoid"


def _without_orbit(store: EphemerisStore, intake: Intake) -> set[str]:
    return {name for name in intake.heard if name and not store.knows(name, intake.last_heard_ns)}


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:6]) + (" and others" if len(names) > 6 else "")


def _why_no_orbit(store: EphemerisStore, intake: Intake, cold: ColdStart) -> str | None:
    named = {name for name in intake.heard if name}
    if not intake.heard:
        return "no satellite was heard; check the antenna, the gain and the tuning, and record during a pass"
    if not named:
        return "carriers were tracked, but none clearly enough to name it; improve the antenna or the gain"
    if intake.time_unknown:
        return "the start time is unknown, and no broadcast time was heard twice; give it with --start-time"
    if cold.fixes is not None or named != _without_orbit(store, intake):
        return None
    if any(store.elements(name, intake.last_heard_ns) for name in named):
        return (
            f"the elements are more than {OLDEST_ELEMENTS_DAYS:.0f} days from"
            f" {format_time(intake.last_heard_ns)}; check the start time, or give elements of that date"
        )
    return (
        f"no orbit is known for {_listed(named)}, from elements or from broadcast positions that agree;"
        " record for longer, or add --tle"
    )


def _why_no_place(settings: Settings, cold: ColdStart) -> str:
    if cold.fixes is None:
        return "too few measurements; record two minutes or more of a pass"
    if not (cold.fixes and cold.fixes[0].fits):
        return (
            "no place on Earth fits the Doppler; check that the times are UTC, the sample rate"
            " and the elements, and that Doppler is positive when approaching"
        )
    cure = "record more of the pass"
    if settings.motion != "static":
        cure = "add --static if the antenna stood still, or give a start with --gnss or --position"
    sigma_km = (cold.best_sigma_m or cold.fixes[0].sigma_m) / 1e3
    return f"the position is still uncertain by {sigma_km:,.0f} km or more; {cure}"
