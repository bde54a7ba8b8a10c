"""The station, the thinning and the screen, with time as a number."""

import gc
import sys
from collections import Counter

import pytest
from msgspec.structs import replace

from bridge.bursts import own_epochs, since
from bridge.config import BaseConfig
from bridge.freshness import MAX_BASES, MAX_RATE_HZ, FreshnessCheck
from bridge.links.framing import Deframer
from bridge.packet import MAX_EPHEMERIDES, MAX_OBSERVABLES
from bridge.station import Station
from bridge.thinning import Thinner
from orbcore.errors import InputError
from orbcore.messages.receiver import StreamInfo, is_burst
from orbcore.messages.sensors import GnssFix
from tests.bridge.samples import POSITION_ECEF_M, START_NS, epoch, packet

STREAM = StreamInfo(
    source="roof.cu8", start_time_ns=START_NS, sample_rate_hz=1e6, center_frequency_hz=137.5e6
)


@pytest.fixture
def screen():
    return FreshnessCheck(max_delay_s=5)


def verdict(screen, packet, now_s):
    counts = Counter()
    screen.admit(packet, now_s, counts)
    return " ".join(name for name, count in counts.items() if count)


@pytest.mark.parametrize("offset_s", [-1e6, 0, 1e9])
def test_delay_is_judged_against_the_quickest_packet_whatever_the_clocks(screen, offset_s):
    delays_s = [0, 2, 4.9, 5.2, 30]
    verdicts = [verdict(screen, packet(n), offset_s + n / 10 + each) for n, each in enumerate(delays_s)]
    assert verdicts == ["received"] * 3 + ["stale"] * 2
    assert screen.status(offset_s + 40)[0].age_s == pytest.approx(39.8, abs=0.01)


@pytest.mark.parametrize("ppm", [-150, 150])
def test_weeks_of_drift_make_nothing_stale_and_hide_no_delay(screen, ppm):
    for hour in range(1000):
        now_s = 3600 * hour * (1 + ppm * 1e-6)
        assert verdict(screen, packet(hour, sent_ms=3_600_000 * hour), now_s) == "received"
    assert verdict(screen, packet(1000, sent_ms=3_600_000 * hour), now_s + 6) == "stale"


def test_gaps_are_lost_and_repeats_are_replayed(screen):
    for number in (100, 101, 105, 105, 101, 405):
        verdict(screen, packet(number), number / 10)
    (base,) = screen.status(41)
    assert (base.received, base.lost, base.replayed, base.stale) == (4, 302, 2, 0)


def test_a_restart_is_taken_at_once_and_the_old_session_cannot_come_back(screen):
    assert verdict(screen, packet(500), 50) == "received"
    assert verdict(screen, packet(0, session=2), 51) == "received"
    assert verdict(screen, packet(500), 60) == "replayed"
    assert verdict(screen, packet(501), 60) == "stale"
    assert verdict(screen, packet(1, session=2, sent_ms=9000), 60) == "received"


def test_a_recording_cannot_oust_a_base_that_is_still_heard(screen):
    verdicts = [[verdict(screen, packet(n, session=s), n / 10 + s / 100) for s in (1, 2)] for n in range(100)]
    assert verdicts[1:] == [["received", "replayed"]] * 99
    assert verdict(screen, packet(100, session=2, sent_ms=16_000), 16) == "received"


def test_two_paths_from_one_base_give_each_epoch_once_and_lose_none(screen):
    fast, slow = Thinner(), Thinner(10**9)
    for number in range(30):
        for each in fast.push(packet(number)) + slow.push(packet(number)):
            verdict(screen, each, number / 10)
    (base,) = screen.status(3)
    assert (base.received, base.replayed, base.lost) == (30, 3, 0)


def test_the_rate_and_the_number_of_bases_have_limits(screen):
    verdicts = Counter(verdict(screen, packet(n, sent_ms=0, carriers=()), 0) for n in range(1500))
    assert verdicts["received"] == pytest.approx(2 * MAX_RATE_HZ, abs=2) == 1500 - verdicts["excess"]
    verdicts = [verdict(screen, packet(0, f"b{n}", carriers=()), 1) for n in range(MAX_BASES)]
    assert verdicts == ["received"] * (MAX_BASES - 1) + ["excess"]
    assert verdict(screen, packet(0, "late"), 3600) == "received"


def test_memory_is_flat_under_restarts_new_names_and_an_endless_frame(screen):
    thinner, deframer, blocks = Thinner(), Deframer(), []
    for number in range(4500):
        name = f"b{number}" if number % 4 == 0 else "roof"
        each = packet(number, name, number // 20, 10**6 * number, number, carriers=(), ephemerides=1)
        verdict(screen, each, 1000 * number)
        thinner.push(replace(each, content=replace(each.content, session=1)), room=False)
        list(deframer.push(bytes(100)))
        if number in (1499, 4499):
            gc.collect()
            blocks.append(sys.getallocatedblocks())
    assert blocks[1] - blocks[0] < 500


@pytest.mark.parametrize("full_line", [(), range(8, 45)])
def test_thinning_loses_no_ephemeris(full_line):
    thinner, sent = Thinner(10**9), [packet(n, session=n // 55, ephemerides=n % 3 == 0) for n in range(79)]
    got = [
        out for n, each in enumerate(sent) for out in thinner.push(each, n not in full_line)
    ] + thinner.flush()

    def heard(packets):
        return [(each.content.session, row) for each in packets for row in each.content.epoch.ephemerides]

    assert heard(got) == heard(sent)
    assert [each.sequence for each in got] == list(range(1, len(got) + 1))
    early = [45] if full_line else [10, 20, 30, 40]
    assert [each.sent_ms // 100 for each in got] == [0, *early, 50, 54, 55, 60, 70, 78]


def bursts_of(contents):
    return [
        (each.epoch.time_ns, row)
        for each in contents
        for row in each.epoch.observables
        if is_burst(row.frequency_hz)
    ]


@pytest.mark.parametrize(("interval_s", "full_line"), [(1, ()), (20, ()), (1, range(8, 45))])
def test_thinning_loses_no_burst_and_each_gets_back_to_its_own_epoch(interval_s, full_line):
    thinner = Thinner(interval_s * 10**9)
    sent = [packet(n, session=n // 55, bursts=2 * (n % 7 == 3)) for n in range(82)]
    got = [out for n, each in enumerate(sent) for out in thinner.push(each, n not in full_line)]
    got += thinner.flush()
    epochs = [own for each in got for own in own_epochs(each.content)]
    assert bursts_of(epochs) == bursts_of(each.content for each in sent)
    longest_wait_ns = max(time_ns - row.time_ns for time_ns, row in bursts_of(each.content for each in got))
    assert full_line or longest_wait_ns < 1.1e9
    assert (
        sum(any(row.phase_cycles for row in each.epoch.observables) for each in epochs) <= 4 + 8 // interval_s
    )


def test_two_paths_from_one_base_give_each_burst_once(screen):
    sent, got = [packet(n, bursts=n % 4 == 1) for n in range(31)], []
    slow, fast = Thinner(10**9), Thinner()
    for number, each in enumerate(sent):
        for arrival in slow.push(each) + fast.push(each):
            arrival = since(arrival, screen.latest_ns(arrival))
            got += own_epochs(arrival.content) * screen.admit(arrival, number / 10, Counter())
    assert bursts_of(got) == bursts_of(each.content for each in sent)


def test_what_overfills_a_packet_waits_or_is_left_out():
    thinner = Thinner()
    (first,) = thinner.push(packet(0, carriers=[("S", 1)] * 70, ephemerides=MAX_EPHEMERIDES + 3))
    (second,) = thinner.push(packet(1))
    assert len(first.content.epoch.observables) == MAX_OBSERVABLES
    assert [len(each.content.epoch.ephemerides) for each in (first, second)] == [MAX_EPHEMERIDES, 3]


def test_the_session_changes_with_a_new_stream_or_a_clock_that_went_back():
    station = Station(BaseConfig())
    station.start(replace(STREAM, site_geodetic=(33.65, -117.84, 30)))
    reports = [station.report(epoch(number)) for number in (0, 9, 5)]
    station.start(STREAM)
    sessions = [each.session for each in (*reports, station.report(epoch(10)))]
    assert sessions[0] == sessions[1] and len(set(sessions)) == 3
    assert reports[0].position_ecef_m == pytest.approx(POSITION_ECEF_M, abs=1)


def test_a_moving_base_waits_for_a_fix_and_ignores_a_wild_one():
    station = Station(BaseConfig(moving=True))
    assert station.report(epoch(0)) is None
    fix = GnssFix(time_ns=START_NS, lat_deg=33.65, lon_deg=-117.84, height_m=30, sigma_m=0.1)
    for each in (fix, replace(fix, time_ns=1, lat_deg=float("nan")), replace(fix, time_ns=2, sigma_m=0)):
        station.move(each)
    report = station.report(epoch(1))
    assert (report.fix_time_ns, report.position_sigma_m) == (START_NS, 0.1)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (BaseConfig(), "roof.cu8 does not say where the base is, with its height; give --position"),
        (BaseConfig(position=(-117.84, 33.65, 30)), "cannot be at -117.84,33.65,30"),
        (BaseConfig(name="my roof"), "cannot name a base"),
        (BaseConfig(position=(0, 0, 0), moving=True), "leave out --position"),
        (BaseConfig(position_sigma_m=0), "position sigma"),
    ],
)
def test_a_base_that_cannot_be_says_why(config, message):
    with pytest.raises(InputError, match=message):
        station = Station(config)
        station.start(STREAM)
        station.report(epoch(0))
