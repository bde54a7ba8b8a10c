"""`orbnav elements`: keep a file of orbital elements up to date."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError

DEFAULT_URL = "https://celestrak.org/NORAD/elements/gp.php?GROUP=orbcomm&FORMAT=json"

elements = typer.Typer(help="Keep orbital elements up to date.", no_args_is_help=True)


@elements.command()
def update(
    url: Annotated[
        str, typer.Option(envvar="ORBNAV_ELEMENTS_URL", help="Of a TLE or OMM file.")
    ] = DEFAULT_URL,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the cache that `orbnav run` reads.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Ask again within two hours.")] = False,
) -> None:
    """Fetch elements. If that fails, the last good file stays."""
    from orbcore.orbits.element_cache import (
        STALE_DAYS,
        age_days,
        cached_elements_path,
        fetch_elements,
        fetched_lately,
    )
    from orbcore.orbits.elements import read_elements

    path, failure = out or cached_elements_path(), None
    if force or not fetched_lately(path, url):
        try:
            fetch_elements(url, path)
        except InputError as error:
            failure = error
    elif path.exists():
        print("The server was asked less than two hours ago, and is left alone.")
    else:
        failure = InputError(f"{url} was asked less than two hours ago; wait, or add --force")
    if path.exists():
        sets = read_elements(path)
        days = age_days(sets, time.time_ns())
        print(f"{path} {'still ' * bool(failure)}holds {len(sets):,} element sets, {days:.1f} days old.")
        if days > STALE_DAYS:
            print("Warning: elements this old can be tens of kilometres off.", file=sys.stderr)
    if failure:
        raise failure
