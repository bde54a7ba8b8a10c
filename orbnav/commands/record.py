"""`orbnav record`: a radio's samples go into a SigMF recording."""

from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError
from orbnav.radio_options import RADIO_HELP, CaptureOptions, RadioOptions, report
from receiver.settings import SampleFormat

_DATATYPES = {  # With their full scale.
    SampleFormat.CU8: ("cu8", 127.5),
    SampleFormat.CI8: ("ci8", 127.5),
    SampleFormat.CI16: ("ci16_le", 32767.0),
    SampleFormat.CF32: ("cf32_le", 1.0),
}


def record(
    radio: Annotated[str, typer.Argument(help=f"{RADIO_HELP}.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The recording's name, or a folder in which to make one.")
    ],
    radio_options: RadioOptions,
    capture: CaptureOptions,
    sample_format: Annotated[
        SampleFormat | None, typer.Option("--format", help="The type to store; by default the radio's own.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier recording.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Report only faults.")] = False,
) -> None:
    """Record a radio as SigMF, until --duration is over or Ctrl-C."""
    from orbnav.interrupt import INTERRUPTED_STATUS, stop_on_interrupt
    from receiver.radios.live import open_radio
    from receiver.radios.recorder import Recorder

    config = radio_options.config(radio)
    with (
        stop_on_interrupt() as stop,
        open_radio(
            config,
            duration_s=capture.duration_s,
            site_geodetic=capture.site_geodetic,
            stop=stop,
            report=report,
        ) as source,
    ):
        own = source.opened.datatype, source.opened.full_scale
        datatype, full_scale = _DATATYPES[sample_format] if sample_format else own
        with Recorder(
            out,
            source.info,
            datatype,
            scale=full_scale / own[1],
            hardware=source.describe(),
            overwrite=overwrite,
        ) as recorder:
            if not quiet:
                report(source.describe())
            for _ in recorder.tee(source.blocks()):
                if recorder.failure:
                    raise InputError(f"{recorder.failure}; what came before is whole, so make room and go on")
        status = source.status(source.info.start_time_ns)
        source.report_notices()
    if not quiet:
        rate_hz = source.info.sample_rate_hz
        level = "no signal" if status.level_dbfs is None else f"level {status.level_dbfs:.0f} dBFS"
        size_mb = recorder.data.stat().st_size / 1e6
        print(
            f"{recorder.meta}: {recorder.samples / rate_hz:.1f} s, {size_mb:,.1f} MB, "
            f"{level}, {status.lost_samples / rate_hz:.3f} s lost"
        )
    if stop.is_set():
        raise typer.Exit(INTERRUPTED_STATUS)
