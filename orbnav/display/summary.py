"""The state of a run in words, as the terminal, the log and the dashboard all tell it."""

import math

from orbcore.messages.bridge import PacketCounts
from orbcore.messages.navigation import Solution
from orbcore.messages.radio import RadioStatus
from orbcore.messages.receiver import ChannelStatus
from orbcore.timescale import NS_PER_S
from orbnav.display import learnt, words
from orbnav.display.pages.model import Cell, Table, Tile, Tone
from orbnav.display.radio_state import RadioState
from orbnav.display.status import Status
from orbnav.outcome import describe_place

_REFUSALS = tuple(name for name in PacketCounts.__struct_fields__ if name not in ("received", "lost"))
_OLD_FIX_S = 15.0
_OLD_BASE_S = 5.0
_CLIPPED_SHARE = 1e-3
# The ends of a bar, and between them the level below which many packets or bursts are lost.
_CARRIER_CN0_DBHZ = 30.0, 42.0, 60.0
_BURST_CN0_DBHZ = 44.0, 50.0, 70.0  # An Es/N0 of 0, 6 and 26 dB at 25,000 symbols a second.
_LOCK_TONES: dict[str, Tone] = {"locked": "good", "fading": "warn"}


def timing(status: Status) -> str:
    if not status.started:
        return "starting"
    done = words.duration(status.elapsed_s)
    done = f"{done} of {words.duration(status.duration_s)}" if status.duration_s else f"up {done}"
    return f"{done} \u00b7 {words.moment(now_ns / NS_PER_S)}" if (now_ns := status.now_ns) else done


def progress(status: Status) -> float | None:
    return min(status.elapsed_s / status.duration_s, 1.0) if status.duration_s else None


def tiles(status: Status) -> list[Tile]:
    if fix := status.solution:
        return [*fix_tiles(fix, "Fix", status.fix_age_s), _mode_tile(fix), *_health_tiles(status)]
    waiting = Tile("Fix", "No fix yet", "it can take minutes of a pass", "muted")
    return [waiting] * status.navigates + _health_tiles(status)


def _health_tiles(status: Status) -> list[Tile]:
    noise = learnt.noise_tile(status.diagnostics.levels if status.diagnostics else ())
    radios = (_radio_tile(status, each) for each in status.radios.values())
    return list(filter(None, (noise, _base_tile(status), *radios, _loss_tile(status), _pass_tile(status))))


def fix_tiles(fix: Solution, label: str, age_s: float = 0.0) -> list[Tile]:
    warnings = ["UNTRUSTED"] * (not fix.trusted) + [f"{words.duration(age_s)} old"] * (age_s > _OLD_FIX_S)
    tone: Tone = "bad" if not fix.trusted else "warn" if warnings else "plain"
    height = ", ".join([*warnings, f"{fix.height_m:,.1f} m above the ellipsoid"])
    sigmas = f"horizontal; {words.distance(fix.sigma_enu_m[2])} vertical"
    if not fix.trusted:
        sigmas = "not to be relied on; " + sigmas
    return [
        Tile(label, describe_place(fix.lat_deg, fix.lon_deg), height, tone),
        Tile(
            "Sigma",
            f"\u00b1 {words.distance(fix.horizontal_sigma_m)}",
            sigmas,
            "plain" if fix.trusted else "bad",
        ),
    ]


def _mode_tile(fix: Solution) -> Tile:
    detail = words.plural(len(fix.satellites), "satellite")
    if fix.mode != "static":
        detail += f", {math.hypot(*fix.velocity_enu_mps[:2]):.1f} m/s"
    if fix.attitude_deg:
        detail += f", heading {fix.attitude_deg[2] % 360:.0f}\u00b0"
    return Tile("Mode", words.mode(fix.mode), detail, "warn" if fix.mode == "coasting" else "plain")


def _base_tile(status: Status) -> Tile | None:
    ages = {name: _age(age_s) for name, age_s in status.base_ages_s.items()}
    if heard_s := [age_s for age_s in status.base_ages_s.values() if age_s is not None]:
        each = ", ".join(f"{name} {age.text}" if len(ages) > 1 else name for name, age in ages.items())
        return Tile("Base age", _age(min(heard_s)).text, each, _age(min(heard_s)).tone)
    if not status.links:
        return None
    up, sent = (sum(getattr(link, name) for link in status.links.values()) for name in ("connected", "sent"))
    detail = f"{words.plural(sent, 'packet')} sent" if sent or not status.navigates else "no base heard"
    healthy = up == len(status.links) and (sent or not status.navigates)
    return Tile("Links", f"{up} of {len(status.links)} up", detail, "good" if healthy else "warn")


def _age(age_s: float | None) -> Cell:
    if age_s is None:
        return Cell("never", "warn")
    return Cell(
        f"{age_s:.1f} s" if age_s < 60 else words.duration(age_s), "good" if age_s < _OLD_BASE_S else "warn"
    )


def _radio_tile(status: Status, state: RadioState) -> Tile | None:
    """With several radios, each has one under its name, with its signal and its clock."""
    tile = _hardware_tile(state.hardware) if state.hardware else None
    if not status.several_radios:
        return tile
    label = words.radio(state.name)
    if state.process in status.silent or not (tile or state.epoch):
        return Tile(label, "Silent", "", "bad" if status.started else "muted")
    tile = tile or Tile(label, "Ended" if state.ended else "Replaying")
    clock = learnt.describe_clock(status.solution, state.name)
    detail = state.signal.title if state.signal else "", tile.detail, clock and f"clock {clock}"
    return Tile(label, tile.value, ", ".join(filter(None, detail)), tile.tone)


def _hardware_tile(radio: RadioStatus) -> Tile:
    if radio.state != "streaming":
        return Tile("Radio", radio.state.capitalize(), radio.device, "bad")
    detail = "automatic gain" if radio.gain_db is None else f"gain {radio.gain_db:g} dB"
    if radio.level_dbfs is not None:
        detail += f", {radio.level_dbfs:.0f} dBFS"
    if radio.clipped_share > _CLIPPED_SHARE:
        return Tile("Radio", "Clipping", f"{radio.clipped_share:.1%} of samples at {detail}", "warn")
    return Tile("Radio", "Streaming", detail, "good")


def _loss_tile(status: Status) -> Tile | None:
    receivers = [each.receiver for each in status.radios.values() if each.receiver]
    radios = [each.hardware for each in status.radios.values() if each.hardware]
    if not (receivers or radios):
        return None
    losses = {
        "sample gap": sum(each.counts.get("gaps", 0) for each in receivers),
        "overflow": sum(each.overflows for each in radios),
        "lost sample": sum(each.lost_samples for each in radios),
        "lost base packet": sum(each.lost for each in status.bases.values()),
        "refused packet": sum(map(_refused, status.links.values() or status.bases.values())),
    }
    if not (told := [words.plural(count, noun) for noun, count in losses.items() if count]):
        return Tile("Losses", "None")
    return Tile("Losses", told[0], ", ".join(told[1:]), "warn")


def _refused(counts: PacketCounts) -> int:
    return sum(getattr(counts, name) for name in _REFUSALS)


def _pass_tile(status: Status) -> Tile | None:
    if not ((forecast := status.forecast) and (now_ns := status.now_ns)):
        return None
    if forecast.elements_are_old:
        return Tile("Next pass", "Unknown", "the elements are over a month from this date", "warn")
    if not (upcoming := forecast.upcoming):
        return Tile("Next pass", "None", "within a day", "muted")
    wait = words.duration(max(0, upcoming.rise_ns - now_ns) / NS_PER_S)
    rise = words.moment(upcoming.rise_ns / NS_PER_S, "%H:%M UTC")
    path = f"azimuth {upcoming.rise_azimuth_deg:.0f}\u00b0, up to {upcoming.peak_elevation_deg:.0f}\u00b0"
    return Tile("Next pass", f"in {wait}", f"{upcoming.satellite} at {rise}, {path}")


def notices(status: Status) -> list[str]:
    silences = [
        f"nothing from the {name} for {words.duration(age_s)}" for name, age_s in status.silent.items()
    ]
    faults = [
        f"{link.link}: {link.fault}" for link in status.links.values() if link.fault and not link.connected
    ]
    flags = status.solution.flags if status.solution else ()
    of_receivers = [
        f"{words.radio(name)}: " * status.several_radios + notice
        for name, each in status.radios.items()
        for notice in (each.receiver.notices if each.receiver else ())
    ]
    return [*silences, *faults, *flags, *of_receivers]


def log_line(status: Status) -> str:
    """Plain words for a pipe or a journal."""
    parts = [status.summary()]
    if fix := status.solution:
        where = fix_tiles(fix, "", status.fix_age_s)[0]
        parts.append(f"{words.mode(fix.mode)} at {where.value}, {where.detail}")
    for tile in _health_tiles(status):
        parts.append(f"{tile.label.lower()}: {tile.value}" + f" ({tile.detail})" * bool(tile.detail))
    return "; ".join(parts + notices(status))


def channel_table(status: Status, radio: str = "") -> Table:
    """A row for each carrier, or for each satellite whose bursts were heard lately."""
    state = status.radios[radio]
    channels = state.receiver.channels if state.receiver else ()
    rows = [
        _channel_row(each, state.hears_bursts)
        for each in sorted(channels, key=lambda each: (each.satellite or "~", each.frequency_hz))
    ]
    title, condition, rate, empty = "Channels", "Lock", "Packets", "No carrier is being tracked."
    if state.hears_bursts:
        title, condition, rate, empty = "Ring alerts", "State", "Bursts", "None has been heard lately."
    columns = ["Satellite", condition, "MHz", "C/N0, dB-Hz", "Doppler, Hz", f"{rate}, per s"]
    title = words.of_radio(title, radio, status.several_radios)
    return Table(title, columns, rows, 2, empty=empty * bool(state.receiver))


def _channel_row(channel: ChannelStatus, bursts: bool) -> list[str | Cell]:
    weakest, good, strongest = _BURST_CN0_DBHZ if bursts else _CARRIER_CN0_DBHZ
    bar = min(max((channel.cn0_dbhz - weakest) / (strongest - weakest), 0.0), 1.0)
    condition = "heard" if bursts and channel.state == "locked" else channel.state
    return [
        channel.satellite or Cell("?", "muted"),
        Cell(condition, _LOCK_TONES.get(channel.state, "muted")),
        words.channel(channel.frequency_hz),
        Cell(f"{channel.cn0_dbhz:.1f}", "good" if channel.cn0_dbhz >= good else "warn", bar),
        f"{channel.doppler_hz:+z,.0f}",
        f"{channel.packet_rate_hz:.{1 if bursts else 0}f}",
    ]


def base_table(status: Status) -> Table:
    in_use = status.solution.bases if status.solution else ()
    rows: list[list[str | Cell]] = [
        [
            name,
            Cell("yes", "good") if name in in_use else Cell("no", "muted"),
            _age(age_s),
            *_packet_cells(status.bases.get(name)),
        ]
        for name, age_s in status.base_ages_s.items()
    ]
    return Table("Bases", ["Base", "In use", "Age", "Received", "Lost", "Refused"], rows, 2)


def link_table(status: Status) -> Table:
    rows: list[list[str | Cell]] = [
        [
            name,
            Cell("up", "good") if link.connected else Cell("down", "bad"),
            f"{link.sent:,}",
            *_packet_cells(link),
        ]
        for name, link in status.links.items()
    ]
    return Table("Links", ["Link", "State", "Sent", "Received", "Lost", "Refused"], rows, 2)


def _packet_cells(counts: PacketCounts | None) -> list[str | Cell]:
    if counts is None:
        return [Cell("\u2013", "muted")] * 3
    faults = (Cell(f"{count:,}", "warn" if count else "plain") for count in (counts.lost, _refused(counts)))
    return [f"{counts.received:,}", *faults]


def radio_table(status: Status, radio: str = "") -> Table:
    state, title = status.radios[radio], words.of_radio("Radio", radio, status.several_radios)
    if not (hardware := state.hardware):
        return Table(title, [], [])
    dropped = f"{hardware.dropped_samples:,} as the receiver fell behind"
    facts = {
        "Device": hardware.device,
        "Tuning": words.tuning(state.stream) if state.stream else "",
        "Time": "from the radio's GPS or PPS" if hardware.hardware_time else "from the host's clock",
        "Clock": learnt.describe_clock(status.solution, radio),
        "Clipped": f"{hardware.clipped_share:.2%}",
        "Backlog": f"{hardware.backlog_s:.2f} s",
        "Lost samples": f"{hardware.lost_samples:,} ({dropped})",
        "Overflows": f"{hardware.overflows:,}",
        "Reopenings": f"{hardware.reopenings:,}",
    }
    return Table(title, [], [[Cell(name, "muted"), text] for name, text in facts.items() if text], 2)
