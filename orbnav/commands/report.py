"""`orbnav report`: a run folder goes in, and one HTML file comes out."""

import math
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError


def report(
    run: Annotated[
        Path, typer.Argument(help="The folder of a replay, a live run, a receiver or a navfilter.")
    ],
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The true track: time, lat_deg, lon_deg and height_m, or a GNSS log."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write it; by default, RUN/report.html.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Leave out what is earlier: ISO 8601 or Unix seconds.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is later.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a FILE that is not an earlier report.")
    ] = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADER", help="The truth's own name for a column. May be repeated."),
    ] = None,
) -> None:
    """Write one self-contained HTML file that shows how a run went."""
    from orbnav.navfilter_options import column_headers
    from orbnav.report.page import REPORT_FILE, write_report
    from orbnav.report.run import Run

    start_s = _seconds("--start", start) if start else -math.inf
    end_s = _seconds("--end", end) if end else math.inf
    path = out or run / REPORT_FILE
    write_report(Run(run, truth, start_s, end_s, column_headers(column or ())), path, overwrite)
    print(f"Report: {path}")


def _seconds(flag: str, text: str) -> float:
    from orbcore.files.cells import parse_time
    from orbcore.timescale import NS_PER_S

    try:
        return parse_time(text) / NS_PER_S
    except ValueError as error:
        raise InputError(f"{flag} {text!r} {error}") from None
