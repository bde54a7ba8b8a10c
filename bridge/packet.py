"""One epoch of one base as bytes, the same on every link. docs/messages.md gives the layout.

A packet stands alone: nothing in it is a difference from an earlier one, so a loss costs only itself.
Version 2 ends each observable with optional parts. A packet that has none goes as version 1.
"""

import math
import re
import struct
from typing import Any, Literal

import msgspec

from orbcore.messages.base_station import BaseEpoch
from orbcore.messages.receiver import Ephemeris, Epoch, Observable

VERSION = 2
VERSIONS = 1, 2
MAX_PACKET_BYTES = 10_752
MAX_OBSERVABLES = 64
MAX_EPHEMERIDES = 32
MAX_NAME_LENGTH = 32
BASE_NAME = re.compile(rf"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{MAX_NAME_LENGTH - 1}}}")

_HEADER = struct.Struct("<BIHIQq3dfqBB")
_OBSERVABLE = struct.Struct("<QffdfeIdfe")
_EPHEMERIS = struct.Struct("<qq3d3d")
# By their bits in the mask that leads them. Single precision holds a position's steps of 4 km exactly.
_PARTS = {
    "time_ns": struct.Struct("<q"),
    "s4": struct.Struct("<e"),
    "satellite_position_m": struct.Struct("<3f"),
    "beam_center_m": struct.Struct("<3f"),
}
_LENGTH = _MASK = struct.Struct("<B")
_NO_TIME = -1
_RADIUS_M = (6.3e6, 6.5e6)  # Of a base, from the Earth's centre.
_FARTHEST_M = 1e9  # Of a satellite.
_MAX_VALUE = 1e15

Fault = Literal["stale", "replayed", "malformed", "oversized", "unauthenticated", "excess"]


class Refused(Exception):
    """A packet is to be counted and dropped. `base` is whose it claims to be."""

    def __init__(self, fault: Fault, base: str | None = None) -> None:
        super().__init__(fault)
        self.fault, self.base = fault, base


class Packet(msgspec.Struct, frozen=True, kw_only=True):
    content: BaseEpoch
    sent_ms: int  # On the steady clock of the base's bridge, from any origin. Relays leave it alone.
    stream: int = 0  # Each link thins the epochs in its own way, and so counts its own packets.
    sequence: int = 0


def encode(packet: Packet) -> bytes:
    """Raises Refused for values that the format cannot hold."""
    content, epoch = packet.content, packet.content.epoch
    if len(epoch.observables) > MAX_OBSERVABLES or len(epoch.ephemerides) > MAX_EPHEMERIDES:
        raise Refused("oversized")
    try:
        parts = [_pack_parts(each, epoch.time_ns) for each in epoch.observables]
        extended = any(len(each) > _MASK.size for each in parts)
        header = _HEADER.pack(
            2 if extended else 1,
            content.session,
            packet.stream,
            packet.sequence,
            packet.sent_ms,
            epoch.time_ns,
            *content.position_ecef_m,
            content.position_sigma_m,
            _NO_TIME if content.fix_time_ns is None else content.fix_time_ns,
            len(epoch.observables),
            len(epoch.ephemerides),
        )
        rows = [
            _pack_observable(each) + tail * extended
            for each, tail in zip(epoch.observables, parts, strict=True)
        ]
        return b"".join([header, _pack_name(content.base), *rows, *map(_pack_ephemeris, epoch.ephemerides)])
    except (struct.error, OverflowError, UnicodeError):
        raise Refused("malformed", content.base) from None


def decode(data: bytes) -> Packet:
    """Raises Refused for anything but a whole packet of values that a filter can safely be given."""
    if len(data) > MAX_PACKET_BYTES:
        raise Refused("oversized")
    _require(data and data[0] in VERSIONS)
    reader = _Reader(data)
    fields, name = reader.row(_HEADER)
    version, session, stream, sequence, sent_ms, time_ns, x, y, z, sigma_m, fix_time_ns, rows, orbits = fields
    if rows > MAX_OBSERVABLES or orbits > MAX_EPHEMERIDES:
        raise Refused("oversized")
    _require(BASE_NAME.fullmatch(name) and time_ns >= 0 and fix_time_ns >= _NO_TIME)
    _require(is_on_earth(x, y, z) and _is_sigma(sigma_m))
    epoch = Epoch(
        time_ns=time_ns,
        observables=tuple(_read_observable(reader, version, time_ns) for _ in range(rows)),
        ephemerides=tuple(_ephemeris(*reader.row(_EPHEMERIS)) for _ in range(orbits)),
    )
    _require(reader.offset == len(data))
    content = BaseEpoch(
        base=name,
        session=session,
        position_ecef_m=(x, y, z),
        position_sigma_m=sigma_m,
        fix_time_ns=None if fix_time_ns == _NO_TIME else fix_time_ns,
        epoch=epoch,
    )
    return Packet(content=content, sent_ms=sent_ms, stream=stream, sequence=sequence)


def claimed_base(data: bytes) -> str | None:
    """The name in a packet that may be damaged or forged."""
    try:
        return _Reader(data).row(_HEADER)[1]
    except Refused:
        return None


def is_on_earth(*position_ecef_m: float) -> bool:
    return _RADIUS_M[0] < math.hypot(*position_ecef_m) < _RADIUS_M[1]


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.offset = 0

    def fields(self, layout: struct.Struct) -> tuple[Any, ...]:
        start, self.offset = self.offset, self.offset + layout.size
        _require(self.offset <= len(self._data))
        return layout.unpack_from(self._data, start)

    def row(self, layout: struct.Struct) -> tuple[tuple[Any, ...], str]:
        """Fixed fields, and the name that follows them."""
        fields, (length,), start = self.fields(layout), self.fields(_LENGTH), self.offset
        name, self.offset = self._data[start : start + length].decode("latin-1"), start + length
        _require(len(name) == length <= MAX_NAME_LENGTH and name.isascii() and name.isprintable())
        return fields, name


def _pack_name(name: str) -> bytes:
    _require(len(name) <= MAX_NAME_LENGTH)
    return bytes([len(name)]) + name.encode("ascii")


def _pack_observable(each: Observable) -> bytes:
    fields = (
        each.frequency_hz,
        each.doppler_hz,
        each.doppler_sigma_hz,
        each.phase_cycles,
        each.phase_sigma_cycles,
        each.ambiguity_cycles,
        each.arc % 2**32,
        each.pseudorange_m,
        each.pseudorange_sigma_m,
        each.cn0_dbhz,
    )
    row = _OBSERVABLE.pack(*(math.nan if value is None else value for value in fields))
    return row + _pack_name(each.satellite or "")


def _pack_parts(each: Observable, epoch_ns: int) -> bytes:
    mask, parts = 0, []
    for bit, (name, layout) in enumerate(_PARTS.items()):
        value = getattr(each, name)
        if value is not None and (name, value) != ("time_ns", epoch_ns):
            mask |= 1 << bit
            parts.append(layout.pack(*value) if isinstance(value, tuple) else layout.pack(value))
    return b"".join([_MASK.pack(mask), *parts])


def _read_parts(reader: _Reader, epoch_ns: int) -> dict[str, Any]:
    (mask,) = reader.fields(_MASK)
    _require(mask < 1 << len(_PARTS))
    parts: dict[str, Any] = {"time_ns": epoch_ns}
    for bit, (name, layout) in enumerate(_PARTS.items()):
        if mask >> bit & 1:
            values = reader.fields(layout)
            parts[name] = values if len(values) > 1 else values[0]
            _require(name == "time_ns" or all(abs(value) < _FARTHEST_M for value in values))
    _require(0 <= parts["time_ns"] <= epoch_ns and parts.get("s4", 0.0) >= 0)
    return parts


def _read_observable(reader: _Reader, version: int, epoch_ns: int) -> Observable:
    fields, satellite = reader.row(_OBSERVABLE)
    parts = _read_parts(reader, epoch_ns) if version > 1 else {"time_ns": epoch_ns}
    _require(not any(abs(value) > _MAX_VALUE for value in fields))
    values: list[Any] = [None if math.isnan(value) else value for value in fields]
    frequency, doppler, doppler_sigma, phase, phase_sigma, ambiguity, arc, distance, distance_sigma, cn0 = (
        values
    )
    _require(frequency > 0 and doppler is not None and _is_sigma(doppler_sigma) and _is_sigma(ambiguity))
    _require((phase is None or _is_sigma(phase_sigma)) and (distance is None or _is_sigma(distance_sigma)))
    return Observable(
        frequency_hz=frequency,
        satellite=satellite or None,
        doppler_hz=doppler,
        doppler_sigma_hz=doppler_sigma,
        phase_cycles=phase,
        phase_sigma_cycles=phase_sigma,
        ambiguity_cycles=ambiguity,
        arc=arc,
        pseudorange_m=distance,
        pseudorange_sigma_m=distance_sigma,
        cn0_dbhz=cn0,
        **parts,
    )


def _pack_ephemeris(each: Ephemeris) -> bytes:
    row = _EPHEMERIS.pack(each.time_ns, each.state_time_ns, *each.position_m, *each.velocity_mps)
    return row + _pack_name(each.satellite)


def _ephemeris(fields: tuple[Any, ...], satellite: str) -> Ephemeris:
    time_ns, state_time_ns, *state = fields
    _require(satellite and all(abs(value) < _FARTHEST_M for value in state))
    return Ephemeris(
        time_ns=time_ns,
        satellite=satellite,
        state_time_ns=state_time_ns,
        position_m=tuple(state[:3]),
        velocity_mps=tuple(state[3:]),
    )


def _is_sigma(value: float | None) -> bool:
    return value is not None and 0 < value < _MAX_VALUE


def _require(condition: object) -> None:
    if not condition:
        raise Refused("malformed")
