"""`orbnav calibrate`: what a run at a known position says of the orbits, the clocks and the ionosphere."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbcore.messages.base import Message
from orbnav.commands.navfilter import ClockKind
from orbnav.commands.receiver import ReceiverOptions
from orbnav.flag_values import parse_site, within

if TYPE_CHECKING:
    from navfilter.calibration.results import Calibration, Figure, OrbitError


def calibrate(
    source: Annotated[
        str,
        typer.Argument(metavar="RECORDING_OR_RUN", help="A recording, or a folder with a receiver's log."),
    ],
    receiver_options: ReceiverOptions,
    position: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON,HEIGHT", help="Where the antenna is.", show_default="its geolocation"),
    ] = None,
    position_sigma: Annotated[float, typer.Option(metavar="METRES", help="Its uncertainty.")] = 3.0,
    tle: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="The elements to judge, as TLE or OMM. May be repeated."),
    ] = None,
    time_sigma: Annotated[
        float, typer.Option(metavar="SECONDS", help="Uncertainty of the recording's start time.")
    ] = 1.0,
    clock: Annotated[ClockKind, typer.Option(help="The receiver's oscillator.")] = ClockKind.TCXO,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to save it.")] = Path("calibration.json"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier FILE.")] = False,
) -> None:
    """At a known position, measure the orbit errors, the broadcast time, the oscillator and the ionosphere.

    The exit status is 0 with a calibration, and 3 with none or with one that cannot be trusted.
    """
    if out.is_dir():
        raise InputError(f"--out is the folder {out}; name a file, such as {out / 'calibration.json'}")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists; choose another --out, or add --overwrite")

    from navfilter.calibration.calibrator import Calibrator
    from navfilter.settings import Settings
    from orbcore.clocks import OSCILLATORS
    from orbcore.files.run_folder import prepare_run_folder
    from orbcore.files.whole import write_whole
    from orbcore.messages.receiver import Epoch, StreamInfo
    from orbcore.orbits.elements import Catalog, read_elements
    from orbnav.outcome import NO_FIX_STATUS

    site = parse_site(position, "--position", "LAT,LON,HEIGHT") if position else None
    catalog = Catalog(chain.from_iterable(map(read_elements, tle or ())))
    with ExitStack() as stack:
        messages = _open(source, receiver_options, stack)
        info = next(messages)
        assert isinstance(info, StreamInfo)
        if not (site := site or info.site_geodetic):
            raise InputError(f"{source} does not say where the antenna was; give --position LAT,LON,HEIGHT")
        settings = Settings(
            start_geodetic=site,
            start_sigma_m=within("--position-sigma", position_sigma, 0.001, 300),
            time_sigma_s=within("--time-sigma", time_sigma, 0, 10),
            clock=OSCILLATORS[clock],
        )
        prepare_run_folder(out.parent, ())
        calibrator = Calibrator(settings, catalog)
        calibration = calibrator.run(info, (each for each in messages if isinstance(each, Epoch)))
    if calibration is None:
        print(f"No calibration: {calibrator.reason}")
        raise typer.Exit(NO_FIX_STATUS)
    write_whole(out, calibration)
    print(*_describe(calibration, time_sigma), f"Saved as {out}", sep="\n")
    if not calibration.trusted:
        raise typer.Exit(NO_FIX_STATUS)


def _open(source: str, options: ReceiverOptions, stack: ExitStack) -> Iterator[Message]:
    from orbcore.files.receiver_log import read_receiver_log
    from receiver.selection import receiver_for

    if Path(source).is_dir():
        if options != ReceiverOptions():
            raise InputError(
                f"{source} has been through the receiver already; leave out the receiver's flags"
            )
        return read_receiver_log(Path(source))
    recording = stack.enter_context(options.open(source))
    for notice in recording.notices:
        print(f"Note: {notice}", file=sys.stderr)
    return receiver_for(recording.info, options.settings()).run(recording.blocks())


def _describe(calibration: "Calibration", time_sigma_s: float) -> Iterator[str]:
    from orbnav.outcome import describe_place

    lat_deg, lon_deg, height_m = calibration.position_geodetic
    yield f"Calibration at {describe_place(lat_deg, lon_deg)}, {height_m:.1f} m above the ellipsoid (1-sigma)"
    if not calibration.trusted:
        yield "UNTRUSTED: the satellites contradict this position; check it, the start time and --clock"
    yield _line("Oscillator error", calibration.clock_error_ppm, 3, "ppm")
    yield _line("Vertical TEC", calibration.vertical_tec_tecu, 1, "TECU")
    yield _line("Clock ahead of broadcast time", calibration.clock_ahead_of_broadcast_s, 4, "s at the start")
    yield _line("Broadcast offset", calibration.broadcast_offset_s, 4, "s, for --broadcast-offset")
    if calibration.broadcast_offset_s:
        yield f"    It is no better than the start time, taken as good to {time_sigma_s:g} s (--time-sigma)."
    else:
        yield "    It needs broadcast states, and a start time that is right to about a second."
    yield ""
    yield from _table(calibration)
    yield from (f"Note: {notice}" for notice in calibration.notices)


def _line(label: str, figure: "Figure | None", digits: int, unit: str) -> str:
    text = f"{figure.value:+,.{digits}f} +/- {figure.sigma:.{digits}f} {unit}" if figure else "not measured"
    return f"  {label:<31}{text}"


def _table(calibration: "Calibration") -> Iterator[str]:
    from orbcore.timescale import NS_PER_S, format_time

    rows = [["Satellite", "Time", "Peak", "Scatter", "Timed by", "Radial", "Along track", "Across"]]
    for each in calibration.passes:
        scatter = "-" if each.broadcast_scatter_m is None else f"{each.broadcast_scatter_m:.1f}"
        time = format_time(each.time_ns // NS_PER_S * NS_PER_S)
        start = [each.satellite, time, f"{each.highest_elevation_deg:.0f}", scatter]
        errors = {"recording": each.orbit_error, "broadcast": each.orbit_error_by_broadcast_time}
        for cells in [[clock, *_cells(error)] for clock, error in errors.items() if error] or [["-"] * 4]:
            rows.append(start + cells)
            start = [""] * len(start)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield "Each orbit less its elements, and the scatter of its broadcast positions, in metres:"
    for row in rows:
        yield "  " + "  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True))
    if not all(each.orbit_error or each.orbit_error_by_broadcast_time for each in calibration.passes):
        yield "An orbit's error needs elements to compare with; give some of that date with --tle."


def _cells(error: "OrbitError") -> list[str]:
    return [f"{m:+,.0f} +/- {sigma:,.0f}" for m, sigma in zip(error.rac_m, error.sigma_rac_m, strict=True)]
