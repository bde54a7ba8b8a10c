"""The files that a navfilter leaves in its run folder."""

from pathlib import Path
from typing import Self

import msgspec

from navfilter.settings import Settings
from orbcore.files.records import RecordWriter
from orbcore.files.run_folder import prepare_run_folder
from orbcore.files.solution_table import SolutionWriter
from orbcore.messages.navigation import Diagnostics, Outcome, Solution

FORMAT_VERSION = 1
SOLUTION_FILE = "solution.csv"
SMOOTHED_FILE = "smoothed.csv"
DIAGNOSTICS_FILE = "diagnostics.jsonl"
MANIFEST_FILE = "navfilter.json"
FILES = SOLUTION_FILE, SMOOTHED_FILE, DIAGNOSTICS_FILE, MANIFEST_FILE


class RunFiles:
    def __init__(self, folder: Path, settings: Settings, overwrite: bool = False) -> None:
        prepare_run_folder(folder, FILES, overwrite)
        self.folder, self._settings = folder, settings
        self._write_manifest(None)
        self._solutions = SolutionWriter(folder / SOLUTION_FILE)
        self._diagnostics = RecordWriter(folder / DIAGNOSTICS_FILE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._solutions.close()
        self._diagnostics.close()

    def send(self, message: Solution | Diagnostics | Outcome) -> None:
        if isinstance(message, Solution):
            self._solutions.write(message)
        elif isinstance(message, Outcome):
            self._write_manifest(message)
        elif message.satellites or message.residuals:
            self._diagnostics.write(message)

    def _write_manifest(self, outcome: Outcome | None) -> None:
        manifest = {
            "format": "orbnav-navfilter-run",
            "version": FORMAT_VERSION,
            "settings": self._settings,
            "outcome": outcome,
        }
        draft = self.folder / f"{MANIFEST_FILE}.part"
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(manifest, order="deterministic")) + b"\n")
        draft.replace(self.folder / MANIFEST_FILE)
