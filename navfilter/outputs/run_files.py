"""The files that a navfilter leaves in its run folder."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Literal, Self, TypeVar

import msgspec

from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.files.records import RecordWriter
from orbcore.files.run_folder import prepare_run_folder
from orbcore.files.solution_table import SolutionWriter
from orbcore.files.whole import write_whole
from orbcore.messages.navigation import Diagnostics, Outcome, Solution

SOLUTION_FILE = "solution.csv"
SMOOTHED_FILE = "smoothed.csv"
DIAGNOSTICS_FILE = "diagnostics.jsonl"
INPUTS_FILE = "inputs.jsonl"
MANIFEST_FILE = "navfilter.json"
FILES = SOLUTION_FILE, SMOOTHED_FILE, DIAGNOSTICS_FILE, INPUTS_FILE, MANIFEST_FILE

_Input = TypeVar("_Input")


class Manifest(msgspec.Struct, kw_only=True):
    format: Literal["orbnav-navfilter-run"] = "orbnav-navfilter-run"
    version: Literal[1] = 1  # Of every file in FILES.
    settings: Settings
    elements: tuple[str, ...] = ()  # The copies that a live run keeps.
    outcome: Outcome | None = None  # None until the run has ended.


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST_FILE
    try:
        return msgspec.json.decode(path.read_bytes(), type=Manifest)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read ({error}); give the folder as orbnav wrote it") from None


class RunFiles:
    def __init__(self, folder: Path, settings: Settings, overwrite: bool = False) -> None:
        prepare_run_folder(folder, FILES, overwrite)
        self._folder, self._manifest = folder, Manifest(settings=settings)
        write_whole(folder / MANIFEST_FILE, self._manifest)
        self._stack = ExitStack()
        self._solutions = self._stack.enter_context(closing(SolutionWriter(folder / SOLUTION_FILE)))
        self._diagnostics = self._stack.enter_context(RecordWriter(folder / DIAGNOSTICS_FILE))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def send(self, message: Solution | Diagnostics | Outcome) -> None:
        if isinstance(message, Solution):
            self._solutions.write(message)
        elif isinstance(message, Outcome):
            self._manifest.outcome = message
            write_whole(self._folder / MANIFEST_FILE, self._manifest)
        elif message.satellites or message.residuals:
            self._diagnostics.write(message)

    def logged(self, inputs: Iterable[_Input], elements: Sequence[Path]) -> Iterator[_Input]:
        """Pass the inputs on, keeping all that is needed to run them again."""
        self._manifest.elements = tuple(
            f"navfilter-elements-{n}{path.suffix}" for n, path in enumerate(elements, 1)
        )
        for path, name in zip(elements, self._manifest.elements, strict=True):
            shutil.copyfile(path, self._folder / name)
        write_whole(self._folder / MANIFEST_FILE, self._manifest)
        with RecordWriter(self._folder / INPUTS_FILE) as log:
            for message in inputs:
                log.write(message)
                yield message

    def write_smoothed(self, track: Iterable[Solution]) -> None:
        with closing(SolutionWriter(self._folder / SMOOTHED_FILE)) as writer:
            for solution in track:
                writer.write(solution)
