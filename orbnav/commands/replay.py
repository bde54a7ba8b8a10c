"""`orbnav replay`: a recording goes in, and a position comes out."""

from pathlib import Path
from typing import Annotated

import typer

from orbcore.messages.navigation import Outcome
from orbnav.base_replay import AttemptWithBases, BaseOptions, plan_bases
from orbnav.commands.navfilter import NavfilterOptions
from orbnav.commands.receiver import ReceiverOptions
from orbnav.interrupt import stop_on_interrupt
from orbnav.options import to_argv
from orbnav.outcome import describe
from orbnav.pipeline import NO_FIX_STATUS, run_pipeline
from orbnav.progress import RunState
from orbnav.supervisor import ChildError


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
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run in DIR.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
) -> None:
    """Find the position from a recording, by running the receiver and the navfilter on it.

    The exit status is 0 with a fix, 3 with none, and 130 when interrupted.
    """
    try:
        outcome = run_replay(
            recording,
            out,
            receiver_options,
            navfilter_options,
            base_options,
            overwrite=overwrite,
            quiet=quiet,
        )
    except Interrupted as interrupted:
        print(describe(interrupted.outcome), f"Interrupted; {out} holds the run so far.", sep="\n")
        raise
    print(describe(outcome))
    if outcome.solution is None:
        raise typer.Exit(NO_FIX_STATUS)


def run_replay(
    recording: str | Path,
    out: Path,
    receiver_options: ReceiverOptions,
    navfilter_options: NavfilterOptions,
    base_options: BaseOptions | None = None,
    *,
    overwrite: bool = False,
    quiet: bool = False,
) -> Outcome:
    """The whole of a replay but its closing words. Raises InputError, ChildError or KeyboardInterrupt."""
    from navfilter.outputs.run_files import FILES as NAVFILTER_FILES
    from orbcore.files.receiver_log import RECEIVER_FILES

    bases = plan_bases(base_options or BaseOptions(), recording, receiver_options, out)
    state = RunState()
    with stop_on_interrupt() as stop:
        attempt = AttemptWithBases(out, (*RECEIVER_FILES, *NAVFILTER_FILES), overwrite, bases)
        receiver = ["--out", out, *to_argv(receiver_options)]
        navfilter = ["--out", out, *to_argv(navfilter_options)]
        try:
            outcome = run_pipeline(str(recording), receiver, navfilter, state, stop, quiet, bases)
        except ChildError as error:
            if error.killed:  # Nothing was wrong with the input, so the logs stay where readers look.
                raise
            # What came from standard input cannot be had again.
            valuable = state.solution or (recording == "-" and state.epoch)
            if kept := attempt.roll_back(keep=bool(valuable)):
                raise ChildError(f"{error} (the output so far is in {kept})", error.status) from None
            raise
        if stop.is_set() and state.epoch is None:
            attempt.roll_back(keep=False)
            raise KeyboardInterrupt
        attempt.commit()
    if stop.is_set():
        raise Interrupted(outcome)
    return outcome
