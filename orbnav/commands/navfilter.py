"""`orbnav navfilter`: observables in, solutions out."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Annotated

import typer

from orbcore.errors import InputError
from orbnav.flag_values import parse_base_positions
from orbnav.navfilter_options import (
    COLUMN_OPTION,
    ClockKind,
    NavfilterOptions,
    column_headers,
    panel_option,
)
from orbnav.options import NO_CONTEXT, given_fields

__all__ = ["ClockKind", "NavfilterOptions", "navfilter"]


def navfilter(
    options: NavfilterOptions,
    source: Annotated[
        str | None,
        typer.Argument(
            help="A receiver's tcp:// or ipc:// address, a run folder, a gr-iridium log or a Doppler table."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="The folder to write solutions into.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's files.")] = False,
    publish: Annotated[str | None, typer.Option(help="Publish solutions here.", metavar="ADDRESS")] = None,
    subscribers: Annotated[int, typer.Option(min=0, help="Wait for this many, and lose nothing.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing but errors.")] = False,
    live: Annotated[
        bool, panel_option("More inputs", "Take messages as they come, and log them for replay.", "--live")
    ] = False,
    sensors: Annotated[
        list[str] | None, panel_option("More inputs", "Subscribe to sensor messages.", metavar="ADDRESS")
    ] = None,
    bridge: Annotated[
        list[str] | None, panel_option("More inputs", "Subscribe to a bridge's bases.", metavar="ADDRESS")
    ] = None,
    base_log: Annotated[
        list[Path] | None, panel_option("More inputs", "A base's receiver log.", metavar="DIR")
    ] = None,
    carrier_hz: Annotated[
        float | None, panel_option("Doppler tables", "For a table with no frequency_hz.")
    ] = None,
    doppler_sigma: Annotated[
        float | None,
        panel_option(
            "Doppler tables", "For a table with no sigma_hz; by default, its scatter.", metavar="HZ"
        ),
    ] = None,
    column: Annotated[list[str] | None, COLUMN_OPTION] = None,
    more_sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME=]SOURCE...", help="The same, for each of the vehicle's other radios."),
    ] = None,
    base_position: Annotated[
        list[str] | None,
        panel_option("Bases", "Where a base is, if its log does not say.", metavar="[FOLDER=]LAT,LON,HEIGHT"),
    ] = None,
    context: typer.Context = NO_CONTEXT,
) -> None:
    """Find the position from receivers' observables, live or logged, or from a table of Doppler.

    The exit status is 0 with a trusted fix, and 3 with none.
    """
    from navfilter import service
    from navfilter.inputs.radios import RadioSource
    from navfilter.inputs.sources import TableLayout
    from orbcore.messages.transport import Publisher
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.logged_run import as_logged
    from orbnav.outcome import NO_FIX_STATUS, describe, has_fix

    if source is None and not (options.gnss or sensors):
        raise InputError("there is nothing to navigate by; give a receiver's address or log, or --gnss")
    first = RadioSource.parse(source or "")
    sources = replace(
        options.sources(),
        rover=first.source or None,
        other_radios=tuple(map(RadioSource.parse, more_sources or ())),
        table=TableLayout(carrier_hz, doppler_sigma, column_headers(column or options.column)),
        sensor_addresses=tuple(sensors or ()),
        bridge_addresses=tuple(bridge or ()),
        base_logs=tuple(base_log or ()),
        base_sites=parse_base_positions(
            base_position or (), [each.resolve().name for each in base_log or ()]
        ),
    )
    job = service.Job(
        sources, options.settings(first.name), live, out, overwrite, options.smooth, options.state
    )
    job = as_logged(job, given_fields(options, context))
    stop = Event()
    with ExitStack() as signals, ExitStack() as stack:
        # While the files are read there is nothing to save, so until then a signal ends the process at once.
        run = partial(service.run, job, stop, on_open=lambda: signals.enter_context(stop_on_interrupt(stop)))
        if publish:
            publisher = stack.enter_context(Publisher(publish, subscribers, stop=stop))
            outcome = run([publisher.send], on_wake=publisher.beat)
        else:
            outcome = run()
    if not quiet:
        print(describe(outcome))
    if not has_fix(outcome):
        raise typer.Exit(NO_FIX_STATUS)
