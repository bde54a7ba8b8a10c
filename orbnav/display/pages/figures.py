"""The plots that both pages have."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats, Vector
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import is_burst
from orbnav.display import words
from orbnav.display.pages.history import UNTRUSTED, Carrier, History, shown_mode
from orbnav.display.pages.model import Plot, Series, Values
from orbnav.display.pages.traces import Traces
from orbnav.outcome import describe_place

SMOOTHED_COLOUR = 3
_SIGMAS_FOR_95_PERCENT = 2.4477  # In two dimensions.
_MODE_COLOURS = {"static": 0, "stan": 0, "tracking": 2, "differential": 4, "coasting": 1, UNTRUSTED: "bad"}


def series(
    name: str, x: ArrayLike, y: ArrayLike, decimals: int = 2, x_decimals: int = 2, **looks: Any
) -> Series:
    """Rounded, since digits are most of a page's size."""
    return Series(name, _rounded(x, x_decimals), _rounded(y, decimals), **looks)


def trace_series(name: str, columns: Floats, decimals: int, **looks: Any) -> Series:
    return series(name, columns[0], columns[1], decimals, **looks)


def _rounded(values: ArrayLike, decimals: int) -> Values:
    return np.round(np.asarray(values, float), decimals).tolist()  # JSON gets null for NaN.


def signal_plots(history: History) -> list[Plot]:
    """Each radio has its own, since their clocks differ, and Iridium's Doppler is ten times Orbcomm's."""
    return [plot(history, radio=radio) for radio in history.receptions for plot in (doppler_plot, cn0_plot)]


def doppler_plot(history: History, empty: str = "", radio: str = "") -> Plot:
    traces, several = history.receptions[radio].doppler_hz, len(history.receptions) > 1
    measured = _by_carrier(history, traces, radio)
    # A table of Doppler leaves no receiver log, so there the residuals name the frequencies.
    carriers = [key for key, _ in traces] or ([] if several else list(history.frequencies_hz.items()))
    predicted = [
        series(name, time_s, ppm * frequency_hz / 1e6, 1, style="halo", colour=history.colour(name))
        for name, (time_s, ppm) in history.predicted_doppler_ppm
        for satellite, frequency_hz in carriers
        if satellite == name
    ]
    marks = "Dots" if all(each.style == "dots" for each in measured) else "Lines"
    legend = [f"{marks} are measured."] * bool(measured) + ["Pale bands are predicted."] * bool(predicted)
    note = " ".join(legend) + traces.caveat
    return Plot(
        words.of_radio("Doppler", radio, several),
        "time",
        predicted + measured,
        y_label="Hz",
        note=note,
        empty=empty,
    )


def cn0_plot(history: History, radio: str = "") -> Plot:
    traces, title = (
        history.receptions[radio].cn0_dbhz,
        words.of_radio("C/N0", radio, len(history.receptions) > 1),
    )
    return Plot(title, "time", _by_carrier(history, traces, radio), y_label="dB-Hz", note=traces.caveat)


def _by_carrier(history: History, traces: Traces[Carrier], radio: str) -> list[Series]:
    return [
        series(
            satellite or "Unnamed",
            time_s - history.clocks[radio].ahead_s,
            values,
            2,
            colour=history.colour(satellite) if satellite else "muted",
            style="dots" if is_burst(frequency_hz) else "line",
        )
        for (satellite, frequency_hz), (time_s, values) in traces
    ]


def sky_plot(history: History, empty: str = "") -> Plot:
    paths = [
        series(name, azimuth_deg, elevation_deg, colour=history.colour(name))
        for name, (_, elevation_deg, azimuth_deg) in history.elevation_azimuth_deg
    ]
    marks = [
        series(name, [each.azimuth_deg], [each.elevation_deg], style="marker", colour=history.colour(name))
        for each in history.in_view
        for name in [each.satellite]
    ]
    note = "Dots are the latest positions." * bool(marks) + history.elevation_azimuth_deg.caveat
    return Plot("Sky", "sky", paths + marks, note=note, empty=empty)


def sigma_plot(history: History) -> Plot:
    lines = [
        series(name, time_s, sigma_m, 3, colour=colour)
        for colour, (name, (time_s, sigma_m)) in enumerate(history.sigma_m)
    ]
    lines += [
        trace_series(name, each, 3, style="dots", colour="bad") for name, each in history.untrusted_sigma_m
    ]
    return Plot("Uncertainty", "time", lines, y_label="m, 1 sigma", y_scale="log")


def level_plot(history: History) -> Plot:
    lines = [
        trace_series(words.capitalised(kind), columns, 3, colour=colour)
        for colour, (kind, columns) in enumerate(sorted(history.level_ratios, key=itemgetter(0)))
    ]
    note = "The highest of each kind, among the satellites and the radios."
    return Plot("Noise over time", "time", lines, y_label="times typical", y_scale="log", note=note)


def track_plot(
    history: History, truth: Floats | None = None, smoothed: Floats | None = None, empty: str = ""
) -> Plot:
    """Other tracks are rows of latitude, longitude and height. A site that stands still is seen close up."""
    if (fix := history.solution) is None:
        return Plot("Track", "equal", [], empty=empty)
    origin = fix.lat_deg, fix.lon_deg, fix.height_m
    modes = dict(history.track_geodetic)
    moves = "static" not in modes and fix.mode != "static"
    colour = _MODE_COLOURS[shown_mode(fix)]
    lines = [series("95% ellipse", *ellipse_m(fix), style="area", colour=colour)]
    if smoothed is not None and moves:
        lines.append(series("Smoothed", *_east_north_m(list(smoothed), origin), colour=SMOOTHED_COLOUR))
    for mode, (_, *place) in modes.items():
        name, style = (words.mode(mode), "line") if moves else ("Earlier fixes", "faint")
        if mode == UNTRUSTED:
            name, style = "Untrusted", "dots"
        east_north_m = _east_north_m(place, origin)
        lines.append(
            series(
                name,
                *east_north_m,
                style=style,
                colour=_MODE_COLOURS[mode],
                sets_range=moves and (mode != UNTRUSTED or not fix.trusted),
            )
        )
    lines.append(series("", [0], [0], style="marker", colour=colour))
    if truth is not None:
        east_m, north_m = _east_north_m(list(truth), origin)
        if np.nanmax(np.hypot(east_m - east_m[0], north_m - north_m[0])) > 0.1:
            lines.insert(0, series("Truth", east_m, north_m, style="halo", colour="muted"))
        else:
            lines.append(series("Truth", east_m[:1], north_m[:1], style="crosses", colour="ink"))
    note = f"The dot is the latest fix, at {describe_place(fix.lat_deg, fix.lon_deg)}."
    note += " It is not trusted, and neither is its ellipse." * (not fix.trusted)
    return Plot("Track", "equal", lines, "East, m", "North, m", note=note)


def ellipse_m(fix: Solution) -> Floats:
    """East and north, (2, n), around the region that holds the antenna with a probability of 95%."""
    angle_rad = np.linspace(0, 2 * np.pi, 73)
    lag_rad = np.arccos(np.clip(fix.east_north_correlation, -1, 1))
    east_m, north_m, _ = fix.sigma_enu_m
    return _SIGMAS_FOR_95_PERCENT * np.array(
        [east_m * np.cos(angle_rad), north_m * np.cos(angle_rad - lag_rad)]
    )


def _east_north_m(geodetic: Sequence[Floats], origin: Vector) -> Floats:
    origin_ecef_m = ecef_from_geodetic(*origin)
    with np.errstate(invalid="ignore"):  # The gaps.
        return enu_from_ecef(origin_ecef_m)[:2] @ (ecef_from_geodetic(*geodetic) - origin_ecef_m).T
