"""What the baseline solver gives, and its files. docs/bases.md describes them."""

import msgspec

from orbcore.arrays import Vector
from orbcore.timescale import NS_PER_S

FORMAT_VERSION = 1
FILES = TABLE_FILE, SUMMARY_FILE = "baseline.csv", "baseline.json"
TABLE_HEADER = (
    "time,lat_deg,lon_deg,height_m,sigma_east_m,sigma_north_m,sigma_up_m,east_m,north_m,up_m,"
    "time_offset_s,time_offset_sigma_s,satellites,fixed\n"
)


class Baseline(msgspec.Struct, frozen=True, kw_only=True):
    """Where the rover's antenna is, if the base's is exactly where it is said to be."""

    time_ns: int  # On the rover's clock.
    lat_deg: float
    lon_deg: float
    height_m: float
    sigma_enu_m: Vector
    baseline_enu_m: Vector  # From the base, along its axes.
    time_offset_s: float  # The rover's clock minus UTC.
    time_offset_sigma_s: float
    satellites: int
    fixed: bool  # Whether it rests on fixed integers in all three directions.

    def table_row(self) -> str:
        seconds, fraction_ns = divmod(self.time_ns, NS_PER_S)
        cells = [f"{seconds}.{fraction_ns // 1000:06d}", f"{self.lat_deg:.10f}", f"{self.lon_deg:.10f}"]
        cells += [f"{metres:.4f}" for metres in (self.height_m, *self.sigma_enu_m, *self.baseline_enu_m)]
        cells += [f"{self.time_offset_s:.6f}", f"{self.time_offset_sigma_s:.6f}"]
        return ",".join([*cells, str(self.satellites), str(int(self.fixed))]) + "\n"


class ErrorLevels(msgspec.Struct, frozen=True):
    """What the two antennas are taken not to share, as RMS at the zenith."""

    scintillation_m: float  # New at each epoch.
    per_satellite_m: float  # Slow, and shared by its carriers: ionospheric waves, the antennas' patterns.
    per_carrier_m: float  # Slow: multipath.


class BatchSummary(msgspec.Struct, frozen=True):
    first_ns: int
    last_ns: int
    failure: str | None = None  # Why it gave no baseline.
    satellites: tuple[str, ...] = ()
    arcs: int = 0
    slips: int = 0  # Arcs that were cut, though neither receiver reported a break.
    noise_factor: float = 1.0  # By which the receivers' stated variances were raised.
    integers: int = 0
    integers_fixed: int = 0
    success_rate: float | None = None
    ratio: float | None = None
    left_float: str | None = None  # Why some or all of the ambiguities are not fixed.
    levels: ErrorLevels | None = None


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    format_version: int = FORMAT_VERSION
    base_geodetic: Vector
    last: Baseline | None
    reason: str | None  # Why there is none.
    batches: list[BatchSummary]
    notices: tuple[str, ...]
