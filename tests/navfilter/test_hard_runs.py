"""Runs of the Monte Carlo that each lean on one safeguard, without which they pass 6 sigma."""

import pytest

from scripts import monte_carlo


@pytest.mark.parametrize(
    ("seed", "base"),
    [
        pytest.param(296, False, id="the true place is the mirror of a mirror"),
        pytest.param(492, False, id="a turn while the time is uncertain"),
        pytest.param(267, False, id="a still site's oven drifts"),
        pytest.param(79, True, id="the ovens drift between a vehicle and its base"),
        pytest.param(19, True, id="an orbit becomes known between two runs of a hypothesis"),
    ],
)
def test_the_sigmas_hold(seed, base):
    run = monte_carlo.run(seed, base=base)
    assert run.scores.trusted.mean() > 0.9 and run.worst_sigmas < 4


def test_a_fade_at_the_gate_does_not_choose_a_mirror():
    assert not monte_carlo.run(256).scores.trusted.any()
