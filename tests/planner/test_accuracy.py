import numpy as np
import pytest

from navfilter.pipeline import Pipeline
from navfilter.settings import Settings
from orbcore.clocks import OSCILLATORS
from orbcore.frames import ecef_from_geodetic
from orbcore.orbits.elements import Catalog
from planner.accuracy import Equipment, horizontal_sigma_m
from planner.passes import find_windows
from simulator.scenario import Clock, Measurements, Pass, Scenario, Site
from simulator.scene import Scene

ONE = (Pass("FM114", 400, 50),)
TWO = (*ONE, Pass("FM109", 480, 35, 130, "right"))


@pytest.mark.parametrize(
    "passes, clock, time_sigma_s, broadcast",
    [(TWO, "tcxo", 1.0, True), (ONE, "ocxo", 1e-3, False)],
)
def test_the_prediction_is_what_the_filter_achieves(passes, clock, time_sigma_s, broadcast):
    site = Site(47.4, 8.5, 400, clock=Clock(clock))
    scene = Scene(Scenario(site, 850, constellations=passes, measurements=Measurements(rate_hz=1)))
    site_m, elements = ecef_from_geodetic(47.4, 8.5, 400), scene.published_elements()
    (window,) = find_windows(elements, site_m, scene.start_ns, 850)
    predicted_m = horizontal_sigma_m(
        window, site_m, Equipment(OSCILLATORS[clock], time_sigma_s, 1.0, broadcast)
    )

    settings = Settings(
        motion="static",
        height_m=400.0,
        start_geodetic=(47.5, 8.6, 400.0),
        start_sigma_m=5e4,
        clock=OSCILLATORS[clock],
        time_sigma_s=time_sigma_s,
        broadcast=broadcast,
        solution_interval_s=100.0,
    )
    pipeline = Pipeline(settings, Catalog(elements))
    list(pipeline.run(scene.observables()))
    fix = pipeline.latest
    assert predicted_m == pytest.approx(fix.horizontal_sigma_m, rel=0.2)
    assert (
        np.linalg.norm(ecef_from_geodetic(fix.lat_deg, fix.lon_deg, fix.height_m) - site_m) < 3 * predicted_m
    )
