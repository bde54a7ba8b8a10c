"""TOML files read into structs, with a suggestion for every mistake."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import msgspec

from orbcore.errors import InputError
from orbcore.files.text import read_text

MAX_TOML_CHARACTERS = 1 << 20
MAX_DOTS = 1000  # On a line. Each may nest a key, and tomllib takes the square of that in time.


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_TOML_CHARACTERS:
        raise InputError(f"{path} is over {MAX_TOML_CHARACTERS >> 20} MiB; check that it is the right file")
    too_deep = InputError(f"{path} is nested too deeply; check that it is the right file")
    if any(line.count(".") > MAX_DOTS for line in text.split("\n")):
        raise too_deep
    try:
        document = tomllib.loads(text, parse_float=_finite)
        garbled = next((each for each in _texts(document) if "\ufffd" in each), None)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_syntax_cure(text, str(error))}") from None
    if garbled:  # A legacy code page is harmless only in a comment.
        raise InputError(f"{path}: the text {garbled!r} is garbled; save the file as UTF-8")
    return document


def convert(
    path: Path, document: dict[str, Any], kind: Any, dec_hook: Callable[[type, Any], Any] | None = None
) -> Any:
    """The document that was read from `path`, as a struct of that kind."""
    try:
        return msgspec.convert(document, kind, dec_hook=dec_hook)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {_explain(str(error), kind)}") from None


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return value


def _syntax_cure(text: str, problem: str) -> str:
    """For what word processors, other locales and other languages leave in a line."""
    place = re.search(r"at line (\d+)", problem)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]).partition("#")[0]
    cures = {
        r"[\u2018\u2019\u201c\u201d]": 'use straight quotes (")',
        r"[^\x00-\x7f]": "retype the line with plain spaces and signs",
        r"=\s*-?\d+,\d+\s*$": "write decimals with a point, and no separator of thousands",
        r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\s*$": "write true or false",
        r'=\s*"[^"]*\\': "write paths with / or in single quotes",
        r"=\s*[A-Za-z/~]": "put text in quotes",
    }
    return next((cure for pattern, cure in cures.items() if re.search(pattern, line)), "correct it")


def _explain(problem: str, root: Any) -> str:
    """Reword msgspec's complaint, and offer what would have been accepted there."""
    problem, _, where = problem.partition(" - at `$.")
    where = where.removesuffix("`")
    place = f" in {where}" if where else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        key, keys = unknown[1].lower().replace("-", "_"), _choices(root, where)
        close = [each for each in keys if each == key or each.startswith(f"{key}_")]
        homes = [table for table in _choices(root, "") if table != where and key in _choices(root, table)]
        if homes and not close:
            cure = f"it belongs in [{homes[0]}]"
        elif where and not close and key in _choices(root, ""):
            cure = "it belongs at the top of the file, before any table"
        elif close := close or get_close_matches(key, keys, n=1):
            cure = f"did you mean {close[0]}?"
        else:
            cure = f"use {', '.join(keys)}"
        return f"unknown key {unknown[1]!r}{place}; {cure}"
    if re.match(r"Invalid (enum )?value", problem):
        return f"{problem}{place}; use {', '.join(_choices(root, where))}"
    return f"{problem.replace('Object missing required field', 'Give')}{place}"


def _choices(root: Any, where: str) -> list[str]:
    """The keys of the table, or the values of the key, at a path such as "bases[0].clock"."""
    kinds = _members(msgspec.inspect.type_info(root))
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
    return list(dict.fromkeys(str(name) for kind in kinds for name in _names(kind)))


def _names(kind: Any) -> list[Any]:
    if isinstance(kind, msgspec.inspect.EnumType):
        return [member.value for member in kind.cls]
    return getattr(kind, "values", None) or [field.name for field in kind.fields]


def _members(kind: Any) -> list[Any]:
    """The tables and choices that a type may be, or be a list of."""
    match kind:
        case msgspec.inspect.UnionType():
            return [member for each in kind.types for member in _members(each)]
        case msgspec.inspect.VarTupleType():
            return _members(kind.item_type)
        case msgspec.inspect.StructType() | msgspec.inspect.LiteralType() | msgspec.inspect.EnumType():
            return [kind]
    return []
