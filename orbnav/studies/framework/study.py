"""What a study is, and how studies are found."""

import importlib
import pkgutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import orbnav.studies
from orbcore.errors import InputError
from orbnav.studies.framework.monte_carlo import MonteCarlo


@dataclass(frozen=True)
class Row:
    """One figure. Its label ends with the unit, and `paper` is None where the paper gives none."""

    label: str
    paper: float | str | None
    ours: float | str
    remark: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    rows: Sequence[Row]


@dataclass(frozen=True)
class Study:
    title: str
    paper: str
    run: Callable[[MonteCarlo], Sequence[Table]]
    default_runs: int
    left_open: Sequence[str]
    """What the paper does not say, each with the choice made here."""
    differences: Sequence[str] = ()
    """Where the study departs from the paper, and why its figures do."""


def study_names() -> list[str]:
    modules = pkgutil.iter_modules(orbnav.studies.__path__)
    return sorted(module.name.replace("_", "-") for module in modules if not module.ispkg)


def load_study(name: str) -> Study:
    if name not in study_names():
        raise InputError(f"there is no study named '{name}'; choose from {', '.join(study_names())}")
    return importlib.import_module(f"orbnav.studies.{name.replace('-', '_')}").STUDY
