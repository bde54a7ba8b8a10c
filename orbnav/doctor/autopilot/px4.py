"""PX4's parameters that would stop our positions being used, or used safely."""

from collections.abc import Iterator

from orbnav.doctor.autopilot.review import LATENCY_MS, TOPIC, Review
from orbnav.doctor.finding import Finding, Verdict
from orbnav.live.vehicle_options import AutopilotKind

_SLOTS, _PORTS = range(4), range(3)
PARAMETERS = (
    *(f"EKF2_AGP{slot}_{key}" for slot in _SLOTS for key in ("ID", "CTRL", "DELAY")),
    *(f"MAV_{port}_{key}" for port in _PORTS for key in ("FORWARD", "RATE")),
    *("EKF2_DELAY_MAX", "COM_POS_FS_EPH", "IMU_INTEG_RATE", "ASPD_PRIMARY", "ASPD_FALLBACK_GW"),
    *("MAV_USEHILGPS", "SENS_GPS_MASK", "EKF2_GPS_CTRL", "EKF2_GPS_CHECK"),
)

_POSITION, _HEIGHT, _VELOCITY = 1, 2, 4  # Bits of EKF2_AGPn_CTRL and EKF2_GPS_CTRL.
_QUALITY_CHECKS = 0b1101  # Satellites, and the horizontal and vertical errors.
_SCALED_IMU_BYTES = 36


def check_px4(review: Review) -> Iterator[Finding]:
    yield from _check_link(review)
    yield from _check_sensors(review)
    if not review.options.autopilot:
        return
    yield from (
        _check_hil(review) if review.options.autopilot == AutopilotKind.PX4_HIL else _check_slot(review)
    )
    if 0 <= review.values.get("COM_POS_FS_EPH", -1) < review.max_sigma_m:
        text = f"its failsafe may begin on our fix; set it to {review.max_sigma_m:g}, or lower max_sigma"
        yield review.finding(Verdict.WARN, "COM_POS_FS_EPH", text)


def _check_link(review: Review) -> Iterator[Finding]:
    yield from review.check_baud(_SCALED_IMU_BYTES, usable_share=0.5)
    needed = review.needed_bytes_per_s(_SCALED_IMU_BYTES)
    for name in (f"MAV_{port}_RATE" for port in _PORTS):
        if 0 < review.values.get(name, 0) < needed:
            text = f"that port is short of the {needed:,.0f} bytes/s needed; if orbnav is on it, set it to 0"
            yield review.finding(Verdict.NOTE, name, text)
    for name in (f"MAV_{port}_FORWARD" for port in _PORTS):
        if review.values.get(name) == 0:
            text = "our warnings to the pilot stop there; set it to 1 on ours and the telemetry's"
            yield review.finding(Verdict.WARN, name, text)


def _check_sensors(review: Review) -> Iterator[Finding]:
    options, values = review.options, review.values
    if "imu" in options.sensors and (rate_hz := values.get("IMU_INTEG_RATE", 0)) > options.imu_rate:
        text = (
            f"each IMU sample holds only {1000 / rate_hz:g} ms and vibration aliases; raise imu_rate to that"
        )
        yield review.finding(Verdict.NOTE, "IMU_INTEG_RATE", text)
    # Firmware that has ASPD_FALLBACK_GW sends such an estimate as it sends a measurement.
    if "airspeed" in options.sensors and "ASPD_FALLBACK_GW" in values:
        text = (
            "its airspeed can be made from our position; change it, or leave airspeed out of mavlink_sensors"
        )
        if values["ASPD_FALLBACK_GW"]:
            yield review.finding(Verdict.WARN, "ASPD_FALLBACK_GW", text)
        if values.get("ASPD_PRIMARY") == 0:
            yield review.finding(Verdict.WARN, "ASPD_PRIMARY", text)


def _check_slot(review: Review) -> Iterator[Finding]:
    values, gps_id = review.values, review.options.gps_id
    if "EKF2_AGP0_ID" not in values:
        text = 'this firmware ignores our positions; update it to 1.18, or give autopilot = "px4-hil"'
        yield review.finding(Verdict.FAIL, "EKF2_AGP0_ID", text)
        return
    if gps_id == 0:
        yield Finding(TOPIC, Verdict.FAIL, "PX4 takes an id of 0 as no sensor; give a gps_id of 1 or more")
        return
    slot = next((f"EKF2_AGP{n}" for n in _SLOTS if values.get(f"EKF2_AGP{n}_ID") == gps_id), None)
    if slot is None:
        slot = next((f"EKF2_AGP{n}" for n in _SLOTS if values.get(f"EKF2_AGP{n}_ID") == 0), "EKF2_AGP0")
        yield review.finding(Verdict.FAIL, f"{slot}_ID", f"our positions are ignored; set it to {gps_id}")
    if not review.bits(name := f"{slot}_CTRL") & _POSITION:
        yield review.finding(Verdict.FAIL, name, "our positions are not fused; set it to 1")
    elif review.bits(name) & _HEIGHT:
        yield review.finding(Verdict.WARN, name, "our height, tens of metres out, is fused; set it to 1")
    delay_ms = values.get(name := f"{slot}_DELAY", LATENCY_MS)
    if delay_ms < LATENCY_MS / 2:
        yield review.finding(Verdict.WARN, name, f"our positions are taken as new; set it to {LATENCY_MS}")
    needed_ms = max(delay_ms, LATENCY_MS)
    if (limit_ms := values.get("EKF2_DELAY_MAX", needed_ms)) < needed_ms:
        text = f"a position that is {needed_ms:g} ms old is never fused; set it to {needed_ms + 50:g}"
        yield review.finding(Verdict.FAIL if limit_ms < delay_ms else Verdict.WARN, "EKF2_DELAY_MAX", text)


def _check_hil(review: Review) -> Iterator[Finding]:
    if review.values.get("MAV_USEHILGPS") != 1:
        yield review.finding(Verdict.FAIL, "MAV_USEHILGPS", "our positions are ignored; set it to 1")
    if review.bits("SENS_GPS_MASK"):
        text = "our position is blended with the GNSS that it is made from; set it to 0"
        yield review.finding(Verdict.FAIL, "SENS_GPS_MASK", text)
    if "EKF2_GPS_CTRL" in review.values:
        if not (control := review.bits("EKF2_GPS_CTRL")) & _POSITION:
            yield review.finding(Verdict.FAIL, "EKF2_GPS_CTRL", "no GPS position is fused; set it to 1")
        elif control & _VELOCITY:
            text = f"our speed is believed to 0.25 m/s; set it to {control & ~_VELOCITY}, for real GNSS too"
            yield review.finding(Verdict.WARN, "EKF2_GPS_CTRL", text)
    if (checks := review.bits("EKF2_GPS_CHECK")) & _QUALITY_CHECKS:
        text = (
            f"our fix fails its checks of quality; set it to {checks & ~_QUALITY_CHECKS}, for real GNSS too"
        )
        yield review.finding(Verdict.FAIL, "EKF2_GPS_CHECK", text)
