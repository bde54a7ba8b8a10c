"""Passes and designs, as a terminal shows them."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from itertools import zip_longest

import numpy as np

from orbcore.files.cells import inert_cell
from orbcore.signals import IRIDIUM
from orbcore.timescale import NS_PER_S, format_time
from planner.baseline import mean_residual_gain
from planner.design import Design
from planner.outlook import Outlook
from planner.passes import Pass, Window

_COMPASS = "N", "NE", "E", "SE", "S", "SW", "W", "NW"
_USELESS_M = 100e3


def describe_outlook(outlook: Outlook, zone: tzinfo | None = UTC) -> str:
    """Iridium's many passes are listed only when there are no others."""
    if outlook.windows:
        parts = [describe_windows(outlook.windows, outlook.sigmas_m, zone, outlook.with_iridium_m)]
    else:
        parts = [describe_windows(outlook.iridium_windows, outlook.iridium_sigmas_m, zone)]
    if outlook.iridium_windows:
        fixes = [f"{_fix(m)} after {seconds // 60} min" for seconds, m in outlook.iridium_after_m.items()]
        hint = "\nFor its passes, add --signal iridium." * bool(outlook.windows)
        parts.append(f"Iridium alone, switched on at any time, typically gives:\n  {', '.join(fixes)}{hint}")
    return "\n\n".join(parts)


def describe_windows(
    windows: Sequence[Window],
    sigmas_m: Sequence[float],
    zone: tzinfo | None = UTC,
    with_iridium_m: Sequence[float] = (),
) -> str:
    """With a zone of None, times are this computer's local ones."""

    def clock(time_ns: int, form: str = "%H:%M:%S") -> str:
        return datetime.fromtimestamp(round(time_ns / NS_PER_S), UTC).astimezone(zone).strftime(form)

    width = max(len("Satellite"), *(len(each.satellite) for window in windows for each in window.passes))
    lines = [f"  {'Satellite':<{width}}  Rises        Highest              Sets         Channels (MHz)"]
    for window, sigma_m, joint_m in zip_longest(windows, sigmas_m, with_iridium_m):
        joint = "" if joint_m is None else f"; with Iridium too, {_fix(joint_m)}"
        mirror = ", with a mirror solution" if len(window.passes) == 1 and sigma_m < _USELESS_M else ""
        span = f"{clock(window.start_ns, '%Y-%m-%d %H:%M:%S')} to {clock(window.end_ns, '%H:%M:%S %Z')}"
        lines += ["", f"{span}: {_fix(sigma_m)}{mirror}{joint}"]
        for each in window.passes:
            peak = f"{_compass(each.peak_azimuth_deg)} {each.peak_elevation_deg:3.0f} deg"
            lines.append(
                f"  {each.satellite:<{width}}  {clock(each.rise_ns)} {_compass(each.rise_azimuth_deg)}"
                f"  {clock(each.peak_ns)} {peak}"
                f"  {clock(each.set_ns)} {_compass(each.set_azimuth_deg)}  {_channels_mhz(each) or 'unknown'}"
            )
        for from_ns, until_ns in window.overlaps_ns() if window.passes[0].signal is not IRIDIUM else ():
            length_s = (until_ns - from_ns) / NS_PER_S
            lines.append(f"  * Two or more up from {clock(from_ns)} to {clock(until_ns)} ({length_s:.0f} s)")
    return "\n".join(lines)


def windows_as_csv(
    windows: Sequence[Window], sigmas_m: Sequence[float], with_iridium_m: Sequence[float] = ()
) -> str:
    """The first windows may have a second sigma."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    text.write("window,window_sigma_m,satellite,rise,peak,set,peak_elevation_deg,")
    text.write("rise_azimuth_deg,peak_azimuth_deg,set_azimuth_deg,overlap_s,channels_mhz,")
    text.write("signal,with_iridium_sigma_m\n")
    for number, (window, sigma_m, joint_m) in enumerate(zip_longest(windows, sigmas_m, with_iridium_m), 1):
        overlaps_ns = window.overlaps_ns()
        for each in window.passes:
            times = [format_time(time_ns, 1) for time_ns in (each.rise_ns, each.peak_ns, each.set_ns)]
            shared_ns = sum(
                max(0, min(end, each.set_ns) - max(start, each.rise_ns)) for start, end in overlaps_ns
            )
            azimuths_deg = each.rise_azimuth_deg, each.peak_azimuth_deg, each.set_azimuth_deg
            figures = [
                f"{value:.1f}" for value in (each.peak_elevation_deg, *azimuths_deg, shared_ns / NS_PER_S)
            ]
            row = [
                number,
                f"{sigma_m:.1f}",
                inert_cell(each.satellite),
                *times,
                *figures,
                _channels_mhz(each),
            ]
            signal = each.signal.name if each.signal else ""
            writer.writerow([*row, signal, "" if joint_m is None else f"{joint_m:.1f}"])
    return text.getvalue()


def describe_design(design: Design, baseline_m: float) -> str:
    return "\n".join([*_sky_lines(design, baseline_m), "", *_design_lines(design, baseline_m)])


def _sky_lines(design: Design, baseline_m: float) -> Iterator[str]:
    sky = design.sky
    for shell in sky.shells:
        orbit = f"{shell.height_m / 1e3:g} km, inclined {shell.inclination_deg:g} deg"
        yield f"{shell.satellites:5} satellites at {orbit}"
    yield ""
    yield f"Expected above {sky.mask_deg:g} deg at latitude {sky.lat_deg:g}: {sky.expected_visible:.3g}"
    yield f"Two or more are up {design.batch_share:.1%} of the time, and four or more {design.fix_share:.1%}"
    if len(design.pdop):
        for name, values in (("PDOP", design.pdop), ("HDOP", design.hdop)):
            low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
            yield f"{name} with four or more: median {median:.2f}, from {low:.2f} (5%) to {high:.2f} (95%)"
    if len(design.residual_per_baseline):
        median_m, high_m = baseline_m * np.quantile(design.residual_per_baseline, [0.5, 0.95])
        cause = f"{_metres(design.requirement.orbit_sigma_m)} of orbit error at {_metres(baseline_m)}"
        yield f"Residual from {cause}: median {_metres(median_m)}, 95% {_metres(high_m)}"
    yield f"Mean residual gain g: {mean_residual_gain(sky):.2f}"


def _design_lines(design: Design, baseline_m: float) -> Iterator[str]:
    wanted = design.requirement
    yield f"For {_metres(wanted.accuracy_m)} in {100 * wanted.confidence:g}% of the usable skies:"
    rows = {
        f"Batch of {s} s": (design.batch_share * each.usable_share, each)
        for s, each in design.batches.items()
    }
    if len(design.pdop):
        rows["Ambiguities known"] = design.fix_share, design.point
    if not rows:
        yield "Two satellites are hardly ever up together; lower the mask, or add satellites."
        return
    yield f"  {'Solution':<17}  {'Usable':>6}  {'Error at ' + _metres(baseline_m):>17}  Longest baseline"
    for name, (share, each) in rows.items():
        reach = _metres(reach_m) if (reach_m := each.longest_baseline_m) else "none"
        yield f"  {name:<17}  {share:6.1%}  {_metres(each.error_m(baseline_m)):>17}  {reach:>16}"
    yield ""
    if longest := design.longest_batch_baseline():
        yield f"Longest baseline: {_metres(longest[0])}, with a batch of {longest[1]} s"
    else:
        yield "Longest baseline: none, since noise alone misses the accuracy in every batch"
    window_s = design.shortest_window_s(baseline_m)
    shortest = f"{window_s} s" if window_s else "none; shorten the baseline, or ask for less accuracy"
    yield f"Shortest window at {_metres(baseline_m)}: {shortest}"


def _fix(sigma_m: float) -> str:
    return f"fix +/- {_metres(sigma_m)}" if sigma_m < _USELESS_M else "too little for a fix"


def _metres(length_m: float) -> str:
    """To three digits."""
    rounded_m = float(f"{length_m:.3g}")
    return f"{rounded_m / 1e3:,g} km" if rounded_m >= 1e3 else f"{rounded_m:g} m"


def _compass(azimuth_deg: float) -> str:
    return _COMPASS[round(azimuth_deg / 45) % 8].ljust(2)


def _channels_mhz(each: Pass) -> str:
    return " ".join(f"{frequency_hz / 1e6:.4f}" for frequency_hz in each.frequencies_hz)
