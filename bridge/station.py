"""What a base has to say: its receiver's epochs, with who and where it is."""

import math
import secrets

from bridge.config import BaseConfig
from bridge.packet import BASE_NAME, MAX_NAME_LENGTH, is_on_earth
from orbcore.arrays import Vector
from orbcore.errors import InputError
from orbcore.frames import ecef_from_geodetic
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import GnssFix

_SIGMA_RANGE_M = (1e-4, 1e5)


class Station:
    def __init__(self, config: BaseConfig) -> None:
        if not BASE_NAME.fullmatch(config.name):
            raise InputError(
                f"{config.name!r} cannot name a base; use up to {MAX_NAME_LENGTH} letters, digits, '_', '.' "
                "and '-', starting with a letter or a digit"
            )
        if config.moving and config.position:
            raise InputError("a moving base takes its position from GNSS; leave out --position")
        if not _is_sigma(config.position_sigma_m):
            raise InputError(f"a position sigma of {config.position_sigma_m} m; give 0.0001 to 100,000")
        self._config = config
        self._position_ecef_m = _stated_ecef_m(config.position) if config.position else None
        self._sigma_m = config.position_sigma_m
        self._fix_time_ns: int | None = None
        self._source = "the receiver"
        self.restart()

    def restart(self) -> None:
        """The receiver's clock and arcs may have started afresh."""
        self._session = secrets.randbits(32)
        self._latest_ns = -1

    def start(self, stream: StreamInfo) -> None:
        self.restart()
        self._source = stream.source
        if stream.site_geodetic and not (self._config.position or self._config.moving):
            self._position_ecef_m = _stated_ecef_m(stream.site_geodetic)

    def move(self, fix: GnssFix) -> None:
        """A fix that cannot be one is ignored, and the last good one grows old."""
        position_ecef_m = _ecef_m(fix.lat_deg, fix.lon_deg, fix.height_m)
        sigma_m = max(fix.sigma_m, fix.vertical_sigma_m or 0.0)
        if position_ecef_m and _is_sigma(sigma_m) and 0 <= fix.time_ns < 2**63:
            self._position_ecef_m, self._sigma_m, self._fix_time_ns = position_ecef_m, sigma_m, fix.time_ns

    def report(self, epoch: Epoch) -> BaseEpoch | None:
        """None while a moving base waits for its first fix."""
        if epoch.time_ns <= self._latest_ns:
            self.restart()
        self._latest_ns = epoch.time_ns
        if self._position_ecef_m is None:
            if self._config.moving:
                return None
            raise InputError(
                f"{self._source} does not say where the base is, with its height; "
                "give --position LAT,LON,HEIGHT (to replay, --base-position)"
            )
        return BaseEpoch(
            base=self._config.name,
            session=self._session,
            position_ecef_m=self._position_ecef_m,
            position_sigma_m=self._sigma_m,
            fix_time_ns=self._fix_time_ns,
            epoch=epoch,
        )


def _is_sigma(sigma_m: float) -> bool:
    return _SIGMA_RANGE_M[0] <= sigma_m <= _SIGMA_RANGE_M[1]


def _ecef_m(lat_deg: float, lon_deg: float, height_m: float) -> Vector | None:
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and math.isfinite(height_m)):
        return None
    x, y, z = map(float, ecef_from_geodetic(lat_deg, lon_deg, height_m))
    return (x, y, z) if is_on_earth(x, y, z) else None


def _stated_ecef_m(geodetic: Vector) -> Vector:
    if position_ecef_m := _ecef_m(*geodetic):
        return position_ecef_m
    place = ",".join(f"{value:g}" for value in geodetic)
    raise InputError(f"a base cannot be at {place}; give its latitude, longitude and height, in that order")
