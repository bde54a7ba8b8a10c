"""The folder that a run writes into."""

from collections.abc import Iterable
from pathlib import Path

from orbcore.errors import InputError
from orbcore.files.log_file import files_of

RADIOS_FOLDER = "radios"  # It holds a receiver's log for each radio but the first, under the radio's name.


def prepare_run_folder(folder: Path, names: Iterable[str], overwrite: bool = False) -> None:
    """Make the folder and see that it holds none of the named logs. Other files are left alone."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder; choose another --out")
    earlier = [path for name in names for path in files_of(folder / name)]
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds an earlier run ({earlier[0].name}); choose another --out, or add --overwrite"
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in earlier:
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --out") from None
