"""A log of gr-iridium or iridium-sniffer as a receiver's messages, streamed in bounded memory."""

import heapq
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, groupby, repeat
from pathlib import Path

from msgspec.structs import replace

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.errors import InputError
from orbcore.iridium.continuity import Arrival, doppler_follows, unexplained_delay_s
from orbcore.iridium.raw_lines import LineCounts, LoggedAlert, is_raw_log, read_alerts
from orbcore.iridium.scatter import Scatter
from orbcore.messages.receiver import EPOCH_INTERVAL_NS, Epoch, Observable, StreamInfo, next_epoch_ns
from orbcore.signals.iridium import RING_ALERT_HZ
from orbcore.timescale import NS_PER_S

__all__ = ["is_raw_log", "read_raw_log"]

# These three are counts of ring alerts, of which a good antenna hears ten a second and a poor one under one.
_NEIGHBOURS = 64
_SORTED_WITHIN = 256
_SCATTER_LOOK_AHEAD = 100

_SAME_BURST_NS = 1_000_000  # Overlapping channels of the detector log a burst twice.
_MAX_WITNESS_NS = 60 * NS_PER_S
_MAX_UNEXPLAINED_DELAY_S = 1e-3  # Seven times iridium-sniffer's worst scatter.
_MAX_SILENCE_NS = 600 * NS_PER_S  # Of a longer one, only the end has its empty epochs.
_CN0_OVER_LEVEL_DB = 31.0  # Roughly: the detector's 20 dB is an Es/N0 of 7 dB.


def read_raw_log(
    path: Path, notice: Callable[[str], object] = lambda _: None, radio: str = ""
) -> Iterator[StreamInfo | Epoch]:
    """A StreamInfo for each run of the program, and its epochs. At the end, `notice` hears what was left out.

    A log with no ring alert to use raises InputError at the first message.
    """
    lines, dropped = LineCounts(), Counter[str]()
    alerts = _in_order(_corroborated(read_alerts(path, lines), dropped), dropped)
    last_epoch_ns = None
    for start_ns, run in groupby(alerts, key=lambda alert: alert.run_start_ns):
        bursts = _observables(run)
        first = next(bursts)
        start_ns = start_ns or first.time_ns
        yield StreamInfo(
            source=str(path),
            start_time_ns=start_ns,
            sample_rate_hz=0.0,
            center_frequency_hz=RING_ALERT_HZ,
            radio=radio,
        )
        next_ns = max(next_epoch_ns(start_ns), (last_epoch_ns or 0) + EPOCH_INTERVAL_NS)
        for last_epoch_ns, group in groupby(chain([first], bursts), lambda each: next_epoch_ns(each.time_ns)):
            for time_ns in range(
                max(next_ns, last_epoch_ns - _MAX_SILENCE_NS), last_epoch_ns, EPOCH_INTERVAL_NS
            ):
                yield Epoch(time_ns=time_ns, radio=radio)
            yield Epoch(time_ns=last_epoch_ns, observables=tuple(group), radio=radio)
            next_ns = last_epoch_ns + EPOCH_INTERVAL_NS
    if last_epoch_ns is None:
        raise InputError(f"{path} {_why_empty(lines, dropped)}")
    for text in _omissions(lines, dropped):
        notice(f"{path}: {text}")


def _corroborated(alerts: Iterable[LoggedAlert], dropped: Counter[str]) -> Iterator[LoggedAlert]:
    """Those that a neighbour bears out. A wrongly corrected id, or a damaged time, stands alone."""
    window: deque[LoggedAlert | None] = deque([None] * (_NEIGHBOURS + 1), maxlen=2 * _NEIGHBOURS + 1)
    for newest in chain(alerts, repeat(None, _NEIGHBOURS)):
        window.appendleft(newest)
        if alert := window[_NEIGHBOURS]:
            if any(other and _bears_out(other, alert) for other in window):
                yield alert
            else:
                dropped["alone"] += 1


def _bears_out(witness: LoggedAlert, alert: LoggedAlert) -> bool:
    if witness.header.satellite_id != alert.header.satellite_id or witness.run_start_ns != alert.run_start_ns:
        return False
    pair = Arrival(witness.time_ns, witness.doppler_hz), Arrival(alert.time_ns, alert.doppler_hz)
    return (
        _SAME_BURST_NS < abs(witness.time_ns - alert.time_ns) < _MAX_WITNESS_NS
        and doppler_follows(*pair)
        and abs(unexplained_delay_s(*pair)) < _MAX_UNEXPLAINED_DELAY_S
    )


def _in_order(alerts: Iterable[LoggedAlert], dropped: Counter[str]) -> Iterator[LoggedAlert]:
    """Each burst once. Runs have different clocks, so they are not mingled, even where they overlap."""
    latest_ns = 0
    heard_ns: dict[int, int] = {}
    for _, run in groupby(alerts, key=lambda alert: alert.run_start_ns):
        floor_ns = next_epoch_ns(latest_ns) + 1
        for alert in _roughly_sorted(run):
            if alert.time_ns < max(floor_ns, latest_ns):
                dropped["late"] += 1
            elif alert.time_ns - heard_ns.get(alert.header.satellite_id, 0) > _SAME_BURST_NS:
                latest_ns = heard_ns[alert.header.satellite_id] = alert.time_ns
                yield alert


def _roughly_sorted(alerts: Iterable[LoggedAlert]) -> Iterator[LoggedAlert]:
    waiting: list[tuple[int, int, LoggedAlert]] = []
    for number, alert in zip(count(), alerts):
        heapq.heappush(waiting, (alert.time_ns, number, alert))
        if len(waiting) > _SORTED_WITHIN:
            yield heapq.heappop(waiting)[-1]
    yield from (alert for *_, alert in sorted(waiting))


def _observables(alerts: Iterable[LoggedAlert]) -> Iterator[Observable]:
    scatter, waiting = Scatter(), deque[LoggedAlert]()
    for alert in alerts:
        scatter.add(alert.header.satellite_id, alert.time_ns, alert.doppler_hz)
        waiting.append(alert)
        if len(waiting) > _SCATTER_LOOK_AHEAD:
            yield _observable(waiting.popleft(), scatter)
    yield from (_observable(alert, scatter) for alert in waiting)


def _observable(alert: LoggedAlert, scatter: Scatter) -> Observable:
    observable = alert.header.observable(
        time_ns=alert.time_ns,
        doppler_hz=alert.doppler_hz,
        doppler_sigma_hz=scatter.doppler_hz.sigma(),
        pseudorange_sigma_m=SPEED_OF_LIGHT_MPS * scatter.time_s.sigma(),
        cn0_dbhz=None if alert.level_db is None else alert.level_db + _CN0_OVER_LEVEL_DB,
    )
    if alert.corrections > 1:  # The word may be wrong, and nothing has borne out the position.
        return replace(observable, satellite_position_m=None, beam_center_m=None)
    return observable


def _why_empty(lines: LineCounts, dropped: Counter[str]) -> str:
    if not lines.bursts:
        return "has no whole RAW: line; give the output of iridium-extractor or iridium-sniffer, unparsed"
    if not lines.near_channel:
        return "has no burst near 1626.27 MHz, where the ring alerts are; log a band that includes it"
    if lines.undated:
        return "does not say when it began; make each line's second field i-SECONDS-t1, in Unix time"
    if dropped["alone"]:
        return "has too few ring alerts for one to bear out another; log for longer, under more open sky"
    return (
        f"has no ring alert among its {lines.near_channel:,} bursts near 1626.27 MHz; "
        "check the centre frequency, and that I and Q were not swapped"
    )


def _omissions(lines: LineCounts, dropped: Counter[str]) -> Iterator[str]:
    if lines.cut_short:
        yield "the packed file is cut short or damaged, and was read as far as it goes"
    if lines.damaged:
        yield f"damaged lines left out: {lines.damaged:,}, from line {lines.first_damaged:,} on"
    if lines.undated:
        yield f"ring alerts left out because their lines give no start time: {lines.undated:,}"
    if dropped["alone"]:
        yield f"ring alerts left out because no other bore them out: {dropped['alone']:,}"
    if dropped["late"]:
        yield (
            f"ring alerts left out because the time went back: {dropped['late']:,}; "
            "join logs oldest first, and give those of different radios separately"
        )
