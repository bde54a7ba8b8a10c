"""What a check found."""

from dataclasses import dataclass
from enum import StrEnum

from orbnav.display.words import printable


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"  # Nothing to put right, or nothing to judge by.
    WARN = "WARN"  # A run would work, but worse than it could.
    FAIL = "FAIL"


@dataclass(frozen=True)
class Finding:
    topic: str
    verdict: Verdict
    text: str  # What was found and, after a semicolon, what to change.

    def __str__(self) -> str:
        return printable(f"{self.verdict:<4}  {self.topic:<8}  {self.text}")
