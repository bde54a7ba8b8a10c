"""A page as plain data. page.js draws it, and shows every string as text."""

from typing import Literal

import msgspec

Tone = Literal["plain", "good", "warn", "bad", "muted"]
Values = list[float | None]  # None breaks a line.


class _Part(msgspec.Struct, frozen=True, omit_defaults=True):
    pass


class Series(_Part, frozen=True):
    """Series of one name share a legend entry. A band spans -y to y, and a marker is a labelled point."""

    name: str
    x: Values
    y: Values
    style: Literal["line", "faint", "halo", "dashed", "dots", "crosses", "band", "area", "marker"] = "line"
    colour: int | Literal["ink", "good", "warn", "bad", "muted"] = 0  # A place in the palette, or a role.
    sets_range: bool = True


class Image(_Part, frozen=True):
    """Fills a plot's ranges with levels from 0 to 255, row by row from the top."""

    width: int
    levels: bytes


class Plot(_Part, frozen=True, tag="plot"):
    """On "time" axes x is Unix seconds, on "sky" axes x and y are azimuth and elevation in degrees."""

    title: str
    axes: Literal["time", "xy", "equal", "sky"]
    series: list[Series]
    x_label: str = ""
    y_label: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    y_scale: Literal["linear", "log", "robust"] = "linear"  # Robust leaves rare extremes off the scale.
    image: Image | None = None
    note: str = ""
    empty: str = ""  # What to say while it has no data. Without this it is left out.


class Cell(_Part, frozen=True):
    text: str
    tone: Tone = "plain"
    level: float | None = None  # From 0 to 1, shown as a bar.


class Table(_Part, frozen=True, tag="table"):
    title: str
    columns: list[str]  # A unit follows a comma.
    rows: list[list[str | Cell]]
    text_columns: int = 1  # These come first; the rest are numbers.
    note: str = ""
    empty: str = ""


class Tile(_Part, frozen=True):
    """A headline figure."""

    label: str
    value: str
    detail: str = ""
    tone: Tone = "plain"


class Section(_Part, frozen=True):
    title: str
    panels: list[Plot | Table]


class Page(_Part, frozen=True):
    title: str
    subtitle: str = ""
    progress: float | None = None
    tiles: list[Tile] = msgspec.field(default_factory=list)
    notices: list[str] = msgspec.field(default_factory=list)
    sections: list[Section] = msgspec.field(default_factory=list)
    footer: str = ""


def sections(panels_by_title: dict[str, list[Plot | Table]]) -> list[Section]:
    """Leave out what has nothing to show or to say."""
    shown = {title: list(filter(_has_content, panels)) for title, panels in panels_by_title.items()}
    return [Section(title, panels) for title, panels in shown.items() if panels]


def _has_content(panel: Plot | Table) -> bool:
    return bool(panel.empty or (panel.rows if isinstance(panel, Table) else panel.series or panel.image))
