"""Errors against RTK through GNSS outages, on a real car drive with a MEMS IMU.

    python scripts/real_drive.py FOLDER

FOLDER holds drive-imu.csv and drive-rtk.pos, from rtklibexplorer's GNSS_IMU data set (BSD 3-clause).
The IMU and RTK data are real. The LEO observables are simulated, along the RTK track.
"""

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from navfilter.pipeline import Input, Pipeline
from navfilter.settings import Platform, Settings
from orbcore.arrays import Bools, Floats, as_vector
from orbcore.clocks import OSCILLATORS
from orbcore.constants import STANDARD_GRAVITY_MPS2
from orbcore.frames import ecef_from_geodetic, enu_from_ecef
from orbcore.messages.navigation import Solution
from orbcore.messages.sensors import GnssFix, ImuSample
from orbcore.timescale import NS_PER_S, parse_time_ns, to_ns
from simulator.scenario import Clock, Measurements, Pass, Scenario, Site
from simulator.scene import Scene

IMU_DELAY_S = 0.1  # As the data set says. The filter finds the rest.
# The data set gives the turn of the axes, which is the inverse of the IMU's attitude on the car.
MOUNTING = Rotation.from_euler("xyz", (180, -6.79, 185.35), degrees=True).inv()
RTK_SIGMA_M = 0.05
LONG_OUTAGE_S = 200, 400
OUTAGE_STARTS_S = range(80, 350, 38)
PASSES = Pass("FM114", 260, 50, 60), Pass("FM109", 340, 35, 130, "right")


class Track(NamedTuple):
    """Horizontal errors against RTK, and what the filter claimed."""

    times_s: Floats
    errors_m: Floats
    sigmas_m: Floats
    gnss_set_aside: Bools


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

    def short_outages(self, platform: Platform | None = None) -> tuple[Floats, Floats]:
        """The horizontal error and its sigma at the end of each of ten 15 s outages."""
        starts_s = np.arange(100.6, 520, 45)
        since_s = self.times_s - starts_s[:, None]
        track = self.navigate(((since_s > 0) & (since_s < 15)).any(axis=0), platform=platform)
        ends = np.searchsorted(track.times_s, starts_s + 15) - 1
        return track.errors_m[ends], track.sigmas_m[ends]

    def long_outage(self, satellites: bool) -> tuple[float, float, float]:
        """The horizontal RMS error over the outage, then the error and its sigma at the end."""
        track = self.outage(*LONG_OUTAGE_S, observables=self._observables() if satellites else ())
        return rms(track.errors_m), track.errors_m[-1], track.sigmas_m[-1]

    def outage(
        self,
        start_s: float,
        end_s: float,
        platform: Platform | None = None,
        observables: Sequence[Input] = (),
    ) -> Track:
        track = self.navigate(self.times_s > start_s, (0, end_s), platform, observables)
        return Track(*(column[track.times_s > start_s] for column in track))

    def navigate(
        self,
        denied: Bools,
        span_s: tuple[float, float] = (0, 600),
        platform: Platform | None = None,
        observables: Sequence[Input] = (),
    ) -> Track:
        """Over a span of the drive, without the fixes that are denied."""
        settings = Settings(
            motion="inertial",
            platform=platform,
            imu_mounting_deg=as_vector(MOUNTING.as_euler("xyz", degrees=True)),
            clock=OSCILLATORS["ocxo"],
            time_sigma_s=0.001,
        )
        start_ns = self.fixes[0].time_ns
        first_ns, last_ns = (start_ns + to_ns(each) for each in span_s)
        fixes = [
            fix for fix, out in zip(self.fixes, denied, strict=True) if not out and fix.time_ns >= first_ns
        ]
        imu = [sample for sample in self.imu if first_ns <= sample.time_ns <= last_ns]
        reports = Pipeline(settings).run(imu, [fix for fix in fixes if fix.time_ns <= last_ns], observables)
        track = [each for each in reports if isinstance(each, Solution) and each.time_ns <= last_ns]
        times_s = np.array([(each.time_ns - start_ns) / NS_PER_S for each in track])
        rtk_m = ecef_from_geodetic(*self.places.T)
        errors_m = ecef_from_geodetic(
            *np.transpose([(each.lat_deg, each.lon_deg, each.height_m) for each in track])
        )
        errors_m -= np.column_stack([np.interp(times_s, self.times_s, axis) for axis in rtk_m.T])
        level_m = errors_m @ enu_from_ecef(rtk_m[0])[:2].T
        sigmas_m = np.array([each.horizontal_sigma_m for each in track])
        set_aside = np.array([each.gnss_set_aside for each in track])
        return Track(times_s, np.linalg.norm(level_m, axis=1), sigmas_m, set_aside)

    def _observables(self) -> list[Input]:
        with tempfile.NamedTemporaryFile("w", suffix=".csv") as track:
            table = np.column_stack([[fix.time_ns / NS_PER_S for fix in self.fixes], self.places])
            np.savetxt(track.name, table, "%.9f", ",", header="time,lat_deg,lon_deg,height_m", comments="")
            rover = Site(track=track.name, clock=Clock("ocxo"))
            scenario = Scenario(
                rover, LONG_OUTAGE_S[1] + 1, constellations=PASSES, measurements=Measurements(rate_hz=2)
            )
            return list(Scene(scenario).observables())


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    drive = Drive(Path(sys.argv[1]))
    platforms: dict[str, Platform | None] = {"IMU alone": None, "As a car": "car"}
    for label, platform in platforms.items():
        errors_m, sigmas_m = drive.short_outages(platform)
        print(
            f"{label}, at the end of {len(errors_m)} outages of 15 s (real): RMS {rms(errors_m):.1f} m,"
            f" worst {errors_m.max():.1f} m; RMS sigma {rms(sigmas_m):.1f} m"
        )
        tracks = [drive.outage(start_s, start_s + 200, platform) for start_s in OUTAGE_STARTS_S]
        errors_m = np.array([rms(each.errors_m) for each in tracks])
        print(
            f"{label}, RMS over each of {len(tracks)} outages of 200 s (real): mean {errors_m.mean():,.0f} m,"
            f" from {errors_m.min():,.0f} to {errors_m.max():,.0f} m;"
            f" mean sigma {np.mean([rms(each.sigmas_m) for each in tracks]):,.0f} m;"
            f" never beyond {max(max(each.errors_m / each.sigmas_m) for each in tracks):.1f} sigma"
        )
    rms_m, last_m, sigma_m = drive.long_outage(satellites=True)
    print(
        f"The IMU (real) and two simulated satellites, over 200 s: RMS {rms_m:,.0f} m;"
        f" at the end {last_m:,.0f} m, sigma {sigma_m:,.0f} m"
    )


if __name__ == "__main__":
    main()
