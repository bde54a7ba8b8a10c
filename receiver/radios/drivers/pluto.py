"""The ADALM-Pluto and other AD936x radios, through pyadi-iio. They have no timestamps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import adi
import iio
import numpy as np

from orbcore.errors import InputError
from receiver.radios.drivers.common import READ_S, Reading, choose, manual_gain_db, refuse
from receiver.radios.wire import Opened

if TYPE_CHECKING:
    from receiver.radios.config import RadioConfig

_MIN_RATE_HZ = 521e3
_GAINS_DB = (-1, 73)  # Below 1.3 GHz.
_KERNEL_BUFFERS = 16
_STATUS_REGISTER, _OVERFLOW_BIT = 0x80000088, 0b100


def version() -> str:
    return f"pyadi-iio {adi.__version__} with libiio {iio.version[0]}.{iio.version[1]}"


class Radio:
    def __init__(self, config: RadioConfig) -> None:
        refuse(config, "bias_tee", "clock_source", "time_source")
        if config.sample_rate_hz < _MIN_RATE_HZ:
            raise InputError(f"an AD936x cannot sample below {_MIN_RATE_HZ:,.0f} Hz; give --rate 1.024e6")
        try:
            context = iio.Context(config.address)
        except OSError as error:
            raise InputError(
                f"{error.strerror}; check the cable, and the URI (such as ip:192.168.2.1 or usb:1.2.5)"
            ) from None
        context.set_timeout(round(1000 * config.stall_timeout_s))
        self._radio = radio = adi.ad9364(context)  # The first receiver of any AD936x.
        self._converter = context.find_device("cf-ad9361-lpc")
        port = context.find_device("ad9361-phy").find_channel("voltage0").attrs
        if config.antenna:
            ports = port["rf_port_select_available"].value.split()
            port["rf_port_select"].value = choose("--antenna", config.antenna, ports)
        radio.sample_rate = radio.rx_rf_bandwidth = round(config.sample_rate_hz)
        self._tune(config.center_frequency_hz)
        radio.gain_control_mode_chan0 = "slow_attack" if config.agc else "manual"  # Before the gain.
        if not config.agc:
            radio.rx_hardwaregain_chan0 = manual_gain_db(config, *_GAINS_DB)
        self.opened = Opened(
            hardware=context.attrs.get("hw_model", "AD936x"),
            datatype="ci16_le",
            full_scale=2048.0,
            sample_rate_hz=float(radio.sample_rate),
            center_frequency_hz=float(radio.rx_lo),
            gain_db=None if config.agc else float(radio.rx_hardwaregain_chan0),
            settings={"antenna": port["rf_port_select"].value},
        )
        radio.rx_buffer_size = 1024 * round(2 * READ_S * config.sample_rate_hz / 1024)
        self._converter.set_kernel_buffers_count(_KERNEL_BUFFERS)
        radio.rx()  # The flag is up from before the stream started.
        self._overflowed()
        self._suspect = 0

    def read(self) -> Reading:
        samples = self._radio.rx()
        # The gap lies somewhere among the buffers that the kernel holds, so all of those are left out.
        if self._overflowed():
            self._suspect = _KERNEL_BUFFERS
            return Reading(overflow=True)
        if self._suspect:
            self._suspect -= 1
            return Reading()
        return Reading(np.column_stack([samples.real, samples.imag]).astype("<i2").tobytes(), len(samples))

    def close(self) -> None:
        self._radio.rx_destroy_buffer()

    def _tune(self, frequency_hz: float) -> None:
        try:
            self._radio.rx_lo = round(frequency_hz)
        except OSError:
            raise InputError(
                f"it will not tune to {frequency_hz / 1e6:g} MHz; a Pluto stops at 325 MHz until you run on "
                "it: fw_setenv attr_name compatible; fw_setenv attr_val ad9364; reboot"
            ) from None

    def _overflowed(self) -> bool:
        status = self._converter.reg_read(_STATUS_REGISTER)
        if status & _OVERFLOW_BIT:
            self._converter.reg_write(_STATUS_REGISTER, status)
        return bool(status & _OVERFLOW_BIT)
