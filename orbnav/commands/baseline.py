"""`orbnav baseline`: the rover against a base, from double differences of carrier phase."""

from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbnav.flag_values import parse_site, within

if TYPE_CHECKING:
    from navfilter.differential.results import Summary

_INTEGERS = "Integers"


def baseline(
    rover_run: Annotated[Path, typer.Argument(help="The folder with the rover's receiver log.")],
    base_run: Annotated[Path, typer.Argument(help="The folder with the base's.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for baseline.csv and baseline.json.")],
    static: Annotated[bool, typer.Option("--static", help="The rover's antenna does not move.")] = False,
    base_position: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON,HEIGHT", help="Where the base is.", show_default="its geolocation"),
    ] = None,
    tle: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Elements, as TLE or OMM. May be repeated.")
    ] = None,
    time_sigma: Annotated[
        float, typer.Option(metavar="SECONDS", help="Uncertainty of the rover's start time.")
    ] = 1.0,
    broadcast_offset: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long after its stated time a broadcast state holds.")
    ] = 0.0,
    elevation_mask: Annotated[float, typer.Option(metavar="DEGREES", help="Ignore lower satellites.")] = 3.0,
    ripple_sigma: Annotated[
        float,
        typer.Option(metavar="TECU", help="The least irregular gradient of the ionosphere, over 1,000 km."),
    ] = 1.0,
    window: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The length of a batch.", show_default="600 still, 120 moving"),
    ] = None,
    fix: Annotated[
        bool, typer.Option(help="Fix those that pass the tests.", rich_help_panel=_INTEGERS)
    ] = True,
    min_success_rate: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The least chance of being right.", rich_help_panel=_INTEGERS),
    ] = 0.999,
    min_ratio: Annotated[
        float,
        typer.Option(
            metavar="RATIO", help="How much worse the runner-up must fit.", rich_help_panel=_INTEGERS
        ),
    ] = 3.0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in DIR.")] = False,
    antenna_sigma: Annotated[
        float,
        typer.Option(metavar="CYCLES", help="How the antennas' phase differs over the sky; 0 if matched."),
    ] = 0.05,
) -> None:
    """Find where a rover is against a base, from the carrier phase in the two receivers' logs.

    The exit status is 0 with a baseline and 3 with none.
    """
    from navfilter.differential.results import FILES, SUMMARY_FILE, TABLE_FILE, TABLE_HEADER, Summary
    from navfilter.differential.solver import LONGEST_WINDOW_S, BaselineSolver
    from navfilter.differential.validation import Criteria
    from navfilter.settings import Settings
    from orbcore.files.receiver_log import read_receiver_log
    from orbcore.files.run_folder import prepare_run_folder
    from orbcore.files.whole import replacing, write_whole
    from orbcore.messages.receiver import Epoch, StreamInfo
    from orbcore.orbits.elements import Catalog, read_elements
    from orbnav.outcome import NO_FIX_STATUS

    if rover_run.resolve() == base_run.resolve():
        raise InputError(f"{rover_run} is given as both rover and base; give each receiver's own log")
    settings = Settings(
        motion="static" if static else "random-walk",
        time_sigma_s=within("--time-sigma", time_sigma, 0, 10),
        broadcast_offset_s=within("--broadcast-offset", broadcast_offset, -10, 10),
        elevation_mask_deg=within("--elevation-mask", elevation_mask, 0, 90),
    )
    window_s = None if window is None else within("--window", window, 2, LONGEST_WINDOW_S)
    ripple_sigma_tecu = within("--ripple-sigma", ripple_sigma, 0, 100)
    antenna_sigma_cycles = within("--antenna-sigma", antenna_sigma, 0, 1)
    criteria = Criteria(
        within("--min-success-rate", min_success_rate, 0, 1), within("--min-ratio", min_ratio, 1, 1e6)
    )
    rover, base = read_receiver_log(rover_run), read_receiver_log(base_run)
    rover_info, base_info = next(rover), next(base)
    assert isinstance(base_info, StreamInfo)
    site = parse_site(base_position, "--base-position", "LAT,LON,HEIGHT") if base_position else None
    if not (site := site or base_info.site_geodetic):
        raise InputError(f"{base_run} does not say where the base was; give --base-position LAT,LON,HEIGHT")
    catalog = Catalog(chain.from_iterable(map(read_elements, tle or ())))
    solver = BaselineSolver(
        settings, site, catalog, window_s, criteria if fix else None, ripple_sigma_tecu, antenna_sigma_cycles
    )

    prepare_run_folder(out, () if overwrite else FILES)  # An earlier result stays until this one is whole.
    last = None
    with replacing(out / TABLE_FILE) as draft, draft.open("w") as table:
        table.write(TABLE_HEADER)
        for last in solver.run(
            chain([rover_info], rover), (each for each in base if isinstance(each, Epoch))
        ):
            table.write(last.table_row())
    summary = Summary(
        base_geodetic=site, last=last, reason=solver.reason, batches=solver.batches, notices=solver.notices
    )
    write_whole(out / SUMMARY_FILE, summary)
    print(_describe(summary))
    if last is None:
        raise typer.Exit(NO_FIX_STATUS)


def _describe(summary: "Summary") -> str:
    from orbcore.timescale import format_time
    from orbnav.outcome import describe_place

    notes = list(summary.notices)
    if (last := summary.last) is None:
        return "\n".join([f"No baseline: {summary.reason}", *(f"Note: {note}" for note in notes)])
    solved = [each for each in summary.batches if not each.failure]
    latest = solved[-1]
    integers = (
        f"{latest.integers_fixed} of {latest.integers} integers fixed" if latest.integers else "All float"
    )
    if latest.left_float:
        integers += f": {latest.left_float}"
    elif latest.ratio and latest.success_rate:
        integers += f", with a success rate of {latest.success_rate:.2%} and a ratio of {latest.ratio:,.1f}"
    if slips := sum(each.slips for each in solved):
        notes.append(f"slips that neither receiver reported ended {slips} of the arcs")
    for failure in dict.fromkeys(each.failure for each in summary.batches if each.failure):
        count = sum(each.failure == failure for each in summary.batches)
        notes.append(f"{count} of {len(summary.batches)} batches gave nothing: {failure}")
    axes = zip(last.baseline_enu_m, last.sigma_enu_m, ("east", "north", "up"), strict=True)
    lines = [
        f"{'Fixed' if last.fixed else 'Float'} solution: {describe_place(last.lat_deg, last.lon_deg)},"
        f" {last.height_m:.2f} m above the ellipsoid, at {format_time(last.time_ns)}",
        "  From the base: " + ", ".join(f"{m:,.3f} +/- {sigma:.3f} m {axis}" for m, sigma, axis in axes),
        f"  {last.satellites} satellites. {integers}",
    ]
    if levels := latest.levels:
        lines.append(
            f"  Errors allowed for: {levels.per_satellite_m:.3f} m for each satellite,"
            f" {levels.per_carrier_m:.3f} m for each carrier, {levels.scintillation_m:.3f} m of scintillation"
        )
    return "\n".join(lines + [f"Note: {note}" for note in notes])
