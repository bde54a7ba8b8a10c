import sys

import numpy as np
import pytest

from receiver.frontend import four_step as own
from receiver.frontend.fft import choose_transform, fast_size, fft, scipy_transform, sliding_fft
from receiver.frontend.fft import tested_four_step as self_tested
from simulator.carriers import simple_carrier


def noise(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("size", sorted({fast_size(least) for least in np.geomspace(200, 5e5, 80)}))
def test_every_size_agrees_with_numpy(size):
    rows = noise(2, size)
    spectra = self_tested(size)(rows.ravel(), size, size, np.inf)
    assert np.abs(spectra - np.fft.fft(rows.astype(complex))).max() < 5e-6 * size**0.5


@pytest.mark.parametrize("transform", [sliding_fft, own.four_step, scipy_transform])
def test_overlapping_rows_with_impulses_blanked(transform):
    samples = noise(1500)
    clean = samples.copy()
    for place, value in ((3, 50), (700, -50j), (701, np.nan), (1407, np.inf)):
        samples[place], clean[place] = value, 0
    expected = np.fft.fft([clean[start : start + 512] for start in (0, 448, 896)])
    spectra = transform(samples, 512, 448, 10.0)
    assert spectra.dtype == np.complex64 and np.abs(spectra - expected).max() < 1e-4
    assert transform(samples[:500], 512, 448, 10.0).shape == (0, 512)


def test_other_sizes_are_refused():
    with pytest.raises(ValueError, match="not a fast size"):
        fft(noise(1000))


@pytest.fixture
def afresh():
    choose_transform.cache_clear()
    yield
    choose_transform.cache_clear()


@pytest.mark.parametrize(
    "faulty",
    [
        lambda *each: scipy_transform(*each).conj(),
        lambda *each: scipy_transform(*each) * np.nan,
        lambda *each: 1 / 0,
        lambda *each: [scipy_transform(*each) for _ in range(30)].pop(),
    ],
    ids=["wrong", "no numbers", "raises", "slow"],
)
def test_scipy_takes_over_from_an_fft_that_is_wrong_or_slow(monkeypatch, afresh, faulty):
    monkeypatch.setattr(own, "four_step", faulty)
    assert choose_transform(512, True) is scipy_transform


def test_the_receiver_hears_the_same_where_its_own_fft_cannot_load(monkeypatch, afresh, capture, receive):
    scene = capture([simple_carrier(137_287_500)], 3)
    usual = receive(scene)
    choose_transform.cache_clear()
    monkeypatch.setitem(sys.modules, own.__name__, None)
    heard = receive(scene)
    assert choose_transform(512, False) is scipy_transform
    assert len(heard.packets) > 140 and [p.hex for p in heard.packets] == [p.hex for p in usual.packets]
    assert np.abs(heard["phase_cycles"] - usual["phase_cycles"]).max() < 1e-4
