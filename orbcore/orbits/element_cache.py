"""The elements that were last fetched, and how old they are. This is the only use of the internet."""

import os
import statistics
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from orbcore.errors import InputError
from orbcore.files.whole import replacing, write_whole
from orbcore.orbits.elements import Catalog, Elements, read_elements, write_elements
from orbcore.timescale import NS_PER_DAY, NS_PER_S

STALE_DAYS = 7.0
MAX_DOWNLOAD_BYTES = 1 << 25
FETCH_INTERVAL_NS = 2 * 3600 * NS_PER_S  # CelesTrak blocks clients that ask more often.
_TIMEOUT_S = 30.0


class _Fetch(msgspec.Struct):
    version: Literal[1]
    url: str
    time_ns: int


def cached_elements_path() -> Path:
    """It may not exist."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orbnav" / "elements.json"


def age_days(elements: Sequence[Elements], time_ns: int) -> float:
    """The median over the satellites, since a file may keep the last set of one that is long dead."""
    return statistics.median(time_ns - each.epoch_ns for each in Catalog(elements).at(time_ns)) / NS_PER_DAY


def staleness(path: Path, time_ns: int) -> str | None:
    """A warning, if the elements in a file are too old to be of much use."""
    days = age_days(read_elements(path), time_ns)
    if days <= STALE_DAYS:
        return None
    return f"the elements in {path} are {days:.0f} days old; run `orbnav elements update`"


def fetched_lately(path: Path, url: str) -> bool:
    """Whether the server has answered within FETCH_INTERVAL_NS, be it with a refusal."""
    with suppress(OSError, msgspec.DecodeError):
        last = msgspec.json.decode(_stamp_path(path).read_bytes(), type=_Fetch)
        return last.url == url and 0 <= time.time_ns() - last.time_ns < FETCH_INTERVAL_NS
    return False


def fetch_elements(url: str, path: Path) -> None:
    """Save them as OMM in JSON. Whatever goes wrong, the file that is there stays."""
    kept = read_elements(path) if path.exists() else None  # Some other file is not ours to replace.
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile() as download:
        download.write(_download(url, _stamp_path(path)))
        download.flush()
        try:
            fresh = read_elements(Path(download.name))
        except InputError as error:
            cause = str(error).replace(download.name, "the answer").partition(";")[0]
            raise InputError(f"{url} gave no elements ({cause}); check the address") from None
    if kept and age_days(fresh, time.time_ns()) > age_days(kept, time.time_ns()) + 1:
        raise InputError(f"{url} has older elements than {path}; check the address, or delete the file")
    with replacing(path) as draft:
        write_elements(draft, fresh)


def _stamp_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.fetched")


def _download(url: str, stamp: Path) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{url!r} is not a web address; give one that starts with https://")
    body, deadline_s = bytearray(), time.monotonic() + 4 * _TIMEOUT_S
    try:
        with urlopen(Request(url, headers={"User-Agent": "orbnav"}), timeout=_TIMEOUT_S) as response:
            write_whole(stamp, _Fetch(1, url, time.time_ns()))
            while chunk := response.read1(1 << 16):
                body += chunk
                if len(body) > MAX_DOWNLOAD_BYTES:
                    raise InputError(f"{url} sends over {MAX_DOWNLOAD_BYTES >> 20} MiB; check the address")
                if time.monotonic() > deadline_s:
                    raise TimeoutError("it is too slow")
            if response.length:  # A TLE file that is cut between two sets would look whole.
                raise ConnectionError("the answer was cut short")
    except HTTPError as error:
        write_whole(stamp, _Fetch(1, url, time.time_ns()))
        raise InputError(
            f"{url} answered {error.code} {error.reason}; check the address, or try later"
        ) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        raise InputError(f"cannot fetch {url}: {cause}; check the address and the connection") from None
    return bytes(body)
