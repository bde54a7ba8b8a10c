"""The words with which a run ends."""

from orbcore.messages.navigation import Outcome, Solution
from orbcore.timescale import format_time
from orbnav.display.words import printable

NO_FIX_STATUS = 3


def describe_place(lat_deg: float, lon_deg: float) -> str:
    return f"{abs(lat_deg):.6f} {'NS'[lat_deg < 0]}, {abs(lon_deg):.6f} {'EW'[lon_deg < 0]}"


def has_fix(outcome: Outcome) -> bool:
    """A solution that the measurements contradict is no fix, in words or in the exit status."""
    return outcome.solution is not None and outcome.solution.trusted


def describe(outcome: Outcome) -> str:
    """The fix and its uncertainty, or why there is none, followed by anything else the user should know."""
    if outcome.solution:
        lines = _describe_solution(outcome.solution, outcome)
    else:
        lines = [f"No fix: {outcome.reason}"]
    lines += [
        f"  {describe_place(place.lat_deg, place.lon_deg)} +/- {place.horizontal_sigma_m:,.0f} m,"
        f" probability {_describe_odds(place.probability)}"
        for place in outcome.candidates
    ]
    lines += [f"Limit: {limit}" for limit in outcome.limits]
    lines += [f"Note: {notice}" for notice in outcome.notices]
    return "\n".join(printable(line, len(line)) for line in lines)


def _describe_odds(probability: float) -> str:
    """Rounding must not make a certainty of a place that is listed because it is not one."""
    return (
        "over 99.9%" if probability > 0.999 else "under 0.1%" if probability < 0.001 else f"{probability:.1%}"
    )


def _describe_solution(fix: Solution, outcome: Outcome) -> list[str]:
    satellites = outcome.satellites
    reason = outcome.reason or "; ".join(fix.flags) or "the measurements contradict the last solution"
    east_m, north_m, up_m = fix.sigma_enu_m
    names = ", ".join(satellites) if len(satellites) <= 12 else f"{len(satellites)} satellites"
    label = "Fix:" if fix.trusted else "  UNTRUSTED last solution:"
    lines = [] if fix.trusted else [f"No fix: {reason}"]
    lines += [
        f"{label} {describe_place(fix.lat_deg, fix.lon_deg)},"
        f" {fix.height_m:.1f} m above the ellipsoid, at {format_time(fix.time_ns)}",
        f"  1-sigma: {east_m:,.1f} m east, {north_m:,.1f} m north, {up_m:,.1f} m up",
    ]
    if satellites:
        lines.append(
            f"  From {names}. Receiver clock: {fix.time_offset_s:+.3f} +/- {fix.time_offset_sigma_s:.3f} s,"
            f" {fix.clock_error_ppm:+.2f} ppm"
        )
    return lines
