"""`orbnav doctor`: is this computer, with its radio, ready for a live run?"""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orbcore.errors import InputError
from orbnav.doctor.finding import Finding, Verdict
from orbnav.radio_options import RADIO_HELP, RadioOptions
from receiver.radios.config import DEFAULT_RATE_HZ, FLAGS, RadioConfig, is_radio
from receiver.settings import Settings

if TYPE_CHECKING:
    from orbnav.config import Config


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
) -> None:
    """Check the drivers, radio, gain, clock, elements and processor, and say what to change.

    Options override a configuration's. The exit status is 1 if a check fails.
    """
    config = None
    if target is None:
        radio = None
        if needless := [FLAGS[name] for name in options.given() if name != "sample_rate_hz"]:
            raise InputError(f"{needless[0]} needs a radio; name one, such as soapy:driver=rtlsdr")
    elif is_radio(target) or (":" in target and not Path(target).exists()):
        radio = options.config(target)
    else:
        from orbnav.config import load_config

        config = load_config(Path(target))
        radio = options.over(config.radio)
    rate_hz = radio.sample_rate_hz if radio else options.sample_rate_hz or DEFAULT_RATE_HZ
    verdicts = []
    for finding in _examine(radio, config, rate_hz, tle or (), listen_s):
        print(finding, flush=True)
        verdicts.append(finding.verdict)
    print(f"Failures: {verdicts.count(Verdict.FAIL)}. Warnings: {verdicts.count(Verdict.WARN)}.")
    if Verdict.FAIL in verdicts:
        raise typer.Exit(1)


def _examine(
    radio: RadioConfig | None, config: "Config | None", rate_hz: float, tle: Sequence[Path], listen_s: float
) -> Iterator[Finding]:
    from orbnav.doctor import host
    from orbnav.doctor.radio import check_radio

    settings = config.receiver.settings() if config else Settings()
    drivers = list(host.check_drivers(radio.driver if radio else None))
    yield from drivers
    # Before the radio, which would otherwise stream while the kernels compile.
    yield host.check_load(host.measure_load(rate_hz, settings), rate_hz)
    if radio is None:
        yield Finding("radio", Verdict.NOTE, "none was named; give one, such as soapy:driver=rtlsdr")
    elif drivers[0].verdict == Verdict.OK:
        yield from check_radio(radio, settings, listen_s)
    gps_timed = radio is not None and "gps" in (radio.time_source or "")
    yield host.check_clock(time.time_ns(), host.clock_disciplined(), needed=not gps_timed)
    if config is None or config.navfilter or tle:  # A base needs none.
        configured = config.navfilter.tle if config and config.navfilter else ()
        yield from host.check_elements(tle or configured, time.time_ns())
    yield host.check_disk(config.logs.folder if config else Path("runs"))
