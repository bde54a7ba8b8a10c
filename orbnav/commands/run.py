"""`orbnav run`: a live rover or base, from a configuration file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from orbnav.display.options import DisplayOptions


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="There are examples in hw_configs/.")],
    display: DisplayOptions,
    check: Annotated[bool, typer.Option("--check", help="Only read the file, and start nothing.")] = False,
) -> None:
    """Run a rover or a base until Ctrl-C or SIGTERM, and restart any process that dies."""
    from orbnav.config import load_config
    from orbnav.interrupt import stop_on_interrupt
    from orbnav.live.station import run_station
    from orbnav.outcome import describe

    loaded = load_config(config)
    if check:
        devices = " and ".join(radio.device for radio in loaded.all_radios.values())
        print(f"{config} describes a {loaded.role} on {devices}, with logs in {loaded.logs.folder}.")
        return
    given = {name: value for name, value in asdict(display).items() if value != getattr(DisplayOptions, name)}
    with stop_on_interrupt() as stop:
        outcome = run_station(replace(loaded, display=replace(loaded.display, **given)), stop)
    if outcome:
        print(describe(outcome))
