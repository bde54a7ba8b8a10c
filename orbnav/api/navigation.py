"""A whole run of the navfilter in one call."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count
from os import PathLike
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.errors import InputError
from orbcore.messages.navigation import Outcome, Solution
from orbcore.messages.receiver import ReceiverStatus
from orbcore.orbits.elements import Catalog, read_elements
from orbnav.outcome import describe

_File = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Navigation:
    """What a run gave. Printed, it is the command's closing words."""

    solutions: list[Solution]  # Each from the data up to its time.
    outcome: Outcome

    @property
    def fix(self) -> Solution | None:
        """The last solution, if it is trusted."""
        solution = self.outcome.solution
        return solution if solution and solution.trusted else None

    def __repr__(self) -> str:
        return describe(self.outcome)


def navigate(
    *streams: Iterable[Any], elements: _File | Iterable[_File] | Catalog = (), **settings: Any
) -> Navigation:
    """Run the navfilter over streams that are each in time order: radios, sensors, your own measurements.

    Other keywords are the fields of Settings. Radios without a name are, after the first, radio2, radio3...
    """
    if unknown := sorted(settings.keys() - set(Settings.__struct_fields__)):
        raise InputError(f"there is no setting {unknown[0]!r}; help(orbnav.Settings) lists them")
    if paths := [each for each in streams if isinstance(each, str | PathLike)]:
        raise InputError(f"{paths[0]} is a path; give orbnav.receive(path) or orbnav.read_observables(path)")
    pipeline, notices = Pipeline(Settings(**settings), _catalog(elements)), dict[int, tuple[str, ...]]()

    def noting(number: int, messages: Iterable[Any]) -> Iterator[Any]:
        for message in messages:
            if isinstance(message, ReceiverStatus):
                notices[number] = message.notices
            yield message

    reports = pipeline.run(*map(noting, count(), streams))
    solutions = [each for each in reports if isinstance(each, Solution)]
    outcome = pipeline.outcome()
    return Navigation(solutions, replace(outcome, notices=(*chain(*notices.values()), *outcome.notices)))


def _catalog(elements: _File | Iterable[_File] | Catalog) -> Catalog:
    if isinstance(elements, Catalog):
        return elements
    paths = [elements] if isinstance(elements, str | PathLike) else elements
    return Catalog(each for path in paths for each in read_elements(Path(path)))
