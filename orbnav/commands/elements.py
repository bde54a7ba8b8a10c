"""`orbnav elements`: keep a file of orbital elements up to date."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError

if TYPE_CHECKING:
    from orbcore.signals import Signal

_GROUP = "{group}"
DEFAULT_URL = f"https://celestrak.org/NORAD/elements/gp.php?GROUP={_GROUP}&FORMAT=json"

elements = typer.Typer(help="Keep orbital elements up to date.", no_args_is_help=True)


@elements.command()
def update(
    url: Annotated[
        str,
        typer.Option(
            envvar="ORBNAV_ELEMENTS_URL",
            help=f"Of a TLE or OMM file. With {_GROUP} in it, one is fetched for each signal.",
        ),
    ] = DEFAULT_URL,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, the cache that `orbnav run` reads.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Ask again within two hours.")] = False,
) -> None:
    """Fetch Orbcomm's and Iridium's elements. If that fails, the last good ones stay."""
    from orbcore.orbits.element_cache import cached_elements_path
    from orbcore.signals import SIGNALS

    path, failures = out or cached_elements_path(), []
    for signal in SIGNALS.values() if _GROUP in url else [None]:
        try:
            _fetch(url.replace(_GROUP, signal.celestrak_group) if signal else url, path, signal, force)
        except InputError as error:
            failures.append(error)
    if path.exists():
        _describe(path, still=bool(failures))
    if failures:
        raise failures[0]


def _fetch(url: str, path: Path, signal: "Signal | None", force: bool) -> None:
    from orbcore.orbits.constellations import signal_of
    from orbcore.orbits.element_cache import fetch_elements, fetched_lately
    from orbcore.orbits.elements import read_elements

    subject = f"{signal.title}: " if signal else ""
    if force or not fetched_lately(path, url):
        if not fetch_elements(url, path, signal):
            print(f"{subject}The server has nothing newer.")
    elif path.exists() and any(signal in (None, signal_of(each)) for each in read_elements(path)):
        print(f"{subject}The server was asked less than two hours ago, and is left alone.")
    else:
        raise InputError(f"{url} was asked less than two hours ago; wait, or add --force")


def _describe(path: Path, still: bool) -> None:
    from orbcore.orbits.constellations import by_signal
    from orbcore.orbits.element_cache import STALE_DAYS, age_days
    from orbcore.orbits.elements import read_elements

    sets = read_elements(path)
    days = age_days(sets, time.time_ns())
    shares = ", ".join(
        f"{len(group):,} {signal.title if signal else 'other'}" for signal, group in by_signal(sets).items()
    )
    print(f"{path} {'still ' * still}holds {len(sets):,} element sets ({shares}), {days:.1f} days old.")
    if days > STALE_DAYS:
        print("Warning: elements this old can be tens of kilometres off.", file=sys.stderr)
