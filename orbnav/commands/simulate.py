"""`orbnav simulate`: a scenario file in; observables or IQ, sensor files and truth out."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError


class Preset(StrEnum):
    CALM = "calm"
    OUTDOOR = "outdoor"
    STORM = "storm"


def simulate(
    scenario: Annotated[
        Path, typer.Argument(help="A TOML file, or an example: static, iridium, both, drive, road or flight.")
    ],
    out: Annotated[Path | None, typer.Option(help="The folder to write.", show_default="runs/NAME")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Use this seed in place of the file's.")] = None,
    iq: Annotated[
        bool | None, typer.Option("--iq/--observables", help="Write this, whatever the file's output is.")
    ] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Only print the file, as a start for your own.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run's files.")] = False,
    outdoors: Annotated[Preset | None, typer.Option(help="Use these sizes in place of the file's.")] = None,
) -> None:
    """Simulate a scenario: observables or IQ, sensor files, elements and the truth."""
    from msgspec.structs import replace

    from orbcore.files.text import read_text
    from orbcore.timescale import format_time
    from simulator.files.outputs import station_folder, write_scene
    from simulator.files.scenarios import EXAMPLES, read_scenario
    from simulator.scenario import PRESETS
    from simulator.scene import Scene

    path = scenario if scenario.is_file() else EXAMPLES.get(str(scenario), scenario)
    if not path.exists():
        raise InputError(f"{path} does not exist; give a TOML file or an example: {', '.join(EXAMPLES)}")
    if show:
        print(read_text(path), end="")
        return
    settings = read_scenario(path)
    if seed is not None:
        settings = replace(settings, seed=seed)
    if outdoors is not None:
        settings = replace(settings, outdoors=PRESETS[outdoors])
    if iq is not None:
        settings = replace(settings, output="iq" if iq else "observables")
    scene, folder = Scene(settings), out or Path("runs", path.stem)
    write_scene(scene, folder, overwrite)

    span = f"{scene.duration_s:g} s from {format_time(scene.start_ns)}"
    print(f"Simulated {span}, with seed {settings.seed}. Satellites in orbit: {len(scene.satellites)}.")
    for station in scene.stations:
        heard = scene.satellites_heard(station)
        names = ", ".join(heard) if len(heard) <= 12 else f"{len(heard)} satellites"
        silence = "nothing; lengthen duration_s, add a pass, or check the radio's band"
        print(f"  {station.name}: {station_folder(folder, station)}, hearing {names or silence}")
