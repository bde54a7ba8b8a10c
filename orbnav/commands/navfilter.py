"""`orbnav navfilter`: observables in, solutions out."""

from contextlib import ExitStack
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from orbcore.errors import InputError

if TYPE_CHECKING:
    from navfilter.service import Sources
    from navfilter.settings import Settings

_NEAR_SIGMA_M = 200e3


class ClockKind(StrEnum):
    TCXO = "tcxo"
    OCXO = "ocxo"


class Dynamics(StrEnum):
    J2 = "j2"
    TWO_BODY = "two-body"


def _option(panel: str, text: str, *flags: str, **more: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, **more)


@dataclass(frozen=True)
class NavfilterOptions:
    static: Annotated[bool, _option("Vehicle", "The antenna does not move.", "--static")] = False
    height: Annotated[
        float | None, _option("Vehicle", "Known height above the WGS 84 ellipsoid.", metavar="METRES")
    ] = None
    height_sigma: Annotated[float, _option("Vehicle", "Its uncertainty.", metavar="METRES")] = 1.0
    near: Annotated[
        str | None,
        _option("Vehicle", "Within some 200 km: chooses between mirror solutions.", metavar="LAT,LON"),
    ] = None
    position: Annotated[
        str | None, _option("Vehicle", "Known position at the start.", metavar="LAT,LON,HEIGHT")
    ] = None
    position_sigma: Annotated[float, _option("Vehicle", "Its uncertainty.", metavar="METRES")] = 10.0
    altimeter: Annotated[Path | None, _option("Sensors", "Heights over time.", metavar="CSV")] = None

    clock: Annotated[ClockKind, _option("Receiver", "Its oscillator.")] = ClockKind.TCXO
    time_sigma: Annotated[
        float, _option("Receiver", "Uncertainty of the recording's start time.", metavar="SECONDS")
    ] = 1.0
    use: Annotated[str, _option("Receiver", "Which observables to use.", metavar="KIND,...")] = (
        "doppler,phase,pseudorange"
    )

    tle: Annotated[
        tuple[Path, ...], _option("Satellites", "Elements, as TLE or OMM. May be repeated.", metavar="FILE")
    ] = ()
    broadcast: Annotated[bool, _option("Satellites", "Use the positions that they broadcast.")] = True
    broadcast_offset: Annotated[
        float,
        _option("Satellites", "How long after its stated time a broadcast state holds.", metavar="SECONDS"),
    ] = 0.0
    dynamics: Annotated[Dynamics, _option("Satellites", "Their model of motion.")] = Dynamics.J2
    elevation_mask: Annotated[float, _option("Satellites", "Ignore lower ones.", metavar="DEGREES")] = 3.0

    solution_rate: Annotated[float, _option("Output", "Solutions per second.", metavar="HZ")] = 1.0

    def settings(self) -> "Settings":
        from navfilter.settings import Settings
        from orbcore.clocks import OSCILLATORS

        if self.near and self.position:
            raise InputError("--near and --position both say where the start is; give only one")
        start, start_sigma_m = None, self.position_sigma
        if self.position:
            start = _numbers("--position", self.position, "LAT,LON,HEIGHT")
        elif self.near:
            start, start_sigma_m = (*_numbers("--near", self.near, "LAT,LON"), 0.0), _NEAR_SIGMA_M
        if not 0.01 <= self.solution_rate <= 50:
            raise InputError(f"--solution-rate is {self.solution_rate}; give 0.01 to 50 Hz")
        return Settings(
            motion="static" if self.static else "random-walk",
            height_m=self.height,
            height_sigma_m=self.height_sigma,
            start_geodetic=cast(Any, start),
            start_sigma_m=start_sigma_m,
            clock=OSCILLATORS[self.clock],
            time_sigma_s=self.time_sigma,
            measurements=cast(Any, frozenset(kind.strip() for kind in self.use.split(","))),
            broadcast=self.broadcast,
            broadcast_offset_s=self.broadcast_offset,
            dynamics=self.dynamics.value,
            elevation_mask_deg=self.elevation_mask,
            solution_interval_s=1 / self.solution_rate,
        )

    def sources(self) -> "Sources":
        from navfilter.service import Sources

        return Sources(elements=self.tle, altimeter=self.altimeter)


def _numbers(flag: str, text: str, form: str) -> tuple[float, ...]:
    try:
        numbers = tuple(float(part) for part in text.split(","))
    except ValueError:
        numbers = ()
    if len(numbers) != form.count(",") + 1:
        raise InputError(f"{flag} is {text!r}; give {form} as plain numbers")
    return numbers


def navfilter(
    source: Annotated[
        str,
        typer.Argument(
            help="A receiver's address (tcp:// or ipc://), its run folder, or a table of Doppler."
        ),
    ],
    options: NavfilterOptions,
    out: Annotated[Path | None, typer.Option(help="The folder to write solutions into.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's files.")] = False,
    publish: Annotated[str | None, typer.Option(help="Publish solutions here.", metavar="ADDRESS")] = None,
    subscribers: Annotated[int, typer.Option(min=0, help="Wait for this many, and lose nothing.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")] = False,
    carrier_hz: Annotated[
        float | None, _option("Doppler tables", "For a table with no frequency_hz.")
    ] = None,
    doppler_sigma: Annotated[
        float | None,
        _option("Doppler tables", "For a table with no sigma_hz; by default, its scatter.", metavar="HZ"),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "Doppler tables", "The table's own name for a column. May be repeated.", metavar="NAME=HEADER"
        ),
    ] = None,
) -> None:
    """Find the position from a receiver's observables, live or logged, or from a table of Doppler."""
    from navfilter.service import Service, TableLayout
    from orbcore.messages.transport import Publisher
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.outcome import describe
    from orbnav.pipeline import NO_FIX_STATUS

    if malformed := [each for each in column or () if "=" not in each]:
        raise InputError(f"--column is {malformed[0]!r}; give NAME=HEADER, as in 'doppler_hz=Doppler (Hz)'")
    layout = TableLayout(carrier_hz, doppler_sigma, dict(each.split("=", 1) for each in column or ()))
    with stop_on_interrupt() as stop, ExitStack() as stack:
        service = stack.enter_context(Service(source, options.settings(), options.sources(), layout, stop))
        if publish:
            service.sinks.append(stack.enter_context(Publisher(publish, subscribers, stop=stop)))
        outcome = service.run(out, overwrite)
    if not quiet:
        print(describe(outcome))
    if outcome.solution is None:
        raise typer.Exit(NO_FIX_STATUS)
