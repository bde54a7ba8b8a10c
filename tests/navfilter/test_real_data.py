"""Other people's measurements, through the real command where there is one."""

import csv

import numpy as np
import pytest

from navfilter.inputs.doppler_table import read_doppler_table
from navfilter.orbits.broadcast import EphemerisValidator, fit_orbit
from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.constants import EARTH_J2
from orbcore.files.solution_table import read_solutions
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Ephemeris
from orbcore.orbcomm.packets import EphemerisPacket, PacketType, is_valid
from orbcore.orbits.dynamics import propagate
from orbcore.orbits.elements import Catalog, read_elements
from orbcore.timescale import NS_PER_S, parse_time_ns
from scripts import real_drive


def last_error_enu_m(folder, site):
    *_, fix = read_solutions(folder / "solution.csv")
    site_m = ecef_from_geodetic(*site)
    return enu_from_ecef(site_m) @ (ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - site_m), fix


def test_iridium_doppler_with_satellite_states(shared_data, orbnav, tmp_path):
    headers = {"time": "Time/s", "satellite": "Satellite number", "doppler_hz": "Measured Doppler/Hz"}
    headers |= {f"{axis}_m": f"Sat_position_{axis}/m" for axis in "xyz"}
    headers |= {f"v{axis}_mps": f"Sat_velocity_{axis}/(m/s)" for axis in "xyz"}
    columns = [f"--column={name}={header}" for name, header in headers.items()]
    table = shared_data / "iridium-doppler.csv"
    orbnav("navfilter", table, "--static", "--carrier-hz", 1_626_270_833, *columns, "--out", tmp_path)
    error_m, fix = last_error_enu_m(tmp_path, (22.3045966, 114.180121, 61.384))
    assert np.linalg.norm(error_m) < 200
    assert np.all(np.abs(error_m) < 3 * np.array(fix.sigma_enu_m))


def test_an_orbcomm_modems_log_with_wild_rows(shared_data, orbnav, tmp_path):
    midnight_s = parse_time_ns("2009-08-04") // NS_PER_S
    lines = ["time,satellite,frequency_hz,doppler_hz"]
    for row in csv.DictReader((shared_data / "orbcomm-2009-doppler.csv").read_text().splitlines()):
        time_s = midnight_s + int(row["log_sec_of_day"]) + int(row["tow_minus_log_s"])
        lines.append(
            f"{time_s},{row['norad']},{137_000_000 + 2500 * int(row['channel'])},{row['doppler_hz']}"
        )
    (table := tmp_path / "doppler.csv").write_text("\n".join(lines))
    elements = shared_data / "elements" / "orbcomm-2009-08-03.tle"
    result = orbnav(
        "navfilter", table, "--static", "--tle", elements, "--solution-rate", 0.1, "--out", tmp_path
    )
    error_m, fix = last_error_enu_m(tmp_path, (38.08, -78.55, 150))
    assert np.hypot(*error_m[:2]) < 10e3 and fix.trusted
    assert fix.clock_error_ppm * -137.5 == pytest.approx(283, abs=20)
    assert "25114 set aside" in result.stdout  # The satellite whose clock is 39 s off.


def test_real_vhf_passes_each_give_an_honest_fix_or_none(shared_data):
    site_m, misses_m = ecef_from_geodetic(51.9989, 4.3733585, 95), []
    settings = Settings(
        motion="static", height_m=95, start_geodetic=(52.5, 5, 0), start_sigma_m=200e3, solution_interval_s=10
    )
    for table in sorted((shared_data / "delfi-c3").glob("*.csv"))[::3]:
        pipeline = Pipeline(settings, Catalog(read_elements(table.with_suffix(".tle"))))
        for fix in pipeline.run(read_doppler_table(table)):
            if isinstance(fix, Solution) and fix.trusted:
                miss_m = np.linalg.norm(ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - site_m)
                assert miss_m < 4 * fix.horizontal_sigma_m, table.name
        if pipeline.latest and pipeline.latest.trusted:
            misses_m.append(miss_m)
    assert len(misses_m) >= 3 and np.median(misses_m) < 8e3


def test_fm109s_ephemerides_pass_the_screen_and_fit_one_j2_orbit(shared_data):
    bits = np.unpackbits(np.fromfile(shared_data / "fm109-bits.bin", np.uint8))
    heard = []
    for shift in range(8):
        data = np.packbits(bits[shift:], bitorder="little").tobytes()
        for at in np.flatnonzero(np.frombuffer(data, np.uint8) == PacketType.EPHEMERIS).tolist():
            if is_valid(data[at : at + 24]):
                packet = EphemerisPacket.decode(data[at : at + 24])
                fields = {name: getattr(packet, name) for name in ("satellite", "position_m", "velocity_mps")}
                heard.append(
                    Ephemeris(
                        time_ns=(8 * at + shift) * NS_PER_S // 4800, state_time_ns=packet.time_ns, **fields
                    )
                )
    screen = EphemerisValidator()
    confirmed = [
        good for each in sorted(heard, key=lambda each: each.time_ns) for good in screen.confirm(each)
    ]
    assert len(confirmed) == 67
    middle_ns = confirmed[33].state_time_ns
    state = fit_orbit(confirmed, middle_ns)
    misses_m = [
        each.position_m - propagate(state, (each.state_time_ns - middle_ns) / NS_PER_S, EARTH_J2)[:3]
        for each in confirmed
    ]
    assert np.sqrt(np.mean(np.square(misses_m))) < 5.5


def test_a_real_drive_through_gnss_outages(shared_data):
    drive = real_drive.Drive(shared_data / "sensors")
    errors_m, sigmas_m = drive.short_outages()
    assert len(errors_m) == 10 and np.median(errors_m) < 10 and np.all(errors_m < 3 * sigmas_m)
    (alone_m, alone_sigma_m), (aided_m, aided_sigma_m) = (
        drive.long_outage(satellites)[1:] for satellites in (False, True)
    )
    assert alone_m < 3 * alone_sigma_m and aided_m < 3 * aided_sigma_m
    assert aided_m < alone_m / 10
