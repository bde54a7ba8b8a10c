"""A study's figures beside the paper's, as plain text."""

import math
import textwrap
from collections.abc import Sequence

from orbnav.studies.framework.study import Study, Table

_WIDTH = 100


def format_comparison(name: str, study: Study, tables: Sequence[Table], runs: int, seed: int) -> str:
    lines = [f"{name}: {study.title}", *textwrap.wrap(f"Paper: {study.paper}", _WIDTH)]
    lines.append(f"Ours: simulated, {runs} run{'s' * (runs != 1)} with seed {seed}")
    for table in tables:
        lines += ["", *_table_lines(table)]
    notes = {"The paper leaves open": study.left_open, "Differences": study.differences}
    for heading, points in notes.items():
        if points:
            lines += ["", f"{heading}:"]
        for point in points:
            lines += textwrap.wrap(point, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    return "\n".join(lines)


def _table_lines(table: Table) -> list[str]:
    cells = [(table.title, "Paper", "Ours", "")]
    cells += [(f"  {row.label}", _quoted(row.paper), _measured(row.ours), row.remark) for row in table.rows]
    first, second, third = (max(len(row[column]) for row in cells) for column in range(3))
    return [
        f"{label:<{first}}  {paper:>{second}}  {ours:>{third}}  {remark}".rstrip()
        for label, paper, ours, remark in cells
    ]


def _quoted(figure: float | str | None) -> str:
    """With every digit that the paper prints."""
    if figure is None:
        return "-"
    return figure if isinstance(figure, str) else f"{figure:,}"


def _measured(figure: float | str) -> str:
    """To three significant digits, or to the unit if that is finer."""
    if isinstance(figure, str):
        return figure
    if figure == 0 or isinstance(figure, int) or not math.isfinite(figure):
        return f"{figure:,.0f}"
    return f"{figure:,.{max(0, 2 - math.floor(math.log10(abs(figure))))}f}"
