"""Checks of a radio, from a few seconds of its samples."""

import time
from collections.abc import Iterator

from orbcore.errors import InputError
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import ReceiverStatus, StreamInfo
from orbcore.orbcomm.signal import KNOWN_DOWNLINKS_HZ, MAX_DOPPLER_HZ
from orbcore.signals.iridium import RING_ALERT_HZ
from orbcore.timescale import NS_PER_S
from orbnav.doctor.finding import Finding, Verdict
from receiver.radios.config import RING_ALERT_REACH_HZ, RadioConfig
from receiver.radios.levels import CLIPPING_SHARE
from receiver.radios.live import LiveRadio, open_radio
from receiver.selection import receiver_for, signal_of
from receiver.settings import Settings

_TARGET_DBFS, _LOUDEST_DBFS = -25.0, -12.0
# Where the noise is down to about two steps of an 8-bit converter, or of a 12-bit one.
_QUIETEST_DBFS = {"cu8": -36.0, "ci8": -36.0}
_QUIETEST_WIDE_DBFS = -60.0
_SLOW_SHARE, _SLOW_MARGIN_S = 1.05, 0.3


def check_radio(config: RadioConfig, settings: Settings, listen_s: float) -> Iterator[Finding]:
    try:
        with open_radio(config, duration_s=listen_s) as radio:
            yield Finding("radio", Verdict.OK, radio.describe())
            engine = receiver_for(radio.info, settings)
            offset_s = (radio.info.start_time_ns - radio.host_start_ns) / NS_PER_S
            started_s = time.monotonic()
            for block in radio.blocks():
                engine.process(block)
            engine.finish()
            taken_s = time.monotonic() - started_s
            notices, health = radio.notices, radio.status(0)
    except InputError as error:
        yield Finding("radio", Verdict.FAIL, str(error))
        return
    yield from (Finding("radio", Verdict.WARN, notice) for notice in notices)
    yield _check_stream(radio, health, listen_s, taken_s - health.backlog_s)
    yield check_gain(health, radio.opened.datatype)
    yield check_band(radio.info)
    yield from _check_signal(engine.status(), radio)
    if radio.hardware_time:
        verdict = Verdict.OK if abs(offset_s) < 1 else Verdict.WARN
        cure = "; set the host's clock, which times the sensors" * (verdict == Verdict.WARN)
        yield Finding("clock", verdict, f"the radio's time is {offset_s:+.2f} s from the host's{cure}")


def _check_stream(radio: LiveRadio, health: RadioStatus, listen_s: float, arrived_in_s: float) -> Finding:
    cure = "lower --rate, and try another port, cable or power supply"
    if health.overflows or health.reopenings or health.lost_samples:
        lost_s = health.lost_samples / radio.info.sample_rate_hz
        counts = f"overflows {health.overflows}, reopenings {health.reopenings}"
        return Finding(
            "stream", Verdict.FAIL, f"{lost_s:.2f} s of {listen_s:g} s was lost ({counts}); {cure}"
        )
    if radio.wrong_rate_hz:
        return Finding("stream", Verdict.WARN, "the rate is not as reported, so nothing can be decoded")
    if arrived_in_s > _SLOW_SHARE * listen_s + _SLOW_MARGIN_S:
        return Finding("stream", Verdict.WARN, f"{listen_s:g} s of samples took {arrived_in_s:.1f} s; {cure}")
    return Finding("stream", Verdict.OK, f"no loss was reported in {listen_s:g} s")


def check_gain(health: RadioStatus, datatype: str) -> Finding:
    if health.level_dbfs is None:
        return Finding("gain", Verdict.FAIL, "the samples are all zero; check the radio and --antenna")
    text = f"the level is {health.level_dbfs:.0f} dBFS, with {health.clipped_share:.2%} clipped"
    quietest_dbfs = _QUIETEST_DBFS.get(datatype, _QUIETEST_WIDE_DBFS)

    def change(to_dbfs: float) -> str:
        step_db = round(to_dbfs - (health.level_dbfs or 0)) or -6
        return (
            "set --gain" if health.gain_db is None else f"try --gain {max(health.gain_db + step_db, 0):.0f}"
        )

    if health.clipped_share > CLIPPING_SHARE or health.level_dbfs > _LOUDEST_DBFS:
        verdict = Verdict.FAIL if health.clipped_share > 10 * CLIPPING_SHARE else Verdict.WARN
        cure = change(min(_TARGET_DBFS, health.level_dbfs - 6))
        return Finding("gain", verdict, f"{text}; {cure}, or filter out FM broadcasts")
    if health.level_dbfs < quietest_dbfs:
        cure = f"{change(quietest_dbfs + 6)}, and check the antenna and its amplifier's power (--bias-tee)"
        return Finding("gain", Verdict.WARN, f"{text}; {cure}")
    if health.gain_db is None:
        return Finding("gain", Verdict.WARN, f"{text}, but automatic gain can break the phase; set --gain")
    return Finding("gain", Verdict.OK, text)


def check_band(info: StreamInfo) -> Finding:
    if signal_of(info).bursts:
        return _check_ring_alert_channel(info)
    known_hz = {hz for pair in KNOWN_DOWNLINKS_HZ.values() for hz in pair}
    reach_hz = info.sample_rate_hz / 2 - MAX_DOPPLER_HZ
    inside = sum(abs(hz - info.center_frequency_hz) < reach_hz for hz in known_hz)
    text = f"{inside} of the {len(known_hz)} known channels are within the band"
    if inside == len(known_hz):
        return Finding("band", Verdict.OK, text)
    return Finding(
        "band",
        Verdict.WARN if inside else Verdict.FAIL,
        f"{text}; try --center 137.5e6 --rate 1.024e6, or --signal iridium",
    )


def _check_ring_alert_channel(info: StreamInfo) -> Finding:
    room_hz = info.sample_rate_hz / 2 - abs(RING_ALERT_HZ - info.center_frequency_hz)
    if room_hz >= RING_ALERT_REACH_HZ:
        return Finding("band", Verdict.OK, "the ring alerts' channel is within the band")
    verdict, place = (Verdict.WARN, "near the edge of") if room_hz > 0 else (Verdict.FAIL, "outside")
    return Finding(
        "band", verdict, f"the ring alerts' channel is {place} the band; try --signal iridium alone"
    )


def _check_signal(status: ReceiverStatus, radio: LiveRadio) -> Iterator[Finding]:
    yield from (Finding("signal", Verdict.WARN, notice) for notice in status.notices)
    bursts, names = signal_of(radio.info).bursts, ", ".join(status.satellites) or "unnamed satellites"
    if count := status.counts.get("observables" if bursts else "packets"):
        yield Finding("signal", Verdict.OK, f"{count} {'ring alerts' if bursts else 'packets'} from {names}")
    elif bursts:
        text = "no ring alert was heard; try --listen 30, an L-band antenna under open sky, and its power"
        yield Finding("signal", Verdict.WARN, "; ".join(filter(None, [text, radio.tuner_hint])))
    else:
        text = "no satellite was heard, as is so most of the time; `orbnav passes` says when to try again"
        yield Finding("signal", Verdict.NOTE, text)
