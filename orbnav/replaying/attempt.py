"""A run's hold on its folder, such that a refused run costs nothing and never blocks the corrected one."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from orbcore.files.log_file import files_of
from orbcore.files.run_folder import prepare_run_folder


class Attempt:
    """Clears the named files from a folder. An earlier run waits in a sub-folder until `commit`."""

    def __init__(self, folder: Path, names: Sequence[str], overwrite: bool) -> None:
        self._folder = folder
        self._names = names
        self._made = [path for path in (folder, *folder.parents) if not path.exists()]
        self._earlier = self._set_aside("overwritten") if overwrite else None
        prepare_run_folder(folder, names)

    def commit(self) -> None:
        """This run's files stay, and the earlier run's go."""
        if self._earlier:
            prepare_run_folder(self._earlier, self._names, overwrite=True)
            self._earlier.rmdir()

    def roll_back(self, keep: bool) -> Path | None:
        """Put the folder back as it was. With `keep`, this run's files move to the folder returned."""
        kept = self._set_aside("failed") if keep else None
        prepare_run_folder(self._folder, self._names, overwrite=True)
        if self._earlier:
            for path in list(self._earlier.iterdir()):
                path.rename(self._folder / path.name)
            self._earlier.rmdir()
        with suppress(OSError):  # One that is not empty stays.
            for folder in self._made:
                folder.rmdir()
        return kept

    def _set_aside(self, label: str) -> Path | None:
        present = [path for name in self._names for path in files_of(self._folder / name)]
        if not present:
            return None
        numbered = (self._folder / f"{label}-{number}" for number in itertools.count(1))
        aside = next(folder for folder in numbered if not folder.exists())
        aside.mkdir()
        for path in present:
            path.rename(aside / path.name)
        return aside
