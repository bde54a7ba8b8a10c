"""Errors against RTK through GNSS outages, on a real car drive with a MEMS IMU.

    python scripts/real_drive.py FOLDER

FOLDER holds drive-imu.csv and drive-rtk.pos, from rtklibexplorer's GNSS_IMU data set (BSD 3-clause).
The IMU and RTK data are real. The LEO observables are simulated, along the RTK track.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.pipeline import Input, Pipeline
from navfilter.settings import Settings
from orbcore.arrays import Bools, Floats, as_vector
from orbcore.clocks import OSCILLATORS
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import GnssFix, ImuSample
from orbcore.timescale import NS_PER_S, parse_time_ns, to_ns
from simulator.scenario import Clock, Measurements, Pass, Scenario, Site
from simulator.scene import Scene

IMU_DELAY_S = 0.1
# The data set gives the turn of the axes, which is the inverse of the IMU's attitude on the car.
MOUNTING = Rotation.from_euler("xyz", (180, -6.79, 185.35), degrees=True).inv()
RTK_SIGMA_M = 0.05
LONG_OUTAGE_S = 200, 400
PASSES = Pass("FM114", 260, 50, 60), Pass("FM109", 340, 35, 130, "right")


class Drive:
    def __init__(self, folder: Path) -> None:
        self.imu = [
            ImuSample(
                time_ns=to_ns(row[0] - IMU_DELAY_S),
                gyro_radps=as_vector(np.radians(row[4:])),
                accel_mps2=as_vector(STANDARD_GRAVITY_MPS2 * row[1:4]),
            )
            for row in np.loadtxt(folder / "drive-imu.csv", delimiter=",", skiprows=1)
        ]
        rows = [
            line.split() for line in (folder / "drive-rtk.pos").read_text().splitlines() if line[0] != "%"
        ]
        times_ns = [parse_time_ns(f"{row[0].replace('/', '-')}T{row[1]}") for row in rows]
        self.places = np.array([row[2:5] for row in rows], float)
        self.fixes = [
            GnssFix(time_ns=time_ns, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, sigma_m=RTK_SIGMA_M)
            for time_ns, (lat_deg, lon_deg, height_m) in zip(times_ns, self.places.tolist(), strict=True)
        ]
        self.times_s = (np.array(times_ns) - times_ns[0]) / NS_PER_S

    def short_outages(self) -> tuple[Floats, Floats]:
        """The horizontal error and its sigma at the end of each of ten 15 s outages."""
        starts_s = np.arange(100.6, 520, 45)
        since_s = self.times_s - starts_s[:, None]
        times_s, errors_m, sigmas_m = self._navigate(((since_s > 0) & (since_s < 15)).any(axis=0), [])
        ends = np.searchsorted(times_s, starts_s + 15) - 1
        return errors_m[ends], sigmas_m[ends]

    def long_outage(self, satellites: bool) -> tuple[float, float, float]:
        """The horizontal RMS error over the outage, then the error and its sigma at the end."""
        start_s, end_s = LONG_OUTAGE_S
        times_s, errors_m, sigmas_m = self._navigate(
            self.times_s > start_s, self._observables() if satellites else []
        )
        within = (times_s > start_s) & (times_s <= end_s)
        return np.sqrt(np.mean(errors_m[within] ** 2)), errors_m[within][-1], sigmas_m[within][-1]

    def _observables(self) -> list[Input]:
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as track:
            table = np.column_stack([[fix.time_ns / NS_PER_S for fix in self.fixes], self.places])
            np.savetxt(track.name, table, "%.9f", ",", header="time,lat_deg,lon_deg,height_m", comments="")
            rover = Site(track=track.name, clock=Clock("ocxo"))
            scenario = Scenario(
                rover, LONG_OUTAGE_S[1] + 1, constellations=PASSES, measurements=Measurements(rate_hz=2)
            )
            return list(Scene(scenario).observables())

    def _navigate(self, denied: Bools, observables: list[Input]) -> tuple[Floats, Floats, Floats]:
        mounting_deg = as_vector(MOUNTING.as_euler("xyz", degrees=True))
        settings = Settings(
            motion="inertial", imu_mounting_deg=mounting_deg, clock=OSCILLATORS["ocxo"], time_sigma_s=0.001
        )
        fixes = [fix for fix, out in zip(self.fixes, denied, strict=True) if not out]
        track = [
            each
            for each in Pipeline(settings).run(self.imu, fixes, observables)
            if isinstance(each, Solution)
        ]
        times_s = np.array([(each.time_ns - self.fixes[0].time_ns) / NS_PER_S for each in track])
        rtk_m = ecef_from_geodetic(*self.places.T)
        errors_m = ecef_from_geodetic(
            *np.transpose([(each.lat_deg, each.lon_deg, each.height_m) for each in track])
        )
        errors_m -= np.column_stack([np.interp(times_s, self.times_s, axis) for axis in rtk_m.T])
        level_m = errors_m @ enu_from_ecef(rtk_m[0])[:2].T
        return times_s, np.linalg.norm(level_m, axis=1), np.array([each.horizontal_sigma_m for each in track])


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    drive = Drive(Path(sys.argv[1]))
    errors_m, sigmas_m = drive.short_outages()
    print(
        f"At the end of {len(errors_m)} outages of 15 s (real): median {np.median(errors_m):.1f} m,"
        f" RMS {np.sqrt(np.mean(errors_m**2)):.1f} m, worst {errors_m.max():.1f} m;"
        f" RMS sigma {np.sqrt(np.mean(sigmas_m**2)):.1f} m"
    )
    for satellites, label in ((False, "IMU alone (real)"), (True, "real IMU with two simulated satellites")):
        rms_m, last_m, sigma_m = drive.long_outage(satellites)
        print(
            f"200 s outage, {label}: RMS {rms_m:,.0f} m; at the end {last_m:,.0f} m, sigma {sigma_m:,.0f} m"
        )


if __name__ == "__main__":
    main()
