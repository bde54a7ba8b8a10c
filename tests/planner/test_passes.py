from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from orbcore.frames import azimuth_elevation_deg, ecef_from_geodetic
from orbcore.orbits.elements import Catalog, Elements, read_elements
from orbcore.timescale import NS_PER_S, to_ns
from planner.passes import audible, find_passes, find_windows, next_pass
from planner.sky import shells_of
from simulator.scenario import Pass, Scenario, Site
from simulator.scene import Scene

ZURICH = 47.4, 8.5, 400.0
SITE_M = ecef_from_geodetic(*ZURICH)


def orbits(*constellations):
    scenario = Scenario(Site(*ZURICH), 1, **{"constellations": constellations} if constellations else {})
    scene = Scene(scenario)
    return [satellite.elements for satellite in scene.satellites.values()], scene.start_ns


def worst_difference_from_skyfield_s(satellites, site, start_ns, duration_s, mask_deg):
    timescale = load.timescale(builtin=True)
    start = datetime.fromtimestamp(start_ns / NS_PER_S, UTC)
    span = timescale.from_datetime(start), timescale.from_datetime(start + timedelta(seconds=duration_s))
    differences_s = []
    for elements, theirs in satellites:
        times, kinds = theirs.find_events(wgs84.latlon(*site), *span, mask_deg)
        passes = find_passes([elements], ecef_from_geodetic(*site), start_ns, duration_s, mask_deg)
        for kind, name in enumerate(("rise_ns", "peak_ns", "set_ns")):
            ours_s = [(getattr(each, name) - start_ns) / NS_PER_S for each in passes]
            theirs_s = [(time.utc_datetime() - start).total_seconds() for time in times[kinds == kind]]
            inside_s = [each for each in ours_s if 0 < each < duration_s]
            differences_s += [abs(a - b) for a, b in zip(inside_s, theirs_s, strict=True)]
    assert len(differences_s) > 30
    return max(differences_s)


@pytest.mark.parametrize("site, mask_deg", [(ZURICH, 5), ((-33.9, 179.9, 0.0), 25)])
def test_times_agree_with_skyfield(site, mask_deg):
    satellites, start_ns = orbits()
    pairs = [(each, EarthSatellite.from_satrec(each._model(), load.timescale())) for each in satellites[::3]]
    assert worst_difference_from_skyfield_s(pairs, site, start_ns, 86_400, mask_deg) < 1


def test_times_from_real_elements_agree_with_skyfield(shared_data):
    path = shared_data / "elements" / "orbcomm-2023-01-15.tle"
    theirs = {each.model.satnum: each for each in load.tle_file(str(path))}
    ours = audible(read_elements(path))
    pairs = [(each, theirs[each.catalog_number]) for each in ours]
    assert worst_difference_from_skyfield_s(pairs, ZURICH, ours[0].epoch_ns, 86_400, 5) < 1


def test_a_pass_shorter_than_the_search_step_is_found():
    satellites, start_ns = orbits(Pass("FM114", closest_s=1230, elevation_deg=20))
    (whole,) = find_passes(satellites, SITE_M, start_ns, 2400)
    (tip,) = find_passes(satellites, SITE_M, start_ns, 2400, whole.peak_elevation_deg - 0.02)
    assert tip.rise_ns < whole.peak_ns < tip.set_ns < tip.rise_ns + 30 * NS_PER_S


def test_a_satellite_that_never_sets_or_has_decayed_is_no_trouble():
    _, start_ns = orbits()
    overhead = [Elements(f"GEO{lon}", lon, start_ns, 1.0027, 1e-4, 0.1, lon, 0, 0) for lon in (0, 120, 240)]
    decayed = Elements("GONE", 9, start_ns - to_ns(3e7), 16.3, 1e-3, 50, 0, 0, 0, bstar=0.01)
    passes = find_passes([*overhead, decayed], SITE_M, start_ns, 7200)
    assert passes
    assert all(each.rise_ns < start_ns and each.set_ns > start_ns + to_ns(7200) for each in passes)


def test_windows_and_overlaps_are_when_one_and_two_are_up():
    satellites, start_ns = orbits(
        Pass("FM114", 300), Pass("FM109", 700), Pass("FM108", 800), Pass("FM116", 2500)
    )
    windows = find_windows(satellites, SITE_M, start_ns, 3000)
    time_s = np.arange(-200, 3000.0)
    up = sum(
        azimuth_elevation_deg(SITE_M, each.states_ecef(start_ns, time_s)[:, :3])[1] > 5 for each in satellites
    )

    def covered(spans_ns):
        return sum(
            (start_ns + time_s * NS_PER_S > a) & (start_ns + time_s * NS_PER_S < b) for a, b in spans_ns
        )

    assert [len(window.passes) for window in windows] == [3, 1]
    assert np.array_equal(covered((each.start_ns, each.end_ns) for each in windows), up >= 1)
    assert np.array_equal(covered(span for each in windows for span in each.overlaps_ns()), up >= 2)
    assert len(find_windows(satellites, SITE_M, start_ns, 60)[0].passes) == 3  # Though two rise later.


def test_the_next_pass_is_still_to_rise_and_known_to_transmit():
    dead = Pass("FM04", 600, frequencies_hz=(137.5e6,))
    satellites, start_ns = orbits(Pass("FM114", 0), dead, Pass("FM109", 900))
    assert next_pass(Catalog(satellites), SITE_M, start_ns).satellite == "FM109"
    assert next_pass(Catalog(satellites), ecef_from_geodetic(-89, 0, 0), start_ns) is None


def test_the_audible_satellites_go_by_the_elements(shared_data):
    def listed(*names):
        return audible([each for name in names for each in read_elements(shared_data / "elements" / name)])

    both = listed("orbcomm-2026-04-27.tle", "iridium-next-2023-01-15.tle")
    assert sorted(shell.satellites for shell in shells_of(both)) == [
        9,
        67,
    ]  # No spare, and no first generation.
    marked = {each.satellite for each in listed("orbcomm-2023-01-15.tle")}
    assert "FM115" in marked and "FM119" not in marked
