from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Annotated, Literal

import pytest
import typer

from orbnav.options import splice, to_argv


class Clock(Enum):
    TCXO = "tcxo"
    OCXO = "ocxo"


@dataclass(frozen=True, kw_only=True)
class Filtering:
    height_m: Annotated[float | None, typer.Option("--height", "-H")] = None
    clock: Annotated[Clock, typer.Option()] = Clock.TCXO
    grade: Annotated[Literal["mems", "tactical"], typer.Option()] = "mems"
    static: Annotated[bool, typer.Option("--static")] = False
    use_broadcast: Annotated[bool, typer.Option()] = True
    swap: Annotated[bool | None, typer.Option("--swap/--straight")] = None
    tle: Annotated[tuple[Path, ...], typer.Option()] = ()
    channels: Annotated[list[int], typer.Option("--channel")] = field(default_factory=list)
    lever_arm: Annotated[tuple[float, float, float] | None, typer.Option()] = None


@dataclass(frozen=True)
class Sampling:
    rate: Annotated[float, typer.Option()] = 9600.0
    clock: Annotated[Clock, typer.Option()] = Clock.TCXO


def parse(argv):
    calls = []

    def command(name: str, filtering: Filtering, sampling: Sampling, quiet: bool = False):
        calls.append((name, filtering, sampling, quiet))

    app = typer.Typer()
    app.command()(splice(command))
    app(argv, standalone_mode=False)
    return calls[0]


def test_groups_are_filled_and_share_a_flag():
    assert parse(["x", "--clock", "ocxo", "--rate", "2e6", "-H", "3", "--quiet"]) == (
        "x",
        Filtering(clock=Clock.OCXO, height_m=3.0),
        Sampling(2e6, Clock.OCXO),
        True,
    )


@pytest.mark.parametrize(
    "options",
    [
        Filtering(),
        Filtering(height_m=0.0, swap=False, use_broadcast=False, grade="tactical"),
        Filtering(height_m=-1 / 3, clock=Clock.OCXO, static=True, swap=True, lever_arm=(-1.0, 0.0, 2.5)),
        Filtering(tle=(Path("a b.tle"), Path("--odd")), channels=[1, 2]),
    ],
)
def test_a_child_gets_an_equal_instance(options):
    assert parse(["x", *to_argv(options)])[1] == options


def test_defaults_are_left_out():
    assert to_argv(Filtering(height_m=2.0)) == ["--height", "2.0"]
