import numpy as np
import pytest

from orbcore.errors import InputError
from orbcore.frames import azimuth_elevation_deg, ecef_from_geodetic
from planner.sky import CONSTELLATIONS, Shell, Sky, expected_visible
from planner.snapshots import draw_snapshots
from simulator.scenario import Walker
from simulator.world.constellations import walker_shell

START_NS = 1_735_732_800 * 10**9
AZIMUTH_EDGES_DEG = np.linspace(0, 360, 13)


def cell_chances(sky, elevation_edges_deg):
    fine_deg = np.linspace(sky.mask_deg, 90, 10 * (len(elevation_edges_deg) - 1) + 1)
    cells = sky.cell_density_per_deg2(np.linspace(0, 360, 121), fine_deg) * 3 * np.diff(fine_deg)
    return cells.reshape(12, 10, -1, 10).sum(axis=(1, 3))


def share_misplaced(sky, azimuth_deg, elevation_deg):
    edges_deg = np.linspace(sky.mask_deg, 90, 9)
    counts, *_ = np.histogram2d(azimuth_deg, elevation_deg, [AZIMUTH_EDGES_DEG, edges_deg])
    return np.abs(counts / counts.sum() - cell_chances(sky, edges_deg)).sum() / 2


@pytest.mark.parametrize("name", CONSTELLATIONS)
@pytest.mark.parametrize("lat_deg, mask_deg", [(0, 0), (33.64, 25), (-47, 5), (56, 10)])
def test_the_density_integrates_to_one(name, lat_deg, mask_deg):
    sky = Sky(CONSTELLATIONS[name], lat_deg, mask_deg)
    assert cell_chances(sky, np.linspace(mask_deg, 90, 9)).sum() == pytest.approx(1, abs=0.01)
    assert sky.density_per_deg2(180, mask_deg - 1) == 0


@pytest.mark.parametrize("lat_deg", [33.64, -50])
def test_the_density_and_the_count_match_propagated_orbits(lat_deg):
    shells = Shell(40, 1150e3, 53), Shell(60, 600e3, 98)  # Unlike enough for a wrong mixture to show.
    sky, site_m = Sky(shells, lat_deg, 10), ecef_from_geodetic(lat_deg, -118, 0)
    time_s = np.random.default_rng(1).uniform(0, 30 * 86_400, 8000)
    positions_m = [
        elements.states_ecef(START_NS, time_s)[:, :3]
        for shell in shells
        for elements in walker_shell(
            Walker("S", shell.height_m, shell.inclination_deg, shell.satellites // 4, 4, (1e9,)), START_NS
        )
    ]
    azimuth_deg, elevation_deg = azimuth_elevation_deg(site_m, np.concatenate(positions_m))
    assert np.sum(elevation_deg > 10) / len(time_s) == pytest.approx(sky.expected_visible, rel=0.03)
    assert share_misplaced(sky, azimuth_deg, elevation_deg) < 0.04
    assert share_misplaced(Sky(shells, -lat_deg, 10), azimuth_deg, elevation_deg) > 0.08


def test_drawn_skies_follow_the_density_and_move_along_track():
    sky = Sky(CONSTELLATIONS["starlink-2018"], 45, 20)
    snapshots, share = draw_snapshots(sky, 300, np.random.default_rng(1), 4)
    east, north, up = np.concatenate([each.view().sight_enu[0] for each in snapshots]).T
    assert share == 1
    assert len(up) / 300 == pytest.approx(sky.expected_visible, rel=0.02)
    assert share_misplaced(sky, np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arcsin(up))) < 0.03

    view = snapshots[0].view([0, 1])
    moved_m = np.diff(view.sight_enu * view.range_m[..., None], axis=0)[0]
    assert np.sum(moved_m * view.along_track_enu[0], axis=1) == pytest.approx(7000, abs=300)


def test_over_the_whole_earth_a_satellite_is_seen_from_its_footprint():
    shell = Shell(1, 800e3, 45)
    lats_deg = np.degrees(np.arcsin((np.arange(200) + 0.5) / 100 - 1))
    footprint = (1 - np.cos(shell.central_angle_rad(5))) / 2
    assert np.mean([expected_visible([shell], lat, 5) for lat in lats_deg]) == pytest.approx(
        footprint, rel=0.005
    )


def test_a_sky_that_is_always_empty_is_refused():
    with pytest.raises(InputError, match="no satellite ever rises"):
        Sky(CONSTELLATIONS["orbcomm"], 90, 5)
