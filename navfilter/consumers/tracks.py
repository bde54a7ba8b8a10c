"""Solutions as GPX, KML and GeoJSON. Each is streamed, so that a run of any length fits in memory."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from operator import itemgetter
from xml.sax.saxutils import escape

from navfilter.consumers.quantities import dilutions, is_valid, sea_level_height_m
from orbcore.messages.navigation import Solution
from orbcore.timescale import NS_PER_S, format_time

_MAX_GAP_NS = 120 * NS_PER_S
_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def gpx(solutions: Iterable[Solution], name: str) -> Iterator[str]:
    yield f'{_XML}<gpx version="1.1" creator="orbnav" xmlns="http://www.topografix.com/GPX/1/1">\n'
    yield f"<trk><name>{_xml_text(name)}</name>\n"
    for segment in _segments(solutions):
        yield "<trkseg>\n"
        for fix in segment:
            elevation_m, (hdop, vdop) = sea_level_height_m(fix), dilutions(fix)
            yield (
                f'<trkpt lat="{fix.lat_deg:.8f}" lon="{fix.lon_deg:.8f}"><ele>{elevation_m:.2f}</ele>'
                f"<time>{format_time(fix.time_ns, 3)}</time>"
                f"<geoidheight>{fix.height_m - elevation_m:.2f}</geoidheight><sat>{len(fix.satellites)}</sat>"
                f"<hdop>{hdop:.2f}</hdop><vdop>{vdop:.2f}</vdop></trkpt>\n"
            )
        yield "</trkseg>\n"
    yield "</trk>\n</gpx>\n"


def kml(solutions: Iterable[Solution], name: str) -> Iterator[str]:
    """A line for each segment, and a mark where it ends."""
    yield f'{_XML}<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>{_xml_text(name)}</name>\n'
    for segment in _segments(solutions):
        start = list(islice(segment, 2))
        last = start[0]
        if len(start) > 1:
            yield f"<Placemark><name>From {format_time(last.time_ns)}</name>"
            yield "<LineString><altitudeMode>absolute</altitudeMode><coordinates>\n"
            for last in chain(start, segment):
                yield _kml_place(last) + "\n"
            yield "</coordinates></LineString></Placemark>\n"
        yield (
            f"<Placemark><name>{format_time(last.time_ns)}</name>"
            f"<description>Horizontal 1-sigma {last.horizontal_sigma_m:.1f} m</description>"
            f"<Point><coordinates>{_kml_place(last)}</coordinates></Point></Placemark>\n"
        )
    yield "</Document></kml>\n"


def geojson(solutions: Iterable[Solution], name: str) -> Iterator[str]:
    """A point for each solution. GeoJSON's heights are above the ellipsoid."""
    yield f'{{"type": "FeatureCollection", "name": {json.dumps(name)}, "features": ['
    for number, fix in enumerate(filter(is_valid, solutions)):
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [fix.lon_deg, fix.lat_deg, fix.height_m]},
            "properties": {
                "time": format_time(fix.time_ns, 3),
                **dict(zip(("sigma_east_m", "sigma_north_m", "sigma_up_m"), fix.sigma_enu_m, strict=True)),
                "mode": fix.mode,
                "satellites": fix.satellites,
            },
        }
        yield f"{',' * (number > 0)}\n{json.dumps(feature)}"
    yield "\n]}\n"


def _segments(solutions: Iterable[Solution]) -> Iterator[Iterator[Solution]]:
    """No line is drawn across untrusted solutions, a long gap or the date line."""

    def numbered() -> Iterator[tuple[int, Solution]]:
        number, last = 0, None
        for solution in solutions:
            joined = (
                last is not None
                and 0 <= solution.time_ns - last.time_ns <= _MAX_GAP_NS
                and abs(solution.lon_deg - last.lon_deg) < 180
            )
            number += not joined
            last = solution if is_valid(solution) else None
            if last:
                yield number, last

    return (map(itemgetter(1), group) for _, group in groupby(numbered(), itemgetter(0)))


def _kml_place(fix: Solution) -> str:
    return f"{fix.lon_deg:.8f},{fix.lat_deg:.8f},{sea_level_height_m(fix):.2f}"


def _xml_text(text: str) -> str:
    return escape(re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text))


FORMATS: dict[str, Callable[[Iterable[Solution], str], Iterator[str]]] = {
    "gpx": gpx,
    "kml": kml,
    "geojson": geojson,
}
