"""`orbnav replay`: a recording goes in, and a position comes out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbcore.messages.navigation import Outcome
from orbnav.commands.receiver import ReceiverOptions
from orbnav.display.options import DisplayOptions
from orbnav.interrupt import stop_on_interrupt
from orbnav.navfilter_options import NavfilterOptions
from orbnav.options import to_argv
from orbnav.outcome import NO_FIX_STATUS, describe, has_fix
from orbnav.replaying.bases import AttemptWithBases, BaseOptions, plan_bases
from orbnav.replaying.pipeline import run_pipeline
from orbnav.replaying.radios import FurtherRadios, Radio, plan_radios, refuse_repeats
from orbnav.supervisor import ChildError

if TYPE_CHECKING:
    from orbnav.display.live import Display

_AS_RECORDED = FurtherRadios()


@dataclass(frozen=True)
class WatchOptions(DisplayOptions):
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Go no faster than X times real time.", rich_help_panel="Display"),
    ] = None

    def __post_init__(self) -> None:
        if self.speed is not None and not self.speed > 0:
            raise InputError(f"--speed is {self.speed:g}; give a number above zero, such as 1 for real time")
        address = self.dashboard_host, self.dashboard_port, self.dashboard_names
        if not self.dashboard and address != (
            DisplayOptions.dashboard_host,
            DisplayOptions.dashboard_port,
            (),
        ):
            raise InputError("the dashboard has an address but is not switched on; add --dashboard")


class Interrupted(KeyboardInterrupt):
    """A replay was stopped cleanly before the end of its recording."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def replay(
    recording: Annotated[str, typer.Argument(help="The IQ recording, or - for standard input.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the logs and the solution.")],
    receiver_options: ReceiverOptions,
    navfilter_options: NavfilterOptions,
    base_options: BaseOptions,
    watch_options: WatchOptions,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run in DIR.")] = False,
    others: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=]RECORDING", help="Further radios on the same vehicle: radio2, radio3..."
        ),
    ] = None,
    further_radios: FurtherRadios = _AS_RECORDED,
) -> None:
    """Find the position from recordings, by running a receiver on each and the navfilter on them all.

    The exit status is 0 with a trusted fix, 3 with none, and 130 when interrupted.
    """
    try:
        outcome = run_replay(
            recording,
            out,
            receiver_options,
            navfilter_options,
            base_options,
            watch_options,
            overwrite=overwrite,
            others=others or (),
            further_radios=further_radios,
        )
    except Interrupted as interrupted:
        print(describe(interrupted.outcome), f"Interrupted; {out} holds the run so far.", sep="\n")
        raise
    print(describe(outcome))
    if not has_fix(outcome):
        raise typer.Exit(NO_FIX_STATUS)


def run_replay(
    recording: str | Path,
    out: Path,
    receiver_options: ReceiverOptions,
    navfilter_options: NavfilterOptions,
    base_options: BaseOptions | None = None,
    watch_options: WatchOptions | None = None,
    *,
    overwrite: bool = False,
    others: Sequence[str | Path] = (),
    further_radios: FurtherRadios = _AS_RECORDED,
) -> Outcome:
    """The whole of a replay but its closing words. Raises InputError, ChildError or KeyboardInterrupt."""
    from navfilter.inputs.radios import RadioSource
    from navfilter.outputs.run_files import FILES as NAVFILTER_FILES
    from orbcore.files.receiver_log import RECEIVER_FILES

    radios = plan_radios([*map(str, (recording, *others))], further_radios, receiver_options, out)
    first_name, recording = RadioSource.parse(str(recording))
    bases = plan_bases(base_options or BaseOptions(), recording, receiver_options, out)
    recordings = [Path(recording), *(radio.recording for radio in radios)]
    refuse_repeats([*recordings, *(base_options.base if base_options else ())])
    watch = watch_options or WatchOptions()
    with stop_on_interrupt() as stop, _display(recordings, radios, navfilter_options, watch) as display:
        state, speed = display.status, watch.speed or math.inf
        attempt = AttemptWithBases(out, (*RECEIVER_FILES, *NAVFILTER_FILES), overwrite, bases, radios)
        receiver = ["--out", out, *to_argv(receiver_options)]
        navfilter = ["--out", out, *to_argv(navfilter_options)]
        try:
            outcome = run_pipeline(
                recording, receiver, navfilter, display, stop, bases, speed, radios, first_name
            )
        except ChildError as error:
            if error.killed:  # Nothing was wrong with the input, so the logs stay where readers look.
                raise
            # What came from standard input cannot be had again.
            valuable = state.solution or (recording == "-" and state.epoch)
            if kept := attempt.roll_back(keep=bool(valuable)):
                raise ChildError(f"{error} (the output so far is in {kept})", error.status) from None
            raise
        if stop.is_set() and not state.started:
            attempt.roll_back(keep=False)
            raise KeyboardInterrupt
        attempt.commit()
    if stop.is_set():
        raise Interrupted(outcome)
    return outcome


def _display(
    recordings: Sequence[Path], radios: Sequence[Radio], navfilter: NavfilterOptions, watch: WatchOptions
) -> "Display":
    from orbnav.display.live import Display

    site = navfilter.settings().start_geodetic if navfilter.position or navfilter.near else None
    title = ", ".join("standard input" if path == Path("-") else path.name for path in recordings)
    return Display(
        watch,
        title,
        elements=navfilter.tle,
        site_geodetic=site,
        further_radios=[each.name for each in radios],
    )
