import numpy as np
import pytest

from navfilter.inputs.doppler_table import read_doppler_table
from orbcore.errors import InputError

HEADER = "time,satellite,doppler_hz,frequency_hz,sigma_hz"


def read(tmp_path, *lines, **layout):
    (path := tmp_path / "doppler.csv").write_text("\n".join(lines))
    return list(read_doppler_table(path, **layout))


def test_rows_are_sorted_and_grouped_into_epochs(tmp_path):
    epochs = read(
        tmp_path, HEADER, "1700000001,A,5,137e6,1", "1700000000,A,6,137e6,1", "1700000001,B,7,138e6,2"
    )
    assert [[each.doppler_hz for each in epoch.observables] for epoch in epochs] == [[6], [5, 7]]


@pytest.mark.parametrize("cell", ["25481", "25481.0", '"25,481"', "25\xa0481", '"25.481,00"'])
def test_a_catalogue_number_survives_a_spreadsheet(tmp_path, cell):
    (epoch,) = read(tmp_path, HEADER, f"1700000000,{cell},5,137e6,1")
    assert epoch.observables[0].satellite == "25481"


def test_the_noise_is_measured_where_it_is_not_given(tmp_path):
    random, times_s = np.random.default_rng(1), np.arange(600)
    doppler_hz = -3000 * np.tanh((times_s - 300) / 130) + random.normal(0, 4, 600)
    doppler_hz[random.choice(600, 20)] = 9999
    rows = (f"{1700000000 + time_s},A,{hz}" for time_s, hz in zip(times_s, doppler_hz, strict=True))
    first, *_ = read(tmp_path, "time,satellite,doppler_hz", *rows, frequency_hz=137e6)
    assert 4 < first.observables[0].doppler_sigma_hz < 6


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["time,satellite,doppler_hz", "1,A,5"], "--carrier-hz"),
        (["time,satellite,doppler_hz,frequency_hz", "1,A,5,137e6"], "--doppler-sigma"),
        ([HEADER, "1,A,5,137.5,1"], "give it in hertz"),
        ([HEADER, "1,A,5,137e6,0"], "above zero"),
        ([f"{HEADER},x_m", "1,A,5,137e6,1,7e6"], "without y_m"),
        (
            [f"{HEADER},x_m,y_m,z_m,vx_mps,vy_mps,vz_mps", "1,A,5,137e6,1,7000,0,0,0,7.5,0"],
            "in metres and m/s",
        ),
        ([HEADER, *(f"{2000 - n},A,5,137e6,1" for n in range(1100))], "sort the rows"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, *lines)


@pytest.mark.parametrize("step_s", [10, 60])
def test_the_noise_of_a_sparse_table_is_not_the_bend_of_the_pass(tmp_path, step_s):
    random, times_s = np.random.default_rng(1), np.arange(-330, 331, step_s)
    angle_rad = 1.05e-3 * times_s
    range_m = np.sqrt(7.09e6**2 + 6.37e6**2 - 2 * 7.09e6 * 6.37e6 * 0.99 * np.cos(angle_rad))
    doppler_hz = -137e6 / 3e8 * 7.09e6 * 6.37e6 * 0.99 * 1.05e-3 * np.sin(angle_rad) / range_m
    rows = [
        f"{1700000000 + 6000 * orbit + time_s},A,{(hz + random.normal(0, 3)) / 1e3}"
        for orbit in range(3)
        for time_s, hz in zip(times_s, doppler_hz, strict=True)
    ]
    first, *_ = read(tmp_path, "time,satellite,Doppler (kHz)", *rows, frequency_hz=137e6)
    assert 2 < first.observables[0].doppler_sigma_hz < 4.5
