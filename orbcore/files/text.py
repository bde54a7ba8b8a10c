"""Decoding of the text files that users bring, however their editor saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from orbcore.errors import InputError

MAX_LINE_CHARACTERS = 1 << 20
MAX_DOCUMENT_CHARACTERS = 1 << 26

_MARKS = (  # UTF-32 comes first because its little-endian mark starts with that of UTF-16.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE_BYTES = 4096


def read_lines(path: Path, *, allow_empty: bool = False, keep_ends: bool = False) -> Iterator[str]:
    """Stream a file's lines, blank ones included, so that counting them gives line numbers."""
    empty = True
    with _open(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS} characters; "
                    "check that this is the right file"
                )
            line = _clean(line)
            empty = empty and not line.strip()
            yield line if keep_ends else line.removesuffix("\n")
    if empty and not allow_empty:
        raise _empty(path)


def read_text(path: Path) -> str:
    """A whole document, for formats such as JSON and TOML in which lines mean nothing."""
    with _open(path) as file:
        text = _clean(file.read(MAX_DOCUMENT_CHARACTERS + 1))
        if file.read(1):
            raise InputError(
                f"{path} is over {MAX_DOCUMENT_CHARACTERS >> 20} MiB; check that it is the right file"
            )
    if not text.strip():
        raise _empty(path)
    return text


def well_formed(text: str) -> str:
    """A file's name may hold bytes that are not UTF-8, which no JSON encoder would write."""
    return text.encode(errors="replace").decode()


def _empty(path: Path) -> InputError:
    return InputError(f"{path} is empty; check that it was saved or copied in full")


def _clean(text: str) -> str:
    """Drop byte-order marks, which joined files have in the middle, and what pads the end of a file."""
    return text.replace("\ufeff", "").rstrip("\x00\x1a")


def _open(path: Path) -> io.TextIOWrapper:
    """Bytes of a legacy code page become U+FFFD: harmless in a title, and an error in a number."""
    try:
        file = path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; give a readable file") from None
    start = file.peek(_SAMPLE_BYTES)[:_SAMPLE_BYTES]
    encoding = _encoding(start)
    sample = start.decode(encoding, "replace")
    if _CONTROL.search(sample.rstrip("\x00\x1a\ufffd")):
        file.close()
        raise InputError(f"{path} is not a text file; unpack or export it as text, or check the path")
    return io.TextIOWrapper(file, encoding, errors="replace")


def _encoding(start: bytes) -> str:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
