import time

import pytest

from orbcore.host_clock import HostClock
from orbcore.timescale import NS_PER_S

TRUE_NS = time.time_ns


@pytest.fixture
def set_system(monkeypatch):
    return lambda error_s: monkeypatch.setattr(time, "time_ns", lambda: TRUE_NS() + error_s * NS_PER_S)


def error_s(clock):
    return round((clock.now_ns() - TRUE_NS()) / NS_PER_S / 100) * 100


@pytest.mark.parametrize(("first_s", "then_s", "kept_s"), [(0, 3600, 0), (-3600, 0, 0), (-3600, 600, -3600)])
def test_a_step_counts_only_once_the_satellites_bear_it_out(set_system, first_s, then_s, kept_s):
    set_system(first_s)
    clock = HostClock()
    set_system(then_s)
    assert error_s(clock) == first_s
    clock.compare(TRUE_NS())
    assert error_s(clock) == kept_s


def test_a_child_that_starts_after_a_step_keeps_its_parents_time(set_system, monkeypatch):
    parent = HostClock()
    set_system(3600)
    for name, value in parent.environment.items():
        monkeypatch.setenv(name, value)
    assert HostClock().offset_ns == parent.offset_ns
