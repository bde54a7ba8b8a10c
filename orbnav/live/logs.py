"""Where a live run's logs go: a new folder whenever a process starts, all within a budget."""

import fcntl
import math
import os
import re
import shutil
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from navfilter.outputs.run_files import FILES as NAVFILTER_FILES
from orbcore.errors import InputError
from orbcore.files.log_file import SEGMENT_NAME
from orbcore.files.receiver_log import RECEIVER_FILES
from orbcore.files.run_folder import RADIOS_FOLDER

CONFIG_COPY = "config.toml"  # Also marks a folder as one that may be pruned.
LATEST = "latest"
_FOLDER_NAME = re.compile(r"(\d{4,})-\d{8}T\d{6}Z")
_SEGMENTS_IN_BUDGET = 64
_MAX_SEGMENT_BYTES = 64_000_000
_MIN_FREE_BYTES = 1_000_000


class _Log(NamedTuple):
    written_ns: float
    path: Path
    size_bytes: int
    folder: Path  # The numbered one.


class LogStore:
    """Folders are numbered, since a computer with no clock may start at the same time twice."""

    def __init__(self, root: Path, budget_bytes: float, config: Path, say: Callable[[str], None]) -> None:
        self.root = root
        self.segment_bytes = min(round(budget_bytes / _SEGMENTS_IN_BUDGET), _MAX_SEGMENT_BYTES)
        self._budget_bytes, self._config, self._say = budget_bytes, config.read_bytes(), say
        self._pruned = False

    def __enter__(self) -> Self:
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.root, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"cannot log to {self.root}: {error.strerror}; give another folder in [logs]"
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise InputError(
                f"another run is logging to {self.root}; stop it, or give another folder in [logs]"
            ) from None
        room_bytes = shutil.disk_usage(self.root).free + sum(log.size_bytes for log in self._logs())
        if room_bytes < self._budget_bytes:
            self._say(f"{self.root} has room for only {room_bytes / 1e6:,.0f} MB of logs; lower budget_mb")
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._lock)

    def new_folder(self, latest: bool = True) -> Path | None:
        """None if nothing can be written, in which case it is better to navigate without a log."""
        number = max(map(_number, self.root.glob("*")), default=0) + 1
        folder = self.root / f"{number:04d}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            if shutil.disk_usage(self.root).free < _MIN_FREE_BYTES:
                raise OSError(0, "the disk is full")
            folder.mkdir()
            (folder / CONFIG_COPY).write_bytes(self._config)
        except OSError as error:
            self._say(f"cannot log to {self.root}: {error.strerror}; the run goes on without a log")
            return None
        if latest:
            self._point_at(folder)
        return folder

    def discard(self, folder: Path) -> None:
        """Of a run that could not start, which systemd may try every few seconds for days."""
        for path in _logs_in(folder):
            path.unlink()

    def prune(self, in_use: Collection[Path | None]) -> None:
        """Delete the oldest logs that are over the budget, and folders in which nothing was logged."""
        logs = sorted(self._logs())
        excess_bytes = sum(log.size_bytes for log in logs) - self._budget_bytes
        # A run's segments go first, and then the rest of it at once, so that what is left can be read.
        newest = {log.folder: log.written_ns for log in logs}
        logs.sort(key=lambda log: (log.written_ns, 0) if _is_segment(log.path) else (newest[log.folder], 1))
        emptying = None
        for _, path, size_bytes, folder in logs:
            if (excess_bytes > 0 or folder == emptying) and (_is_segment(path) or folder not in in_use):
                emptying = None if _is_segment(path) else folder
                excess_bytes -= size_bytes
                with suppress(OSError):
                    path.unlink()
                if not self._pruned:
                    self._pruned = True
                    self._say(
                        f"the logs have reached budget_mb; the oldest in {self.root} are deleted from now on"
                    )
        self._remove_empty(in_use)

    def _folders(self) -> list[Path]:
        """Oldest first."""
        marked = (path.parent for path in self.root.glob(f"*/{CONFIG_COPY}"))
        return sorted((path for path in marked if _number(path) and not path.is_symlink()), key=_number)

    def _logs(self) -> Iterator[_Log]:
        """The clock may have been set back, so each file counts as older than the next of its log."""
        next_ns: dict[Path, float] = {}
        for folder in reversed(self._folders()):
            # By name, solution.csv comes after its segments.
            for path in sorted(_logs_in(folder), reverse=True):
                with suppress(OSError):  # It has just been rotated.
                    name, status = path.relative_to(folder).with_name(_log_name(path)), path.stat()
                    next_ns[name] = min(status.st_mtime_ns, next_ns.get(name, math.inf) - 1)
                    yield _Log(next_ns[name], path, status.st_size, folder)

    def _remove_empty(self, in_use: Collection[Path | None]) -> None:
        for folder in (each for each in self._folders() if each not in in_use):
            for path in (*folder.glob(f"{RADIOS_FOLDER}/*"), folder / RADIOS_FOLDER):
                with suppress(OSError):  # One that is not empty stays.
                    path.rmdir()
            with suppress(OSError):
                if [path.name for path in folder.iterdir()] == [CONFIG_COPY]:
                    (folder / CONFIG_COPY).unlink()
                    folder.rmdir()
        if not (self.root / LATEST).exists():
            self._point_at(max(self._folders(), key=_number, default=None))

    def _point_at(self, folder: Path | None) -> None:
        link = self.root / LATEST
        with suppress(OSError):  # A memory card may have no links.
            if link.is_symlink():
                link.unlink()
            if folder:
                link.symlink_to(folder.name)


def radio_folder(folder: Path, radio: str) -> Path:
    return folder / RADIOS_FOLDER / radio if radio else folder


def _logs_in(folder: Path) -> list[Path]:
    return list(filter(_is_log, (*folder.glob("*"), *folder.glob(f"{RADIOS_FOLDER}/*/*"))))


def _is_segment(path: Path) -> bool:
    return SEGMENT_NAME.fullmatch(path.name) is not None


def _number(folder: Path) -> int:
    """Zero if it is not named as a run's folder is."""
    return int(name[1]) if (name := _FOLDER_NAME.fullmatch(folder.name)) else 0


def _log_name(path: Path) -> str:
    return segment[1] + segment[3] if (segment := SEGMENT_NAME.fullmatch(path.name)) else path.name


def _is_log(path: Path) -> bool:
    """Recordings, reports and users' files are not."""
    name = _log_name(path)
    return name in (*RECEIVER_FILES, *NAVFILTER_FILES) or name.startswith("navfilter-elements-")
