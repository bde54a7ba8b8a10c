"""`orbnav export`: a run's track, for maps."""

from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError


class TrackFormat(StrEnum):
    GPX = "gpx"
    KML = "kml"
    GEOJSON = "geojson"


def export(
    run: Annotated[Path, typer.Argument(help="A run folder, or its solution.csv or smoothed.csv.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, track.gpx or the like beside the run.")
    ] = None,
    form: Annotated[
        TrackFormat | None, typer.Option("--format", help="By default, as FILE ends, or else GPX.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write a run's trusted solutions as GPX, KML or GeoJSON."""
    from navfilter.consumers.quantities import is_valid
    from navfilter.consumers.tracks import FORMATS
    from navfilter.outputs.run_files import SOLUTION_FILE
    from orbcore.files.solution_table import read_solutions
    from orbcore.files.whole import replacing

    table = run / SOLUTION_FILE if run.is_dir() else run
    suffix = out.suffix[1:].lower() if out else TrackFormat.GPX
    name = form or ("geojson" if suffix == "json" else suffix)
    if name not in FORMATS:
        raise InputError(f"{out} does not end in .gpx, .kml or .geojson; rename it, or give --format")
    out = out or table.with_name(f"{'track' if table.name == SOLUTION_FILE else table.stem}.{name}")
    if out.resolve() == table.resolve():
        raise InputError(f"{out} is the run's own table; choose another --out")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists; choose another --out, or add --overwrite")
    solutions = read_solutions(table)
    if (first := next(filter(is_valid, solutions), None)) is None:
        raise InputError(f"{table} holds no trusted fix; export a run that has one")
    with replacing(out) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(FORMATS[name](chain([first], solutions), table.resolve().parent.name))
    print(f"Wrote {out}")
