"""`orbnav passes`: when to listen at a site, and what each window is worth."""

import sys
import time
from datetime import UTC
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbnav.commands.navfilter import ClockKind
from orbnav.flag_values import parse_site, within

if TYPE_CHECKING:
    from orbcore.orbits.elements import Catalog, Elements

_ACCURACY = "Predicted accuracy"


def passes(
    site: Annotated[str, typer.Option(metavar="LAT,LON[,HEIGHT]", help="In degrees, and metres.")],
    tle: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Elements, as TLE or OMM. May be repeated.",
            show_default="those of `orbnav elements update`",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="ISO 8601; UTC unless it names an offset.", show_default="now"),
    ] = None,
    hours: Annotated[float, typer.Option(help="How far to look ahead.")] = 12.0,
    elevation_mask: Annotated[float, typer.Option(metavar="DEGREES", help="Where a pass begins.")] = 5.0,
    satellite: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this one. May be repeated.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also satellites that are not known to transmit.")
    ] = False,
    local: Annotated[bool, typer.Option("--local", help="Show this computer's local time.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with times in UTC.")] = False,
    clock: Annotated[
        ClockKind, typer.Option(help="The receiver's oscillator.", rich_help_panel=_ACCURACY)
    ] = ClockKind.TCXO,
    time_sigma: Annotated[
        float, typer.Option(metavar="SECONDS", help="How well it knows the time.", rich_help_panel=_ACCURACY)
    ] = 1.0,
    height_sigma: Annotated[
        float, typer.Option(metavar="METRES", help="How well it knows its height.", rich_help_panel=_ACCURACY)
    ] = 1.0,
    broadcast: Annotated[
        bool, typer.Option(help="It uses the positions that Orbcomm broadcasts.", rich_help_panel=_ACCURACY)
    ] = True,
    carrier_hz: Annotated[
        float, typer.Option(help="For satellites whose channels are not known.", rich_help_panel=_ACCURACY)
    ] = 137.5e6,
    signal: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only orbcomm, or only iridium.", show_default="both"),
    ] = None,
    calm: Annotated[
        bool,
        typer.Option("--calm", help="For a calm sky and a steady oscillator.", rich_help_panel=_ACCURACY),
    ] = False,
) -> None:
    """List the passes at a site, mark where they overlap, and predict the fix that each window gives."""
    from orbcore.clocks import OSCILLATORS
    from orbcore.frames import ecef_from_geodetic
    from orbcore.orbits.elements import Catalog, read_elements
    from planner.accuracy import Equipment
    from planner.outlook import outlook
    from planner.outputs.text import describe_outlook, windows_as_csv
    from planner.selection import audible

    site_ecef_m, start_ns = ecef_from_geodetic(*parse_site(site)), _start_ns(start)
    duration_s = 3600 * within("--hours", hours, 0.01, 744)
    mask_deg = within("--elevation-mask", elevation_mask, 0, 89)
    equipment = Equipment(
        OSCILLATORS[clock],
        within("--time-sigma", time_sigma, 0, 100),
        within("--height-sigma", height_sigma, 0, 1e6),
        broadcast,
        within("--carrier-hz", carrier_hz, 30e6, 100e9),
        outdoors=not calm,
    )
    catalog = Catalog(elements for path in tle or [_cached()] for elements in read_elements(path))
    if signal:
        catalog = _of_signal(catalog, signal)
    if satellite:
        chosen = _named(catalog, satellite, start_ns)
    else:
        chosen = catalog.at(start_ns) if everything else audible(catalog.at(start_ns))
    _check_age(chosen, start_ns, duration_s)

    found = outlook(chosen, site_ecef_m, start_ns, duration_s, mask_deg, equipment)
    windows = found.windows + found.iridium_windows
    if as_csv:
        print(windows_as_csv(windows, found.sigmas_m + found.iridium_sigmas_m, found.with_iridium_m), end="")
    elif windows:
        print(describe_outlook(found, None if local else UTC))
        sky = "under a calm sky" if calm else "outdoors"
        print(
            f"\nA fix is one horizontal sigma from that window alone, for a still antenna {sky} with\n"
            f"--clock {clock} that knows its height to {height_sigma:g} m and the time to {time_sigma:g} s."
        )
    else:
        print(
            f"Nothing rises above {mask_deg:g} degrees in {hours:g} hours; look further, or lower the mask."
        )


def _cached() -> Path:
    from orbcore.orbits.element_cache import cached_elements_path

    if not (path := cached_elements_path()).exists():
        raise InputError("there are no elements yet; run 'orbnav elements update', or give --tle")
    return path


def _start_ns(text: str | None) -> int:
    from orbcore.timescale import NS_PER_DAY, parse_time_ns

    try:
        start_ns = time.time_ns() if text is None else parse_time_ns(text)
        if not 10 < start_ns / NS_PER_DAY / 365 < 200:
            raise ValueError
    except ValueError:
        raise InputError(f"--start is {text!r}; give a time such as 2026-04-27T18:00Z") from None
    return start_ns


def _of_signal(catalog: "Catalog", name: str) -> "Catalog":
    from orbcore.orbits.constellations import by_signal
    from orbcore.orbits.elements import Catalog
    from orbcore.signals import SIGNALS

    if (signal := SIGNALS.get(name.lower())) is None:
        raise InputError(f"--signal is {name!r}; give {' or '.join(SIGNALS)}, or leave it out for both")
    if not (satellites := by_signal(catalog).get(signal)):
        raise InputError(f"the elements hold no {signal.title} satellite; run 'orbnav elements update'")
    return Catalog(satellites)


def _named(catalog: "Catalog", names: list[str], time_ns: int) -> "list[Elements]":
    chosen = {}
    for name in names:
        if (elements := catalog.find(name, time_ns)) is None:
            raise InputError(f"the elements have no satellite {name}; correct the name, or add its --tle")
        chosen[elements.catalog_number] = elements
    return list(chosen.values())


def _check_age(chosen: "list[Elements]", start_ns: int, duration_s: float) -> None:
    from navfilter.orbits.ephemeris_store import OLDEST_ELEMENTS_DAYS
    from orbcore.timescale import NS_PER_DAY, to_ns

    ends_ns = start_ns, start_ns + to_ns(duration_s)
    ages_days = [max(abs(end_ns - each.epoch_ns) for end_ns in ends_ns) / NS_PER_DAY for each in chosen]
    if old := [age for age in ages_days if age > OLDEST_ELEMENTS_DAYS]:
        print(
            f"orbnav: warning: {len(old)} of {len(chosen)} element sets are up to {max(old):.0f} "
            "days from these times, so their passes may be minutes off or worse; get some of the right date",
            file=sys.stderr,
        )
