"""A measurement of your own, the range to a beacon: python own_measurement.py FOLDER HEIGHT_M RANGES.csv

The table's columns are time_ns, the beacon's lat_deg, lon_deg and height_m, range_m and sigma_m.
"""

import csv
import sys
from pathlib import Path

import numpy as np

import orbnav


class BeaconRange(orbnav.CustomMeasurement, frozen=True, kw_only=True):
    beacon_ecef_m: np.ndarray

    def predict(self, position_ecef_m, velocity_ecef_mps):
        return np.linalg.norm(position_ecef_m - self.beacon_ecef_m)


def read_ranges(path):
    with path.open() as file:
        for row in csv.DictReader(file):
            place = (float(row[name]) for name in ("lat_deg", "lon_deg", "height_m"))
            yield BeaconRange(
                time_ns=int(row["time_ns"]),
                value=float(row["range_m"]),
                sigma=float(row["sigma_m"]),
                beacon_ecef_m=orbnav.ecef_from_geodetic(*place),
            )


satellites, beacons = orbnav.read_observables(sys.argv[1]), read_ranges(Path(sys.argv[3]))
run = orbnav.navigate(satellites, beacons, motion="static", height_m=float(sys.argv[2]))
print(run)
