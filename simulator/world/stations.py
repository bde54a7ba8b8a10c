"""Builds the stations of a site, one for each of its radios."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from orbcore.errors import InputError
from orbcore.signals import IRIDIUM, signal_in
from simulator.outdoors.antenna import Antenna
from simulator.scenario import CALM, Clock, Iridium, Radio, Scenario, Site, SiteRadio
from simulator.world.clocks import TrueClock
from simulator.world.routes import planned_trajectory
from simulator.world.seeds import Seed
from simulator.world.station import Station, Tuner
from simulator.world.trajectory import Track, Trajectory
from simulator.world.wind import TrueWind

_IRIDIUM_TUNER_STEP_HZ = 439.0  # An R820T's, at 1.6 GHz.


def site_stations(
    scenario: Scenario, index: int, track: Track | None, start_ns: int, duration_s: float
) -> Iterator[Station]:
    """Site 0 is the rover, and the bases follow. Only a site's first station has its sensors."""
    site, outdoors, is_base = (scenario.rover, *scenario.bases)[index], scenario.outdoors, index > 0
    site_name = site.name or (f"base{index}" if is_base else "rover")
    site_seed = Seed((scenario.seed,)).child("station", site_name)
    wind = TrueWind(site.wind, site_seed) if site.wind else None
    if track:
        trajectory = track.trajectory(start_ns, duration_s, site.vehicle == "air")
    else:
        trajectory = planned_trajectory(site, duration_s, wind)
    for number, radio in enumerate(site.radios or _usual_radios(scenario), 1):
        name, radio_name, seed, own, path = site_name, "", site_seed, site, trajectory
        if number > 1:
            radio_name = radio.name or f"radio{number}"
            name = f"{site_name}-{radio_name}" if is_base else radio_name
            seed = site_seed.child("radio", radio_name)
            own = replace(site, imu=None, altimeter=None, gnss=None, odometer=None, airspeed=None)
            path = _antenna_trajectory(trajectory, site, radio)
        own = replace(own, clock=radio.clock or site.clock, outages_s=site.outages_s + radio.outages_s)
        settings = own.clock if scenario.effects.receiver_clocks else Clock("ideal")
        clock = TrueClock.from_settings(settings, duration_s, seed.child("clock"), outdoors)
        antenna = None if outdoors == CALM else Antenna(outdoors, path, site.vehicle == "air", seed)
        tuner = _tuner(scenario, radio, "" if is_base else radio_name, seed)
        yield Station(name, is_base, own, start_ns, duration_s, path, clock, seed, antenna, tuner, wind)


def _usual_radios(scenario: Scenario) -> list[SiteRadio]:
    """One for the carriers and one for the ring alerts, of which the sky may have either or both."""
    bursts = [isinstance(each, Iridium) for each in scenario.constellations]
    carriers = [SiteRadio(signal="orbcomm")] if not bursts or not all(bursts) else []
    return carriers + [SiteRadio(IRIDIUM.name, "iridium")] * any(bursts)


def _antenna_trajectory(first: Trajectory, site: Site, radio: SiteRadio) -> Trajectory:
    if radio.lever_arm_m is None:
        return first
    return first.carried(np.subtract(radio.lever_arm_m, site.imu.lever_arm_m if site.imu else 0.0))


def _tuner(scenario: Scenario, radio: SiteRadio, name: str, seed: Seed) -> Tuner:
    usual = scenario.radio
    center_hz = radio.center_frequency_hz
    bursts = radio.signal == "iridium" if radio.signal else _at_iridium(center_hz, usual)
    if bursts and not _at_iridium(None, usual):
        usual = Radio(IRIDIUM.default_sample_rate_hz, IRIDIUM.default_center_hz, usual.format)
    given = {key: value for key in Radio.__struct_fields__ if (value := getattr(radio, key)) is not None}
    tuning = replace(usual, **given)
    if bursts and not _at_iridium(None, tuning):
        raise InputError(
            f"a radio at {tuning.center_frequency_hz / 1e6:g} MHz cannot hear Iridium; "
            f"set its center_frequency_hz to {IRIDIUM.default_center_hz:_}, or leave that out"
        )
    step_hz = _IRIDIUM_TUNER_STEP_HZ * bursts if radio.tuner_step_hz is None else radio.tuner_step_hz
    error_hz = seed.random("tuner").uniform(-0.5, 0.5) * step_hz * scenario.effects.receiver_clocks
    return Tuner(name, tuning, bursts, center_hz is not None or scenario.output == "iq", error_hz)


def _at_iridium(center_hz: float | None, tuning: Radio) -> bool:
    return signal_in(center_hz or tuning.center_frequency_hz, tuning.sample_rate_hz) is IRIDIUM
