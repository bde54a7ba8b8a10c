"""ArduPilot's parameters that would stop our positions being used, or used safely."""

from collections.abc import Iterator

from navfilter.consumers.autopilot import MAX_SIGMA_M
from navfilter.sensors.nmea import METRES_PER_DOP
from orbnav.doctor.autopilot.review import LATENCY_MS, TOPIC, Review
from orbnav.doctor.finding import Finding, Verdict

_TYPES = ("GPS1_TYPE", "GPS_TYPE"), ("GPS2_TYPE", "GPS_TYPE2")  # By gps_id: since 4.6, and before.
_DELAYS = ("GPS1_DELAY_MS", "GPS_DELAY_MS"), ("GPS2_DELAY_MS", "GPS_DELAY_MS2")
_PORTS = range(9)
PARAMETERS = (
    *(name for names in (*_TYPES, *_DELAYS) for name in names),
    *("GPS_AUTO_SWITCH", "GPS_PRIMARY", "GPS_HDOP_GOOD", "ARMING_CHECK", "ARMING_SKIPCHK"),
    *("AHRS_EKF_TYPE", "EK3_SRC1_POSXY", "EK3_SRC1_POSZ", "EK3_GPS_CHECK", "EK3_AFFINITY"),
    *("SCHED_LOOP_RATE", "BRD_RTC_TYPES"),
    *(f"SERIAL{port}_OPTIONS" for port in _PORTS),
    *(f"MAV{port}_OPTIONS" for port in _PORTS[1:6]),
)

_MAVLINK_GPS, _EKF3, _FROM_GPS = 14, 3, 3
_NEVER_SWITCH, _BLEND, _PRIMARY_WHILE_FIXED = 0, 2, 4
_QUALITY_CHECKS = 0b1111  # Satellites, HDOP, speed error and position error.
_ALL_ARMING_CHECKS, _GPS_ARMING_CHECK = 1, 1 << 3
_SERIAL_NO_FORWARD, _MAV_NO_FORWARD = 1 << 10, 1 << 1
_DEFAULT_DELAY_MS = 200
_LOOP_SHARE = 0.8
_RAW_IMU_BYTES = 41


def check_ardupilot(review: Review) -> Iterator[Finding]:
    yield from _check_link(review)
    if not review.options.autopilot:
        return
    if review.options.gps_id >= len(_TYPES):
        yield Finding(TOPIC, Verdict.FAIL, "ArduPilot has only two GPS; give a gps_id of 0 or 1")
        return
    beside_gnss = bool(review.bits(review.name(*_TYPES[1 - review.options.gps_id])))
    yield from _check_fusion(review, beside_gnss)
    yield from _check_switching(review, beside_gnss)


def _check_link(review: Review) -> Iterator[Finding]:
    options, values = review.options, review.values
    yield from review.check_baud(_RAW_IMU_BYTES, usable_share=1.0)
    fastest_hz = _LOOP_SHARE * values.get("SCHED_LOOP_RATE", options.imu_rate / _LOOP_SHARE)
    if "imu" in options.sensors and fastest_hz < options.imu_rate:
        text = f"the IMU comes at {fastest_hz:g} Hz at most; raise it, or lower imu_rate"
        yield review.finding(Verdict.WARN, "SCHED_LOOP_RATE", text)
    if options.sensors and values.get("BRD_RTC_TYPES", 1) != 1:
        text = "the clock that times its sensors may not be GPS's; set it to 1"
        yield review.finding(Verdict.WARN, "BRD_RTC_TYPES", text)
    for port in _PORTS:
        for name, bit in (
            (f"SERIAL{port}_OPTIONS", _SERIAL_NO_FORWARD),
            (f"MAV{port}_OPTIONS", _MAV_NO_FORWARD),
        ):
            if review.bits(name) & bit:
                text = (
                    f"our warnings to the pilot do not pass that port; set it to {review.bits(name) & ~bit}"
                )
                yield review.finding(Verdict.WARN, name, text)


def _check_fusion(review: Review, beside_gnss: bool) -> Iterator[Finding]:
    values, gps_id = review.values, review.options.gps_id
    if review.bits(name := review.name(*_TYPES[gps_id])) != _MAVLINK_GPS:
        yield review.finding(Verdict.FAIL, name, f"our positions are ignored; set it to {_MAVLINK_GPS}")
    if values.get("AHRS_EKF_TYPE", _EKF3) != _EKF3:
        yield review.finding(Verdict.WARN, "AHRS_EKF_TYPE", "these checks, of EKF3, do not hold; set it to 3")
    if values.get("EK3_SRC1_POSXY", _FROM_GPS) != _FROM_GPS:
        yield review.finding(Verdict.FAIL, "EK3_SRC1_POSXY", "no GPS position is fused; set it to 3")
    if values.get("EK3_SRC1_POSZ") == _FROM_GPS:
        text = "it would fly by our height, which can be tens of metres out; set it to 1, the barometer"
        yield review.finding(Verdict.WARN, "EK3_SRC1_POSZ", text)
    if (checks := review.bits("EK3_GPS_CHECK")) & _QUALITY_CHECKS:
        text = (
            "EKF3 wants six satellites and 5 m before it starts or resumes on our fix; set it to "
            f"{checks & ~_QUALITY_CHECKS}, which relaxes them for a real receiver too"
        )
        yield review.finding(Verdict.WARN if beside_gnss else Verdict.FAIL, "EK3_GPS_CHECK", text)
    hdop_cm = round(100 * review.max_sigma_m / METRES_PER_DOP)
    if not beside_gnss and values.get("GPS_HDOP_GOOD", hdop_cm) < hdop_cm:
        text = f"a copter will not arm on our coarser fixes; set it to {hdop_cm}"
        yield review.finding(Verdict.WARN, "GPS_HDOP_GOOD", text)
    delay_ms = values.get(name := review.name(*_DELAYS[gps_id]), LATENCY_MS) or _DEFAULT_DELAY_MS
    if delay_ms < LATENCY_MS:
        text = f"our positions are taken as {delay_ms:g} ms old; set it to {LATENCY_MS}"
        yield review.finding(Verdict.WARN, name, text)
    if review.max_sigma_m > MAX_SIGMA_M:
        text = f"ArduPilot takes a sigma of {review.max_sigma_m:g} m as {MAX_SIGMA_M:g}"
        yield Finding(TOPIC, Verdict.WARN, f"{text}; lower max_sigma, and consider coarse_fixes")


def _check_switching(review: Review, beside_gnss: bool) -> Iterator[Finding]:
    switch, primary = (
        review.values.get("GPS_AUTO_SWITCH"),
        review.bits("GPS_PRIMARY") == review.options.gps_id,
    )
    if switch == _NEVER_SWITCH and not primary:
        yield review.finding(Verdict.FAIL, "GPS_AUTO_SWITCH", "it never turns to our positions; set it to 4")
    if not beside_gnss:
        return
    if switch == _BLEND:
        text = "our position is blended with the GNSS that it is made from; set it to 4"
        yield review.finding(Verdict.FAIL, "GPS_AUTO_SWITCH", text)
    if switch in (_NEVER_SWITCH, _PRIMARY_WHILE_FIXED) and primary:
        text = f"it flies on our position while GNSS is sound; set it to {1 - review.options.gps_id}"
        yield review.finding(Verdict.WARN, "GPS_PRIMARY", text)
    if review.bits("EK3_AFFINITY") & 1:
        text = "one EKF3 lane always runs on our position; clear its lowest bit"
        yield review.finding(Verdict.WARN, "EK3_AFFINITY", text)
    name = review.name("ARMING_SKIPCHK", "ARMING_CHECK")
    checked = ~review.bits(name) if name == "ARMING_SKIPCHK" else review.bits(name)
    if name in review.values and checked & (
        _GPS_ARMING_CHECK | _ALL_ARMING_CHECKS * (name == "ARMING_CHECK")
    ):
        text = "it arms only once we have a fix within 50 m of its GNSS; start orbnav first"
        yield review.finding(Verdict.NOTE, name, text)
    text = "a spoofed GNSS stays primary, whatever the parameters; the pilot is warned, and must act"
    yield Finding(TOPIC, Verdict.NOTE, text)
