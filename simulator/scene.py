"""A scenario brought to life: its truth, and what each station's radio and sensors make of it.

scene = Scene(Scenario(Site(47.4, 8.5, 400), duration_s=300, constellations=(Pass("FM114", closest_s=150),)))
for message in scene.observables():  # A StreamInfo, then Epochs.
    ...
truth_ecef_m = scene.rover.trajectory.position_ecef_m(scene.seconds(time_ns))

The same scenario always gives the same scene, and any stream can be asked for again.
"""

import heapq
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from orbcore.arrays import Floats, as_vector
from orbcore.errors import InputError
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Epoch, StreamInfo
from orbcore.messages.sensors import SensorMessage
from orbcore.orbcomm.signal import CHANNELS, channel_frequency_hz
from orbcore.orbits.elements import Elements, read_elements
from orbcore.timescale import NS_PER_S, parse_time_ns, to_ns
from simulator.downlink import OrbcommDownlink, QpskDownlink
from simulator.interference import DcSpike, Spur, WeatherSatellite
from simulator.iridium.alerts import ring_alerts
from simulator.iridium.observables import burst_epochs
from simulator.iridium.waveform import BurstTrain
from simulator.observables import simulate_epochs
from simulator.scenario import Interference, Scenario
from simulator.sensors import airspeeds, altitudes, gnss_fixes, gnss_ranges, imu_samples, wheel_speeds
from simulator.waveform import DEFAULT_START_TIME_NS, Capture, Carrier, Interferer, Symbols
from simulator.world.constellations import transmitters
from simulator.world.propagation import SignalPath
from simulator.world.satellite import Satellite
from simulator.world.seeds import Seed
from simulator.world.station import Station
from simulator.world.stations import site_stations
from simulator.world.trajectory import read_track

_ORBCOMM_CHANNELS_HZ = frozenset(map(channel_frequency_hz, CHANNELS))
_SURVEY_SIGMA_M = 0.01
_UNHEARD_MARGIN_DB = 3.0  # IQ also holds ring alerts that are a little too weak to count on.


class Scene:
    """Methods that take a station use the rover if none is given."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        sites = (scenario.rover, *scenario.bases)
        self._tracks = {site.track: read_track(Path(site.track)) for site in sites if site.track is not None}
        self.start_ns, self.duration_s = self._span()
        self.stations = [
            station
            for index, site in enumerate(sites)
            for station in site_stations(
                scenario, index, self._tracks.get(site.track or ""), self.start_ns, self.duration_s
            )
        ]
        self.rover = self.stations[0]
        self.radios = [station for station in self.stations if not station.is_base]  # The rover's.
        self.bases = [
            station for station in self.stations if station.is_base
        ]  # One for each of their radios.
        if len({station.name.casefold() for station in self.stations}) < len(self.stations):
            raise InputError("two stations have the same name; give each its own")
        self._origin_ecef_m = self.rover.trajectory.position_ecef_m(0.0)
        self.satellites = {
            transmitter.elements.satellite: Satellite(transmitter, scenario, self.start_ns, self.duration_s)
            for transmitter in transmitters(scenario.constellations, self.start_ns, self._origin_ecef_m)
        }
        for burn in scenario.outdoors.manoeuvres:
            if burn.satellite not in self.satellites:
                raise InputError(f"no satellite is named {burn.satellite}; correct its manoeuvre")

    def seconds(self, time_ns: ArrayLike) -> Floats:
        """True Unix nanoseconds as seconds from the start, which is what the truth takes."""
        return (np.asarray(time_ns) - self.start_ns) / NS_PER_S

    def published_elements(self) -> list[Elements]:
        return [satellite.published_elements() for satellite in self.satellites.values()]

    def observables(self, station: Station | None = None) -> Iterator[StreamInfo | Epoch]:
        """What the station's receiver would publish."""
        station = station or self.rover
        yield StreamInfo(
            source=f"simulated {station.name}",
            start_time_ns=station.clock_start_ns,
            sample_rate_hz=station.radio.tuning.sample_rate_hz,
            center_frequency_hz=station.radio.tuning.center_frequency_hz,
            duration_s=self.duration_s,
            site_geodetic=station.surveyed_geodetic,
            radio=station.radio.name,
        )
        yield from self._epochs(station)

    def base_epochs(self, base: Station) -> Iterator[BaseEpoch]:
        """What a perfect link would bring from a base that knows exactly where it is."""
        for epoch in self._epochs(base):
            time_s = base.clock.true_time_s(np.array([epoch.time_ns - base.clock_start_ns]) / NS_PER_S)
            yield BaseEpoch(
                base=base.name,
                session=0,
                position_ecef_m=as_vector(base.trajectory.position_ecef_m(time_s * base.trajectory.moves)[0]),
                position_sigma_m=_SURVEY_SIGMA_M,
                fix_time_ns=self.start_ns + to_ns(time_s[0]) if base.trajectory.moves else None,
                epoch=epoch,
            )

    def capture(self, station: Station | None = None) -> Capture:
        """What the station's radio would sample."""
        station = station or self.rover
        radio = station.radio.tuning
        paths = self.paths(replace(station, radio=station.radio._replace(selective=True)))
        interference = list(map(_interferer, radio.interference))
        if station.radio.bursts:
            alerts = partial(ring_alerts, station, paths, _UNHEARD_MARGIN_DB)
            interference.append(BurstTrain(alerts, Seed((self.scenario.seed,)).child("bursts")))
        carriers = [
            self._carrier(path, frequency_hz)
            for path in paths
            for frequency_hz in path.frequencies_hz
            if not station.radio.bursts and path.may_be_heard(0, self.duration_s)
        ]
        return Capture(
            carriers,
            sample_rate_hz=radio.sample_rate_hz,
            center_frequency_hz=radio.center_frequency_hz,
            duration_s=self.duration_s,
            start_time_ns=station.clock_start_ns,
            interference=interference,
            noise=self.scenario.effects.noise,
            seed=int(station.seed.random("radio").integers(2**63)),
        )

    def sensors(self, station: Station | None = None) -> Iterator[SensorMessage]:
        """All of the station's other sensors, in order of time."""
        return heapq.merge(*self.sensor_streams(station).values(), key=lambda message: message.time_ns)

    def sensor_streams(self, station: Station | None = None) -> dict[str, Iterator[SensorMessage]]:
        """Those that it has of "imu", "altimeter", "gnss", "gnss-ranges", "odometer" and "airspeed"."""
        station, effects = station or self.rover, self.scenario.effects
        site = station.site
        streams: dict[str, Iterator[SensorMessage]] = {}
        if site.imu:
            streams["imu"] = imu_samples(station, site.imu, effects)
        if site.altimeter:
            streams["altimeter"] = altitudes(station, site.altimeter, effects)
        if site.gnss and site.gnss.fixes:
            streams["gnss"] = gnss_fixes(station, site.gnss, effects)
        if site.gnss and site.gnss.pseudoranges:
            streams["gnss-ranges"] = gnss_ranges(station, site.gnss, effects)
        if site.odometer:
            streams["odometer"] = wheel_speeds(station, site.odometer, effects)
        if site.airspeed:
            streams["airspeed"] = airspeeds(station, site.airspeed, effects)
        return streams

    def paths(self, station: Station | None = None) -> list[SignalPath]:
        """The true delay, phase and strength from each satellite."""
        return [
            SignalPath(satellite, station or self.rover, self.scenario, self._origin_ecef_m)
            for satellite in self.satellites.values()
        ]

    def satellites_heard(self, station: Station | None = None) -> list[str]:
        """Those that rise above the mask and have a carrier that the radio listens to."""
        step_s = max(1.0, self.duration_s / 10_000)
        counted_s = np.arange(0.0, self.duration_s, step_s)
        heard = []
        for path in self.paths(station):
            near = path.frequencies_hz and path.may_be_heard(0, self.duration_s)
            if near and np.isfinite(path.cn0_dbhz(counted_s)).any():
                heard.append(path.satellite.name)
            path.forget()
        return heard

    def _span(self) -> tuple[int, float]:
        scenario = self.scenario
        track = self._tracks.get(scenario.rover.track or "")
        if scenario.start:
            start_ns = parse_time_ns(scenario.start.isoformat())
        elif track:
            start_ns = int(track.time_ns[0])
        else:
            files = [Path(path) for each in scenario.constellations if (path := getattr(each, "path", None))]
            epochs_ns = [elements.epoch_ns for path in files for elements in read_elements(path)]
            start_ns = max(epochs_ns, default=DEFAULT_START_TIME_NS) // NS_PER_S * NS_PER_S
        if not 1990 <= 1970 + start_ns / NS_PER_S / 31_556_952 < 2200:
            raise InputError(
                "the scenario starts before 1990 or after 2200; check start, or the track's times"
            )
        rest_of_track_s = (int(track.time_ns[-1]) - start_ns) / NS_PER_S if track else 0.0
        return start_ns, scenario.duration_s or max(rest_of_track_s, 0.0)

    def _epochs(self, station: Station) -> Iterator[Epoch]:
        simulate = burst_epochs if station.radio.bursts else simulate_epochs
        return simulate(station, self.paths(station), self.scenario)

    def _carrier(self, path: SignalPath, frequency_hz: int) -> Carrier:
        satellite = path.satellite
        seed = int(satellite.seed.random("symbols", frequency_hz).integers(2**63))
        symbols: Symbols = QpskDownlink(seed)
        if re.fullmatch(r"FM1?\d\d", satellite.name) and frequency_hz in _ORBCOMM_CHANNELS_HZ:
            ephemeris = (lambda second: satellite.ephemerides([second])[0]) if satellite.broadcasts else None
            channels_hz = tuple(sorted(_ORBCOMM_CHANNELS_HZ.intersection(satellite.frequencies_hz)))
            symbols = OrbcommDownlink(satellite.name, frequency_hz, ephemeris, channels_hz, seed)
        delay_s, phase_cycles = partial(path.delay_s, frequency_hz), partial(path.phase_cycles, frequency_hz)
        return Carrier(
            frequency_hz, symbols, delay_s, phase_cycles, partial(path.faded_cn0_dbhz, frequency_hz)
        )


def _interferer(settings: Interference) -> Interferer:
    if settings.type == "dc":
        return DcSpike(settings.cn0_dbhz)
    kind = Spur if settings.type == "spur" else WeatherSatellite
    return kind(settings.frequency_hz, settings.cn0_dbhz)
