"""A run's sensor files together: read, checked, and put on one time scale where the evidence settles it."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from navfilter.inputs import inspection
from navfilter.inputs.columns import ColumnNames
from navfilter.inputs.sensor_files import SENSOR_NAMES, ImuUnits, read_sensor
from navfilter.inputs.timing import motion
from navfilter.inputs.timing.recording import RecordingTime
from navfilter.inputs.timing.scales import (
    ZONES_NS,
    Authority,
    TimeSpan,
    certain_shift,
    check_meeting,
    describe_zone,
)
from navfilter.sensors.files import UndatedError, log_format
from navfilter.sensors.ordering import Numbered, TimeOrdered, shifted
from orbcore.files.notes import ReaderNotes
from orbcore.gps_time import gps_minus_utc_s
from orbcore.messages.sensors import Airspeed, Altitude, GnssFix, ImuSample, SensorMessage, WheelSpeed
from orbcore.timescale import NS_PER_S, format_time, to_ns

_SMALL_LAGS_S = range(-30, 31)
_MIN_NOTED_LAG_S = 2  # The match is made in whole seconds.
_ZONES_S = tuple(each // NS_PER_S for each in ZONES_NS)


class _SensorFile:
    def __init__(self, name: str, messages: Iterable[Numbered], notes: ReaderNotes, shift_ns: int) -> None:
        self.name, self.notes, self.path = name, notes, notes.path
        self.timed_by_gnss = log_format(self.path) is not None
        self._messages, self._shift_ns = TimeOrdered(messages, notes), shift_ns
        self.survey = inspection.survey(self.path, self.numbered())

    @property
    def span(self) -> TimeSpan:
        authority = Authority.GNSS if self.timed_by_gnss else Authority.LOGGER
        return TimeSpan(str(self.path), self.survey.first_ns, self.survey.last_ns, authority, self.name)

    def numbered(self) -> Iterator[Numbered]:
        return ((number, shifted(message, self._shift_ns)) for number, message in self._messages)

    def move(self, shift_ns: int, cause: str) -> None:
        self._shift_ns += shift_ns
        self.survey = inspection.survey(self.path, self.numbered())
        self.notes.remark(f"{cause}; it is read as starting at {format_time(self.survey.first_ns)}")


class SensorSet:
    """The files are read at once, and are ready after align()."""

    def __init__(
        self,
        paths: Mapping[type[SensorMessage], Path],
        units: ImuUnits,
        names: ColumnNames,
        offsets_s: Mapping[str, float],
    ) -> None:
        self._paths, self._units, self._names, self._offsets_s = paths, units, names, offsets_s
        self._files: dict[type[SensorMessage], _SensorFile] = {}
        self._undated: dict[type[SensorMessage], UndatedError] = {}
        for kind in paths:
            try:
                self._read(kind)
            except UndatedError as error:
                self._undated[kind] = error
        if imu := self._files.get(ImuSample):
            inspection.check_imu(imu.survey)

    def __len__(self) -> int:
        return len(self._paths)

    def spans(self) -> list[TimeSpan]:
        return [each.span for each in self._files.values()]

    def streams(self) -> list[Iterator[SensorMessage]]:
        return [(message for _, message in self._files[kind].numbered()) for kind in self._paths]

    def notices(self) -> Iterator[str]:
        for each in self._files.values():
            yield from (*each.notes, *each.survey.notices())

    def align(self, recording: RecordingTime | None) -> None:
        """Raises InputError for files that do not belong together."""
        settled = recording.settled if recording else None
        for kind, error in self._undated.items():
            if not (dated := [settled] if settled else self.spans()):
                raise error
            self._read(kind, near_ns=dated[0].first_ns)
        for each in self._files.values():
            others = [settled, *self.spans()] if settled else self.spans()
            if certain := next(filter(None, (certain_shift(each.span, other) for other in others)), None):
                each.move(*certain)
        if recording and recording.stated and settled:
            self._follow_recording(recording.stated, settled)
        for kind in (ImuSample, WheelSpeed, Airspeed):
            if kind in self._files and GnssFix in self._files:
                self._match_motion(self._files[kind], self._files[GnssFix], settled)
        self._check(settled)

    def _read(self, kind: type[SensorMessage], near_ns: int | None = None) -> None:
        name, notes = SENSOR_NAMES[kind], ReaderNotes(self._paths[kind])
        messages = read_sensor(notes.path, kind, self._units, self._names, notes, near_ns)
        self._files[kind] = _SensorFile(name, messages, notes, to_ns(self._offsets_s.get(name, 0.0)))

    def _follow_recording(self, stated: TimeSpan, settled: TimeSpan) -> None:
        """A table that agrees with a recording's wrong time, and not with the broadcast, shared its clock."""
        for each in self._files.values():
            if not each.timed_by_gnss and each.span.meets(stated) and not each.span.meets(settled):
                each.move(settled.first_ns - stated.first_ns, "is on the recording's clock, which was wrong")

    def _match_motion(self, sensor: _SensorFile, gnss: _SensorFile, recording: TimeSpan | None) -> None:
        lag_s = motion.lag_s(sensor.survey, gnss.survey, (*_SMALL_LAGS_S, *_ZONES_S))
        leap_s = gps_minus_utc_s(gnss.survey.first_ns)
        if lag_s in _ZONES_S:
            gnss_is_out = sensor.timed_by_gnss or (recording is not None and not gnss.span.meets(recording))
            wrong, ahead_s = (gnss, -lag_s) if gnss_is_out else (sensor, lag_s)
            cause = f"is in local time, {describe_zone(ahead_s * NS_PER_S)}"
        elif abs(abs(lag_s) - leap_s) < _MIN_NOTED_LAG_S:
            wrong, ahead_s, cause = sensor if lag_s > 0 else gnss, leap_s, "is in GPS time"
        else:
            wrong, ahead_s, cause = sensor, 0, ""
        if ahead_s and not wrong.timed_by_gnss:
            witness = gnss if wrong is sensor else sensor
            for each in self._files.values():
                if each.path == wrong.path:
                    each.move(-ahead_s * NS_PER_S, f"{cause}, as the motion in {witness.path} shows")
        elif abs(lag_s) >= _MIN_NOTED_LAG_S:
            sensor.notes.remark(
                f"shows the motion in {gnss.path} about {abs(lag_s)} s {'late' if lag_s > 0 else 'early'};"
                f" correct it with --time-offset {sensor.name}={-lag_s}"
            )

    def _check(self, recording: TimeSpan | None) -> None:
        imu, gnss, altimeter = (self._files.get(kind) for kind in (ImuSample, GnssFix, Altitude))
        for span in self.spans():
            check_meeting(span, recording or (gnss.span if gnss else span))
        if imu and gnss:
            check_meeting(imu.span, gnss.span)
            inspection.check_imu_against_gnss(imu.survey, gnss.survey)
        if altimeter and gnss:
            inspection.check_altimeter_against_gnss(altimeter.survey, gnss.survey)
