"""USRPs through UHD, with hardware timestamps."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

import uhd
from uhd.types import RXMetadataErrorCode as Code

from orbcore.errors import InputError
from receiver.radios.drivers.common import READ_S, READ_TIMEOUT_S, Reading, choose, manual_gain_db, refuse
from receiver.radios.drivers.pps import PulseClock
from receiver.radios.wire import Opened

if TYPE_CHECKING:
    from receiver.radios.config import RadioConfig

_LOCK_PATIENCE_S = 5.0


def version() -> str:
    """Raises ImportError for a build that imports under numpy 2, and then crashes when it streams."""
    import numpy as np

    # Only a build against numpy 2 knows where that keeps its C interface.
    if int(np.__version__.partition(".")[0]) >= 2 and b"numpy._core" not in _binding().read_bytes():
        raise ImportError(f"its UHD was built for numpy 1, and would crash with numpy {np.__version__}")
    release = getattr(uhd, "get_version_string", str)()
    return " ".join(filter(None, ["UHD", release, f"with numpy {np.__version__}"]))


def _binding() -> Path:
    return Path(uhd.libpyuhd.__file__)


class Radio:
    def __init__(self, config: RadioConfig) -> None:
        import numpy as np

        refuse(config, "bias_tee")
        try:
            self._usrp = usrp = uhd.usrp.MultiUSRP(config.address)
        except (RuntimeError, LookupError) as error:
            raise InputError(
                f"{error}; check that `uhd_find_devices` lists it, and that `uhd_images_downloader` has run"
            ) from None
        settings = self._select_inputs(config)
        usrp.set_rx_rate(config.sample_rate_hz)
        usrp.set_rx_freq(uhd.types.TuneRequest(config.center_frequency_hz))
        if config.agc:
            usrp.set_rx_agc(True, 0)
        else:
            span = usrp.get_rx_gain_range()
            usrp.set_rx_gain(manual_gain_db(config, span.start(), span.stop()))
        self.opened = Opened(
            hardware=usrp.get_mboard_name(),
            datatype="cf32_le",
            full_scale=1.0,
            sample_rate_hz=usrp.get_rx_rate(),
            center_frequency_hz=usrp.get_rx_freq(),
            gain_db=None if config.agc else usrp.get_rx_gain(),
            settings=settings,
        )
        self._check_reference(settings["clock source"])
        if config.time_source and config.time_source.lower() not in ("internal", "none"):
            self._set_clock(config.time_source)
        self._buffer = np.empty((1, max(round(READ_S * self.opened.sample_rate_hz), 1)), np.complex64)
        self._metadata = uhd.types.RXMetadata()
        self._stream = usrp.get_rx_stream(uhd.usrp.StreamArgs("fc32", "sc16"))
        self._command(uhd.types.StreamMode.start_cont)

    def read(self) -> Reading:
        metadata = self._metadata
        length = self._stream.recv(self._buffer, metadata, READ_TIMEOUT_S)  # Samples may come with an error.
        overflow = metadata.error_code in (Code.overflow, Code.bad_packet)
        if not overflow and metadata.error_code not in (Code.none, Code.timeout):
            raise InputError(f"its stream failed ({metadata.strerror()}); check the cable")
        stamp = metadata.time_spec
        stamp_ns = stamp.get_full_secs() * 10**9 + round(stamp.get_frac_secs() * 1e9)
        data = self._buffer[0, :length].tobytes()
        return Reading(data, length, stamp_ns if metadata.has_time_spec else None, overflow)

    def close(self) -> None:
        self._command(uhd.types.StreamMode.stop_cont)
        del self._stream, self._usrp

    def _command(self, mode: object) -> None:
        command = uhd.types.StreamCMD(mode)
        command.stream_now = True
        self._stream.issue_stream_cmd(command)

    def _select_inputs(self, config: RadioConfig) -> dict[str, str]:
        usrp = self._usrp
        if config.clock_source:
            usrp.set_clock_source(choose("--clock-source", config.clock_source, usrp.get_clock_sources(0)))
        if config.time_source:
            usrp.set_time_source(choose("--time-source", config.time_source, usrp.get_time_sources(0)))
        if config.antenna:
            usrp.set_rx_antenna(choose("--antenna", config.antenna, usrp.get_rx_antennas()))
        return {
            "antenna": usrp.get_rx_antenna(),
            "clock source": usrp.get_clock_source(0),
            "time source": usrp.get_time_source(0),
        }

    def _sensor(self, name: str) -> str | None:
        known = name in self._usrp.get_mboard_sensor_names(0)
        return self._usrp.get_mboard_sensor(name, 0).value if known else None

    def _check_reference(self, source: str) -> None:
        deadline = time.monotonic() + _LOCK_PATIENCE_S
        while source != "internal" and self._sensor("ref_locked") == "false":
            if time.monotonic() > deadline:
                self.opened.notices.append(f"the radio has not locked to its {source} clock; check the cable")
                return
            time.sleep(0.1)

    def _set_clock(self, source: str) -> None:
        clock = PulseClock(
            lambda: self._usrp.get_time_last_pps().get_real_secs(),
            lambda second: self._usrp.set_time_next_pps(uhd.types.TimeSpec(float(second))),
            self._sensor,
        )
        failure = clock.set_to_utc(source)
        self.opened.utc_timestamps = failure is None
        self.opened.notices += filter(None, [failure])
