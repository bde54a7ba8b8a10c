"""Small JSON files that are replaced whole, so that they are sound whenever the power goes."""

import os
from pathlib import Path

import msgspec


def write_whole(path: Path, record: object) -> None:
    draft = path.with_name(f"{path.name}.part")
    with draft.open("wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(record, order="deterministic")) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
