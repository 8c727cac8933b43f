"""Bit error rate of an LDPC-coded MIMO-OFDM link with estimated channels, over four models."""

import argparse
import time
import timeit

import matplotlib.pyplot as plt
import numpy as np
import sionna
from sionna.phy import config, mapping, ofdm
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import CDL, AntennaArray
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mimo import StreamManagement
from sionna.phy.utils import ebnodb2no

from sionna_uav import TESR, NonStationary, TwoCylinder
from sionna_uav.extend import xp

CARRIER = 3.5e9
STREAMS, BITS_PER_SYMBOL, CODE_RATE = 2, 2, 0.5

# A line of sight carries two streams only in two polarisations.
UAV_ARRAY = AntennaArray(1, 1, "dual", "cross", "omni", CARRIER)
GROUND_ARRAY = AntennaArray(1, 4, "dual", "cross", "omni", CARRIER)


def compiled(function):
    """Sionna 1's blocks are slow outside a graph. Sionna 2's run as they are."""
    if not sionna.__version__.startswith("1."):
        return function
    import tensorflow as tf

    return tf.function(function)


def channel_models():
    """Each of ours is in its paper's scenario until set_topology says otherwise."""
    models = {
        kind.__name__: kind(CARRIER, UAV_ARRAY, GROUND_ARRAY)
        for kind in (TESR, NonStationary, TwoCylinder)
    }
    models["CDL-D"] = CDL("D", 100e-9, CARRIER, UAV_ARRAY, GROUND_ARRAY, "uplink", min_speed=30.0)
    return models


class Link:
    """Sionna's blocks, from bits to bits."""

    def __init__(self):
        self.grid = ofdm.ResourceGrid(
            num_ofdm_symbols=14,
            fft_size=48,
            subcarrier_spacing=30e3,
            num_streams_per_tx=STREAMS,
            cyclic_prefix_length=4,
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=[2, 11],
        )
        length = int(self.grid.num_data_symbols) * BITS_PER_SYMBOL
        self.encoder = LDPC5GEncoder(int(length * CODE_RATE), length)
        self.decoder = LDPC5GDecoder(self.encoder, num_iter=10, cn_update="minsum")
        self.source, self.mapper = mapping.BinarySource(), mapping.Mapper("qam", BITS_PER_SYMBOL)
        self.to_grid = ofdm.ResourceGridMapper(self.grid)
        self.estimator = ofdm.LSChannelEstimator(self.grid, interpolation_type="lin")
        self.equalizer = ofdm.LMMSEEqualizer(self.grid, StreamManagement(np.ones([1, 1]), STREAMS))
        self.demapper = mapping.Demapper("maxlog", "qam", BITS_PER_SYMBOL)
        self.transmit, self.error_rate = compiled(self._transmit), compiled(self._error_rate)

    def _transmit(self, batch_size):
        bits = self.source([batch_size, 1, STREAMS, self.encoder.k])
        return bits, self.to_grid(self.mapper(self.encoder(bits)))

    def _error_rate(self, bits, y, no):
        h, variance = self.estimator(y, no)
        decoded = self.decoder(self.demapper(*self.equalizer(y, h, variance, no)))
        return xp.mean(xp.abs(decoded - bits))


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one model and few bits")
    parser.add_argument("--output", default="ber.png", metavar="FILE")
    args = parser.parse_args(argv)
    config.seed = 1
    ebno_db = np.array([-6.0, 6.0]) if args.quick else np.arange(-6.0, 4.1, 1.0)
    batch_size, batches = (4, 1) if args.quick else (64, 4)

    link, curves = Link(), {}
    models = list(channel_models().items())
    for name, model in models[:1] if args.quick else models:
        channel = compiled(OFDMChannel(model, link.grid))
        curves[name] = np.zeros(len(ebno_db))
        start = time.perf_counter()
        for i, level in enumerate(ebno_db):
            no = ebnodb2no(level, BITS_PER_SYMBOL, CODE_RATE, link.grid)
            # The same draws at every level make a smooth curve from few of them.
            config.seed = 1
            for _ in range(batches):
                bits, x = link.transmit(batch_size)
                curves[name][i] += float(link.error_rate(bits, channel(x, no), no)) / batches
            print(f"\r{name}: {i + 1} of {len(ebno_db)} points", end="", flush=True)
        spent = time.perf_counter() - start
        draw = compiled(lambda m=model: m(batch_size, 14, 1 / link.grid.ofdm_symbol_duration))
        share = fastest(draw) / fastest(
            lambda c=channel, b=bits, n=no: link.error_rate(
                b, c(link.transmit(batch_size)[1], n), n
            )
        )
        print(f" in {spent:.0f} s; drawing the channel takes {share:.0%} of a batch")

    print(f"\n{'Eb/N0 (dB)':>10}" + "".join(f"{name:>15}" for name in curves))
    for i, level in enumerate(ebno_db):
        print(f"{level:>10.0f}" + "".join(f"{curve[i]:>15.2e}" for curve in curves.values()))

    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, curve in curves.items():
        ax.semilogy(ebno_db, np.where(curve > 0, curve, np.nan), "o-", label=name)
    ax.set(xlabel="Eb/N0 (dB)", ylabel="Bit error rate")
    ax.set_title("2 × 8 MIMO-OFDM, QPSK, rate ½, estimated channel")
    ax.grid(alpha=0.3)
    ax.legend()
    plt.savefig(args.output, dpi=110)
    print(f"\nSaved {args.output}")
    return curves


def fastest(function):
    return min(timeit.repeat(function, number=1, repeat=3))


if __name__ == "__main__":
    main()
