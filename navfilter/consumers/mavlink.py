"""A solution as the MAVLink message that each autopilot takes. None stands for no fix."""

import math
from collections.abc import Callable
from typing import Any

from navfilter.consumers.quantities import course_deg, dilutions, is_valid, sea_level_height_m, speed_mps
from navfilter.sensors.mavlink_frames import dialect
from orbcore.errors import InputError
from orbcore.extras import pip_command
from orbcore.gps_time import gps_week_time
from orbcore.messages.navigation import Solution
from orbcore.timescale import NS_PER_S

# From the solution, the receiver's id at the autopilot, and the time of sending.
Encoder = Callable[[Solution | None, int, int], Any]

_NO_FIX, _FIX_3D = 1, 3
_UNKNOWN = 65_535
_MAX_DOP = 655.0  # ArduPilot keeps hundredths in 16 bits.
_MAX_DELAY_NS = 2 * NS_PER_S  # Beyond this, it is the computer's clock that is wrong.
_MAX_DATED_SIGMA_S = 0.05  # Well within a solution's delay, so that its time is surely past.
_WEEK_ROLLOVER = 1024


def gps_input(solution: Solution | None, gps_id: int, now_ns: int) -> Any:
    """For ArduPilot, which sets its clock by any fix, and never sets it back.

    So until the time is sure, the week is given as in GPS's first era. ArduPilot's clock refuses so early a
    date, and its jitter correction, which a week of zero would switch off, still works.
    """
    message = dialect().MAVLink_gps_input_message
    if solution is None or not is_valid(solution):
        return message(now_ns // 1000, gps_id, 0xFF, 0, 0, _NO_FIX, *[0] * 12)
    week, of_week_ns = gps_week_time(solution.time_ns)
    if solution.time_offset_sigma_s > _MAX_DATED_SIGMA_S:
        week = week % _WEEK_ROLLOVER or _WEEK_ROLLOVER
    east_mps, north_mps, up_mps = solution.velocity_enu_mps
    hdop, vdop = dilutions(solution)
    return message(
        time_usec=solution.time_ns // 1000,
        gps_id=gps_id,
        ignore_flags=0,
        time_week_ms=of_week_ns // 1_000_000,
        time_week=week,
        fix_type=_FIX_3D,
        **_place(solution),
        alt=sea_level_height_m(solution),
        hdop=min(hdop, _MAX_DOP),
        vdop=min(vdop, _MAX_DOP),
        vn=north_mps,
        ve=east_mps,
        vd=-up_mps,
        speed_accuracy=math.hypot(*solution.velocity_sigma_enu_mps),
        horiz_accuracy=solution.horizontal_sigma_m,
        vert_accuracy=solution.sigma_enu_m[2],
        satellites_visible=min(len(solution.satellites), 254),
    )


def global_position_sensor(solution: Solution | None, gps_id: int, now_ns: int) -> Any:
    """For PX4. With no fix nothing is sent, since a flag beside a position might be overlooked."""
    mavlink = dialect()
    if not hasattr(mavlink, "MAVLink_global_position_sensor_message"):
        raise InputError(f"this pymavlink is too old for PX4; run: {pip_command('--upgrade', 'pymavlink')}")
    if solution is None or not is_valid(solution):
        return None
    age_ns = delay_ns(solution, now_ns)
    return mavlink.MAVLink_global_position_sensor_message(
        target_system=0,
        target_component=0,
        id=gps_id,
        time_usec=(solution.time_ns + age_ns) // 1000,
        processing_time=age_ns // 1000,
        source=mavlink.GLOBAL_POSITION_SRC_UNKNOWN,
        flags=0,
        **_place(solution),
        alt_ellipsoid=solution.height_m,
        alt=sea_level_height_m(solution),
        eph=solution.horizontal_sigma_m,
        epv=solution.sigma_enu_m[2],
    )


def hil_gps(solution: Solution | None, gps_id: int, now_ns: int) -> Any:
    """For older PX4, which reads eph and epv as centimetres. What does not fit the fields is no fix."""
    message = dialect().MAVLink_hil_gps_message
    if solution and is_valid(solution):
        eph_cm, epv_cm = (math.ceil(100 * m) for m in (solution.horizontal_sigma_m, solution.sigma_enu_m[2]))
        east_cmps, north_cmps, up_cmps = (round(100 * mps) for mps in solution.velocity_enu_mps)
        if max(eph_cm, epv_cm) < _UNKNOWN and math.hypot(east_cmps, north_cmps, up_cmps) < 2**15:
            return message(
                time_usec=solution.time_ns // 1000,
                fix_type=_FIX_3D,
                **_place(solution),
                alt=round(1000 * sea_level_height_m(solution)),
                eph=eph_cm,
                epv=epv_cm,
                vel=round(100 * speed_mps(solution)),
                vn=north_cmps,
                ve=east_cmps,
                vd=-up_cmps,
                cog=round(100 * course_deg(solution)),
                satellites_visible=min(len(solution.satellites), 254),
                id=gps_id,
            )
    return message(0, _NO_FIX, 0, 0, 0, _UNKNOWN, _UNKNOWN, _UNKNOWN, 0, 0, 0, _UNKNOWN, 0, gps_id)


def delay_ns(solution: Solution, now_ns: int) -> int:
    """How old it is, or zero if that is not known."""
    age_ns = now_ns - solution.time_ns
    return age_ns if 0 <= age_ns < _MAX_DELAY_NS else 0


def _place(solution: Solution) -> dict[str, int]:
    return {"lat": round(1e7 * solution.lat_deg), "lon": round(1e7 * solution.lon_deg)}


ENCODERS: dict[str, Encoder] = {"ardupilot": gps_input, "px4": global_position_sensor, "px4-hil": hil_gps}
