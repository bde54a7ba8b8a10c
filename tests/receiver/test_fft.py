import numpy as np
import pytest

from receiver.frontend.fft import fast_size, fft, sliding_fft


def noise(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("size", sorted({fast_size(least) for least in np.geomspace(200, 5e5, 80)}))
def test_every_size_agrees_with_numpy(size):
    rows = noise(2, size)
    assert np.abs(fft(rows) - np.fft.fft(rows.astype(complex))).max() < 5e-6 * size**0.5


def test_overlapping_rows_with_impulses_blanked():
    samples = noise(1500)
    clean = samples.copy()
    for place, value in ((3, 50), (700, -50j), (701, np.nan), (1407, np.inf)):
        samples[place], clean[place] = value, 0
    expected = np.fft.fft([clean[start : start + 512] for start in (0, 448, 896)])
    assert np.abs(sliding_fft(samples, 512, 448, limit=10.0) - expected).max() < 1e-4


def test_other_sizes_are_refused():
    with pytest.raises(ValueError, match="not a fast size"):
        fft(noise(1000))
