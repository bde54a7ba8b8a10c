import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.orbcomm.framing.slots import SlotReader
from simulator.carriers import simple_carrier

SENT = simple_carrier(137_287_500).symbols.packets(1_735_732_800)
BITS = np.unpackbits(np.frombuffer(b"".join(SENT), np.uint8), bitorder="little").astype(bool)


def read(bits, pieces=1):
    symbols, reader = 20 * np.cumprod(np.r_[1, 2.0 * bits - 1]).astype(np.float32), SlotReader(repair=True)
    ends = np.linspace(0, len(symbols), pieces + 1).astype(int)[1:]
    found = [each for end in ends for each in reader.read(symbols[:end], 0, last=end == len(symbols))]
    return [packet for _, packet, _ in found]


@settings(max_examples=40)
@given(start=st.integers(500, 4000), lost=st.integers(1, 95), pieces=st.integers(1, 60))
def test_a_slip_costs_only_the_packets_around_it(start, lost, pieces):
    packets = read(np.delete(BITS, np.s_[start : start + lost]), pieces)
    assert set(packets) <= set(SENT) and len(packets) >= len(SENT) - 3


def test_noise_and_constant_bits_hold_no_packets():
    noise = np.random.default_rng(1).random(2_000_000) < 0.5
    assert read(noise) == read(np.zeros(9600, bool)) == read(np.ones(9600, bool)) == []
