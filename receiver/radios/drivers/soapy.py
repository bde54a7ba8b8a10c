"""Any radio that has a SoapySDR module."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import SoapySDR
from SoapySDR import SOAPY_SDR_RX as RX

from orbcore.errors import InputError
from receiver.radios.drivers.common import (
    READ_S,
    READ_TIMEOUT_S,
    Reading,
    check_rtl_rate,
    choose,
    listed_rate_hz,
    manual_gain_db,
    refuse,
)
from receiver.radios.drivers.pps import PulseClock
from receiver.radios.drivers.rtl_dongles import STREAM_ARGUMENTS, check_dongles
from receiver.radios.wire import Opened

if TYPE_CHECKING:
    from receiver.radios.config import RadioConfig

_BIAS_TEE_KEYS = ("biastee", "biastee_rx", "biasT_ctrl", "bias_tx")  # HackRF's bias_tx serves both ways.
_EIGHT_BIT_DRIVERS = ("rtlsdr", "hackrf")
_OPEN_ATTEMPTS, _OPEN_RETRY_S = 3, 0.7
_GAIN_REDUCTION = "IFGR"  # A radio that has it, as an SDRplay does, counts its gain backwards.
_DEBIAN_MODULES = {  # By driver name, and by library name.
    "airspy": "airspy",
    "audio": "audio",
    "bladerf": "bladerf",
    "hackrf": "hackrf",
    "lime": "lms7",
    "miri": "mirisdr",
    "redpitaya": "redpitaya",
    "remote": "remote",
    "rtlsdr": "rtlsdr",
    "uhd": "uhd",
}


def version() -> str:
    return f"SoapySDR {SoapySDR.getLibVersion()}"


class Radio:
    def __init__(self, config: RadioConfig) -> None:
        import numpy as np

        notices = _check_rtl_sdr(config.address)
        self._device = device = _make(config.address)
        driver = device.getDriverKey().lower()
        self._is_rtl = driver == "rtlsdr"
        if self._is_rtl:
            check_rtl_rate(config.sample_rate_hz)
        settings = self._select_inputs(config)
        spans_hz = [(each.minimum(), each.maximum()) for each in device.getSampleRateRange(RX, 0)]
        device.setSampleRate(RX, 0, listed_rate_hz(config.sample_rate_hz, spans_hz))
        # Unless it is told not to, tuning hands what is left over to CORR, which is the ppm.
        device.setFrequency(RX, 0, config.center_frequency_hz, {"CORR": "IGNORE"})
        ppm = self._correct_oscillator(config.ppm)
        narrow = driver in _EIGHT_BIT_DRIVERS and "CS8" in device.getStreamFormats(RX, 0)
        self.opened = Opened(
            hardware=f"{device.getDriverKey()} {device.getHardwareKey()}",
            datatype="ci8" if narrow else "cf32_le",
            full_scale=127.5 if narrow else 1.0,
            sample_rate_hz=device.getSampleRate(RX, 0),
            center_frequency_hz=self._frequency_hz(),
            gain_db=self._set_gain(config),
            ppm=ppm,
            settings=settings,
            notices=notices,
        )
        if config.time_source and config.time_source.lower() not in ("internal", "none"):
            self._set_clock(config.time_source)
        length = max(round(READ_S * self.opened.sample_rate_hz), 1)
        self._buffer = np.empty((length, 2), np.int8 if narrow else np.float32)
        self._stream = device.setupStream(
            RX, "CS8" if narrow else "CF32", [0], STREAM_ARGUMENTS if self._is_rtl else {}
        )
        if code := device.activateStream(self._stream):
            raise InputError(f"it would not start ({SoapySDR.errToStr(code)}); check the rate and the cable")

    def read(self) -> Reading:
        result = self._device.readStream(
            self._stream, [self._buffer], len(self._buffer), timeoutUs=round(READ_TIMEOUT_S * 1e6)
        )
        if result.ret == SoapySDR.SOAPY_SDR_TIMEOUT:
            return Reading()
        if result.ret in (SoapySDR.SOAPY_SDR_OVERFLOW, SoapySDR.SOAPY_SDR_CORRUPTION):
            return Reading(overflow=True)
        if result.ret < 0:
            raise InputError(f"its stream failed ({SoapySDR.errToStr(result.ret)}); check the cable")
        stamped = result.flags & SoapySDR.SOAPY_SDR_HAS_TIME and not self._is_rtl  # Its stamps jump.
        abrupt = bool(result.flags & SoapySDR.SOAPY_SDR_END_ABRUPT)
        return Reading(
            self._buffer[: result.ret].tobytes(), result.ret, result.timeNs if stamped else None, abrupt
        )

    def close(self) -> None:
        self._device.deactivateStream(self._stream)
        self._device.closeStream(self._stream)
        self._device.close()

    def _select_inputs(self, config: RadioConfig) -> dict[str, str]:
        device = self._device
        if config.clock_source:
            device.setClockSource(choose("--clock-source", config.clock_source, device.listClockSources()))
        if config.time_source:
            device.setTimeSource(choose("--time-source", config.time_source, device.listTimeSources()))
        if config.antenna:
            device.setAntenna(RX, 0, choose("--antenna", config.antenna, device.listAntennas(RX, 0)))
        offered = [setting.key for setting in device.getSettingInfo()]
        if bias_tee := next((key for key in _BIAS_TEE_KEYS if key in offered), None):
            device.writeSetting(bias_tee, "true" if config.bias_tee else "false")
        else:
            refuse(config, "bias_tee")
        return {
            "antenna": device.getAntenna(RX, 0),
            "clock source": device.getClockSource(),
            "time source": device.getTimeSource(),
            "bias tee": device.readSetting(bias_tee) if bias_tee else "",
        }

    def _correct_oscillator(self, ppm: float) -> float | None:
        """What it took, or None where that is left to software."""
        if not self._device.hasFrequencyCorrection(RX, 0):
            return None
        self._device.setFrequencyCorrection(RX, 0, round(ppm) if self._is_rtl else ppm)
        taken_ppm = self._device.getFrequencyCorrection(RX, 0)
        return None if taken_ppm == 0 and round(ppm) else taken_ppm

    def _frequency_hz(self) -> float:
        """The overall one has CORR's ppm added to it as hertz."""
        parts = self._device.listFrequencies(RX, 0)
        if "CORR" not in parts:
            return self._device.getFrequency(RX, 0)
        return sum(self._device.getFrequency(RX, 0, part) for part in parts if part != "CORR")

    def _set_gain(self, config: RadioConfig) -> float | None:
        if self._device.hasGainMode(RX, 0):
            self._device.setGainMode(RX, 0, config.agc)
        else:
            refuse(config, "agc")
        if config.agc:
            return None
        span = self._device.getGainRange(RX, 0)
        gain_db = float(manual_gain_db(config, span.minimum(), span.maximum()))
        if self._is_rtl:  # Its module cuts off the fraction, and echoes it uncut.
            gain_db = float(min(round(gain_db), int(span.maximum())))
        if _GAIN_REDUCTION in self._device.listGains(RX, 0):
            mirror_db = span.minimum() + span.maximum()
            self._device.setGain(RX, 0, mirror_db - gain_db)
            return mirror_db - self._device.getGain(RX, 0)
        self._device.setGain(RX, 0, gain_db)
        return self._device.getGain(RX, 0)

    def _set_clock(self, source: str) -> None:
        device = self._device
        clock = PulseClock(
            lambda: device.getHardwareTime("PPS") / 1e9,
            lambda second: device.setHardwareTime(second * 10**9, "PPS"),
            lambda name: device.readSensor(name) if name in device.listSensors() else None,
        )
        failure = clock.set_to_utc(source)
        self.opened.utc_timestamps = failure is None
        self.opened.notices += filter(None, [failure])


def _check_rtl_sdr(address: str) -> list[str]:
    arguments = dict(SoapySDR.KwargsFromString(address))
    if arguments.get("driver") != "rtlsdr":
        return []
    dongles = [dict(each) for each in SoapySDR.Device.enumerate("driver=rtlsdr")]
    return check_dongles(dongles, arguments.get("serial"))


def _make(address: str, attempts: int = _OPEN_ATTEMPTS) -> SoapySDR.Device:
    try:
        return SoapySDR.Device(address)
    except RuntimeError as error:
        driver = dict(SoapySDR.KwargsFromString(address)).get("driver", "")
        if driver == "rtlsdr" and attempts > 1:  # Another receiver's search holds each dongle for a moment.
            time.sleep(_OPEN_RETRY_S)
            return _make(address, attempts - 1)
        package = _DEBIAN_MODULES.get(driver)
        modules = [path.rpartition("/")[2].lower() for path in SoapySDR.listModules()]
        if package and not any(driver in name or package in name for name in modules):
            abi = SoapySDR.getABIVersion().partition("-")[0]
            raise InputError(
                f"SoapySDR has no {driver} module; run: sudo apt install soapysdr{abi}-module-{package}"
            ) from None
        raise InputError(
            f"{error}; check that it is plugged in, that no other program has it, and that "
            "`SoapySDRUtil --find` lists it"
        ) from None
