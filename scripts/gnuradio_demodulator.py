"""A GNU Radio flowgraph that demodulates Orbcomm carriers to bits, for benchmark_receiver.py to time.

    /usr/bin/python3 scripts/gnuradio_demodulator.py SAMPLES.cu8 OFFSET_HZ...

The samples are at 2.4 MS/s. It is told where the carriers are, and neither measures them nor reads packets.
It prints the CPU seconds that the flowgraph ran for, and the number of sync words among its bits.
"""

import math
import sys
import time

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr

RATE_HZ, BAND_HZ, CHANNEL_HZ, SYMBOL_RATE_HZ = 2_400_000, 800_000, 20_000, 4800
SYNC_BITS = np.unpackbits(np.array([0x65, 0xA8, 0xF9], np.uint8), bitorder="little").tobytes()


def channel(offset_hz: float) -> list[gr.basic_block]:
    narrow = filter.firdes.low_pass(1, BAND_HZ, 8000, 8000)
    return [
        filter.freq_xlating_fir_filter_ccf(BAND_HZ // CHANNEL_HZ, narrow, offset_hz, BAND_HZ),
        filter.fir_filter_ccf(1, filter.firdes.root_raised_cosine(1, CHANNEL_HZ, SYMBOL_RATE_HZ, 0.4, 45)),
        analog.agc_cc(1e-3, 1.0, 0.3),
        digital.symbol_sync_cc(digital.TED_GARDNER, CHANNEL_HZ / SYMBOL_RATE_HZ, 0.01, 1.0, 1.0, 0.01, 1),
        blocks.rotator_cc(-math.pi / 2),
        digital.costas_loop_cc(0.03, 2),
        blocks.complex_to_real(),
        digital.binary_slicer_fb(),
        digital.diff_decoder_bb(2),
        blocks.vector_sink_b(),
    ]


def main(path: str, *offsets_hz: str) -> None:
    graph = gr.top_block()
    band = [
        blocks.file_source(gr.sizeof_char, path),
        blocks.add_const_bb(128),
        blocks.interleaved_char_to_complex(),
        filter.fir_filter_ccf(RATE_HZ // BAND_HZ, filter.firdes.low_pass(1, RATE_HZ, 400e3, 170e3)),
    ]
    channels = [channel(float(each)) for each in offsets_hz]
    graph.connect(*band)
    for chain in channels:
        graph.connect(band[-1], *chain)
    before_s = time.process_time()
    graph.run()
    spent_s = time.process_time() - before_s
    bits = (1 - np.array(chain[-1].data(), np.uint8) for chain in channels)  # A 0 changes the sign.
    print(spent_s, sum(each.tobytes().count(SYNC_BITS) for each in bits))


if __name__ == "__main__":
    main(*sys.argv[1:])
