import pytest

from orbcore.messages.navigation import Solution
from orbcore.messages.receiver import Ephemeris, Epoch
from orbcore.timescale import NS_PER_S
from orbnav.display.in_step import InStep


def epoch(second, clock_ahead_s=0):
    time_ns, state = (
        (second + clock_ahead_s) * NS_PER_S,
        dict.fromkeys(("position_m", "velocity_mps"), (0, 0, 0)),
    )
    heard = Ephemeris(time_ns=time_ns, satellite="FM114", state_time_ns=second * NS_PER_S, **state)
    return Epoch(time_ns=time_ns, ephemerides=(heard,))


def solution(second):
    return Solution(time_ns=second * NS_PER_S, lat_deg=0, lon_deg=0, height_m=0, sigma_enu_m=(1, 1, 1))


@pytest.mark.parametrize("clock_ahead_s", [0, -3600])
def test_the_receiver_is_shown_only_as_far_as_the_navfilter_has_got(clock_ahead_s):
    steps, epochs = InStep(), [epoch(second, clock_ahead_s) for second in range(100)]
    for each in epochs:
        steps.from_receiver(each)
    steps.from_navfilter(solution(10), wall_s=0)
    assert list(steps.due(wall_s=1)) == [*epochs[:12], solution(10)]
    assert list(steps.due(wall_s=60)) == epochs[12:]  # The navfilter has lost its fix, and is silent.


def test_solutions_wait_for_a_receiver_that_is_read_slowly():
    steps = InStep()
    steps.from_receiver(epoch(0))
    for second in range(5):
        steps.from_navfilter(solution(second), wall_s=0)
    assert list(steps.due(wall_s=0)) == [epoch(0), solution(0), solution(1)]
    assert list(steps.rest()) == [solution(2), solution(3), solution(4)]
