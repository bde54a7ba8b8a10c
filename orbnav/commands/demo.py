"""`orbnav demo`: a simulated pass through the real receiver and navfilter, with no radio and no network."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.messages.navigation import Solution
from orbnav.commands.navfilter import NavfilterOptions
from orbnav.commands.receiver import ReceiverOptions
from orbnav.commands.replay import WatchOptions, run_replay
from orbnav.commands.simulate import Preset
from orbnav.outcome import NO_FIX_STATUS, describe, describe_place, has_fix

if TYPE_CHECKING:
    from simulator.scene import Scene

_RESULT_NAME = "demo.txt"  # Also marks a folder as the demo's own.
_TIME_SIGMA_S = 0.005  # As from a computer that keeps network time.


class DemoSignal(StrEnum):
    ORBCOMM = "orbcomm"
    IRIDIUM = "iridium"
    BOTH = "both"


_EXAMPLES = {DemoSignal.ORBCOMM: "static", DemoSignal.IRIDIUM: "iridium", DemoSignal.BOTH: "both"}


def demo(
    watch_options: WatchOptions,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("runs/demo"),
    seed: Annotated[int, typer.Option(min=0, help="Draws other noise, clocks and orbit errors.")] = 1,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a run in DIR that is not an earlier demo.")
    ] = False,
    signal: Annotated[
        DemoSignal, typer.Option(help="What to listen to. Both takes two dongles.")
    ] = DemoSignal.ORBCOMM,
    outdoors: Annotated[Preset, typer.Option(help="How rough the sky and the clocks are.")] = Preset.OUTDOOR,
) -> None:
    """Simulate a few minutes of IQ, replay it, show the fix beside the truth, and write a report."""
    from msgspec.structs import replace

    from navfilter.outputs.run_files import FILES as NAVFILTER_FILES
    from orbcore.files.run_folder import prepare_run_folder
    from orbnav.report.page import REPORT_FILE, write_report
    from orbnav.report.run import Run
    from simulator.files.outputs import ELEMENTS_NAME, recording_path, write_scene
    from simulator.files.scenarios import EXAMPLES, read_scenario
    from simulator.scenario import PRESETS
    from simulator.scene import Scene

    scene = Scene(replace(read_scenario(EXAMPLES[_EXAMPLES[signal]]), seed=seed, outdoors=PRESETS[outdoors]))
    overwrite = overwrite or (out / _RESULT_NAME).exists()
    prepare_run_folder(out, NAVFILTER_FILES, overwrite)
    if overwrite or not any(out.iterdir()):
        (out / _RESULT_NAME).write_text("The demo did not finish.\n")
    for radio in scene.radios:
        heard = "Iridium's ring alerts" if radio.radio.bursts else " and ".join(scene.satellites_heard(radio))
        print(f"Simulating {scene.duration_s:g} s of {heard} as a dongle would hear them.", file=sys.stderr)
    write_scene(scene, out, overwrite)

    print(
        "Replaying it, given the height, the time and inexact elements. The first run compiles.",
        file=sys.stderr,
    )
    known = NavfilterOptions(
        static=True, height=scene.rover.site.height_m, time_sigma=_TIME_SIGMA_S, tle=(out / ELEMENTS_NAME,)
    )
    others = [f"{radio.name}={recording_path(out, radio)}" for radio in scene.radios[1:]]
    outcome = run_replay(
        recording_path(out, scene.rover),
        out,
        ReceiverOptions(),
        known,
        watch_options=watch_options,
        others=others,
    )
    lines = ["Simulated signals, through the real receiver and navfilter:", describe(outcome)]
    if outcome.solution:
        lines += _compare(outcome.solution, scene)
    (out / _RESULT_NAME).write_text("\n".join(lines) + "\n")
    print(*lines, f"The recording, the logs and the truth are in {out}.", sep="\n")
    write_report(Run(out, truth=out / "truth.csv"), out / REPORT_FILE, overwrite)
    print(f"Report: {out / REPORT_FILE}")
    if not has_fix(outcome):
        raise typer.Exit(NO_FIX_STATUS)


def _compare(fix: Solution, scene: "Scene") -> list[str]:
    from orbcore.frames import ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef

    truth_ecef_m = scene.rover.trajectory.position_ecef_m(scene.seconds(fix.time_ns))
    lat_deg, lon_deg, height_m = map(float, geodetic_from_ecef(truth_ecef_m))
    error_ecef_m = ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - truth_ecef_m
    east_m, north_m, up_m = enu_from_ecef(truth_ecef_m) @ error_ecef_m
    return [
        f"Truth: {describe_place(lat_deg, lon_deg)}, {height_m:.1f} m above the ellipsoid",
        f"Error: {(east_m**2 + north_m**2) ** 0.5:,.1f} m horizontally"
        f" ({east_m:+,.1f} m east, {north_m:+,.1f} m north, {up_m:+,.1f} m up)",
    ]
