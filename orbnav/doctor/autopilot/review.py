"""What the checks of both firmwares share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from navfilter.consumers.autopilot import MAX_SIGMA_M
from navfilter.sensors.connections import device_and_baud
from orbnav.doctor.finding import Finding, Verdict
from orbnav.live.vehicle_options import VehicleOptions

TOPIC = "vehicle"
LATENCY_MS = 250  # From the antenna to the port.
_OTHER_BYTES_PER_S = 1200  # The two GPS, the barometer, the air data, the time and the answers.


@dataclass(frozen=True)
class Review:
    """An autopilot's parameters, against what orbnav is set to do. Most have had more than one name."""

    values: Mapping[str, float]
    options: VehicleOptions

    @property
    def max_sigma_m(self) -> float:
        return self.options.max_sigma or MAX_SIGMA_M

    def name(self, *names: str) -> str:
        """The one that this firmware knows."""
        return next((name for name in names if name in self.values), names[0])

    def bits(self, name: str) -> int:
        return int(self.values.get(name, 0))

    def finding(self, verdict: Verdict, name: str, text: str) -> Finding:
        value = f"{self.values[name]:g}" if name in self.values else "missing"
        return Finding(TOPIC, verdict, f"{name} is {value}, so {text}")

    def needed_bytes_per_s(self, imu_bytes: int) -> float:
        return _OTHER_BYTES_PER_S + imu_bytes * self.options.imu_rate * ("imu" in self.options.sensors)

    def check_baud(self, imu_bytes: int, usable_share: float) -> Iterator[Finding]:
        """A byte is ten bits on the wire. USB has no baud rate."""
        address, needed = self.options.mavlink or "", self.needed_bytes_per_s(imu_bytes)
        baud = device_and_baud(address)[1]
        if address.startswith("/") and "ttyACM" not in address and needed > usable_share * baud / 10:
            text = f"{baud:,} baud gives {usable_share * baud / 10:,.0f} bytes/s of the {needed:,.0f} needed"
            yield Finding(TOPIC, Verdict.WARN, f"{text}; use 921,600 at both ends, or lower imu_rate")
