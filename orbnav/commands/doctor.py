"""`orbnav doctor`: is this computer, with its radios and autopilot, ready for a live run?"""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError
from orbnav.doctor.finding import Verdict
from orbnav.live.vehicle_options import AutopilotKind, VehicleOptions
from orbnav.radio_options import RADIO_HELP, RadioOptions
from receiver.radios.config import EXAMPLES, FLAGS, RadioConfig, is_radio

_TUNING = "sample_rate_hz", "signal"  # With no radio, these still say what the processor is tried on.


def doctor(
    options: RadioOptions,
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="[RADIO|CONFIG.toml]",
            help=f"{RADIO_HELP}, or the configuration of a run. With neither, no radio is opened.",
        ),
    ] = None,
    tle: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Elements to check, in place of the usual ones.")
    ] = None,
    listen_s: Annotated[
        float, typer.Option("--listen", metavar="SECONDS", min=0.5, max=3600, help="How long to listen.")
    ] = 4.0,
    mavlink: Annotated[
        str | None, typer.Option(metavar="LINK", help="An autopilot whose parameters to check.")
    ] = None,
    autopilot: Annotated[AutopilotKind | None, typer.Option(help="How it is to be sent positions.")] = None,
) -> None:
    """Check the drivers, radios, autopilot, clock, elements and processor, and say what to change.

    Options override a configuration's, and its first radio's. The exit status is 1 if a check fails.
    """
    from orbnav.config import load_config
    from orbnav.doctor.examination import Examination

    config, radios = None, dict[str, RadioConfig]()
    if target is None:
        if needless := [FLAGS[name] for name in options.given() if name not in _TUNING]:
            raise InputError(f"{needless[0]} needs a radio; name one, such as {EXAMPLES['soapy']}")
    elif is_radio(target) or (":" in target and not Path(target).exists()):
        radios = {"": options.config(target)}
    else:
        config = load_config(Path(target))
        radios = config.all_radios | {"": options.over(config.radio)}
    vehicle = config.vehicle if config else VehicleOptions()
    vehicle = dataclasses.replace(
        vehicle, mavlink=mavlink or vehicle.mavlink, autopilot=autopilot or vehicle.autopilot
    )
    planned = radios.get("") or options.config(EXAMPLES["soapy"])
    verdicts = []
    for finding in Examination(radios, planned, vehicle, config, tle or (), listen_s).findings():
        print(finding, flush=True)
        verdicts.append(finding.verdict)
    print(f"Failures: {verdicts.count(Verdict.FAIL)}. Warnings: {verdicts.count(Verdict.WARN)}.")
    if Verdict.FAIL in verdicts:
        raise typer.Exit(1)
