"""Reads scenario files, and finds the examples that come with the package."""

import math
import re
import tomllib
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.files.text import read_text
from simulator.scenario import ElementFile, Scenario, Site

EXAMPLES = {path.stem: path for path in sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))}


def read_scenario(path: Path) -> Scenario:
    """Paths in the file are relative to its folder."""
    try:
        scenario = msgspec.convert(tomllib.loads(read_text(path), parse_float=_finite), Scenario)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(str(error))}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct it") from None

    def located(name: str) -> str:
        return str(path.parent / Path(name).expanduser())

    def with_track(site: Site) -> Site:
        return site if site.track is None else replace(site, track=located(site.track))

    return replace(
        scenario,
        rover=with_track(scenario.rover),
        bases=tuple(map(with_track, scenario.bases)),
        constellations=tuple(
            replace(each, path=located(each.path)) if isinstance(each, ElementFile) else each
            for each in scenario.constellations
        ),
    )


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return value


def _explain(problem: str) -> str:
    """Reword msgspec's complaint, and offer what would have been accepted there."""
    problem, _, where = problem.partition(" - at `$.")
    where = where.removesuffix("`")
    place = f" in {where}" if where else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        keys = _choices(where)
        close = get_close_matches(unknown[1].lower(), keys, n=1)
        return f"unknown key {unknown[1]!r}{place}; " + (
            f"did you mean {close[0]}?" if close else f"use {', '.join(keys)}"
        )
    if re.match(r"Invalid (enum )?value", problem):
        return f"{problem}{place}; use {', '.join(_choices(where))}"
    return f"{problem.replace('Object missing required field', 'Give')}{place}"


def _choices(where: str) -> list[str]:
    """The keys of the table, or the values of the key, at a path such as "bases[0].clock"."""
    kinds = _members(msgspec.inspect.type_info(Scenario))
    for key in re.findall(r"[a-z_]\w*", where):
        tables = [kind for kind in kinds if isinstance(kind, msgspec.inspect.StructType)]
        if tags := [str(table.tag) for table in tables if table.tag_field == key]:
            return tags
        kinds = [
            kind
            for table in tables
            for field in table.fields
            if field.name == key
            for kind in _members(field.type)
        ]
    names = (getattr(kind, "values", None) or [field.name for field in kind.fields] for kind in kinds)
    return list(dict.fromkeys(str(name) for group in names for name in group))


def _members(kind: Any) -> list[Any]:
    """The tables and literals that a type may be, or be a list of."""
    match kind:
        case msgspec.inspect.UnionType():
            return [member for each in kind.types for member in _members(each)]
        case msgspec.inspect.VarTupleType():
            return _members(kind.item_type)
        case msgspec.inspect.StructType() | msgspec.inspect.LiteralType():
            return [kind]
    return []
