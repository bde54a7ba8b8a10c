"""A solution as NMEA 0183 sentences."""

import math
from datetime import UTC, datetime

from navfilter.consumers.quantities import course_deg, dilutions, is_valid, sea_level_height_m, speed_mps
from navfilter.sensors.nmea import checksum
from orbcore.messages.navigation import Solution
from orbcore.timescale import NS_PER_S

TIME_STEP_NS = NS_PER_S // 100
_KNOTS_PER_MPS = 3600 / 1852
_MINUTE_STEPS = 100_000  # About 2 cm.


def nmea_cycle(solution: Solution | None) -> bytes:
    """GGA, GSA, RMC and GST: the one order in which gpsd takes a fix from fewer than three satellites."""
    if solution is None or not is_valid(solution):
        return _sentences("GGA,,,,,,0,00,,,M,,M,,", "GSA,A,1" + "," * 15, "RMC,,V,,,,,,,,,,N")
    seconds, fraction_ns = divmod(solution.time_ns, NS_PER_S)
    moment = datetime.fromtimestamp(seconds, UTC)
    clock = f"{moment:%H%M%S}.{fraction_ns // TIME_STEP_NS:02d}"
    place = f"{_angle(solution.lat_deg, 2, 'NS')},{_angle(solution.lon_deg, 3, 'EW')}"
    quality, mode = ("6", "E") if solution.mode == "coasting" else ("1", "A")
    altitude_m = sea_level_height_m(solution)
    hdop, vdop = dilutions(solution)
    east_m, north_m, up_m = solution.sigma_enu_m
    major_m, minor_m, bearing_deg = _ellipse(solution)
    return _sentences(
        f"GGA,{clock},{place},{quality},{min(len(solution.satellites), 99):02d},{_error(hdop)},"
        f"{altitude_m:.2f},M,{solution.height_m - altitude_m:.2f},M,,",
        f"GSA,A,3{',' * 13}{_error(math.hypot(hdop, vdop))},{_error(hdop)},{_error(vdop)}",
        f"RMC,{clock},A,{place},{_KNOTS_PER_MPS * speed_mps(solution):.2f},{course_deg(solution):.2f},"
        f"{moment:%d%m%y},,,{mode}",
        f"GST,{clock},,{_error(major_m)},{_error(minor_m)},{bearing_deg:.1f},"
        f"{_error(north_m)},{_error(east_m)},{_error(up_m)}",
    )


def _sentences(*bodies: str) -> bytes:
    return b"".join(b"$%b*%02X\r\n" % (each, checksum(each)) for each in (f"GP{b}".encode() for b in bodies))


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{degrees:0{digits}d}{steps / _MINUTE_STEPS:08.5f},{sides[angle_deg < 0]}"


def _error(value: float) -> str:
    """Rounded up, and never to the zero that means unknown."""
    return f"{max(1, math.ceil(100 * value - 1e-9)) / 100:.2f}"


def _ellipse(solution: Solution) -> tuple[float, float, float]:
    """The semi-axes, and the bearing of the longer."""
    east_m, north_m, _ = solution.sigma_enu_m
    mean_m2, lean_m2 = (north_m**2 + east_m**2) / 2, (north_m**2 - east_m**2) / 2
    cross_m2 = solution.east_north_correlation * east_m * north_m
    spread_m2 = math.hypot(lean_m2, cross_m2)
    bearing_deg = math.degrees(math.atan2(cross_m2, lean_m2)) / 2 % 180
    return math.sqrt(mean_m2 + spread_m2), math.sqrt(max(mean_m2 - spread_m2, 0.0)), bearing_deg
