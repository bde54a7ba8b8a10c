"""Whether this computer can carry a run, from the processor time that short simulations take."""

import heapq
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from orbcore.messages.base import Message
from orbcore.messages.receiver import Epoch
from orbcore.signals import ORBCOMM, Signal
from orbcore.timescale import NS_PER_S
from orbnav.doctor.finding import Finding, Verdict
from orbnav.warm_up import burst_sky, busy_sky, receive
from receiver.settings import Settings

_RECEIVER_TRIAL_S, _TRIAL_CARRIERS = 2.0, 4
_START_UP_S, _NAVFILTER_TRIAL_S = 10, 10
_RECEIVER_DELAY_NS = NS_PER_S // 4  # Its epochs come after the sensors', so the filter goes back for them.
# Of a core. The margin is for the drivers, the links, the display and a hot day.
_COMFORTABLE_LOAD, _HIGHEST_LOAD = 0.5, 0.9


@dataclass(frozen=True)
class NavfilterTask:
    """What a configuration asks of the navfilter, as far as that decides its cost."""

    signals: Sequence[Signal]  # Of each radio.
    imu_rate_hz: float | None
    solution_interval_s: float
    platform: str | None = None


def measure_load(rate_hz: float, settings: Settings, signal: Signal = ORBCOMM) -> float:
    """The share of one core that a receiver takes."""
    if signal.bursts:
        capture = burst_sky(rate_hz, _RECEIVER_TRIAL_S)
    else:
        capture = busy_sky(rate_hz, _RECEIVER_TRIAL_S, _TRIAL_CARRIERS)
    blocks = list(capture.blocks())
    receive(capture, blocks, settings)  # Loads or compiles the kernels.
    before_s = time.process_time()
    receive(capture, blocks, settings)
    return (time.process_time() - before_s) / _RECEIVER_TRIAL_S


def check_load(load: float, rate_hz: float, signal: Signal = ORBCOMM) -> Finding:
    sky = f"{signal.title}'s bursts" if signal.bursts else f"{_TRIAL_CARRIERS} carriers"
    return _judge(load, f"{sky} at {rate_hz:,.0f} samples/s take {load:.0%} of one core", "lower --rate")


def measure_navfilter_load(task: NavfilterTask) -> float:
    """The share of one core that it takes on a drive, with the inputs in the order of a live run."""
    from navfilter.pipeline import Pipeline
    from navfilter.settings import Settings as FilterSettings
    from orbcore.orbits.elements import Catalog
    from simulator.scenario import Constellation, Gnss, Imu, Iridium, Leg, Pass, Scenario, Site, SiteRadio
    from simulator.scene import Scene

    duration_s = _START_UP_S + _NAVFILTER_TRIAL_S
    site = Site(
        lat_deg=45.0,
        lon_deg=0.0,
        height_m=0.0,
        legs=(Leg(duration_s=3), Leg(duration_s=5, speed_mps=15), Leg(duration_s=duration_s, turn_deg=90)),
        imu=Imu(rate_hz=task.imu_rate_hz) if task.imu_rate_hz else None,
        gnss=Gnss(),
        radios=tuple(SiteRadio(signal="iridium" if each.bursts else "orbcomm") for each in task.signals),
    )
    sky: list[Constellation] = [Iridium()] if any(each.bursts for each in task.signals) else []
    if ORBCOMM in task.signals:
        sky += Pass("FM108", closest_s=0), Pass("FM112", closest_s=60, heading_deg=120)
    scene = Scene(Scenario(site, duration_s=duration_s, constellations=tuple(sky)))
    settings = FilterSettings(motion="inertial", start_heading_deg=site.heading_deg)
    settings = replace(settings, solution_interval_s=task.solution_interval_s, platform=task.platform)
    arrivals = list(heapq.merge(scene.sensors(), *map(scene.observables, scene.radios), key=_arrival_ns))
    times_s = []

    def timed() -> Iterator[Message]:
        for message in arrivals:
            if _arrival_ns(message) >= scene.start_ns + _START_UP_S * NS_PER_S:
                times_s.append(time.process_time())
            yield message

    for _ in Pipeline(settings, Catalog(scene.published_elements())).run_live(timed()):
        pass
    return (times_s[-1] - times_s[0]) / _NAVFILTER_TRIAL_S


def check_navfilter_load(load: float, task: NavfilterTask) -> Finding:
    imu = f"a {task.imu_rate_hz:g} Hz IMU" if task.imu_rate_hz else "no IMU"
    text = f"the navfilter, with {imu}, takes {load:.0%} of one core"
    return _judge(load, text, f"lower {'imu_rate' if task.imu_rate_hz else 'solution_rate'}")


def check_total_load(loads: Mapping[str, float], cores: int) -> Finding:
    """Each is a process of its own, so they spread over the cores."""
    total = sum(loads.values())
    text = f"together they take {total / cores:.0%} of {cores} core{'s' * (cores > 1)}"
    return _judge(total / cores, text, f"lighten {max(loads, key=loads.__getitem__)}")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _arrival_ns(message: Message) -> int:
    return getattr(message, "time_ns", 0) + _RECEIVER_DELAY_NS * isinstance(message, Epoch)


def _judge(load: float, text: str, cure: str) -> Finding:
    if load < _COMFORTABLE_LOAD:
        return Finding("cpu", Verdict.OK, text)
    verdict = Verdict.WARN if load < _HIGHEST_LOAD else Verdict.FAIL
    return Finding("cpu", verdict, f"{text}; {cure}, or use a faster computer")
