"""TLE and OMM (JSON, CSV, XML, KVN) files, each read as records under the OMM's keywords."""

import json
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from orbcore.errors import InputError
from orbcore.files.cells import parse_number, parse_time
from orbcore.files.tables import Column, Table
from orbcore.files.text import read_text
from orbcore.timescale import NS_PER_DAY

Record = dict[str, Any]
Located = Iterator[tuple[str, Record]]  # Each record with where it stands, for messages.

# In the order of the fields of Elements.
OMM_COLUMNS = (
    Column("OBJECT_NAME", "text", required=False),
    Column("NORAD_CAT_ID", "number"),
    Column("EPOCH", "time"),
    Column("MEAN_MOTION", "number"),
    Column("ECCENTRICITY", "number"),
    Column("INCLINATION", "number"),
    Column("RA_OF_ASC_NODE", "number"),
    Column("ARG_OF_PERICENTER", "number"),
    Column("MEAN_ANOMALY", "number"),
    Column("BSTAR", "number"),
    Column("EPHEMERIS_TYPE", "number", required=False),
)

_TLE_LINE = re.compile(r"[12] +[0-9A-Z]?\d{1,4}[A-Z]? .{30}")
# Taken for a name, a line that was cut, quoted or respaced would make its satellite vanish.
_LIKE_TLE_LINE = re.compile(r"\W{0,9}[12]\W{1,9}[0-9A-Z]\d{4}[UCS]?(\W|$)|(\D{0,9}\d){30}")
# The checksum cannot tell a zero from a letter, or notice a column that has moved.
_TLE_LAYOUTS = {
    "1": re.compile(
        r"1 [ \dA-Z][ \d]{4}. .{8} \d\d[ \d]{3}\.\d{8} .\.\d{8}( .[ \d]{5}.[ \d]){2} . [ \d]{4}\d"
    ),
    "2": re.compile(
        r"2 [ \dA-Z][ \d]{4}( [ \d]{3}\.\d{4}){2} [ \d]{7}( [ \d]{3}\.\d{4}){2} [ \d]\d\.\d{8}[ \d]{5}\d"
    ),
}
_TLE_LENGTH = 69
_JSON_NAME_KEYS = "OBJECT_NAME", "NAME", "SATNAME", "SATELLITE_NAME", "TLE0", "TLE_LINE0", "LINE0"
_MAX_JSON_DEPTH = 8
_KVN_LINE = re.compile(r"^[ \t]*(\w+)[ \t]*=(.*)", re.MULTILINE)
# What SGP4 takes for granted, where an OMM says otherwise.
_OMM_CONVENTIONS = {
    "TIME_SYSTEM": ("UTC",),
    "REF_FRAME": ("TEME",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
}


def read_element_records(path: Path) -> Located:
    """The format is told from the content, since downloads are often saved under any name."""
    text = read_text(path)
    start = text.lstrip()
    if re.match(r'\{|\[\s*[{\["\]]', start) or re.search(r'"MEAN_MOTION"\s*:', text):
        return _json_records(path, text)
    if start.startswith("<"):
        return _omm_records(path, _xml_objects(path, start))
    if re.search(r"^[ \t]*MEAN_MOTION[ \t]*=", text, re.IGNORECASE | re.MULTILINE):
        return _omm_records(path, _kvn_objects(text))
    if re.search(r"mean[\W_]?motion", text, re.IGNORECASE):
        return ((f"line {number}", row) for number, row in Table(path, OMM_COLUMNS))
    return _tle_records(path, text)


def _tle_records(path: Path, text: str) -> Located:
    name, first, first_number = "", "", 0
    for number, raw in enumerate(text.replace("\u00a0", " ").split("\n"), 1):
        line = raw.strip()
        if not line or line.startswith("#"):
            continue
        kind = line[0] if _TLE_LINE.match(line) else "name"
        if kind == "name" and _LIKE_TLE_LINE.match(line):
            raise _out_of_columns(path, number)
        if bool(first) != (kind == "2"):
            raise _unpaired(path, first_number if first else number)
        if kind == "name":
            name = line.removeprefix("0 ").strip()
        elif kind == "1":
            first, first_number = _checked_line(path, number, line), number
        else:
            second = _checked_line(path, number, line)
            if first[2:7].replace(" ", "0") != second[2:7].replace(" ", "0"):
                raise _unpaired(path, first_number)
            yield f"line {first_number}", _tle_record(name, first, second)
            name = first = ""
    if first:
        raise _unpaired(path, first_number)


def _unpaired(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number}: the other line of this TLE is missing; download the file again"
    )


def _out_of_columns(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number}: not in the {_TLE_LENGTH} fixed columns of a TLE; "
        "download the file again, or paste it with every space kept"
    )


def _checked_line(path: Path, number: int, line: str) -> str:
    line = line[:_TLE_LENGTH]
    if not (line.isascii() and _TLE_LAYOUTS[line[0]].fullmatch(line)):
        raise _out_of_columns(path, number)
    if int(line[-1]) != compute_checksum(line):
        raise InputError(f"{path}, line {number}: the TLE checksum is wrong; download the file again")
    return line


def _tle_record(name: str, first: str, second: str) -> Record:
    model = Satrec.twoline2rv(first, second)
    epoch_day = round(model.jdsatepoch - 2_440_587.5)
    return {
        "OBJECT_NAME": name,
        "NORAD_CAT_ID": model.satnum,
        "EPOCH": epoch_day * NS_PER_DAY + round(model.jdsatepochF * 1e8) * (NS_PER_DAY // 10**8),
        "MEAN_MOTION": model.no_kozai * 720 / math.pi,
        "ECCENTRICITY": model.ecco,
        "INCLINATION": math.degrees(model.inclo),
        "RA_OF_ASC_NODE": math.degrees(model.nodeo),
        "ARG_OF_PERICENTER": math.degrees(model.argpo),
        "MEAN_ANOMALY": math.degrees(model.mo),
        "BSTAR": model.bstar,
        "EPHEMERIS_TYPE": model.ephtype,
    }


def _json_records(path: Path, text: str) -> Located:
    """Each is OMM, or holds the lines of a TLE under any keys."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); download the file again") from None
    for number, item in enumerate(_json_items(document), 1):
        fields = _by_keyword(item)
        values = list(fields.values()) or (item if isinstance(item, list) else [item])
        lines = [line for value in values if isinstance(value, str) for line in value.strip().splitlines()]
        tle = sorted(
            line.strip() for line in lines if _LIKE_TLE_LINE.match(line) and line.strip()[:2] in ("1 ", "2 ")
        )
        if "MEAN_MOTION" in fields or not tle:
            yield f"record {number}", _omm_record(f"{path}, record {number}", fields)
        else:
            name = next((str(fields[key]) for key in _JSON_NAME_KEYS if fields.get(key)), "")
            text = "\n".join((" ".join(name.split()), *tle) if fields else lines)
            try:
                yield from ((f"record {number}", record) for _, record in _tle_records(path, text))
            except InputError as error:
                raise InputError(f"record {number} of {error}") from None


def _json_items(node: Any, depth: int = 0) -> list[Any]:
    """The records, out of whatever a web service has wrapped them in."""
    if isinstance(node, list):
        return [node] if node and all(isinstance(each, str) for each in node) else node
    if isinstance(node, dict) and depth < _MAX_JSON_DEPTH and not _holds_elements(node):
        inner = [_json_items(each, depth + 1) for each in node.values() if isinstance(each, list | dict)]
        if found := [item for items in inner if any(map(_holds_elements, items)) for item in items]:
            return found
    return [node]


def _holds_elements(item: Any) -> bool:
    values = item.values() if isinstance(item, dict) else item if isinstance(item, list) else [item]
    texts = (line for value in values if isinstance(value, str) for line in value.splitlines())
    return "MEAN_MOTION" in _by_keyword(item) or any(map(_TLE_LINE.match, texts))


def _kvn_objects(text: str) -> list[Any]:
    """Lines of KEY = value [unit]. A key that comes again begins the next record."""
    objects: list[dict[str, str]] = [{}]
    for key, value in ((match[1].upper(), match[2]) for match in _KVN_LINE.finditer(text)):
        if key in objects[-1] and key != "COMMENT":
            objects.append({})
        objects[-1][key] = value if key == "OBJECT_NAME" else value.partition("[")[0]
    return objects


def _xml_objects(path: Path, text: str) -> list[Any]:
    if re.search(r"<!DOCTYPE|<html", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page, not an element file; download it as TLE, JSON, CSV or XML")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}); download the file again") from None
    segments = root.findall(".//{*}segment")
    if any(segment.find(".//{*}segment") is not None for segment in segments):
        raise InputError(f"{path} has a segment nested in another, which OMM never has; download it again")
    return [{field.tag.rpartition("}")[2]: field.text for field in segment.iter()} for segment in segments]


def _by_keyword(item: Any) -> dict[str, Any]:
    return {key.strip().upper(): value for key, value in item.items()} if isinstance(item, dict) else {}


def _omm_records(path: Path, objects: list[Any]) -> Located:
    for number, item in enumerate(objects, 1):
        yield f"record {number}", _omm_record(f"{path}, record {number}", _by_keyword(item))


def _omm_record(where: str, fields: dict[str, Any]) -> Record:
    """Numbers may be given as text, as they are in XML, in KVN and in Space-Track's JSON."""
    parsers: dict[str, Callable[[str], Any]] = {"number": parse_number, "time": parse_time, "text": str.strip}
    for keyword, allowed in _OMM_CONVENTIONS.items():
        if (stated := str(fields.get(keyword) or "").strip().upper()) not in ("", *allowed):
            raise InputError(f"{where}: {keyword} is {stated[:40]}, not {allowed[0]}; give SGP4 elements")
    record: Record = dict.fromkeys(column.name for column in OMM_COLUMNS)
    for column in OMM_COLUMNS:
        cell = "" if fields.get(column.name) is None else str(fields[column.name]).strip()
        if not cell and column.required:
            raise InputError(f"{where}: no {column.name}; give a file of SGP4 elements (OMM)")
        try:
            record[column.name] = parsers[column.kind](cell) if cell else None
        except ValueError as error:
            raise InputError(f"{where}: {column.name} {cell[:40]!r} {error}") from None
    return record
