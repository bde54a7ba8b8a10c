"""A run's health in Prometheus's text format, version 0.0.4."""

import math
import re
from collections import defaultdict

from orbcore.messages.bridge import PacketCounts
from orbcore.timescale import NS_PER_S
from orbnav.display.learnt import times_typical
from orbnav.display.radio_state import RadioState
from orbnav.display.status import Status
from orbnav.display.words import printable

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_HELP = {
    "elapsed_seconds": "Seconds of samples since the receiver started.",
    "silence_seconds": "Seconds since each process was last heard.",
    "receiver_events_total": "What the receiver has counted.",
    "carriers_locked": "Carriers in lock, or satellites whose bursts are heard.",
    "carrier_cn0_dbhz": "Carrier to noise density.",
    "carrier_doppler_hertz": "Received minus nominal frequency.",
    "carrier_packets_per_second": "Packets that pass their checksum, or bursts that are decoded.",
    "radio_streaming": "1 while the radio gives samples.",
    "radio_level_dbfs": "RMS of I and Q.",
    "radio_clipped_ratio": "Share of I and Q values at full scale.",
    "radio_backlog_seconds": "How long samples wait for the receiver.",
    "radio_overflows_total": "Losses in the radio or its driver.",
    "radio_lost_samples_total": "Samples lost from every cause.",
    "radio_reopenings_total": "Times that the radio was reopened.",
    "radio_time_offset_seconds": "The radio's clock minus UTC.",
    "radio_clock_error_ppm": "How fast its oscillator runs.",
    "radio_in_use": "1 while the filter uses its measurements.",
    "noise_level": "What the filter has learnt of each kind of error, in the unit of its label.",
    "noise_level_ratio": "The same over what is typical outdoors.",
    "vehicle_estimate": "What the filter estimates of the vehicle's sensors and surroundings.",
    "vehicle_estimate_sigma": "One standard deviation of it.",
    "fix_available": "1 once there is a fix.",
    "fix_trusted": "0 while the measurements contradict the fix.",
    "fix_mode": "1 for the present mode.",
    "fix_age_seconds": "From the latest fix to the latest samples.",
    "fix_sigma_meters": "One standard deviation of the position.",
    "fix_satellites": "Satellites in use.",
    "fix_flags": "Faults that are set aside at present.",
    "base_age_seconds": "Age of each base's latest data.",
    "base_packets_total": "Each base's packets, by what became of them.",
    "link_up": "1 while a bridge's link is connected.",
    "link_packets_total": "Each link's packets, by what became of them.",
    "next_pass_timestamp_seconds": "When the next satellite rises.",
}


class _Samples:
    def __init__(self) -> None:
        self._by_name: dict[str, dict[str, str]] = defaultdict(dict)  # A series may not be repeated.

    def add(self, name: str, value: float | None, **labels: str) -> None:
        if value is not None and math.isfinite(value):
            pairs = ",".join(f'{label}="{_escaped(text)}"' for label, text in labels.items())
            self._by_name[name][f"{{{pairs}}}" if pairs else ""] = f"{value:.15g}"

    def text(self) -> str:
        lines = []
        for name, series in self._by_name.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            lines += [f"# HELP orbnav_{name} {_HELP[name]}\n", f"# TYPE orbnav_{name} {kind}\n"]
            lines += [f"orbnav_{name}{labels} {value}\n" for labels, value in series.items()]
        return "".join(lines)


def _escaped(text: str) -> str:
    return re.sub(r'[\\"]', r"\\\g<0>", printable(text))


def metrics(status: Status) -> str:
    samples = _Samples()
    samples.add("elapsed_seconds", status.elapsed_s)
    for process, silence_s in status.silences_s.items():
        samples.add("silence_seconds", round(silence_s, 3), process=process)
    for state in status.radios.values():
        _add_receiver(samples, state)
        _add_radio(samples, state)
    for add_part in (_add_fix, _add_learnt, _add_bridge):
        add_part(samples, status)
    if (forecast := status.forecast) and forecast.upcoming:
        samples.add("next_pass_timestamp_seconds", forecast.upcoming.rise_ns // NS_PER_S)
    return samples.text()


def _radio_label(name: str) -> dict[str, str]:
    """The first radio has none, so that its series do not change when another is added."""
    return {"radio": name} if name else {}


def _add_receiver(samples: _Samples, state: RadioState) -> None:
    if not (receiver := state.receiver):
        return
    radio = _radio_label(state.name)
    for kind, count in ({"gaps": 0} | receiver.counts).items():
        samples.add("receiver_events_total", count, kind=kind, **radio)
    locked = [each for each in receiver.channels if each.state == "locked"]
    samples.add("carriers_locked", len(locked), **radio)
    for each in locked:
        carrier = {"satellite": each.satellite or "", "frequency_hz": str(each.frequency_hz), **radio}
        samples.add("carrier_cn0_dbhz", each.cn0_dbhz, **carrier)
        samples.add("carrier_doppler_hertz", each.doppler_hz, **carrier)
        samples.add("carrier_packets_per_second", each.packet_rate_hz, **carrier)


def _add_radio(samples: _Samples, state: RadioState) -> None:
    if hardware := state.hardware:
        radio = _radio_label(state.name)
        samples.add("radio_streaming", hardware.state == "streaming", **radio)
        samples.add("radio_level_dbfs", hardware.level_dbfs, **radio)
        samples.add("radio_clipped_ratio", hardware.clipped_share, **radio)
        samples.add("radio_backlog_seconds", hardware.backlog_s, **radio)
        samples.add("radio_overflows_total", hardware.overflows, **radio)
        samples.add("radio_lost_samples_total", hardware.lost_samples, **radio)
        samples.add("radio_reopenings_total", hardware.reopenings, **radio)


def _add_learnt(samples: _Samples, status: Status) -> None:
    for level in status.diagnostics.levels if status.diagnostics else ():
        samples.add("noise_level", level.value, kind=level.kind, subject=level.subject, unit=level.unit)
        samples.add("noise_level_ratio", times_typical(level), kind=level.kind, subject=level.subject)
    for each in status.diagnostics.estimates if status.diagnostics else ():
        samples.add("vehicle_estimate", each.value, quantity=each.name, unit=each.unit)
        samples.add("vehicle_estimate_sigma", each.sigma, quantity=each.name, unit=each.unit)


def _add_fix(samples: _Samples, status: Status) -> None:
    fix = status.solution
    if fix or status.navigates:
        samples.add("fix_available", fix is not None)
    if fix:
        samples.add("fix_trusted", fix.trusted)
        samples.add("fix_mode", 1, mode=fix.mode)
        samples.add("fix_age_seconds", status.fix_age_s)
        samples.add("fix_sigma_meters", fix.horizontal_sigma_m, axis="horizontal")
        samples.add("fix_sigma_meters", fix.sigma_enu_m[2], axis="vertical")
        samples.add("fix_satellites", len(fix.satellites))
        samples.add("fix_flags", len(fix.flags))
        samples.add("radio_time_offset_seconds", fix.time_offset_s)
        samples.add("radio_clock_error_ppm", fix.clock_error_ppm)
        for clock in fix.radios:
            radio = _radio_label(clock.radio)
            samples.add("radio_time_offset_seconds", clock.time_offset_s, **radio)
            samples.add("radio_clock_error_ppm", clock.clock_error_ppm, **radio)
            samples.add("radio_in_use", clock.in_use, **radio)


def _add_bridge(samples: _Samples, status: Status) -> None:
    for name, age_s in status.base_ages_s.items():
        samples.add("base_age_seconds", age_s, base=name)
    for name, base in status.bases.items():
        for fate in PacketCounts.__struct_fields__:
            samples.add("base_packets_total", getattr(base, fate), base=name, fate=fate)
    for name, link in status.links.items():
        samples.add("link_up", link.connected, link=name)
        for fate in ("sent", *PacketCounts.__struct_fields__):
            samples.add("link_packets_total", getattr(link, fate), link=name, fate=fate)
