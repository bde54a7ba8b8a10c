"""What has lately been heard of each satellite, which turns a ring alert into an observable."""

import math
from collections import deque

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.iridium.waveform import MAX_DOPPLER_RATE_HZPS, SYMBOL_RATE_HZ
from orbcore.messages.receiver import ChannelStatus, ChannelSymbols, Observable
from orbcore.signals.iridium import RING_ALERT_HZ, satellite_name
from receiver.frontend.monitor import constellation
from receiver.iridium.search import RingAlert

_MEMORY_S, _FADING_S = 30.0, 10.0
_MIN_RATE_SPAN_S = 1.0
_RATE_SIGMA_HZPS = 30.0  # Of a rate measured over the last few seconds.
# What no signal-to-noise ratio removes: the filters' ripple, and a transmitter that is not the model's.
_ARRIVAL_FLOOR_S, _DOPPLER_FLOOR_HZ = 0.05e-6, 0.5


class Satellites:
    def __init__(self) -> None:
        self._recent: dict[int, deque[RingAlert]] = {}

    def observe(self, alert: RingAlert, time_ns: int) -> Observable:
        """The fitted frequency is that of the burst's middle, and is up to 3 Hz lower than at its start."""
        recent = self._recent.setdefault(alert.header.satellite_id, deque())
        rate_hzps, rate_sigma_hzps = -MAX_DOPPLER_RATE_HZPS / 3, MAX_DOPPLER_RATE_HZPS / 3
        for earlier in reversed(recent):
            if (span_s := alert.arrival_s - earlier.arrival_s) >= _MIN_RATE_SPAN_S:
                if (
                    abs(measured_hzps := (alert.offset_hz - earlier.offset_hz) / span_s)
                    < 2 * MAX_DOPPLER_RATE_HZPS
                ):
                    rate_hzps, rate_sigma_hzps = measured_hzps, _RATE_SIGMA_HZPS
                break
        recent.append(alert)
        return alert.header.observable(
            time_ns=time_ns,
            doppler_hz=alert.offset_hz - rate_hzps * alert.centroid_s,
            doppler_sigma_hz=math.hypot(
                alert.offset_sigma_hz, rate_sigma_hzps * alert.centroid_s, _DOPPLER_FLOOR_HZ
            ),
            pseudorange_sigma_m=SPEED_OF_LIGHT_MPS * math.hypot(alert.arrival_sigma_s, _ARRIVAL_FLOOR_S),
            cn0_dbhz=_cn0_dbhz(alert),
        )

    def forget_before(self, now_s: float) -> None:
        for recent in self._recent.values():
            while recent and recent[0].arrival_s < now_s - _MEMORY_S:
                recent.popleft()
        self._recent = {air_id: recent for air_id, recent in sorted(self._recent.items()) if recent}

    def channels(self, now_s: float) -> tuple[ChannelStatus, ...]:
        return tuple(
            ChannelStatus(
                frequency_hz=RING_ALERT_HZ,
                state="locked" if now_s - recent[-1].arrival_s < _FADING_S else "fading",
                satellite=satellite_name(air_id),
                cn0_dbhz=_cn0_dbhz(recent[-1]),
                doppler_hz=recent[-1].offset_hz,
                packet_rate_hz=len(recent) / min(max(now_s, 1.0), _MEMORY_S),
            )
            for air_id, recent in self._recent.items()
        )

    def symbols(self) -> tuple[ChannelSymbols, ...]:
        """Of each one's latest header."""
        return tuple(
            constellation(recent[-1].header_symbols, RING_ALERT_HZ, satellite_name(air_id))
            for air_id, recent in self._recent.items()
        )


def _cn0_dbhz(alert: RingAlert) -> float:
    return round(10 * math.log10(alert.es_n0 * SYMBOL_RATE_HZ), 2)
