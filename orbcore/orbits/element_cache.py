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
from orbcore.orbits.constellations import by_signal, signal_of
from orbcore.orbits.elements import Catalog, Elements, read_elements, write_elements
from orbcore.signals import Signal
from orbcore.timescale import NS_PER_DAY, NS_PER_S

STALE_DAYS = 7.0
MAX_DOWNLOAD_BYTES = 1 << 25
FETCH_INTERVAL_NS = 2 * 3600 * NS_PER_S  # CelesTrak blocks clients that ask more often.
_TIMEOUT_S = 30.0
_NOT_UPDATED = b"GP data has not updated"  # How CelesTrak's answer begins when we have had its newest.


class _Fetch(msgspec.Struct):
    version: Literal[1]
    url: str
    time_ns: int
    earlier_ns: dict[str, int] = msgspec.field(default_factory=dict)  # By address, of other recent fetches.


def cached_elements_path() -> Path:
    """It may not exist."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "orbnav" / "elements.json"


def age_days(elements: Sequence[Elements], time_ns: int) -> float:
    """Of the stalest constellation: a median, since a file may keep a dead satellite's last set."""
    groups = by_signal(Catalog(elements).at(time_ns))
    known = [group for signal, group in groups.items() if signal] or groups.values()
    return max(statistics.median(time_ns - each.epoch_ns for each in group) for group in known) / NS_PER_DAY


def staleness(path: Path, time_ns: int) -> str | None:
    """A warning, if the elements in a file are too old to be of much use."""
    days = age_days(read_elements(path), time_ns)
    if days <= STALE_DAYS:
        return None
    return f"the elements in {path} are {days:.0f} days old; run `orbnav elements update`"


def fetched_lately(path: Path, url: str) -> bool:
    """Whether the server has answered within FETCH_INTERVAL_NS, be it with a refusal."""
    return url in _recent_fetches_ns(path)


def fetch_elements(url: str, path: Path, signal: Signal | None = None) -> bool:
    """Save them as OMM in JSON, and tell whether the server had any news. On failure the file stays.

    They replace the whole file, or if they are one signal's, only that signal's satellites.
    """
    kept = read_elements(path) if path.exists() else []  # Some other file is not ours to replace.
    outdated = [each for each in kept if signal in (None, signal_of(each))]
    path.parent.mkdir(parents=True, exist_ok=True)
    if (body := _download(url, path)).lstrip().startswith(_NOT_UPDATED):
        if outdated:
            return False
        raise InputError(
            f"{url} has already sent its newest elements to this network, and {path} does not hold them; "
            "try again in two hours"
        )
    fresh = _parse(url, body)
    if outdated and age_days(fresh, time.time_ns()) > age_days(outdated, time.time_ns()) + 1:
        raise InputError(f"{url} has older elements than {path}; check the address, or delete the file")
    replaced = {each.catalog_number for each in outdated + fresh}
    with replacing(path) as draft:
        write_elements(draft, [each for each in kept if each.catalog_number not in replaced] + fresh)
    return True


def _parse(url: str, body: bytes) -> list[Elements]:
    with tempfile.NamedTemporaryFile() as download:
        download.write(body)
        download.flush()
        try:
            return read_elements(Path(download.name))
        except InputError as error:
            cause = str(error).replace(download.name, "the answer")
            raise InputError(f"{url} gave no elements, so check the address: {cause}") from None


def _stamp_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.fetched")


def _recent_fetches_ns(path: Path) -> dict[str, int]:
    with suppress(OSError, msgspec.DecodeError):
        last = msgspec.json.decode(_stamp_path(path).read_bytes(), type=_Fetch)
        fetches_ns = last.earlier_ns | {last.url: last.time_ns}
        return {url: ns for url, ns in fetches_ns.items() if 0 <= time.time_ns() - ns < FETCH_INTERVAL_NS}
    return {}


def _note_fetch(path: Path, url: str) -> None:
    write_whole(_stamp_path(path), _Fetch(1, url, time.time_ns(), _recent_fetches_ns(path)))


def _download(url: str, path: Path) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"{url!r} is not a web address; give one that starts with https://")
    body, deadline_s = bytearray(), time.monotonic() + 4 * _TIMEOUT_S
    try:
        with urlopen(Request(url, headers={"User-Agent": "orbnav"}), timeout=_TIMEOUT_S) as response:
            _note_fetch(path, url)
            while chunk := response.read1(1 << 16):
                body += chunk
                if len(body) > MAX_DOWNLOAD_BYTES:
                    raise InputError(f"{url} sends over {MAX_DOWNLOAD_BYTES >> 20} MiB; check the address")
                if time.monotonic() > deadline_s:
                    raise TimeoutError("it is too slow")
            if response.length:  # A TLE file that is cut between two sets would look whole.
                raise ConnectionError("the answer was cut short")
    except HTTPError as error:
        _note_fetch(path, url)
        with suppress(OSError, HTTPException):
            if (explanation := error.read(1 << 10)).lstrip().startswith(_NOT_UPDATED):
                return explanation
        raise InputError(
            f"{url} answered {error.code} {error.reason}; check the address, or try later"
        ) from None
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        raise InputError(f"cannot fetch {url}: {cause}; check the address and the connection") from None
    return bytes(body)
