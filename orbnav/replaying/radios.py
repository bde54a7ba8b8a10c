"""A vehicle's further radios in a replay: a receiver for each recording after the first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from orbcore.errors import InputError
from orbcore.files.run_folder import RADIOS_FOLDER
from orbnav.commands.receiver import ReceiverOptions
from orbnav.options import to_argv

_SAMPLE_KEYS = "format", "rate", "center", "start-time"  # Flags of the receiver.


@dataclass(frozen=True)
class FurtherRadios:
    samples: Annotated[
        tuple[str, ...],
        typer.Option(
            metavar="NAME:KEY=VALUE,...",
            help=f"The {', '.join(_SAMPLE_KEYS)} of a further radio's recording. May be repeated.",
            rich_help_panel="Samples (these override what a recording says)",
        ),
    ] = ()


@dataclass(frozen=True)
class Radio:
    name: str
    recording: Path
    receiver_arguments: Sequence[object]

    @property
    def hint(self) -> str:
        """Its receiver's errors ask for flags that, to a replay, describe only the first recording."""
        asks = self.recording.exists() and is_raw(self.recording)
        return f" (for this radio, give them as --samples {self.name}:format=cu8,rate=1.024e6,...)" * asks


def plan_radios(
    arguments: Sequence[str], options: FurtherRadios, first: ReceiverOptions, out: Path
) -> list[Radio]:
    """All but the first, from each radio's RECORDING or NAME=RECORDING. Raises InputError.

    They share the first radio's tracking, but nothing that describes its samples: their bands differ.
    """
    from navfilter.inputs.radios import RadioSource, all_radios

    (_, *others) = all_radios([RadioSource.parse(each) for each in arguments])
    recordings = dict(others)
    if "-" in recordings.values():
        raise InputError("only the first recording can be standard input; put - first")
    flags = _sample_flags(options.samples, list(recordings))
    tracking = replace(
        first, sample_format=None, sample_rate_hz=None, center_frequency_hz=None, start_time=None
    )
    return [
        Radio(name, Path(path), ("--out", out / RADIOS_FOLDER / name, *to_argv(tracking), *flags[name]))
        for name, path in recordings.items()
    ]


def is_raw(recording: Path) -> bool:
    """Whether it has neither a header nor a file beside it to describe its samples."""
    described = recording.suffix.lower().startswith((".sigmf", ".wav", ".sdriq"))
    return not (described or Path(f"{recording}.sigmf-meta").exists())


def refuse_repeats(recordings: Sequence[Path]) -> None:
    """The same samples, taken as two radios', would count twice."""
    stems = [path.resolve() for path in recordings]
    stems = [path.with_suffix("") if path.suffix.lower().startswith(".sigmf") else path for path in stems]
    for number, path in enumerate(recordings):
        if stems[number] in stems[:number]:
            raise InputError(f"{path} is given twice; each radio and each base needs a recording of its own")


def _sample_flags(given: Sequence[str], names: Sequence[str]) -> dict[str, list[str]]:
    flags: dict[str, list[str]] = {name: [] for name in names}
    for text in given:
        name, _, pairs = text.partition(":")
        if name not in flags:
            cure = f"start it with {' or '.join(names)}" if names else "add its recording after the first"
            raise InputError(f"--samples {text} names no further radio; {cure}")
        for key, _, value in (pair.strip().partition("=") for pair in pairs.split(",")):
            if key not in _SAMPLE_KEYS or not value:
                raise InputError(f"--samples is {text!r}; give NAME:KEY=VALUE, of {', '.join(_SAMPLE_KEYS)}")
            flags[name].append(f"--{key}={value}")
    return flags
