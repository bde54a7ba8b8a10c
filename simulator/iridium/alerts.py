"""The ring alerts that reach one station, as they truly arrive.

A satellite sends one in every frame, through each of its beams in turn. Which of them are strong enough to
hear follows from the beams' footprints, whose levels are set to give the rates measured at 40 degrees north.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from orbcore.arrays import Floats, Ints, as_vector
from orbcore.iridium.ring_alert import BEAMS, INTERVAL_FRAMES, Header
from orbcore.signals.iridium import IRIDIUM, POSITION_STEP_M, REFERENCE_INSTANT_NS, RING_ALERT_HZ
from orbcore.timescale import NS_PER_S
from simulator.iridium.beams import footprints
from simulator.outdoors.fields import RandomField, log_spaced
from simulator.world.constellations import RingAlerts
from simulator.world.propagation import SignalPath
from simulator.world.station import Station

FRAME_S = IRIDIUM.frame_period_ns / NS_PER_S

_BATCH_FRAMES = 14 * INTERVAL_FRAMES  # About a minute.
_BATCHES_PER_SCREENING = 10
_HALF_BURST_S = IRIDIUM.integration_time_s / 2
_SHORT_SHARE = 0.3  # Of 14 real ones, 4 stop early.
_BEAM_SIGMA_DB = 2.0
_BURST_SIGMA_DB = 1.0
_BLOCKAGE_TERMS = 6
_BLOCKAGE_PERIODS_S = (40.0, 400.0)
_ANTENNA_SHARE = 0.5  # Of the VHF dipole's drop and shadows in decibels, for a helix made for this band.
_MAX_ECHO_DB = 6.0


class Alert(NamedTuple):
    header: Header
    frame: int  # Counted from REFERENCE_INSTANT_NS.
    short: bool  # Whether it stops just after its header.
    arrival_s: float  # Of its reference instant, as the station's clock counts from the start.
    delay_rate: float  # Seconds a second.
    doppler_hz: float
    doppler_rate_hzps: float
    esn0_db: float


def ring_alerts(station: Station, paths: list[SignalPath], margin_db: float = 0.0) -> Iterator[Alert]:
    """In order of arrival, down to `margin_db` below the level that their constellation says is heard."""
    first = (station.start_ns - REFERENCE_INSTANT_NS) // IRIDIUM.frame_period_ns - 1
    rate = 1 + station.clock.ppm * 1e-6
    last = first + int(station.duration_s / rate / FRAME_S) + 3
    for count, batch in enumerate(range(first // _BATCH_FRAMES, last // _BATCH_FRAMES + 1)):
        frames = np.arange(max(batch * _BATCH_FRAMES, first), min((batch + 1) * _BATCH_FRAMES, last + 1))
        from_s, span_s = max(_sent_s(station, frames)[0] * rate, 0.0), _BATCH_FRAMES * FRAME_S
        if count % _BATCHES_PER_SCREENING == 0:
            until_s = max(from_s, min(from_s + span_s * _BATCHES_PER_SCREENING, station.duration_s))
            candidates = [
                path for path in paths if path.frequencies_hz and path.may_be_heard(from_s, until_s)
            ]
        alerts = [
            alert
            for path in candidates
            if (sender := path.satellite.ring_alerts) and path.may_be_heard(from_s, from_s + span_s)
            for alert in _from_satellite(path, sender, frames, margin_db)
            if 0 <= alert.arrival_s < station.duration_s
        ]
        yield from sorted(alerts, key=lambda alert: alert.arrival_s)


def _sent_s(station: Station, frames: Ints) -> Floats:
    """The frames' reference instants, from the start."""
    return (REFERENCE_INSTANT_NS - station.start_ns + frames * IRIDIUM.frame_period_ns) / NS_PER_S


def _from_satellite(path: SignalPath, sender: RingAlerts, frames: Ints, margin_db: float) -> Iterator[Alert]:
    station, satellite, settings = path.station, path.satellite, sender.settings
    batch, within = int(frames[0] // _BATCH_FRAMES), frames % _BATCH_FRAMES
    random = satellite.seed.random("beams")
    beams = random.permutation(BEAMS)[frames % INTERVAL_FRAMES]
    sent_s = _sent_s(station, frames)
    ground = footprints(satellite.elements.states_ecef(station.start_ns, sent_s), beams)
    esn0_db = settings.beam_esn0_db + random.normal(0, _BEAM_SIGMA_DB, BEAMS)[beams]
    esn0_db += ground.gain_db(station.trajectory.position_ecef_m(sent_s))
    esn0_db += settings.blockage_db * _blockage(path).at(sent_s[:, None])
    esn0_db += station.seed.random("levels", satellite.name, batch).normal(0, _BURST_SIGMA_DB, _BATCH_FRAMES)[
        within
    ]
    floor_db = settings.min_esn0_db - margin_db
    near = np.flatnonzero(esn0_db + _MAX_ECHO_DB > floor_db)
    if not len(near):
        return

    arrival_s = _arrival_s(path, sent_s[near])
    around_s = (arrival_s + _HALF_BURST_S * np.array([[-1], [0], [1]])).ravel()
    before, now, after = path.phase_cycles(RING_ALERT_HZ, around_s).reshape(3, -1)
    earlier_s, _, later_s = path.delay_s(RING_ALERT_HZ, around_s).reshape(3, -1)
    fading = path.fading(RING_ALERT_HZ, around_s)
    gain_db = _ANTENNA_SHARE * path.antenna_gain_db(around_s) + fading.gain_db
    esn0_db = esn0_db[near] + gain_db.reshape(3, -1)[1]
    truth = np.column_stack(
        [
            arrival_s,
            (later_s - earlier_s) / (2 * _HALF_BURST_S),
            (before - after) / (2 * _HALF_BURST_S),
            (2 * now - before - after) / _HALF_BURST_S**2,
            esn0_db,
        ]
    )
    # Each beam alternates between the satellite's position and its own centre.
    own = (frames // INTERVAL_FRAMES + beams)[near, None] % 2 == 0
    positions_m = np.where(own, satellite.position_ecef_m(sent_s[near]), ground.center_ecef_m[near])
    positions_m = np.rint(positions_m / POSITION_STEP_M) * POSITION_STEP_M
    short = satellite.seed.random("lengths", batch).random(_BATCH_FRAMES)[within] < _SHORT_SHARE
    for row in np.flatnonzero((esn0_db > floor_db) & ~fading.deep.reshape(3, -1).any(axis=0)):
        index = near[row]
        header = Header(sender.air_id, int(beams[index]) + 1, as_vector(positions_m[row]))
        yield Alert(header, int(frames[index]), bool(short[index]), *truth[row].tolist())


def _blockage(path: SignalPath) -> RandomField:
    """Whatever stands near the antenna, as the satellite passes behind it. It makes the gaps."""
    random = path.station.seed.random("blockage", path.satellite.name)
    return RandomField.drawn(
        random, 2 * np.pi / log_spaced(random, *_BLOCKAGE_PERIODS_S, _BLOCKAGE_TERMS)[:, None]
    )


def _arrival_s(path: SignalPath, sent_s: Floats) -> Floats:
    """Solves arrival = sent + delay(arrival). Each round divides the error by 10,000."""
    clock = path.station.clock
    arrival_s = sent_s + clock.gained_s(sent_s)
    for _ in range(2):
        arrival_s = sent_s - clock.offset_s + path.delay_s(RING_ALERT_HZ, arrival_s)
    return arrival_s
