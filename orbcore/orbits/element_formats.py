"""TLE and OMM (JSON, CSV, XML) files, each read as records under the OMM's keywords."""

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


def read_element_records(path: Path) -> Located:
    """The format is told from the content, since downloads are often saved under any name."""
    text = read_text(path)
    start = text.lstrip()
    if re.match(r"\{|\[\s*[{\]]", start) or re.search(r'"MEAN_MOTION"\s*:', text):
        return _omm_records(path, _json_objects(path, text))
    if start.startswith("<"):
        return _omm_records(path, _xml_objects(path, start))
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


def _checked_line(path: Path, number: int, line: str) -> str:
    line = line[:_TLE_LENGTH]
    if not (line.isascii() and _TLE_LAYOUTS[line[0]].fullmatch(line)):
        raise InputError(
            f"{path}, line {number}: not in the {_TLE_LENGTH} fixed columns of a TLE; "
            "download the file again, or paste it with every space kept"
        )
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


def _json_objects(path: Path, text: str) -> list[Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); download the file again") from None
    return document if isinstance(document, list) else [document]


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


def _omm_records(path: Path, objects: list[Any]) -> Located:
    """Numbers may be given as text, as they are in XML and in Space-Track's JSON."""
    parsers: dict[str, Callable[[str], Any]] = {"number": parse_number, "time": parse_time, "text": str.strip}
    for number, fields in enumerate(objects, 1):
        cells = (
            {key.strip().upper(): value for key, value in fields.items()} if isinstance(fields, dict) else {}
        )
        record: Record = dict.fromkeys(column.name for column in OMM_COLUMNS)
        for column in OMM_COLUMNS:
            cell = "" if cells.get(column.name) is None else str(cells[column.name]).strip()
            if not cell and column.required:
                raise InputError(
                    f"{path}, record {number}: no {column.name}; give a file of SGP4 elements (OMM)"
                )
            try:
                record[column.name] = parsers[column.kind](cell) if cell else None
            except ValueError as error:
                raise InputError(f"{path}, record {number}: {column.name} {cell[:40]!r} {error}") from None
        yield f"record {number}", record
