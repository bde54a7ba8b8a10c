"""What a container, a file's name or the user says about a recording."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

from orbcore.arrays import Samples, Vector

NO_HEIGHT_NOTE = "gives its site with no height, so the site is not used; a base needs its height too"


class Start(NamedTuple):
    time_ns: int
    doubt: str | None = None  # Why it is only a guess.


@dataclass(frozen=True)
class Segment:
    """Samples that need not follow on from those before."""

    first_sample: int  # Counted in the file.
    header_bytes: int = 0
    stream_index: int | None = None  # Counted from the first segment, lost samples included.
    elapsed_ns: int | None = None  # The same as a time.
    estimated: bool = False  # Whether those two are.
    retuned: bool = False  # Whether its frequency differs from the first segment's.
    rate_ratio: float = 1.0  # Its sample rate over the first segment's.


@dataclass(frozen=True)
class Decoded:
    """Samples that are not stored as interleaved bytes."""

    length: int
    blocks: Callable[[], Iterator[Samples]]


@dataclass(frozen=True)
class Layout:
    """Where samples are and what they are, as far as that is known."""

    path: Path
    datatype: str | None = None
    sample_rate_hz: float | None = None
    center_frequency_hz: float | None = None
    start: Start | None = None
    site_geodetic: Vector | None = None
    first_byte: int = 0
    end_byte: int | None = None
    trailing_bytes: int = 0
    segments: tuple[Segment, ...] = (Segment(0),)  # Samples before the first are not described, and skipped.
    decoded: Decoded | None = None
    certain_datatype: str | None = None  # Written by the code that wrote the samples, so beyond question.
    notes: tuple[str, ...] = ()  # Each follows the file's name.

    def filled_from(self, other: "Layout") -> "Layout":
        """With what this one leaves open taken from the other."""
        open_names = [field.name for field in fields(self) if getattr(self, field.name) is None]
        return replace(self, **{name: getattr(other, name) for name in open_names})
