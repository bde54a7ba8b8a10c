"""What a reader left out of a file or assumed of it. Nothing is dropped without being counted and said."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from orbcore.files.text import well_formed


class ReaderNotes:
    """Iterating gives the notices, each of which starts with the file's name."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.left_out: Counter[str] = Counter()  # By reason.
        self._first_lines: dict[str, int | None] = {}
        self._remarks: dict[str, None] = {}  # An ordered set.

    def __iter__(self) -> Iterator[str]:
        name = well_formed(str(self.path))
        yield from (f"{name} {remark}" for remark in self._remarks)
        for reason, count in self.left_out.items():
            where = f", from line {line}" if (line := self._first_lines[reason]) else ""
            yield f"{name}: {count:,} left out{where}: {reason}"

    def remark(self, text: str) -> None:
        self._remarks[text] = None

    def leave_out(self, reason: str, line: int | None = None, count: int = 1) -> None:
        """The reason is such as "rows with an empty cell"."""
        if count:
            self.left_out[reason] += count
            self._first_lines.setdefault(reason, line)
