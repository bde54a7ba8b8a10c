"""The plots and tables that only a report has."""

import math
from typing import Literal

from orbcore.messages.receiver import is_burst
from orbnav.display import words
from orbnav.display.pages.figures import SMOOTHED_COLOUR, trace_series
from orbnav.display.pages.history import UNTRUSTED, Carrier
from orbnav.display.pages.model import Cell, Plot, Table
from orbnav.report.run import CarrierTally, Residuals, Run
from orbnav.report.truth import Score

_MAX_ROWS = 60
_KIND_NAMES = {"phase": "Carrier phase", "gnss": "GNSS", "broadcast": "Broadcast position"}
_SPEED_KINDS = {"doppler", "wheel_speed", "airspeed", "sideslip", "side_slip", "vertical_slip", "standstill"}
_HONEST_SHARE = 0.95  # Of solutions within three sigmas on every axis; 99.2% are, with Gaussian errors.


def error_plots(run: Run) -> list[Plot]:
    if not (run.errors and run.errors.overall.count):
        return []
    # A still site's first kilometres would hide the rest, but a vehicle's worst moments are the point.
    scale: Literal["robust", "linear"] = "robust" if "static" in run.modes else "linear"
    plots = []
    for axis, name in enumerate(("East", "North", "Up")):
        lines = [
            trace_series("3 sigma", run.errors.bound_enu_m[axis].columns(), 3, style="band"),
            trace_series("Error", run.errors.error_enu_m[axis].columns(), 3),
        ]
        if run.smoothed_errors and (smoothed := run.smoothed_errors.error_enu_m[axis]):
            lines.append(trace_series("Smoothed", smoothed.columns(), 3, colour=SMOOTHED_COLOUR))
        plots.append(Plot(f"{name} error", "time", lines, y_label="m", y_scale=scale))
    return plots


def score_table(run: Run) -> Table:
    scores: dict[str, Score] = {}
    note = (
        "Errors are horizontal unless marked 3D. In 3\u03c3 is the share inside the bounds on all three axes."
    )
    if errors := run.errors:
        scores["All"] = errors.overall
        if len(errors.by_mode) > 1 or UNTRUSTED in errors.by_mode:
            scores |= {words.mode(mode): score for mode, score in errors.by_mode.items()}
        if errors.uncompared:
            note += f" The truth does not cover {words.plural(errors.uncompared, 'other solution')}."
    if run.smoothed_errors:
        scores["Smoothed"] = run.smoothed_errors.overall
    columns = ["Solutions", "Count", "RMSE", "3D RMSE", "Largest", "In 3\u03c3"]
    rows = [_score_row(name, score) for name, score in scores.items() if score.count]
    return Table("Errors", columns, rows, note=note)


def _score_row(name: str, score: Score) -> list[str | Cell]:
    share = score.within_3_sigma / score.count
    sizes_m = score.horizontal_rmse_m, score.rmse_3d_m, score.largest_m
    honesty = Cell(f"{share:.1%}", "good" if share >= _HONEST_SHARE else "bad")
    return [name, f"{score.count:,}", *map(words.distance, sizes_m), honesty]


def carrier_table(run: Run, radio: str = "") -> Table:
    rows: list[list[str | Cell]] = [
        [
            satellite or Cell("Unnamed", "muted"),
            words.channel(frequency_hz),
            words.duration(tally.tracked_s),
            f"{tally.arcs:,}",
            _mean_cn0(tally),
        ]
        for (satellite, frequency_hz), tally in _tallies(run, radio, bursts=False).items()
    ]
    columns = ["Satellite", "MHz", "Tracked", "Arcs", "Mean C/N0, dB-Hz"]
    title = words.of_radio("Carriers", radio, len(run.radios) > 1)
    return _shortened(title, columns, rows, note="A new arc begins whenever the phase may have broken.")


def burst_table(run: Run, radio: str = "") -> Table:
    rows: list[list[str | Cell]] = [
        [
            satellite or Cell("Unnamed", "muted"),
            words.moment(tally.first_s - run.history.clocks[radio].ahead_s, "%H:%M:%S"),
            f"{tally.count:,}",
            f"{tally.positions:,}",
            _mean_cn0(tally),
        ]
        for (satellite, _), tally in _tallies(run, radio, bursts=True).items()
    ]
    columns = ["Satellite", "First heard, UTC", "Bursts", "Positions", "Mean C/N0, dB-Hz"]
    title = words.of_radio("Ring alerts", radio, len(run.radios) > 1)
    return _shortened(
        title, columns, rows, note="A burst gives its satellite's position or its beam's centre."
    )


def _tallies(run: Run, radio: str, bursts: bool) -> dict[Carrier, CarrierTally]:
    carriers = run.radios[radio].carriers if radio in run.radios else {}
    return {key: tally for key, tally in carriers.items() if is_burst(key[1]) == bursts}


def _mean_cn0(tally: CarrierTally) -> str:
    return f"{tally.cn0_sum_dbhz / tally.cn0_count:.1f}" if tally.cn0_count else ""


def residual_plots(run: Run) -> list[Plot]:
    plots = []
    for kind, residuals in run.residuals.items():
        marks = [
            trace_series(name, columns, 4, style="dots", colour=run.history.colour(name) if name else 0)
            for name, columns in residuals.used
        ]
        if residuals.rejected:
            columns = residuals.rejected.columns()
            marks.append(
                trace_series("Rejected", columns, 4, style="crosses", colour="bad", sets_range=not marks)
            )
        unit, note = _unit(kind), residuals.used.caveat
        plots.append(Plot(_kind_name(kind), "time", marks, y_label=unit, y_scale="robust", note=note))
    return plots


def residual_table(run: Run) -> Table:
    rows = [_residual_row(kind, residuals) for kind, residuals in run.residuals.items()]
    note = (
        "Each is a measurement minus the filter's prediction, logged once a second."
        " An RMS near 1 sigma or below means that its model holds. The first can be large, while clocks are"
        " unknown, and a carrier that gives phase has its Doppler used only at the start."
    )
    return Table("Summary", ["Measurement", "Used", "Rejected", "RMS", "RMS, sigmas"], rows, note=note)


def _residual_row(kind: str, residuals: Residuals) -> list[str | Cell]:
    used, rejected = residuals.used_count, residuals.rejected_count
    counts: list[str | Cell] = [
        f"{used:,}",
        Cell(f"{rejected:,}", "warn" if rejected > used / 20 else "plain"),
    ]
    if not used:
        return [_kind_name(kind), *counts, "", ""]
    rms, sigmas = (
        math.sqrt(residuals.sum_of_squares / used),
        math.sqrt(residuals.sum_of_squared_sigmas / used),
    )
    fit = Cell(f"{sigmas:.2f}", "warn" if sigmas > 1.5 else "plain")
    return [_kind_name(kind), *counts, f"{rms:,.{3 if rms < 1 else 1}f} {_unit(kind)}", fit]


def _kind_name(kind: str) -> str:
    return _KIND_NAMES.get(kind, kind.capitalize().replace("_", " "))


def _unit(kind: str) -> str:
    return "m/s" if kind in _SPEED_KINDS else "rad/s" if kind == "zero_rate" else "m"


def correction_plots(run: Run) -> list[Plot]:
    return [
        Plot(
            title,
            "time",
            [trace_series(name, columns, 1, colour=run.history.colour(name)) for name, columns in traces],
            y_label="m, estimate minus elements",
            note=traces.caveat,
        )
        for title, traces in zip(
            ("Radial", "Along track", "Across track"), run.corrections_rac_m, strict=True
        )
    ]


def orbit_table(run: Run) -> Table:
    rows: list[list[str | Cell]] = []
    for name, orbit in run.orbits.items():
        sizes = [f"{metres:+z,.0f} " for metres in orbit.correction_rac_m or ()] or [""] * 3
        cells = (f"{size}\u00b1 {sigma:,.0f}" for size, sigma in zip(sizes, orbit.sigma_rac_m, strict=True))
        rows.append([name, orbit.source, *cells])
    columns = ["Satellite", "Started from", "Radial, m", "Along, m", "Across, m"]
    note = (
        "Each satellite's last estimate minus its published elements, where any were given, with its sigma."
    )
    return _shortened("Last corrections", columns, rows, note=note, text_columns=2)


def _shortened(
    title: str, columns: list[str], rows: list[list[str | Cell]], note: str, text_columns: int = 1
) -> Table:
    if len(rows) > _MAX_ROWS:
        note += f" These are the first {_MAX_ROWS} of {len(rows):,}."
    return Table(title, columns, rows[:_MAX_ROWS], text_columns, note)
