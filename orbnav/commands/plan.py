"""`orbnav plan`: what a constellation offers a rover and a base."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbnav.flag_values import parse_numbers, parse_site, within

if TYPE_CHECKING:
    from orbcore.orbits.elements import Elements
    from planner.sky import Shell

_SHELL_FORM = "COUNT,HEIGHT_KM,INCLINATION"
# Two antennas differed by 6 to 54 cm at 137 MHz. The same part of a cycle is about a centimetre at L band.
_SLOW_SIGMA_VHF_M, _SLOW_SIGMA_M = 0.15, 0.01


def plan(
    site: Annotated[str, typer.Option(metavar="LAT,LON", help="In degrees.")],
    constellations: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CONSTELLATION]...",
            help="Any of orbcomm, iridium, globalstar and starlink-2018.",
            show_default="orbcomm, unless --shell or --tle is given",
        ),
    ] = None,
    shell: Annotated[
        list[str] | None, typer.Option(metavar=_SHELL_FORM, help="A shell of your own. May be repeated.")
    ] = None,
    elevation_mask: Annotated[float, typer.Option(metavar="DEGREES", help="Ignore lower satellites.")] = 5.0,
    accuracy: Annotated[float, typer.Option(metavar="METRES", help="The 3-D RMS error to meet.")] = 1.0,
    confidence: Annotated[
        float, typer.Option(metavar="PERCENT", help="Of the skies that must meet it.")
    ] = 95,
    baseline: Annotated[float, typer.Option(metavar="METRES", help="From the rover to the base.")] = 1000.0,
    orbit_sigma: Annotated[float, typer.Option(metavar="METRES", help="Orbit error along track.")] = 2500.0,
    phase_sigma: Annotated[
        float, typer.Option(metavar="METRES", help="Each receiver's phase noise over a second.")
    ] = 0.01,
    skies: Annotated[int, typer.Option(min=50, max=100_000, help="Random skies to draw.")] = 500,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")] = 1,
    out: Annotated[Path | None, typer.Option(help="Write the distributions here, as CSV and SVG.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier plan's files.")] = False,
    tle: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Add the working satellites in these elements. May be repeated."),
    ] = None,
    slow_sigma: Annotated[
        float | None,
        typer.Option(
            metavar="METRES",
            help="Each receiver's multipath and other slow errors outdoors.",
            show_default="0.15 with Orbcomm, otherwise 0.01",
        ),
    ] = None,
) -> None:
    """Work out visibility and dilution of precision, and the baseline and window that meet an accuracy."""
    from orbcore.files.run_folder import prepare_run_folder
    from orbcore.orbits.constellations import signal_of
    from orbcore.signals import ORBCOMM
    from planner.baseline import Requirement
    from planner.design import design_mission
    from planner.outputs.plan_files import FILE_NAMES, write_plan
    from planner.outputs.text import describe_design
    from planner.sky import Sky, shells_of

    lat_deg, lon_deg, _ = parse_site(site)
    names = constellations or ([] if shell or tle else ["orbcomm"])
    shells = [each for name in names for each in _named_shells(name)] + list(map(_parse_shell, shell or []))
    listed = _listed(tle or [])
    shells += shells_of(listed)
    if slow_sigma is None:
        vhf = "orbcomm" in map(str.lower, names) or ORBCOMM in map(signal_of, listed)
        slow_sigma = _SLOW_SIGMA_VHF_M if vhf else _SLOW_SIGMA_M
    sky = Sky(shells, lat_deg, within("--elevation-mask", elevation_mask, 0, 89))
    requirement = Requirement(
        within("--accuracy", accuracy, 1e-4, 1e5),
        within("--confidence", confidence, 1, 100) / 100,
        within("--orbit-sigma", orbit_sigma, 0.01, 1e5),
        within("--phase-sigma", phase_sigma, 0, 1e3),
        within("--slow-sigma", slow_sigma, 0, 1e3),
    )
    within("--baseline", baseline, 0.1, 1e6)
    if out:
        prepare_run_folder(out, () if overwrite else FILE_NAMES)  # A refusal comes before the work.
    design = design_mission(sky, requirement, skies, seed)
    print(describe_design(design, baseline))
    if out:
        print(f"\nWrote {', '.join(write_plan(out, design, lon_deg, baseline, overwrite))} in {out}")


def _listed(paths: list[Path]) -> "list[Elements]":
    from orbcore.orbits.elements import Catalog, read_elements
    from planner.selection import audible

    catalog = Catalog(elements for path in paths for elements in read_elements(path))
    return audible(catalog.at(max((each.epoch_ns for each in catalog), default=0)))


def _named_shells(name: str) -> "tuple[Shell, ...]":
    from planner.sky import CONSTELLATIONS

    if name.lower() not in CONSTELLATIONS:
        known = ", ".join(CONSTELLATIONS)
        raise InputError(f"there is no constellation named {name!r}; choose from {known}, or give --shell")
    return CONSTELLATIONS[name.lower()]


def _parse_shell(text: str) -> "Shell":
    from planner.sky import Shell

    count, height_km, inclination_deg = parse_numbers("--shell", text, _SHELL_FORM)
    if not within("the count of --shell", count, 1, 100_000).is_integer():
        raise InputError(f"the count of --shell is {count:g}; give a whole number")
    return Shell(
        int(count),
        1e3 * within("the height of --shell, in km,", height_km, 150, 40_000),
        # An equatorial shell is a line in the sky, which has no density.
        within("the inclination of --shell", inclination_deg, 1, 179),
    )
