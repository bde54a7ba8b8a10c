"""What the filter has learnt of the noise, the vehicle and the radios' clocks, as both pages show it."""

import math
from collections.abc import Sequence

from orbcore.messages.navigation import Estimate, NoiseLevel, Solution
from orbnav.display import words
from orbnav.display.pages.model import Cell, Table, Tile, Tone

_ROUGH, _STORMY = 2.0, 5.0  # Times the typical level.
_BAR_DECADES = 2  # A bar runs from a tenth of the typical level to ten times it.
_MAX_LEVEL_ROWS = 12


def times_typical(level: NoiseLevel) -> float:
    return level.value / level.typical if level.typical > 0 and level.value > 0 else 0.0


def noise_tile(levels: Sequence[NoiseLevel]) -> Tile | None:
    """The level that stands highest over its typical one."""
    if not levels:
        return None
    worst = max(levels, key=times_typical)
    ratio, subject = times_typical(worst), f" of {worst.subject}" * bool(worst.subject)
    detail = f"at worst: {worst.kind}{subject}, {words.figure(worst.value)} {worst.unit}".rstrip()
    return Tile("Noise", f"{ratio:.1f} \u00d7 typical", detail, _tone(ratio))


def level_table(levels: Sequence[NoiseLevel]) -> Table:
    worst_first = sorted(levels, key=times_typical, reverse=True)
    note = "The filter learns these as it goes, and its sigmas allow for them."
    if len(levels) > _MAX_LEVEL_ROWS:
        note += f" These are the highest {_MAX_LEVEL_ROWS} of {len(levels)}."
    rows = list(map(_level_row, worst_first[:_MAX_LEVEL_ROWS]))
    return Table("Noise levels", ["Error", "Of", "Unit", "Learnt", "Typical", "Ratio"], rows, 3, note)


def _level_row(level: NoiseLevel) -> list[str | Cell]:
    ratio = times_typical(level)
    bar = min(max(0.5 + math.log10(ratio) / _BAR_DECADES, 0.0), 1.0) if ratio else 0.0
    return [
        words.capitalised(level.kind),
        level.subject or Cell("all", "muted"),
        Cell(level.unit, "muted"),
        words.figure(level.value),
        words.figure(level.typical),
        Cell(f"{ratio:.1f}", _tone(ratio), bar),
    ]


def _tone(ratio: float) -> Tone:
    return "bad" if ratio >= _STORMY else "warn" if ratio >= _ROUGH else "plain"


def estimate_table(estimates: Sequence[Estimate]) -> Table:
    rows: list[list[str | Cell]] = [
        [words.capitalised(each.name), Cell(each.unit, "muted"), words.uncertain(each.value, each.sigma)]
        for each in estimates
    ]
    return Table("Other estimates", ["Quantity", "Unit", "Estimate"], rows, 2)


def describe_clock(fix: Solution | None, radio: str = "") -> str:
    """Its time minus UTC, and its oscillator's error. Empty for a radio that the filter has not met."""
    own = (each for each in (fix.radios if fix else ()) if each.radio == radio)
    if not (clock := next(own, None if radio or (fix and fix.radios) else fix)):
        return ""
    offset = f"{clock.time_offset_s:+.3f} \u00b1 {clock.time_offset_sigma_s:.3f} s"
    return f"{offset}, {clock.clock_error_ppm:+.2f} ppm"
