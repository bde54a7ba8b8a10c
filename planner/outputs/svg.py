"""Three kinds of picture, each a whole SVG file that needs no font, script or style from elsewhere."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from xml.sax.saxutils import escape

import numpy as np

from orbcore.arrays import Floats

_WIDTH, _HEIGHT = 900, 480
_LEFT, _TOP, _PLOT_WIDTH, _PLOT_HEIGHT = 70, 56, 720, 360
_RIGHT, _BOTTOM = _LEFT + _PLOT_WIDTH, _TOP + _PLOT_HEIGHT
_SHADES_RGB = np.array([[255, 255, 224], [160, 218, 180], [60, 170, 196], [36, 90, 168], [10, 28, 90]])
_LINE_COLOURS = "#1f5fa8", "#c8501e", "#2d8a4e"
_GRID = 'fill="none" stroke="#888" stroke-opacity="0.5"'


def world_map(title: str, lat_edges_deg: Floats, values: Floats, site_deg: tuple[float, float]) -> str:
    """Bands of latitude on a plate carrée, with the site marked."""

    def y(lat_deg: float) -> float:
        return _TOP + (90 - lat_deg) / 180 * _PLOT_HEIGHT

    def x(lon_deg: float) -> float:
        return _LEFT + (lon_deg + 180) / 360 * _PLOT_WIDTH

    top = float(values.max())
    parts = [
        _patch(f"M{_LEFT},{y(south):.1f}H{_RIGHT}V{y(north):.1f}H{_LEFT}Z", value / top)
        for (south, north), value in zip(pairwise(lat_edges_deg), values, strict=True)
    ]
    parts += _axes(
        {x(lon): f"{lon}°" for lon in range(-180, 181, 30)},
        {y(lat): f"{lat}°" for lat in range(-90, 91, 30)},
        "Longitude",
        "Latitude",
    )
    at = f'cx="{x((site_deg[1] + 180) % 360 - 180):.1f}" cy="{y(site_deg[0]):.1f}"'
    parts.append(f'<circle {at} r="6" fill="#c8501e" stroke="white" stroke-width="2"/>')
    return _document(title, [*parts, *_colour_bar(top)])


def sky_plot(title: str, azimuth_edges_deg: Floats, elevation_edges_deg: Floats, values: Floats) -> str:
    """Values are (azimuths, elevations). North is up, east is right, and the zenith is in the middle."""
    middle_x, middle_y, radius = _WIDTH / 2, 262, 190

    def point(azimuth_deg: float, elevation_deg: float) -> tuple[float, float]:
        reach, azimuth = radius * (1 - elevation_deg / 90), np.radians(azimuth_deg)
        return middle_x + reach * np.sin(azimuth), middle_y - reach * np.cos(azimuth)

    top = float(values.max())
    parts = [
        _patch(
            _path([point(left, low), point(right, low), point(right, high), point(left, high)]), value / top
        )
        for (left, right), column in zip(pairwise(azimuth_edges_deg), values, strict=True)
        for (low, high), value in zip(pairwise(elevation_edges_deg), column, strict=True)
    ]
    for elevation in (0, 30, 60):
        parts.append(
            f'<circle cx="{middle_x}" cy="{middle_y}" r="{radius * (1 - elevation / 90):.1f}" {_GRID}/>'
        )
        parts.append(_text(*point(135, elevation), f"{elevation}°"))
    parts += [_text(*point(90 * quarter, -6), name) for quarter, name in enumerate("NESW")]
    return _document(title, [*parts, *_colour_bar(top)])


def line_chart(title: str, x_label: str, y_label: str, lines: Mapping[str, tuple[Floats, Floats]]) -> str:
    """Both axes start at zero."""
    x_ticks, y_ticks = (_ticks(max(line[axis].max() for line in lines.values())) for axis in (0, 1))
    x_scale, y_scale = _PLOT_WIDTH / x_ticks[-1], _PLOT_HEIGHT / y_ticks[-1]
    parts = _axes(
        {_LEFT + x_scale * tick: f"{tick:g}" for tick in x_ticks},
        {_BOTTOM - y_scale * tick: f"{tick:g}" for tick in y_ticks},
        x_label,
        y_label,
    )
    for index, (name, (xs, ys)) in enumerate(lines.items()):
        colour, path = (
            _LINE_COLOURS[index],
            _path(zip(_LEFT + x_scale * xs, _BOTTOM - y_scale * ys, strict=True)),
        )
        parts.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts.append(_text(_RIGHT + 10, _TOP + 10 + 20 * index, name, f'text-anchor="start" fill="{colour}"'))
    return _document(title, parts)


def _ticks(top: float) -> list[float]:
    top = top or 1.0
    decade = 10 ** np.floor(np.log10(top / 8))
    step = next(factor * decade for factor in (1, 2, 5, 10) if 8 * factor * decade >= top)
    return (step * np.arange(np.ceil(top / step - 1e-9) + 1)).tolist()


def _axes(
    x_ticks: Mapping[float, str], y_ticks: Mapping[float, str], x_label: str, y_label: str
) -> list[str]:
    grid = "".join(f"M{x:.1f},{_TOP}V{_BOTTOM}" for x in x_ticks)
    grid += "".join(f"M{_LEFT},{y:.1f}H{_RIGHT}" for y in y_ticks)
    middle_y = _TOP + _PLOT_HEIGHT / 2
    return [
        f'<path d="{grid}" {_GRID}/>',
        *(_text(x, _BOTTOM + 16, label) for x, label in x_ticks.items()),
        *(_text(_LEFT - 8, y, label, 'text-anchor="end"') for y, label in y_ticks.items()),
        _text(_LEFT + _PLOT_WIDTH / 2, _BOTTOM + 42, x_label),
        _text(16, middle_y, y_label, f'transform="rotate(-90 16 {middle_y})"'),
    ]


def _colour_bar(top: float) -> list[str]:
    left, step = _RIGHT + 12, _PLOT_HEIGHT / 60
    parts = [_patch(f"M{left},{_BOTTOM - step * i}h14v{-step}h-14Z", (i + 0.5) / 60) for i in range(60)]
    for share in (0, 0.25, 0.5, 0.75, 1):
        parts.append(
            _text(left + 19, _BOTTOM - share * _PLOT_HEIGHT, f"{share * top:.3g}", 'text-anchor="start"')
        )
    return parts


def _patch(outline: str, share: float) -> str:
    """Its stroke covers the seams between neighbours."""
    stops = np.linspace(0, 1, len(_SHADES_RGB))
    colour = "#" + "".join(f"{round(np.interp(share, stops, shades)):02x}" for shades in _SHADES_RGB.T)
    return f'<path d="{outline}" fill="{colour}" stroke="{colour}" stroke-width="2"/>'


def _path(points: Iterable[tuple[float, float]]) -> str:
    return "M" + "L".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y + 4:.1f}" {attributes}>{escape(words)}</text>'


def _document(title: str, parts: Sequence[str]) -> str:
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" '
            'font-family="sans-serif" font-size="13" text-anchor="middle">',
            f"<title>{escape(title)}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            _text(_WIDTH / 2, 24, title, 'font-size="17"'),
            *parts,
            "</svg>\n",
        ]
    )
