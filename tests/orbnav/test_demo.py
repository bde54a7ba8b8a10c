import re

import numpy as np
import pytest

from orbcore.files.solution_table import read_solutions
from orbcore.frames import ecef_from_geodetic


def test_the_demo_finds_the_simulated_site_and_replaces_only_its_own_run(orbnav, tmp_path):
    folder = tmp_path / "runs/demo"
    folder.mkdir(parents=True)
    (folder / "solution.csv").write_text("another run")
    assert "--overwrite" in orbnav("demo", cwd=tmp_path, status=1).stderr
    assert [path.read_text() for path in folder.iterdir()] == ["another run"]

    for name in ("demo.txt", "rover.sigmf-meta", "observables.jsonl"):
        (folder / name).write_text("an earlier demo")
    shown = orbnav("demo", cwd=tmp_path).stdout
    *_, fix = read_solutions(folder / "solution.csv")
    error_m = np.linalg.norm(
        ecef_from_geodetic(fix.lat_deg, fix.lon_deg, 20) - ecef_from_geodetic(33.643, -117.842, 20)
    )
    assert error_m < 3 * fix.horizontal_sigma_m < 3000
    assert shown.startswith("Simulated")
    assert shown.endswith("Report: runs/demo/report.html\n")
    assert "North error" in (folder / "report.html").read_text()
    assert "Truth: 33.643000 N, 117.842000 W" in shown
    assert float(re.search(r"Error: ([\d.,]+) m", shown)[1].replace(",", "")) == pytest.approx(
        error_m, abs=0.2
    )
