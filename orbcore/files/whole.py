"""Files that are replaced whole, so that they are sound whenever the power goes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from orbcore.files.log_file import expendable


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write, which takes the file's place if the block ends without an error."""
    draft = path.with_name(f"{path.name}.part")
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, record: object) -> None:
    with expendable(path), replacing(path) as draft:
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(record, order="deterministic")) + b"\n")
