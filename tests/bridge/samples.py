"""Epochs and packets that a base might send."""

from bridge.packet import Packet
from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Ephemeris, Epoch, Observable
from orbcore.signals import iridium

START_NS = 1_735_732_800 * 10**9
POSITION = "33.65,-117.84,30"
POSITION_ECEF_M = (-2482077.0, -4699722.0, 3514212.0)
CARRIERS = [("FM114", 137_287_500), ("FM114", 137_737_500), ("FM109", 137_250_000), ("FM109", 137_312_500)]


def burst(time_ns):
    return Observable(
        time_ns=time_ns,
        frequency_hz=iridium.RING_ALERT_HZ,
        satellite="IR038",
        doppler_hz=-31_000.5,
        doppler_sigma_hz=4.0,
        pseudorange_m=iridium.pseudorange_m(time_ns),
        pseudorange_sigma_m=150.0,
        cn0_dbhz=56.5,
        satellite_position_m=(-2_700_000.0, -5_204_000.0, 4_092_000.0),
    )


def epoch(number, carriers=CARRIERS, ephemerides=0, bursts=0):
    time_ns = START_NS + number * EPOCH_INTERVAL_NS
    observables = [
        Observable(
            time_ns=time_ns,
            frequency_hz=frequency_hz,
            satellite=satellite,
            doppler_hz=2500.25,
            doppler_sigma_hz=0.25,
            phase_cycles=1e9 / 3 - 250.025 * number,
            phase_sigma_cycles=0.0078125,
            arc=3,
            pseudorange_m=2.9e8 / 3 + number,
            pseudorange_sigma_m=300.0,
            cn0_dbhz=50.5,
        )
        for satellite, frequency_hz in carriers
    ]
    observables += [burst(time_ns - 90_000_001 + each) for each in range(bursts)]
    heard = [
        Ephemeris(
            time_ns=time_ns - 12_345_678 - each,
            satellite="FM114",
            state_time_ns=time_ns // 10**9 * 10**9,
            position_m=(-2.7e6 / 3, -5.2e6, 3.9e6),
            velocity_mps=(6e3 / 7, -1e3, 3e3),
        )
        for each in range(ephemerides)
    ]
    return Epoch(time_ns=time_ns, observables=tuple(observables), ephemerides=tuple(heard))


def packet(number, base="roof", session=1, sent_ms=None, stream=0, **contents):
    content = BaseEpoch(
        base=base,
        session=session,
        position_ecef_m=POSITION_ECEF_M,
        position_sigma_m=0.5,
        epoch=epoch(number, **contents),
    )
    sent_ms = 100 * number if sent_ms is None else sent_ms
    return Packet(content=content, sent_ms=sent_ms, stream=stream, sequence=number)
