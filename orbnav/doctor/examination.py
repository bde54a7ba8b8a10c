"""Which checks a radio, an autopilot or a whole configuration gets, and in what order."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from orbcore.host_clock import clock_disciplined
from orbcore.signals import ORBCOMM, Signal
from orbnav.config import Config
from orbnav.doctor import host, load
from orbnav.doctor.autopilot.check import check_autopilot
from orbnav.doctor.finding import Finding, Verdict
from orbnav.doctor.radio import check_radio
from orbnav.live.vehicle_options import VehicleOptions
from receiver.radios.config import RadioConfig
from receiver.settings import Settings

_OWN_IMU_RATE_HZ = 100.0  # Assumed of a user's own sensors, whose rate no configuration gives.


@dataclass(frozen=True)
class Examination:
    radios: Mapping[str, RadioConfig]  # By name. The first has none.
    planned: RadioConfig  # With no radio, the tuning at which the processor is tried.
    vehicle: VehicleOptions
    config: Config | None
    elements: Sequence[Path]
    listen_s: float

    def findings(self) -> Iterator[Finding]:
        working = set()
        for driver in dict.fromkeys(radio.driver for radio in self.radios.values()) or [None]:
            for finding in host.check_drivers(driver):
                working |= {driver} if finding.verdict == Verdict.OK else set()
                yield finding
        yield from self._check_processor()  # Before a radio, which would stream while the kernels compile.
        if not self.radios:
            yield Finding("radio", Verdict.NOTE, "none was named; give one, such as soapy:driver=rtlsdr")
        for name, radio in self.radios.items():
            if radio.driver in working:
                yield from self._named(name, check_radio(radio, self._settings, self.listen_s))
        if self.vehicle.mavlink:
            yield from check_autopilot(self.vehicle)
        yield from self._check_host()

    @property
    def _settings(self) -> Settings:
        return self.config.receiver.settings() if self.config else Settings()

    def _named(self, name: str, findings: Iterable[Finding]) -> Iterator[Finding]:
        for finding in findings:
            several = len(self.radios) > 1
            yield replace(finding, text=f"{name or 'first radio'}: {finding.text}") if several else finding

    def _check_processor(self) -> Iterator[Finding]:
        loads = {}
        for name, radio in (self.radios or {"": self.planned}).items():
            rate_hz, signal = radio.sample_rate_hz, _signal_of(radio)
            loads[name or "the first radio"] = share = load.measure_load(rate_hz, self._settings, signal)
            yield from self._named(name, [load.check_load(share, rate_hz, signal)])
        if task := self._navfilter_task():
            loads["the navfilter"] = share = load.measure_navfilter_load(task)
            yield load.check_navfilter_load(share, task)
        if len(loads) > 1:
            yield load.check_total_load(loads, load.usable_cores())

    def _navfilter_task(self) -> load.NavfilterTask | None:
        if not (self.config and self.config.navfilter):
            return None
        settings, imu_rate_hz = self.config.navfilter.settings(), None
        if settings.motion == "inertial" and "imu" in self.vehicle.sensors:
            imu_rate_hz = self.vehicle.imu_rate
        elif settings.motion == "inertial" and self.config.messages.sensors:
            imu_rate_hz = _OWN_IMU_RATE_HZ
        signals = [_signal_of(radio) for radio in self.radios.values()]
        return load.NavfilterTask(signals, imu_rate_hz, settings.solution_interval_s, settings.platform)

    def _check_host(self) -> Iterator[Finding]:
        config, now_ns = self.config, time.time_ns()
        gps_timed = ["gps" in (radio.time_source or "") for radio in self.radios.values()]
        needed = not (gps_timed and all(gps_timed))
        yield host.check_clock(now_ns, clock_disciplined(), needed)
        if needed:
            yield from host.check_clock_wait()
        if config is None or config.navfilter or self.elements:  # A base needs none.
            configured = config.navfilter.tle if config and config.navfilter else ()
            signals = {_signal_of(radio) for radio in self.radios.values()}
            yield from host.check_elements(self.elements or configured, now_ns, signals)
        yield host.check_disk(config.logs.folder if config else Path("runs"))


def _signal_of(radio: RadioConfig) -> Signal:
    return radio.tuned_signal or ORBCOMM
