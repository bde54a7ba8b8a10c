"""The bases of a replay: a receiver and a bridge for each recording, as in a live run but lossless."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from bridge.config import BaseConfig, base_arguments
from orbcore.errors import InputError
from orbcore.files.run_folder import RADIOS_FOLDER
from orbnav.commands.receiver import ReceiverOptions
from orbnav.flag_values import parse_base_positions
from orbnav.options import to_argv
from orbnav.replaying.attempt import Attempt
from orbnav.replaying.radios import Radio, is_raw, refuse_repeats
from orbnav.supervisor import Supervisor, orbnav_argv

BASES_FOLDER = "bases"
_PANEL = "Bases"
_NAME_LENGTH = 28  # Leaves room for a number.


@dataclass(frozen=True)
class BaseOptions:
    base: Annotated[
        tuple[Path, ...],
        typer.Option(
            metavar="RECORDING", help="A base's recording. May be repeated.", rich_help_panel=_PANEL
        ),
    ] = ()
    base_position: Annotated[
        tuple[str, ...],
        typer.Option(
            metavar="[NAME=]LAT,LON,HEIGHT",
            help="Where a base is, if its recording does not say. NAME is the file's, without its suffix.",
            rich_help_panel=_PANEL,
        ),
    ] = ()
    base_position_sigma: Annotated[
        float,
        typer.Option(
            metavar="METRES", help="The uncertainty of the bases' positions.", rich_help_panel=_PANEL
        ),
    ] = BaseConfig().position_sigma_m


@dataclass(frozen=True)
class Base:
    config: BaseConfig
    receiver_arguments: Sequence[object]

    def start(self, supervisor: Supervisor, number: int) -> str:
        """Start its two processes, and give the address at which they await the navfilter."""
        observables, epochs = supervisor.address(f"receiver-{number}"), supervisor.address(f"bridge-{number}")
        lossless = ("--subscribers", 1, "--quiet")
        supervisor.start(
            f"receiver of {self.config.name}",
            orbnav_argv("receiver", "--publish", observables, *lossless, *self.receiver_arguments),
        )
        supervisor.start(
            f"bridge of {self.config.name}",
            orbnav_argv(*base_arguments(self.config, observables, publish=epochs), *lossless),
        )
        return epochs


def plan_bases(options: BaseOptions, rover: str | Path, receiver: ReceiverOptions, out: Path) -> list[Base]:
    """Raises InputError, and touches nothing."""
    if Path("-") in options.base:
        raise InputError("--base cannot read standard input; give a file")
    refuse_repeats([Path(rover), *options.base])
    recordings = dict(zip(_names(options.base), options.base, strict=True))
    positions = parse_base_positions(options.base_position, list(recordings))
    return [
        Base(
            BaseConfig(name=name, position=positions.get(name), position_sigma_m=options.base_position_sigma),
            ("--out", out / BASES_FOLDER / name, *to_argv(_receiver_options(receiver, path)), "--", path),
        )
        for name, path in recordings.items()
    ]


class AttemptWithBases(Attempt):
    """Also holds the folder of each base and further radio, be it of this run or of the one it replaces."""

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        overwrite: bool,
        bases: Sequence[Base],
        radios: Sequence[Radio] = (),
    ) -> None:
        from orbcore.files.receiver_log import RECEIVER_FILES

        super().__init__(folder, names, overwrite)
        homes = folder / BASES_FOLDER, folder / RADIOS_FOLDER
        earlier = {
            path.parent for home in homes for name in RECEIVER_FILES for path in home.glob(f"*/{name}")
        }
        own = {folder / BASES_FOLDER / base.config.name for base in bases}
        own |= {folder / RADIOS_FOLDER / radio.name for radio in radios}
        self._emptied = [*(earlier - own), *{each.parent for each in earlier}]
        self._receivers: list[Attempt] = []
        try:
            for each in sorted(earlier | own):
                self._receivers.append(Attempt(each, RECEIVER_FILES, overwrite))
        except InputError:
            self.roll_back(keep=False)
            raise

    def commit(self) -> None:
        for attempt in self._receivers:
            attempt.commit()
        for folder in self._emptied:
            with suppress(OSError):  # One that is not empty stays.
                folder.rmdir()
        super().commit()

    def roll_back(self, keep: bool) -> Path | None:
        for attempt in reversed(self._receivers):
            attempt.roll_back(keep)
        return super().roll_back(keep)


def _names(recordings: Sequence[Path]) -> Iterator[str]:
    taken = {"rover"}
    for path in recordings:
        stem = re.sub(r"[^A-Za-z0-9_.-]+", "-", path.stem).lstrip("_.-")[:_NAME_LENGTH] or "base"
        numbered = (f"{stem}-{number}" for number in itertools.count(2))
        name = next(each for each in itertools.chain([stem], numbered) if each.lower() not in taken)
        taken.add(name.lower())
        yield name


def _receiver_options(rover: ReceiverOptions, recording: Path) -> ReceiverOptions:
    """A base shares the rover's tracking, and the description of its samples if they are raw."""
    options = replace(rover, start_time=None)
    if not is_raw(recording):
        return replace(options, sample_format=None, sample_rate_hz=None, center_frequency_hz=None)
    return options
