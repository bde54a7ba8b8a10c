"""Comparing what a release wrote with what is written today."""

import csv
import json
import math

import numpy as np

_KEPT_RECORDS = 12


def summary_of(folder):
    """For each file that a simulation left, how many records it holds and an even sample of them."""
    summary = {}
    for path in sorted(folder.rglob("*.*")):
        if records := _records(path):
            summary[path.relative_to(folder).as_posix()] = {
                "count": len(records),
                "sample": records[:: math.ceil(len(records) / _KEPT_RECORDS)],
            }
    return summary


def _records(path):
    if path.suffix == ".sigmf-data":
        return np.fromfile(path, "<f4").round(4).astype(float).tolist()
    lines = path.read_text().splitlines()
    if path.suffix == ".jsonl":
        return list(map(json.loads, lines))
    if path.suffix == ".csv":
        return [{name: _number(cell) for name, cell in row.items()} for row in csv.DictReader(lines)]
    return json.loads(path.read_text()) if path.name.endswith("elements.json") else None


def _number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def differences(old, new, where=""):
    """What the old value holds and the new one does not. Keys may be added, and last digits may differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(value, new.get(key, "nothing"), f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{where}/{index}")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=1e-12, abs_tol=_tolerance(where)):
            yield f"{where}: {old} has become {new}"
    elif old != new:
        yield f"{where}: {old} has become {new}"


def _tolerance(where):
    """Another processor or NumPy rounds otherwise, which shows in 32-bit samples and in ranges."""
    return 1e-3 if ".sigmf-data" in where else 1e-4 if where.endswith(("_m", "_cycles", "_hz")) else 1e-7
