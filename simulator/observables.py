"""The epochs that an ideal receiver would publish, made without any samples."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from orbcore.arrays import Bools, Floats, Ints
from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import (
    EPOCH_INTERVAL_NS,
    PSEUDORANGE_CORRELATION_S,
    Ephemeris,
    Epoch,
    Observable,
)
from orbcore.orbcomm.packets import SLOTS_PER_FRAME
from orbcore.orbcomm.signal import ROLL_OFF, SYMBOL_RATE_HZ
from orbcore.timescale import NS_PER_S, to_ns
from simulator.downlink import EPHEMERIS_INTERVAL_S, EPHEMERIS_SLOT
from simulator.scenario import Measurements, Scenario
from simulator.world.propagation import SignalPath
from simulator.world.station import Station

RMS_BANDWIDTH_PER_BAUD = float(np.sqrt(1 / 12 + ROLL_OFF**2 * (1 / 4 - 2 / np.pi**2)))  # Of the pulse.

_BATCH_S = 60
_BATCHES_PER_SCREENING = 10
_EPOCH_S = EPOCH_INTERVAL_NS / NS_PER_S
_EPHEMERIS_END_S = (EPHEMERIS_SLOT + 2) / SLOTS_PER_FRAME
_MIN_CN0_DBHZ = 30.0  # Outdoors, a weaker carrier is out of lock.
_S4_WINDOW_S = 4
_S4_SCATTER = 0.15  # The relative error of an index that is measured over some twenty fades.
_RMS_BANDWIDTH_HZ = SYMBOL_RATE_HZ * RMS_BANDWIDTH_PER_BAUD


def simulate_epochs(station: Station, paths: list[SignalPath], scenario: Scenario) -> Iterator[Epoch]:
    """Epochs in order, made a minute at a time."""
    step_ns, start_ns = NS_PER_S // scenario.measurements.rate_hz, station.clock_start_ns
    first_ns, end_ns = -(-start_ns // step_ns) * step_ns, start_ns + to_ns(station.duration_s)
    arcs = count()
    trackers: dict[SignalPath, _Tracker] = {}
    for batch, batch_ns in enumerate(range(first_ns, end_ns, _BATCH_S * NS_PER_S)):
        time_ns = np.arange(batch_ns, min(batch_ns + _BATCH_S * NS_PER_S, end_ns), step_ns)
        from_s = (batch_ns - start_ns) / NS_PER_S
        if batch % _BATCHES_PER_SCREENING == 0:
            until_s = min(from_s + _BATCH_S * _BATCHES_PER_SCREENING, station.duration_s)
            candidates = [
                path for path in paths if path.frequencies_hz and path.may_be_heard(from_s, until_s)
            ]
        near = [path for path in candidates if path.may_be_heard(from_s, from_s + _BATCH_S)]
        for path in trackers.keys() - set(near):
            path.forget()
        trackers = {path: trackers.get(path) or _Tracker(path, scenario, arcs, batch) for path in near}
        observables: list[list[Observable]] = [[] for _ in time_ns]
        ephemerides: list[list[Ephemeris]] = [[] for _ in time_ns]
        for tracker in trackers.values():
            tracker.observe(time_ns, observables, ephemerides)
        for epoch_ns, seen, heard in zip(time_ns.tolist(), observables, ephemerides, strict=True):
            yield Epoch(
                time_ns=epoch_ns, observables=tuple(seen), ephemerides=tuple(heard), radio=station.radio.name
            )


def measurement_sigmas(cn0_dbhz: Floats, settings: Measurements) -> Floats:
    """Rows of Doppler (Hz), phase (cycles) and pseudorange (m): the Cramér-Rao bounds, unless fixed.

    Over a time T, var(2 pi f) = 6 / (C/N0 T^3), var(phase) = 1 / (2 C/N0 T) in square radians, and
    var(2 pi B delay) = 1 / (2 C/N0 T) with B the RMS bandwidth (Kay, Estimation Theory).
    """
    cn0_hz = 10 ** (cn0_dbhz / 10)
    bounds_rad = (
        np.sqrt(6 / (cn0_hz * _EPOCH_S**3)),
        np.sqrt(1 / (2 * cn0_hz * _EPOCH_S)),
        np.sqrt(1 / (2 * cn0_hz * PSEUDORANGE_CORRELATION_S)) * SPEED_OF_LIGHT_MPS / _RMS_BANDWIDTH_HZ,
    )
    sigmas = np.array(bounds_rad) / (2 * np.pi)
    for row, fixed in enumerate(
        (settings.doppler_sigma_hz, settings.phase_sigma_cycles, settings.pseudorange_sigma_m)
    ):
        if fixed is not None:
            sigmas[row] = fixed
    return sigmas


def _runs(flags: Bools) -> list[Ints]:
    """The indices of each unbroken run of true flags."""
    indices = np.flatnonzero(flags)
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else []


class _Tracker:
    """Follows one satellite from batch to batch while it is near."""

    def __init__(self, path: SignalPath, scenario: Scenario, arcs: Iterator[int], batch: int) -> None:
        self._path, self._arcs = path, arcs
        self._settings, self._noisy = scenario.measurements, scenario.effects.noise
        self._random = path.station.seed.random("noise", path.satellite.name, batch)
        self._floor_dbhz = _MIN_CN0_DBHZ if path.station.antenna else -np.inf
        self._s4_random = path.station.seed.random("s4", path.satellite.name, batch)
        self._window = round(PSEUDORANGE_CORRELATION_S * self._settings.rate_hz)
        self._timing_noise = {
            frequency_hz: self._random.standard_normal(self._window)
            for frequency_hz in path.satellite.frequencies_hz
        }
        self._open_arcs: dict[int, tuple[int, float]] = {}  # By frequency: its number and its ambiguity.
        self._next_ns: int | None = None  # The epoch that would continue the open arcs.
        self._latest_ephemeris_s = 0

    def observe(
        self, time_ns: Ints, observables: list[list[Observable]], ephemerides: list[list[Ephemeris]]
    ) -> None:
        """Add to the lists, of which there is one for each epoch."""
        # Doppler is the phase's mean slope over the epoch, so the phase is needed at both edges too.
        edges_ns = (
            time_ns - self._path.station.clock_start_ns + np.array([[-1], [0], [1]]) * EPOCH_INTERVAL_NS // 2
        )
        instants_ns, places = np.unique(edges_ns.ravel(), return_inverse=True)
        counted_s, places = instants_ns / NS_PER_S, places.reshape(3, -1)
        for run in _runs(self._path.cn0_dbhz(counted_s)[places[1]] > self._floor_dbhz):
            if time_ns[run[0]] != self._next_ns:
                self._open_arcs.clear()
                self._latest_ephemeris_s = 0
            self._next_ns = time_ns[run[-1]] + NS_PER_S // self._settings.rate_hz
            for frequency_hz in self._path.frequencies_hz:
                measured = self._measure(frequency_hz, time_ns[run], counted_s, places[:, run])
                for index, observable in measured:
                    observables[run[index]].append(observable)
            if self._path.satellite.broadcasts:
                delay_s = self._path.delay_s(frequency_hz, counted_s)[places[1, run]]
                for index, ephemeris in self._hear_ephemerides(time_ns[run], delay_s):
                    ephemerides[run[index]].append(ephemeris)

    def _measure(
        self, frequency_hz: int, time_ns: Ints, counted_s: Floats, places: Ints
    ) -> Iterator[tuple[int, Observable]]:
        """Those epochs at which the carrier is in lock, each with its index."""
        before, phase, after = self._path.phase_cycles(frequency_hz, counted_s)[places]
        fading = self._path.fading(frequency_hz, counted_s)
        cn0_dbhz = self._path.faded_cn0_dbhz(frequency_hz, counted_s)[places[1]]
        locked = ~fading.deep[places].any(axis=0) & (cn0_dbhz > self._floor_dbhz)
        arcs, ambiguities_cycles = self._follow_arcs(frequency_hz, locked, phase)
        pseudorange_m = self._path.delay_s(frequency_hz, counted_s)[places[1]] % 1.0 * SPEED_OF_LIGHT_MPS
        sigmas = measurement_sigmas(cn0_dbhz, self._settings)
        values = np.array([(before - after) / _EPOCH_S, phase + ambiguities_cycles, pseudorange_m])
        values += sigmas * self._unit_noise(frequency_hz, len(time_ns)) * self._noisy
        values[2] %= SPEED_OF_LIGHT_MPS
        s4 = [None] * len(time_ns) if fading.s4 is None else self._measured_s4(fading.s4[places[1]]).tolist()
        with_phase, with_range = self._settings.phase, self._settings.pseudorange
        rows = list(
            zip(
                time_ns.tolist(),
                arcs.tolist(),
                cn0_dbhz.tolist(),
                values.T.tolist(),
                sigmas.T.tolist(),
                strict=True,
            )
        )
        for index in np.flatnonzero(locked).tolist():
            epoch_ns, arc, cn0, value, sigma = rows[index]
            observable = Observable(
                time_ns=epoch_ns,
                frequency_hz=frequency_hz,
                satellite=self._path.satellite.name,
                doppler_hz=value[0],
                doppler_sigma_hz=sigma[0],
                phase_cycles=value[1] if with_phase else None,
                phase_sigma_cycles=sigma[1] if with_phase else None,
                arc=arc,
                pseudorange_m=value[2] if with_range else None,
                pseudorange_sigma_m=sigma[2] if with_range else None,
                cn0_dbhz=cn0,
                s4=s4[index],
            )
            yield index, observable

    def _follow_arcs(self, frequency_hz: int, locked: Bools, phase_cycles: Floats) -> tuple[Ints, Floats]:
        """Each epoch's arc and that arc's ambiguity. A new one begins wherever lock is gained."""
        arcs, ambiguities_cycles = np.zeros(len(locked), int), np.zeros(len(locked))
        for run in _runs(locked):
            if run[0] or frequency_hz not in self._open_arcs:
                self._open_arcs[frequency_hz] = next(self._arcs), -np.rint(2 * phase_cycles[run[0]]) / 2
            arcs[run], ambiguities_cycles[run] = self._open_arcs[frequency_hz]
        if not locked[-1]:
            self._open_arcs.pop(frequency_hz, None)
        return arcs, ambiguities_cycles

    def _measured_s4(self, s4: Floats) -> Floats:
        """Its error holds for the few seconds over which a receiver measures it."""
        held = _S4_WINDOW_S * self._settings.rate_hz
        errors = np.repeat(self._s4_random.normal(0, _S4_SCATTER, len(s4) // held + 1), held)
        return s4 * np.exp(errors[: len(s4)] * self._noisy)

    def _unit_noise(self, frequency_hz: int, length: int) -> Floats:
        """White for Doppler and phase. A moving sum gives the pseudorange its stated correlation."""
        noise = self._random.standard_normal((3, length))
        history = np.concatenate([self._timing_noise[frequency_hz], noise[2]])
        self._timing_noise[frequency_hz] = history[-self._window :]
        noise[2] = sliding_window_view(history[1:], self._window).sum(axis=1) / np.sqrt(self._window)
        return noise

    def _hear_ephemerides(self, time_ns: Ints, delay_s: Floats) -> Iterator[tuple[int, Ephemeris]]:
        """Each packet that was heard to its end, with the index of the first epoch after that."""
        lag_ns = np.rint((delay_s + _EPHEMERIS_END_S) * NS_PER_S).astype(np.int64)
        latest_s = (time_ns - lag_ns) // (EPHEMERIS_INTERVAL_S * NS_PER_S) * EPHEMERIS_INTERVAL_S
        fresh = np.flatnonzero(np.diff(latest_s, prepend=self._latest_ephemeris_s or latest_s[0])).tolist()
        self._latest_ephemeris_s = latest_s[-1]
        for index, packet in zip(
            fresh, self._path.satellite.ephemerides(latest_s[fresh].tolist()), strict=True
        ):
            yield (
                index,
                Ephemeris(
                    time_ns=packet.time_ns + int(lag_ns[index]),
                    satellite=packet.satellite,
                    state_time_ns=packet.time_ns,
                    position_m=packet.position_m,
                    velocity_mps=packet.velocity_mps,
                ),
            )
