"""Lost samples, interference and fades, against simulated truth."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbcore.constants import SPEED_OF_LIGHT_MPS
from orbcore.messages.receiver import ReceiverStatus
from receiver.gaps import Gap
from simulator.carriers import simple_carrier
from simulator.interference import Spur

HZ, RATE_HZ = 137_287_500, 24_000
SYMBOL = RATE_HZ // 4800


def arcs(heard, carriers, most_cycles=0.15):
    """Each arc's satellite and times, once its phase and pseudorange have been found to be right."""
    spans = []
    for arc in np.unique(heard["arc"]):
        own = heard["arc"] == arc
        name, time_s = heard["satellite"][own][-1], heard["time_s"][own]
        phase = heard["phase_cycles"][own] - carriers[name].phase_cycles(time_s)
        assert np.abs(phase - np.median(phase)).max() < most_cycles
        error_m = heard["pseudorange_m"][own].astype(float) - carriers[name].pseudorange_m(time_s)
        error_m = (error_m + SPEED_OF_LIGHT_MPS / 2) % SPEED_OF_LIGHT_MPS - SPEED_OF_LIGHT_MPS / 2
        assert not (np.abs(error_m) > 6 * heard["pseudorange_sigma_m"][own].astype(float)).any()
        spans.append((name, time_s[0], time_s[-1]))
    return spans


def notices(heard):
    return " | ".join(heard.messages[-1].notices)


@pytest.fixture(scope="module")
def passing(capture):
    """A carrier, its capture and the samples."""

    def make(seconds, cn0_dbhz=50.0):
        carrier = simple_carrier(HZ, zenith_s=60, ppm=20, cn0_dbhz=cn0_dbhz)
        scene = capture([carrier], seconds, RATE_HZ, HZ)
        return {"FM114": carrier}, scene, scene.samples()

    return make


@pytest.mark.parametrize(
    ("cn0_dbhz", "lost"),
    [
        *((50, lost) for lost in (1, SYMBOL, 4 * SYMBOL, 16_384, RATE_HZ - SYMBOL, RATE_HZ)),
        *((50, lost) for lost in (5 * RATE_HZ + 123, 16 * RATE_HZ)),
        *(
            (36, lost) for lost in (16_384, RATE_HZ - SYMBOL, 3 * RATE_HZ + 777)
        ),  # The frame counter cannot be read.
    ],
)
def test_unannounced_losses_are_counted_from_the_frames(passing, receive, cn0_dbhz, lost):
    carriers, scene, samples = passing(25 + lost / RATE_HZ, cn0_dbhz)
    heard = receive(scene, [np.delete(samples, np.s_[360_777 : 360_777 + lost])])
    before, after = arcs(heard, carriers)
    assert before[2] < 15.15 and after[2] > scene.duration_s - 0.25
    assert after[1] - lost / RATE_HZ < (17 if cn0_dbhz > 40 else 22)
    assert heard.messages[-1].counts["lost_samples"] == lost and "went missing" in notices(heard)


def test_a_loss_of_one_slot_that_spares_the_phase_shows_at_the_next_sync_packet(passing, receive):
    carriers, scene, samples = passing(20)
    heard = receive(scene, [np.delete(samples, np.s_[360_777 : 360_777 + 96 * SYMBOL])])
    before, after = arcs(heard, carriers, most_cycles=0.5)
    assert before[2] < 16 and after[1] < 17 and heard.messages[-1].counts["lost_samples"] == 96 * SYMBOL


@pytest.mark.parametrize(("cn0_dbhz", "turn_hz"), [(50, -48), (36, -3)])
def test_a_turn_during_a_fade_is_not_taken_for_lost_seconds(capture, receive, cn0_dbhz, turn_hz):
    """Doppler moves as far as it would in 16 seconds, or in one."""
    level = lambda t: np.where(np.abs(t - 16) < 1, -np.inf, cn0_dbhz)  # noqa: E731
    straight = simple_carrier(HZ, cn0_dbhz=level, doppler_rate_hzps=-3)
    delay_s = lambda t: straight.delay_s(t) - turn_hz * np.maximum(t - 16, 0) / HZ  # noqa: E731
    turning = replace(straight, delay_s=delay_s, phase_cycles=lambda t: HZ * delay_s(t))
    heard = receive(capture([turning], 26, RATE_HZ, HZ))
    assert len(arcs(heard, {"FM114": turning})) == 2 and not notices(heard)


def test_one_satellites_frames_jumping_does_not_move_the_time(capture, receive):
    steady = simple_carrier(HZ + 12_500, satellite="FM109")
    near, far = (simple_carrier(HZ, range_m=range_m) for range_m in (1e6, 0.5e6))
    first, second = (capture([steady, each], 10, 48_000).samples() for each in (near, far))
    heard = receive(capture([], 10, 48_000), [first[:240_000], second[240_000:]])
    assert heard.messages[-1].counts["lost_samples"] == 0 and "frames of FM114 jumped" in notices(heard)
    unbroken = set(heard["arc"][heard["time_s"] < 5]) & set(heard["arc"][heard["time_s"] > 5])
    assert unbroken == set(heard["arc"][heard["satellite"] == "FM109"])


@pytest.mark.parametrize(("lost", "count"), [(2400, 1), (3 * RATE_HZ + 5, 2)])
def test_announced_gaps_keep_the_time(passing, receive, lost, count):
    carriers, scene, samples = passing(10)
    spans = arcs(receive(scene, [samples[:96_000], Gap(lost), samples[96_000 + lost :]]), carriers)
    assert len(spans) == count and spans[-1][2] > 9.7


@pytest.mark.parametrize("apart_hz", [4500, 1500])
def test_two_satellites_cross_on_one_channel(capture, receive, apart_hz):
    """The nearer pair can only be told apart by looking under the first that is found."""
    carriers = {
        "FM114": simple_carrier(HZ, doppler_hz=apart_hz / 2, doppler_rate_hzps=-35),
        "FM110": simple_carrier(
            HZ, satellite="FM110", doppler_hz=-apart_hz / 2, doppler_rate_hzps=35, range_m=17e5
        ),
    }
    crossing_s = apart_hz / 70
    heard = receive(capture(list(carriers.values()), crossing_s + 15, RATE_HZ, HZ))
    spans = arcs(heard, carriers)
    assert not any(first_s < crossing_s < last_s for _, first_s, last_s in spans)
    for name in carriers:
        assert sum(last_s - first_s for each, first_s, last_s in spans if each == name) > crossing_s - 5
    assert "two satellites" in notices(heard) and heard.messages[-1].counts["lost_samples"] == 0


@pytest.mark.parametrize(
    ("kind", "cn0_dbhz", "words", "heard_meanwhile"),
    [
        ("tone", 70, "was jammed", True),
        ("sweep", 70, "was jammed", False),
        ("sweep", 49, "interference", True),
    ],
)
def test_a_jammed_carrier_is_flagged(passing, receive, kind, cn0_dbhz, words, heard_meanwhile):
    carriers, scene, samples = passing(18)
    time_s = np.arange(len(samples)) / RATE_HZ
    jammer = np.exp(2j * np.pi * (-500 * time_s + (kind == "sweep") * 300 * np.sin(2 * np.pi * time_s)))
    jammer *= (scene.noise_density() * 10 ** (cn0_dbhz / 10)) ** 0.5 * (np.abs(time_s - 8) < 4)
    heard = receive(scene, [samples + jammer.astype(np.complex64)])
    assert arcs(heard, carriers)[-1][2] > 17.8 and words in notices(heard)
    assert (np.abs(heard["time_s"] - 9) < 2).any() == heard_meanwhile


def test_impulses_cost_next_to_nothing(passing, receive):
    carriers, scene, samples = passing(10)
    random = np.random.default_rng(1)
    places = random.integers(len(samples) - 3, size=(500, 1)) + np.arange(3)
    samples[places] += 20 * np.exp(2j * np.pi * random.random(places.shape))
    heard = receive(scene, [samples])
    assert len(arcs(heard, carriers)) == 1 and len(heard.packets) > 480


@pytest.mark.parametrize("length_s", [0.07, 0.18, 0.33, 0.5])
def test_an_arc_rides_through_a_short_fade(passing, receive, length_s):
    carriers, scene, samples = passing(6, lambda t: np.where((t > 3.02) & (t < 3.02 + length_s), -np.inf, 52))
    ((_, first_s, last_s),) = arcs(receive(scene, [samples]), carriers)
    assert first_s < 0.2 and last_s > 5.8


@pytest.mark.parametrize("cn0_dbhz", [35, 30])
def test_no_slip_on_a_weak_carrier(passing, receive, cn0_dbhz):
    carriers, scene, samples = passing(90, cn0_dbhz)
    ((_, first_s, last_s),) = arcs(receive(scene, [samples]), carriers)
    assert first_s < 10 and last_s > 89.5


def test_the_other_carrier_helps_to_find_and_name_a_faint_one(capture, receive):
    def first_heard_s(*others):
        faint = simple_carrier(137_250_000, satellite="FM107", cn0_dbhz=29, zenith_s=20, ppm=10)
        heard = receive(capture([faint, *others], 20, 80_000, 137_281_250))
        named = [each.satellite == "FM107" and each.frequency_hz == 137_250_000 for each in heard.observables]
        return heard["time_s"][named].min(initial=np.inf) if any(named) else np.inf

    helper = simple_carrier(137_312_500, satellite="FM107", zenith_s=20, ppm=10)
    assert first_heard_s(helper) < first_heard_s() - 5


@pytest.fixture(scope="module")
def eventful(capture, receive):
    """Swapped I and Q, a tone, a weak carrier, an unannounced loss and a gap."""
    carriers = [simple_carrier(HZ, cn0_dbhz=41), simple_carrier(HZ + 12_500, satellite="FM109", zenith_s=9)]
    scene = capture(carriers, 9, 40_000, HZ + 6000, interference=[Spur(HZ + 5000)])
    samples = np.delete(scene.samples().conj(), np.s_[170_000:171_000])
    halves = samples[:280_000], samples[320_000:]
    whole = receive(scene, [halves[0], Gap(40_000), halves[1]])
    assert "swapped" in notices(whole) and whole.messages[-1].counts["lost_samples"] == 41_000
    return scene, halves, whole


def test_a_notice_leaves_the_display_after_an_hour_and_returns_in_the_summary(eventful, receive):
    scene, halves, _ = eventful
    heard = receive(scene, [halves[0], Gap(3600 * 40_000), halves[1]])
    *running, last = (each for each in heard.messages if isinstance(each, ReceiverStatus))
    shown = [each.elapsed_s for each in running if any("swapped" in text for text in each.notices)]
    assert shown and max(shown) < 3600 < running[-1].elapsed_s
    assert any("swapped" in text for text in last.notices)


CUTS = st.lists(st.integers(0, 300_000), max_size=40).map(sorted)


@settings(max_examples=15)
@given(cuts=CUTS, more=CUTS, threaded=st.booleans())
def test_neither_block_size_nor_a_thread_changes_any_message(receive, eventful, cuts, more, threaded):
    scene, halves, whole = eventful
    blocks = [*np.split(halves[0], cuts), Gap(40_000), *np.split(halves[1], more)]
    with ThreadPoolExecutor(1) as worker:
        assert receive(scene, blocks, worker if threaded else None) == whole
