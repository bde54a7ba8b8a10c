"""A radio as a source of samples: one stream and one time base, however often it has to be reopened."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from itertools import chain
from threading import Event

from orbcore.arrays import Samples, Vector
from orbcore.errors import InputError
from orbcore.host_clock import HostClock, steady_ns
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import StreamInfo
from orbcore.timescale import NS_PER_S
from receiver.gaps import Gap
from receiver.radios.arrival_rate import RateCheck
from receiver.radios.config import RadioConfig
from receiver.radios.levels import CLIPPING_SHARE, Levels
from receiver.radios.process import TICK_S, run_driver
from receiver.radios.timeline import Timeline
from receiver.radios.wire import Block, Opened
from receiver.sources.formats import DTYPES, to_samples

_RETRY_S = (0.2, 5.0)  # The first wait before reopening, and the longest.
_REPORT_INTERVAL_S = 5.0
_TUNING_TOLERANCE_HZ = 1000.0
_RATE_CHECKS = (1.0, 0.05), (20.0, 0.01)  # Seconds and tolerance: a quick one, and a fine one.
_R82XX_TUNERS = "R820T", "R828D"
_R82XX_SURE_LOCK_HZ = 1.5e9
_QUIET_S = 60.0  # Iridium is always overhead, and each beam sends a ring alert every 4.32 s.


class LiveRadio:
    """Made by `open_radio`. The host's clock is read once, so that setting it later moves nothing."""

    opened: Opened
    _timeline: Timeline
    _rate_checks: list[RateCheck]

    def __init__(
        self,
        config: RadioConfig,
        duration_s: float | None,
        site_geodetic: Vector | None,
        stop: Event,
        report: Callable[[str], None],
    ) -> None:
        self.config, self._stop, self._report = config, stop, report
        self._clock = HostClock()
        self._started = False
        self._failure: str | None = None  # Why the radio is away.
        self._reopenings = 0
        self._next_report_s, self._reported = 0.0, (0, 0)
        self._added_notices: dict[str, None] = {}
        self._told: set[str] = set()
        self._backlog_s = self._clipped_share = 0.0
        self._observables, self._heard_at_sample = 0, math.inf  # Until a receiver counts for us.
        self.wrong_rate_hz: float | None = None  # As first measured, while samples come at another rate.
        self._pieces = self._run()
        first = next(self._pieces, None)
        if not isinstance(first, Block):
            raise KeyboardInterrupt
        self._first, self._started = first, True
        self._levels = Levels(self.opened.full_scale)
        self.hardware_time = self.opened.utc_timestamps and first.timestamp_ns is not None
        self.host_start_ns = self._clock.offset_ns + (self._timeline.origin_ns or 0)
        # Where the radio cannot correct its oscillator, the samples are labelled with their true values.
        scale = 1 + config.ppm * 1e-6 if self.opened.ppm is None else 1
        self.info = StreamInfo(
            source=config.device,
            start_time_ns=(first.timestamp_ns or 0) if self.hardware_time else self.host_start_ns,
            sample_rate_hz=self.opened.sample_rate_hz * scale,
            center_frequency_hz=self.opened.center_frequency_hz * scale,
            duration_s=duration_s,
            site_geodetic=site_geodetic,
        )

    def blocks(self) -> Iterator[Samples | Gap]:
        """Until the duration is over, or `stop` is set."""
        duration_s, dtype = self.info.duration_s, DTYPES[self.opened.datatype]
        left = math.inf if duration_s is None else round(duration_s * self.info.sample_rate_hz)
        for piece in chain([self._first], self._pieces):
            if isinstance(piece, Gap):
                lost = piece.lost_samples and int(min(piece.lost_samples, left))
                left -= lost or 0
                yield Gap(lost)
            else:
                samples = to_samples(piece.data, dtype)[: int(min(piece.length, left))]
                left -= len(samples)
                self._levels.add(samples)
                self._backlog_s = (steady_ns() - piece.arrival_ns) / NS_PER_S
                yield samples
            if left <= 0:
                break
            self._report_losses()
        self._report_losses(at_once=True)

    def status(self, time_ns: int) -> RadioStatus:
        """The levels are those since the call before."""
        levels, self._levels = self._levels, Levels(self.opened.full_scale)
        if levels.level_dbfs is not None:
            self._clipped_share = levels.clipped_share
        return RadioStatus(
            time_ns=time_ns,
            device=self.config.device,
            state="reopening" if self._failure else "streaming",
            gain_db=self.opened.gain_db,
            hardware_time=self.hardware_time,
            level_dbfs=levels.level_dbfs,
            clipped_share=levels.clipped_share,
            backlog_s=round(self._backlog_s, 3),
            overflows=self._timeline.overflows,
            dropped_samples=self._timeline.dropped_samples,
            lost_samples=self._timeline.lost_samples,
            reopenings=self._reopenings,
        )

    @property
    def notices(self) -> tuple[str, ...]:
        timeline, stated_hz = self._timeline, self.opened.sample_rate_hz
        conditions = {
            self._away_notice: self._failure,
            "the radio is clipping; lower --gain": self._clipped_share > CLIPPING_SHARE,
            "the receiver fell behind and samples were dropped; lower --rate": timeline.dropped_samples,
            "the radio's timestamps jump, so its samples are counted instead": not timeline.stamps_trusted,
            f"samples arrive at about {self.wrong_rate_hz or 0:,.0f} Hz, not the {stated_hz:,.0f} that the "
            "radio reports; give a --rate that it has, or use a better link": self.wrong_rate_hz,
            "samples came late or went missing with no report, so times may be behind; lower --rate, "
            "or use a better link": timeline.slipped_s,
            f"nothing has been heard for a minute; {self.tuner_hint}": self.tuner_hint and self._gone_quiet(),
        }
        current = (notice for notice, holds in conditions.items() if holds)
        return (*self.opened.notices, *current, *self._added_notices)

    @property
    def _away_notice(self) -> str:
        return f"the radio is away: {self._failure}"

    @property
    def tuner_hint(self) -> str | None:
        """What may be wrong with this tuner, at this frequency, when nothing is heard."""
        tuner = next((name for name in _R82XX_TUNERS if name in self.opened.hardware), None)
        if tuner and self.opened.center_frequency_hz > _R82XX_SURE_LOCK_HZ:
            return f"a hot {tuner} loses lock above 1.5 GHz, which looks like silence, so cool the dongle"
        return None

    def count_observables(self, total: int) -> None:
        """Take how many the receiver has made so far, by which a tuner that has lost lock is noticed."""
        if total > self._observables or self._heard_at_sample == math.inf:
            self._observables, self._heard_at_sample = total, self._timeline.position

    def _gone_quiet(self) -> bool:
        quiet_s = (self._timeline.position - self._heard_at_sample) / self.opened.sample_rate_hz
        return quiet_s > _QUIET_S and not self._failure

    def add_notice(self, notice: str) -> None:
        self._added_notices[notice] = None

    def report_notices(self) -> None:
        """Each once. That the radio is away has been reported already."""
        for notice in self.notices:
            if notice not in self._told and notice != self._away_notice:
                self._told.add(notice)
                self._report(notice)

    def describe(self) -> str:
        opened = self.opened
        parts = [
            f"{opened.sample_rate_hz:,.0f} samples/s at {opened.center_frequency_hz / 1e6:.6f} MHz",
            "automatic gain" if opened.gain_db is None else f"gain {opened.gain_db:g} dB",
            f"{self.config.ppm:g} ppm in software" if opened.ppm is None else f"{opened.ppm:g} ppm",
            *(f"{name} {value}" for name, value in opened.settings.items() if value),
            f"time from the {'radio' if self.hardware_time else 'host'}",
        ]
        return f"{opened.hardware}: {', '.join(parts)}"

    def close(self) -> None:
        self._pieces.close()

    def _run(self) -> Generator[Block | Gap, None, None]:
        retry_s = _RETRY_S[0]
        while not self._stop.is_set():
            try:
                yield from self._run_once()
            except InputError as error:
                if not self._started:
                    raise type(error)(f"cannot use {self.config.device}: {error}") from None
                retry_s = min(2 * retry_s, _RETRY_S[1]) if self._failure else _RETRY_S[0]
                if str(error) != self._failure and not self._stop.is_set():
                    self._report(f"reopening it: {error}")
                self._failure = str(error)
            for _ in range(round(retry_s / TICK_S)):
                if self._stop.wait(TICK_S):
                    break
                yield from self._timeline.wait(steady_ns())

    def _run_once(self) -> Iterator[Block | Gap]:
        with closing(run_driver(self.config.driver, self.config, self._clock)) as events:
            for event in events:
                if self._stop.is_set():
                    return
                if isinstance(event, Opened):
                    self._accept(event)
                elif isinstance(event, Block):
                    if self._failure:
                        self._failure = None
                        self._reopenings += 1
                        self._report("it is back")
                    self._check_rate(event)
                    yield from self._timeline.push(event)
                elif self._failure:
                    yield from self._timeline.wait(steady_ns())

    def _check_rate(self, block: Block) -> None:
        for check in self._rate_checks:
            check.push(block)
        measured_hz = next(filter(None, (check.wrong_rate_hz for check in self._rate_checks)), None)
        self.wrong_rate_hz = measured_hz and (self.wrong_rate_hz or round(measured_hz, -3))

    def _accept(self, opened: Opened) -> None:
        if self._started:
            if _stream_of(opened) != _stream_of(self.opened):
                raise InputError("it came back with another rate, frequency or sample type; restart the run")
            self._timeline.reopen(same_clock=opened.utc_timestamps and self.opened.utc_timestamps)
        elif not opened.sample_rate_hz > 0:
            raise InputError(
                f"it refused a rate of {self.config.sample_rate_hz:,.0f} Hz; give another --rate"
            )
        else:
            self._timeline = Timeline(opened.sample_rate_hz)
        self._rate_checks = [RateCheck(opened.sample_rate_hz, *check) for check in _RATE_CHECKS]
        if abs(opened.center_frequency_hz - self.config.center_frequency_hz) > _TUNING_TOLERANCE_HZ:
            opened.notices.append(f"the radio tuned to {opened.center_frequency_hz / 1e6:.4f} MHz instead")
        if not math.isclose(opened.sample_rate_hz, self.config.sample_rate_hz, rel_tol=1e-3):
            opened.notices.append(f"the radio samples at {opened.sample_rate_hz:,.0f} Hz instead")
        self.opened = opened

    def _report_losses(self, at_once: bool = False) -> None:
        """A radio can overflow many times a second, so the lines are spaced and give totals."""
        timeline, rate_hz = self._timeline, self.info.sample_rate_hz
        counts = timeline.overflows, timeline.dropped_samples
        if counts != self._reported and (at_once or time.monotonic() >= self._next_report_s):
            self._reported, self._next_report_s = counts, time.monotonic() + _REPORT_INTERVAL_S
            self._report(
                f"{timeline.lost_samples / rate_hz:.3f} s lost of {timeline.position / rate_hz:.1f} s "
                f"(overflows {counts[0]}, dropped by a slow receiver {counts[1] / rate_hz:.1f} s)"
            )


def _stream_of(opened: Opened) -> tuple[float, float, str]:
    return opened.sample_rate_hz, opened.center_frequency_hz, opened.datatype


@contextmanager
def open_radio(
    config: RadioConfig,
    *,
    duration_s: float | None = None,
    site_geodetic: Vector | None = None,
    stop: Event | None = None,
    report: Callable[[str], None] = lambda _line: None,
) -> Iterator[LiveRadio]:
    """Open a radio and wait for its first samples. Raises InputError, or KeyboardInterrupt on `stop`.

    From then on a radio that fails is reopened for as long as it takes, and `report` is told.
    """
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"a --duration of {duration_s:g} s cannot work; give a positive number of seconds")
    with closing(LiveRadio(config, duration_s, site_geodetic, stop or Event(), report)) as radio:
        yield radio
